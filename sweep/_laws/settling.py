"""Decides whether the runs settle the growth in a variable, and if not, says what to run next."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from sweep._laws.classes import GrowthClass
from sweep._laws.law import Law
from sweep._laws.lesser_terms import LEAST_LOGARITHM
from sweep._laws.profiles import Profile
from sweep._laws.sample import Floats

# A settled exponent needs at least these values, over at least this factor, an interval no wider
# than this, and a formula that typically misses by no more than this. Looser limits settle more
# exponents, and more of them wrongly.
LEAST_VALUES, LEAST_RANGE, WIDEST, _WORST_RESIDUAL = 4, 10, 0.6, 0.2
# How far, beyond their noise, the last two measured slopes may lie from the class's own.
_SLOPE_TOLERANCES = 0.3, 0.6
_LEAST_STEP = math.log(1.9)  # of those slopes, since scatter dominates a shorter step


class Estimate(NamedTuple):
    """A profile's most probable class, its rival, and an interval for the power."""

    growth: GrowthClass
    rival: GrowthClass | None
    low: float
    high: float


class Remedy(Enum):
    """The runs that would remove a doubt. Each value says so in words, for a variable {}."""

    RANGE = "run a wider range of {}"
    VALUES = "run more values of {}"
    HARDER = "run harder values of {}"
    LIMITS = "raise the limits, so that harder values of {} finish"
    INSTANCES = "run more instances"
    PRECISION = "run harder values of {}, or more instances"


class Doubt(NamedTuple):
    """Why an exponent is not settled.

    Attributes:
        is_evident: Whether the runs themselves show the reason, and do not merely leave room for
            it.
        power: A power that the interval should also hold, since the last slope suggests it.
    """

    reason: str
    remedy: Remedy
    is_evident: bool = True
    power: float = math.nan


def why_unsettled(law: Law, index: int, estimate: Estimate, residual: float) -> Doubt | None:
    """Return the first reason to doubt the growth in one variable, or None if it is settled."""
    profile, growth = law.posteriors[index].profile, estimate.growth
    if doubt := too_few_runs(law, index, is_exponential=growth.is_exponential):
        return doubt
    if not growth.is_exponential and (doubt := _stray_slopes(profile, growth)):
        return doubt
    remedy = Remedy.INSTANCES if is_noisy(profile) else Remedy.PRECISION
    if residual > _WORST_RESIDUAL:
        noise = np.average(law.cells.variances, weights=law.cells.weights)
        remedy = Remedy.INSTANCES if noise > math.log1p(residual) ** 2 / 4 else remedy
        return Doubt(f"the law typically misses the runs by {residual:.0%}", remedy)
    if estimate.low != estimate.high and estimate.high - estimate.low > WIDEST:
        reason = "over this range, laws with quite different exponents fit as well"
        if remedy is Remedy.INSTANCES:
            reason = "the instances differ too much"
        return Doubt(reason, remedy, is_evident=False)
    return None


def too_few_runs(law: Law, index: int, *, is_exponential: bool = False) -> Doubt | None:
    """Return why the runs could settle nothing in a variable, however well a law fits, or None.

    An exponential may span a short range of the variable, since y then spans a long one.
    """
    variable = law.variables[index]
    if law.exceeded[index]:
        reason = "the runs that did not finish show that it grows further"
        return Doubt(reason, Remedy.LIMITS, power=math.inf)
    if variable.range < LEAST_RANGE and not is_exponential:
        return Doubt(f"the range, a factor of {variable.range:.3g}, is too short", Remedy.RANGE)
    if len(variable.t) < LEAST_VALUES:
        return Doubt(
            f"{len(variable.t)} values cannot tell laws apart", Remedy.VALUES, is_evident=False
        )
    return None


def is_noisy(profile: Profile) -> bool:
    """Return whether noise alone leaves the slope over the harder half open by half of `WIDEST`."""
    _, error = _slope(profile, (len(profile.y) - 1) // 2, len(profile.y) - 1)
    return 4 * error > WIDEST / 2


def _slope(profile: Profile, start: int, end: int) -> tuple[float, float]:
    """Return the profile's slope in u between two of its values, and its standard error."""
    weights = np.zeros(len(profile.y))
    weights[[start, end]] = np.array([-1, 1]) / (
        profile.variable.t[end] - profile.variable.t[start]
    )
    return float(weights @ profile.y), math.sqrt(max(float(weights @ profile.noise @ weights), 0))


def _stray_slopes(profile: Profile, growth: GrowthClass) -> Doubt | None:
    """Return a doubt if either of the last two measured slopes is far from the class's own."""
    t = profile.variable.t
    logs = growth.power * t + growth.log_power * np.log(np.maximum(t, LEAST_LOGARITHM))
    end, strays = len(t) - 1, False
    slopes: list[float] = []
    for tolerance in _SLOPE_TOLERANCES:
        if end > 0:
            start = int(np.flatnonzero(t[end] - t >= _LEAST_STEP).max(initial=0))
            slope, error = _slope(profile, start, end)
            own = (logs[end] - logs[start]) / (t[end] - t[start])
            strays |= abs(slope - own) > tolerance + 2.5 * error
            end, slopes = start, [slope, *slopes]
    if not strays:
        return None
    last = " and ".join(f"{profile.variable.sign * slope:z.2f}" for slope in slopes)
    reason = f"the slope has not levelled off, and is {last} in the last steps"
    return Doubt(
        reason, Remedy.HARDER, power=slopes[-1] - growth.log_power / max(t[-1], LEAST_LOGARITHM)
    )


def next_step(law: Law, index: int, doubt: Doubt, tried: Floats) -> str:
    """Return what would remove a doubt. `tried` has the variable's value in every run."""
    variable, remedy = law.finished[index], doubt.remedy
    has_unfinished = (variable.u_at(np.log(tried[tried > 0])) > 1e-9).any()
    if has_unfinished and remedy is not Remedy.INSTANCES:
        remedy = Remedy.LIMITS
    return remedy.value.format(variable.name)
