"""All that is known of how one series of runs grows, with the reasons to doubt it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep._laws.cells import Cells, cells_of
from sweep._laws.choice import Choice, Interval
from sweep._laws.mean_power import MeanPower, mean_power
from sweep._laws.sample import Floats, Replicates, Sample, sampled
from sweep._laws.steps import Steps, Variable, steps_along, variables_of

_WIDEST = 0.6  # of an interval that settles an exponent
_LEAST_RANGE = 10
_STRAYS = (0.6, 0.3)  # how far the last two measured slopes may lie from the law's leading term
_ROUGH_RESIDUAL, _POOR_RESIDUAL = 0.08, 0.15
_FEWEST_KEPT = 5  # values, where the easiest are left out
_MATERIAL = 0.05  # a difference between exponents that is worth a warning
BENDS = "a power law fits badly"


class Along(NamedTuple):
    """The growth in one variable. The field names are those of `sweep.fit`."""

    leading: float = math.nan
    leading_low: float = math.nan
    leading_high: float = math.nan
    settled: bool = False
    advice: str = ""
    exponent: float = math.nan
    low: float = math.nan
    high: float = math.nan
    easy_end: float = math.nan
    hard_end: float = math.nan


class Slopes(NamedTuple):
    """Between neighbouring values of one variable, from its easy end to its hard one."""

    slopes: Floats
    slope_margins: Floats
    slope_starts: Floats
    slope_ends: Floats


@dataclass
class Growth:
    points: int  # finished runs
    censored: int
    omitted: int
    instances: int
    warnings: list[str]
    law: str = ""
    residual: float = math.nan
    coefficient: float = math.nan
    along: dict[str, Along] = field(default_factory=dict)
    slopes: dict[str, Slopes] = field(default_factory=dict)
    choice: Choice | None = None


def growth(runs: pd.DataFrame, y: str, x: list[str], replicates: Replicates) -> Growth:
    """From a frame with a `status` column. Variables that cannot be fitted are left out."""
    sample, names, censored, omitted, warnings = sampled(runs, y, x, replicates)
    instances = len(np.unique(sample.instance))
    found = Growth(int(sample.exact.sum()), censored, omitted, instances, warnings)
    if not names:
        return found
    if (mean := mean_power(sample, warnings)) is None:
        warnings.append("too few points: the variables do not vary apart within an instance")
        return found
    whole = cells_of(sample)
    fit = _Fit.of(whole, variables := variables_of(whole, names, mean.exponents))
    if len(names) == 1 and fit.is_rough and (narrower := _narrowed(sample, variables[0])):
        fit, easiest = narrower, math.exp(narrower.variables[0].levels[0])
        warnings.append(
            f"no law fits the whole range, so this one is from {names[0]} = {easiest:.6g} on"
        )
    found.choice = choice = fit.choice
    found.law, found.coefficient = choice.best.form.formula(choice.best.theta), mean.coefficient
    found.residual = fit.residual
    if choice.misfits and found.residual > _POOR_RESIDUAL:
        warnings.append(f"no law fits well: the best is typically off by {found.residual:.0%}")
    for index, name in enumerate(names):
        found.slopes[name] = _measured(whole, steps_along(whole, variables, index), index)
        _describe(found, fit, index, mean)
    return found


class _Fit(NamedTuple):
    cells: Cells
    variables: list[Variable]
    choice: Choice
    residual: float

    @classmethod
    def of(cls, cells: Cells, variables: list[Variable]) -> "_Fit":
        choice = Choice(cells, variables)
        misses = cells.y - choice.best.logs(cells.x)
        typical = math.sqrt(np.mean(misses[cells.exact | (misses > 0)] ** 2))
        return cls(cells, variables, choice, math.expm1(min(typical, 700)))

    @property
    def is_rough(self) -> bool:
        return self.choice.misfits and self.residual > _ROUGH_RESIDUAL


def _narrowed(sample: Sample, variable: Variable) -> _Fit | None:
    """Leave out easy values until a law fits: small cases often follow rules of their own."""
    spare = len(variable.levels) - _FEWEST_KEPT
    for first in np.unique(np.linspace(1, spare, 5).round().astype(int)) if spare > 0 else ():
        rest = variable._replace(levels=variable.levels[first:])
        part = sample.part(variable.sign * (sample.x[:, 0] - rest.levels[0]) >= 0)
        if _range(rest) >= _LEAST_RANGE and not (fit := _Fit.of(cells_of(part), [rest])).is_rough:
            return fit
    return None


def _measured(cells: Cells, steps: Steps, index: int) -> Slopes:
    values = (_values(cells.x[each, index]) for each in (steps.starts, steps.ends))
    return Slopes(steps.slopes(cells.y), steps.margins(cells), *values)


def _describe(found: Growth, fit: _Fit, index: int, mean: MeanPower) -> None:
    cells, variables, choice, _ = fit
    variable, leading = variables[index], choice.best.leading(index)
    steps, interval = steps_along(cells, variables, index), choice.interval(index)
    slopes = found.slopes[variable.name]
    if choice.misfits and len(steps.ends):
        # What the law misses in the last step may as well be part of the exponent.
        mended = leading + steps.slopes(cells.y - choice.best.logs(cells.x))[-1]
        interval = interval._replace(low=min(interval.low, mended), high=max(interval.high, mended))
    strays = _strays(choice, cells, steps, slopes, index)
    doubt = _doubt(variable, interval, slopes, strays)
    if (other := choice.best.form.overtaking(choice.best.theta, index)) is not None:
        doubt, strays = "the law's lesser term is gaining, and would lead further on", True
        interval = Interval(min(interval.low, other), max(interval.high, other), False)
    if _is_outrun(choice, cells, index):
        doubt, strays = "the runs that did not finish show that it grows further", True
        ends = interval.low, interval.high, variable.sign * math.inf
        interval = Interval(min(ends), max(ends), False)
    exponent, margin = mean.exponents[index], mean.margins[index]
    factor = choice.best.form.factors[index]
    bent, advice = choice.bends and bool(factor.penalty or choice.best.form.beside), ""
    if doubt:
        cure = _cure(variable, cells.x[:, index], interval.is_noisy and not strays)
        advice = f"the exponent of {variable.name} is not settled: {doubt} ({cure})"
        # Where one power fits over a fair range, the doubt is only about what lies beyond it.
        if bent or strays or _range(variable) < _LEAST_RANGE:
            found.warnings.append(advice)
    if bent and abs(leading - exponent) > _MATERIAL and len(slopes.slopes):
        found.warnings.append(
            f"{BENDS}, and `exponent` is a mere mean: the slopes measured in {variable.name} lie "
            f"between {slopes.slopes.min():z.2f} and {slopes.slopes.max():z.2f}, and "
            f"{factor.description if factor.penalty else 'a sum of two terms'} fits better"
        )
    found.along[variable.name] = Along(
        *(leading, interval.low, interval.high, not doubt, advice),
        *(exponent, exponent - margin, exponent + margin),
        *_values(variable.levels[[0, -1]]),
    )


def _range(variable: Variable) -> float:
    return round(math.exp(min(-variable.depths[0], 700)), 9)


def _values(logarithms: Floats) -> Floats:
    """As the study gave them, with 12 digits."""
    return np.array([float(f"{value:.12g}") for value in np.exp(logarithms)])


def _strays(choice: Choice, cells: Cells, steps: Steps, slopes: Slopes, index: int) -> bool:
    """Whether the measured slopes have yet to reach that of the law's leading term."""
    form, theta = choice.best.form, choice.best.theta
    factor = form.factors[index]
    v = cells.x[:, index] - factor.variable.hard
    for back, allowed in zip(range(1, len(steps.ends) + 1), reversed(_STRAYS), strict=False):
        start, end = v[steps.starts[-back]], v[steps.ends[-back]]
        lasting = factor.lasting_slope(form.own(theta, index), start, end)
        if abs(slopes.slopes[-back] - lasting) > allowed + np.nan_to_num(
            slopes.slope_margins[-back]
        ):
            return True
    return False


