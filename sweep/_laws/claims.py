"""Judges a claim by the growth of y over it, which is McGeoch's ratio test with a posterior.

The ratio is fitted as any output is, under a prior that favours a constant. So a ratio that still
rises, but as a lesser term fades, is level: n^2 - 50 n is tight for n^2. (The test is from McGeoch,
Sanders, Fleischer, Cohen and Precup, Using finite experiments to study asymptotic performance,
2002.)
"""

import math
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from sweep._common.text import listed
from sweep._laws import classes, misfit
from sweep._laws.classes import GrowthClass
from sweep._laws.law import Law, find_law, hard_signs
from sweep._laws.posterior import Posterior, Prior
from sweep._laws.sample import Replicates, usable_runs
from sweep._laws.settling import (
    LEAST_RANGE,
    LEAST_VALUES,
    Doubt,
    Remedy,
    is_noisy,
    next_step,
    too_few_runs,
)
from sweep._laws.variables import Variable, as_written

Verdict = Literal["tight", "loose", "violated", "undecided"]
Direction = Literal["level", "rises", "falls", "unknown"]

_LEVEL = 0.05  # a power of the ratio that is closer to zero counts as none
# Caches and vector units change the time of one operation by such a power, or by a logarithm, over
# several decades. So a timing departs from a claim only if it does so by more.
_MACHINE = 0.17
# The probabilities needed to say that the ratio rises, falls or is level. Higher ones give fewer
# wrong verdicts, and more that are undecided.
_SURE_RISE, _SURE_FALL, _SURE_LEVEL = 0.9, 0.85, 0.8
_ABOVE_CORNER = 2  # the factor from which easier cells may show a rise that the hardest hide
_SEEN_OVER = 3.9  # the last factor of a variable, over which the ratio must itself rise or fall
_NO_RISE = 0.1  # the most that a rise may have, in a claim that is called tight or loose


class Trend(NamedTuple):
    """How y over the claim goes in one variable. The field names are those of `sweep.check`."""

    trend: Direction = "unknown"
    excess: float = math.nan
    excess_low: float = math.nan
    excess_high: float = math.nan
    easy_end: float = math.nan
    hard_end: float = math.nan


class Judgement(NamedTuple):
    """The verdict on one series.

    `constant` is y over the claim at the hard end, and `doubts` says why any trend is unknown.
    """

    verdict: Verdict
    reason: str
    constant: float
    trends: dict[str, Trend]
    warnings: list[str]
    model: Law | None = None
    doubts: dict[str, Doubt] = {}


class _Finding(NamedTuple):
    """A trend with its words. `may_rise` is whether a rise is not excluded."""

    trend: Trend
    text: str
    may_rise: bool
    doubt: Doubt | None = None


def judge(
    runs: pd.DataFrame,
    y: str,
    x: list[str],
    claimed: np.ndarray,
    replicates: Replicates,
    *,
    is_time: bool,
    has_logarithm: bool = False,
    up_to_logs: bool = False,
    median: bool = False,
) -> Judgement:
    """Return the verdict on a claim that has the value `claimed` in each of the runs.

    The frame has a row for each run and a column `status`. A variable that has the same value in
    all runs takes no part. If the claim `has_logarithm`, its lesser term is likely to lack just
    that logarithm, as in ln(1/eps) - 2.
    """
    x = [name for name in x if runs[name].nunique() > 1]
    with np.errstate(all="ignore"):
        ratios = runs.assign(**{y: np.where(claimed > 0, runs[y] / claimed, np.nan)})
    plain = usable_runs(runs, y, x, replicates)
    usable = usable_runs(ratios, y, x, replicates)
    ratio_prior = classes.RATIO._replace(slow_lesser=1.0) if has_logarithm else classes.RATIO
    prior = Prior(ratio_prior, misfit.TIMINGS if is_time else misfit.COUNTS)
    law = find_law(usable, prior, median=median, signs=hard_signs(plain))
    if law is None:
        reason = "runs finished at too few values to show any growth"
        return Judgement("undecided", reason, math.nan, {}, usable.warnings)

    corner = np.array([[variable.sign * variable.t[-1] for variable in law.variables]])
    constant = float(law.predict(corner).value[0])
    findings = {}
    for index, name in enumerate(law.names):
        # An exponential claim spans decades over a short range of its variable.
        spans = pd.Series(claimed).groupby(runs[name].to_numpy()).max()
        steep = spans.max() > spans.min() * max(LEAST_RANGE, law.variables[index].range ** 3)
        doubt = too_few_runs(law, index, is_exponential=steep)
        tried = runs[name].to_numpy(np.float64)
        finding = _find_trend(law, index, doubt, tried, is_time=is_time, up_to_logs=up_to_logs)
        if finding.trend.trend != "rises" and (line := _highest_line(law, index, constant, prior)):
            other = _find_trend(line[0], 0, None, tried, is_time=is_time, up_to_logs=up_to_logs)
            if other.trend.trend == "rises" and abs(other.trend.excess) > _MACHINE:
                finding = other._replace(text=f"{other.text} at {line[1]}")
        findings[name] = finding
    for name in x:
        if name not in findings:
            findings[name] = _Finding(Trend(), f"runs finished at just one value of {name}", True)
    verdict, reason = _verdict(findings, f"{y} over the claim", constant, up_to_logs=up_to_logs)
    trends = {name: finding.trend for name, finding in findings.items()}
    doubts = {name: finding.doubt for name, finding in findings.items() if finding.doubt}
    return Judgement(verdict, reason, constant, trends, usable.warnings, law, doubts)


