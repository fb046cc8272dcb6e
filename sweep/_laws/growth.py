"""Sums up how a series of runs grows: each variable's class by name, a formula, and any doubts."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep._laws import classes, misfit
from sweep._laws.cells import binned, cells_of
from sweep._laws.formula import Factor, write_formula
from sweep._laws.law import Law, find_law
from sweep._laws.lesser_terms import LEAST_LOGARITHM
from sweep._laws.misfit import BreakKind
from sweep._laws.posterior import Posterior, Prior
from sweep._laws.sample import Floats, Mask, Replicates, Sample, usable_runs
from sweep._laws.settling import (
    LEAST_RANGE,
    LEAST_VALUES,
    Doubt,
    Estimate,
    next_step,
    why_unsettled,
)
from sweep._laws.single_power import SinglePower, single_power
from sweep._laws.slopes import Slopes, measured_slopes

_SAME_POWER = 0.025  # a free power this close to a simple one counts towards it
_OTHER_POWER = 0.055  # a closer power is not worth naming as a rival
_RIVAL = 0.03  # the probability from which another class is named as a rival
_BREAK = 0.9  # the probability from which a formula has a jump or a knee
# A formula that typically misses by more than this, and by more than noise explains, is tried
# without the easiest values. Small cases often follow rules of their own.
# If no range is that good, the widest that is fair is taken.
_ROUGH, _FAIR = 0.08, 0.15
# A single power is worth a warning if it is this far from the class's, and fits this much worse
# than the formula.
_BEND_POWER, _BEND_RESIDUAL = 0.05, 1.5
_MOST_SLOPES = 200  # the values of a variable are binned beyond this

BEST_VALUE_PRIOR = Prior(classes.BEST_VALUE, misfit.BEST_VALUES)


class Along(NamedTuple):
    """The growth in one variable. The field names are those of `sweep.fit`."""

    growth: str = ""
    rival: str = ""
    log_power: float = math.nan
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
    bend: str = ""


@dataclass
class Growth:
    """How a series grows. The fields up to `coefficient` are those of `sweep.fit`.

    `along` and `slopes` have an entry for each variable that could be fitted, and `doubts` for each
    of those that is not settled.
    """

    points: int
    censored: int
    omitted: int
    instances: int
    warnings: list[str]
    law: str = ""
    residual: float = math.nan
    coefficient: float = math.nan
    along: dict[str, Along] = field(default_factory=dict)
    slopes: dict[str, Slopes] = field(default_factory=dict)
    doubts: dict[str, Doubt] = field(default_factory=dict)
    model: Law | None = None

    @property
    def name(self) -> str:
        """The growth in all variables together, such as "kappa · log(1/eps)", or ""."""
        return classes.product_name({name: along.growth for name, along in self.along.items()})


def prior_for(*, is_time: bool, is_trace: bool = False) -> Prior:
    """Return the prior for an output, which may be a timing, or an error along a solver's steps."""
    if is_trace:
        return Prior(classes.TRACE, misfit.TRACES)
    return Prior(classes.OUTPUT, misfit.TIMINGS if is_time else misfit.COUNTS)


def find_growth(
    runs: pd.DataFrame,
    y: str,
    x: list[str],
    replicates: Replicates,
    prior: Prior,
    *,
    median: bool = False,
    signs: dict[str, int] | None = None,
) -> Growth:
    """Return the growth of y in x, from a frame with a row for each run and a column `status`.

    Variables that cannot be fitted are left out. `median` and `signs` are as in `find_law`.
    """
    usable = usable_runs(runs, y, x, replicates)
    sample, warnings = usable.sample, usable.warnings
    counts = int(sample.exact.sum()), usable.censored, usable.omitted
    found = Growth(*counts, len(np.unique(sample.instance)), warnings)
    found.model = law = find_law(usable, prior, median=median, signs=signs)
    if law is None:
        if usable.names:
            warnings.append("too few points: the variables do not vary apart")
        return found
    power = _single_power(runs, y, x, replicates, sample, warnings)
    found.coefficient = power.coefficient
    estimates = list(map(estimate_class, law.posteriors))
    found.law, found.residual, in_range = _best_formula(law, estimates)
    cells = cells_of(binned(sample, _MOST_SLOPES), median=median)
    if len(law.all_cells.y) < len(cells.y) and (
        replicates.sized or len(law.finished[0].t) > _MOST_SLOPES
    ):
        cells = law.all_cells  # single instances at many sizes give slopes that are all noise
    is_bent = np.std(law.cells.y - law.cells.x @ power.exponents) > _BEND_RESIDUAL * found.residual
    for index, name in enumerate(law.names):
        tried = runs[name].to_numpy(np.float64)
        along = _describe(found, law, index, estimates[index], in_range, tried)
        found.slopes[name] = slopes = measured_slopes(cells, law.signs, index)
        exponent, margin = power.exponents[index], power.margins[index]
        along = along._replace(exponent=exponent, low=exponent - margin, high=exponent + margin)
        if is_bent and abs(along.leading - exponent) > _BEND_POWER and len(slopes.slopes):
            better = "a logarithmic law" if along.log_power and not along.leading else "the law"
            along = along._replace(
                bend=f"a power law fits badly, and `exponent` is a mere mean: the slopes measured "
                f"in {name} lie between {slopes.slopes.min():z.2f} and {slopes.slopes.max():z.2f}, "
                f"and {better} fits better"
            )
            warnings.append(along.bend)
        found.along[name] = along
    return found