def _is_outrun(choice: Choice, cells: Cells, index: int) -> bool:
    """Whether a bound beyond the hard end lies above where the leading term would go."""
    law = choice.best
    variable = (factor := law.form.factors[index]).variable
    for x, bound in zip(cells.x[~cells.exact], cells.y[~cells.exact], strict=True):
        if variable.sign * (v := x[index] - variable.hard) > 0:
            at_end = law.logs(np.where(np.arange(len(x)) == index, variable.hard, x)[None])[0]
            lasting = factor.lasting_slope(law.form.own(law.theta, index), 0, v)
            if bound - at_end - lasting * v > _STRAYS[-1] * abs(v) + 2 * math.sqrt(cells.noise):
                return True
    return False


def _doubt(variable: Variable, interval: Interval, slopes: Slopes, strays: bool) -> str:
    if strays:
        last = " and ".join(f"{slope:z.2f}" for slope in slopes.slopes[-2:])
        return f"the slope has not levelled off, and is {last} in the last steps"
    if (factor := _range(variable)) < _LEAST_RANGE:
        return f"the range, a factor of {factor:.3g}, is too short"
    if len(variable.levels) < 3:
        return "two values cannot show a bend"
    if interval.high - interval.low > _WIDEST:
        if interval.is_noisy:
            return "the instances differ too much"
        return "over this range, laws with quite different exponents fit as well"
    return ""


def _cure(variable: Variable, tried: Floats, is_noisy: bool) -> str:
    if is_noisy:
        return "run more instances"
    name, further = variable.name, variable.sign * (tried - variable.hard)
    if further.max() > 0:
        following = math.exp(tried[further > 0][further[further > 0].argmin()])
        return f"raise the limits, so that {name} = {following:.4g} finishes"
    values = (float(f"{math.exp(variable.hard) * step**variable.sign:.1g}") for step in (3, 10))
    return f"run {name} near {' and '.join(f'{value:g}' for value in values)} next"