def _highest_line(law: Law, index: int, constant: float, prior: Prior) -> tuple[Law, str] | None:
    """Return the law in one variable where the ratio ends highest, and those other values in words.

    A profile is at the hardest values of the other variables. A term such as n^3 beside n^2 / eps
    may be hidden there, and show only at easier ones. Returns None unless the ratio there ends well
    above `constant`.
    """
    cells, variable = law.cells, law.variables[index]
    at_end = np.flatnonzero(variable.u_at(cells.x[:, index]) == 0)
    highest = at_end[cells.y[at_end].argmax()]
    others = np.delete(np.arange(len(law.names)), index)
    line = cells.part((cells.x[:, others] == cells.x[highest, others]).all(axis=1))
    is_high = cells.y[highest] > math.log(_ABOVE_CORNER * constant)
    if not len(others) or not is_high or line.exact.sum() < LEAST_VALUES:
        return None
    line = line._replace(x=line.x[:, [index]])
    finished = Variable.of(variable.name, variable.sign, line.x[line.exact, 0])
    values = (f"{law.names[at]} = {as_written(cells.x[highest, at]):.3g}" for at in others)
    return Law(line, [finished], prior), " and ".join(values)


def _find_trend(
    law: Law, index: int, doubt: Doubt | None, tried: np.ndarray, *, is_time: bool, up_to_logs: bool
) -> _Finding:
    """Return the ratio's trend in one variable. A `doubt` rules out that it is level or falls."""
    posterior, variable = law.posteriors[index], law.variables[index]
    rises, falls = (_departs(posterior, side, _LEVEL, not up_to_logs) for side in (1, -1))
    level, may_rise = 1 - rises - falls, rises > _NO_RISE or doubt is not None
    if is_time:
        rises, falls = (_departs(posterior, side, _MACHINE, False) for side in (1, -1))
    # No law that turns beyond the runs may decide: the ratio must have been seen to go that way.
    u, y = variable.u, posterior.profile.y
    seen = y[-1] - y[np.flatnonzero(u <= -math.log(_SEEN_OVER)).max(initial=0)]
    direction: Direction = "unknown"
    if rises > _SURE_RISE and seen > 0 and len(variable.t) >= LEAST_VALUES:
        direction = "rises"
    elif falls > _SURE_FALL and seen < 0 and not doubt:
        direction = "falls"
    elif level > _SURE_LEVEL and not may_rise:
        direction = "level"

    ranked = [growth for growth, _ in posterior.ranking(_LEVEL / 2)]
    side = {"rises": 1, "falls": -1}.get(direction, 0)
    growth = (
        next((each for each in ranked if _side(each) == side), ranked[0]) if side else ranked[0]
    )
    ends = [*posterior.interval(), growth.power, *([math.inf] if law.exceeded[index] else [])]
    low, high = sorted([variable.sign * min(ends), variable.sign * max(ends)])
    trend = Trend(
        direction, variable.sign * growth.power + 0.0, low, high, *law.finished[index].ends
    )
    if side:
        how = f"as {growth.name(variable)}"
        if growth.is_exponential:
            how = f"exponentially in {variable.name}"
        return _Finding(trend, how, may_rise)
    if doubt is None:
        reason = f"its exponent may be anything from {low:z.2f} to {high:z.2f}"
        if is_time and max(abs(low), abs(high)) < 2 * _MACHINE:
            reason = "it drifts, but no more than caches can explain"
        elif not up_to_logs and posterior.probability(-_LEVEL, _LEVEL) > _SURE_LEVEL:
            reason = "a logarithm more or less fits as well"
        doubt = Doubt(reason, Remedy.INSTANCES if is_noisy(posterior.profile) else Remedy.PRECISION)
    text = f"in {variable.name}, {doubt.reason} ({next_step(law, index, doubt, tried)})"
    return _Finding(trend, text, may_rise, None if direction == "level" else doubt)


def _side(growth: GrowthClass) -> int:
    """Return 1 for a class that rises towards the hard end, -1 for one that falls, and else 0."""
    return int(np.sign(growth.power if abs(growth.power) > _LEVEL else growth.log_power))


def _departs(posterior: Posterior, side: int, tolerance: float, with_logs: bool) -> float:
    """Return the probability that the ratio rises (`side` 1) or falls (-1) by over this power."""
    low, high = sorted([side * np.nextafter(tolerance, 1), side * math.inf])
    chance = posterior.probability(low, high)
    if with_logs:
        chance += posterior.probability(-tolerance, tolerance, range(side, 9 * side, side))
    return chance


def _verdict(
    findings: dict[str, _Finding], ratio: str, constant: float, *, up_to_logs: bool
) -> tuple[Verdict, str]:
    """Return the verdict from each variable's trend, and its reason in one sentence."""

    def texts(*directions: Direction) -> list[str]:
        return [each.text for each in findings.values() if each.trend.trend in directions]

    if rising := texts("rises"):
        return "violated", f"{ratio} keeps rising {listed(rising)}"
    if not any(each.may_rise for each in findings.values()):
        if falling := texts("falls"):
            return "loose", f"{ratio} falls {listed(falling)}"
        if not texts("unknown"):
            how = "up to logarithms" if up_to_logs else f"near {constant:.3g}"
            return "tight", f"{ratio} levels off in {listed(list(findings))}, {how}"
    known = f"{ratio} falls {listed(texts('falls'))}, but " if texts("falls") else ""
    return "undecided", known + "the runs cannot tell: " + ", and ".join(texts("unknown"))