def _single_power(
    runs: pd.DataFrame,
    y: str,
    x: list[str],
    replicates: Replicates,
    sample: Sample,
    warnings: list[str],
) -> SinglePower:
    """Return the best single power, whose jackknife is over the pooled axes alone."""
    if replicates.sized:
        sample, warnings = usable_runs(runs, y, x, replicates._replace(sized=())).sample, []
    # Instances that were each run at one size leave no slope within an instance.
    pooled = sample._replace(unit=np.zeros_like(sample.unit))
    power = single_power(sample, warnings) or single_power(pooled, warnings)
    assert power is not None, "a law needs variables that vary apart"
    return power


def _describe(
    found: Growth, law: Law, index: int, estimate: Estimate, in_range: Mask, tried: Floats
) -> Along:
    """Return what the posterior says of one variable, and add any warnings about it to `found`."""
    variable, (growth, rival, low, high) = law.variables[index], estimate
    advice = ""
    if doubt := why_unsettled(law, index, estimate, found.residual):
        found.doubts[variable.name] = doubt
        step = next_step(law, index, doubt, tried)
        advice = f"the exponent of {variable.name} is not settled: {doubt.reason} ({step})"
        low, high = np.fmin(low, doubt.power), np.fmax(high, doubt.power)
        if doubt.is_evident:
            found.warnings.append(advice)
    easy_end, hard_end = law.finished[index].ends
    if (first := variable.u_at(law.cells.x[in_range, index]).min()) > variable.u[0]:
        easy_end = variable.value_at(first)
        start = f"{variable.name} = {easy_end:.6g}"
        found.warnings.append(f"no law fits the whole range, so this one is from {start} on")
    low, high = sorted([variable.sign * low, variable.sign * high])
    return Along(
        growth=growth.name(variable),
        rival=rival.name(variable) if rival else "",
        log_power=growth.log_power,
        leading=variable.sign * growth.power + 0.0,
        leading_low=low,
        leading_high=high,
        settled=not advice,
        advice=advice,
        easy_end=easy_end,
        hard_end=hard_end,
    )


def estimate_class(posterior: Posterior) -> Estimate:
    """Return the most probable class, its rival, and an interval for the power that holds both."""
    (growth, _), *others = posterior.ranking(_SAME_POWER)
    rivals = (
        each
        for each, chance in others
        if chance >= _RIVAL
        and (each.log_power != growth.log_power or abs(each.power - growth.power) > _OTHER_POWER)
    )
    rival = next(rivals, None)
    powers = [*posterior.interval(), growth.power, (rival or growth).power]
    return Estimate(growth, rival, min(powers), max(powers))


def _best_formula(law: Law, estimates: list[Estimate]) -> tuple[str, float, Mask]:
    """Return the law's formula, its typical relative miss, and the cells that it is for."""
    factors = [_factor(*pair) for pair in zip(law.posteriors, estimates, strict=True)]
    cells = law.cells
    u = np.column_stack([v.u_at(x) for v, x in zip(law.variables, cells.x.T, strict=True)])
    kept, variances = np.ones(len(u), bool), cells.variances
    if len(factors) == 1:  # how instances differ smoothly is no reason for a miss
        variances = law.posteriors[0].profile.scatter[:: law.signs[0]]
    for index, (variable, growth, _) in enumerate(factors):
        if growth.log_power:  # ln x vanishes at x = 1
            kept &= u[:, index] + variable.t[-1] >= LEAST_LOGARITHM
    whole = fair = None
    while True:
        text, residuals = write_formula(factors, u[kept], cells.y[kept], cells.weights[kept])
        miss = math.sqrt(np.average(residuals**2, weights=cells.weights[kept]))
        found = text, math.expm1(min(miss, 700)), kept.copy()
        fits = miss <= max(
            _ROUGH, 1.5 * math.sqrt(np.average(variances[kept], weights=cells.weights[kept]))
        )
        if fits and (whole is None or found[1] < whole[1] / 2):
            return found
        whole = whole or found
        if fair is None and found[1] < _FAIR < whole[1] / 1.4:
            fair = found
        edges = [edge for column in u[kept].T if (edge := _spare_edge(column)) is not None]
        if not edges:
            return fair or whole
        kept[kept] = ~max(edges, key=lambda edge: np.mean(residuals[edge] ** 2))


def _spare_edge(u: Floats) -> Mask | None:
    """Return the cells at a variable's easiest value, or None if too few values would be left."""
    values = np.unique(u)
    if len(values) <= LEAST_VALUES + 1 or values[-1] - values[1] < math.log(LEAST_RANGE) - 1e-9:
        return None
    return np.asarray(u == values[0])


def _factor(posterior: Posterior, estimate: Estimate) -> Factor:
    """Return a variable's part of the formula, with a jump or a knee if the runs demand one."""
    at_break, chance = posterior.likeliest_break()
    is_shown = at_break and chance >= _BREAK and at_break.kind is not BreakKind.START
    return Factor(posterior.variable, estimate.growth, at_break if is_shown else None)
