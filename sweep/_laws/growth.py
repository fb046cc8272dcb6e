"""All that is known of how one series of runs grows, with the reasons to doubt it."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep._laws.cells import Cells, cells_of
from sweep._laws.choice import Choice
from sweep._laws.doubts import LEAST_RANGE, doubted
from sweep._laws.mean_power import MeanPower, mean_power
from sweep._laws.sample import Floats, Replicates, Sample, sampled
from sweep._laws.steps import Slopes, Steps, Variable, steps_along, variables_of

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
        if rest.range >= LEAST_RANGE and not (fit := _Fit.of(cells_of(part), [rest])).is_rough:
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
    interval, advice, is_evident = doubted(choice, cells, steps, slopes, index, interval)
    exponent, margin = mean.exponents[index], mean.margins[index]
    factor = choice.best.form.factors[index]
    bent = choice.bends and bool(factor.penalty or choice.best.form.beside)
    # Where one power fits over a fair range, the doubt is only about what lies beyond it.
    if advice and (bent or is_evident):
        found.warnings.append(advice)
    if bent and abs(leading - exponent) > _MATERIAL and len(slopes.slopes):
        found.warnings.append(
            f"{BENDS}, and `exponent` is a mere mean: the slopes measured in {variable.name} lie "
            f"between {slopes.slopes.min():z.2f} and {slopes.slopes.max():z.2f}, and "
            f"{factor.description if factor.penalty else 'a sum of two terms'} fits better"
        )
    found.along[variable.name] = Along(
        *(leading, interval.low, interval.high, not advice, advice),
        *(exponent, exponent - margin, exponent + margin),
        *_values(variable.levels[[0, -1]]),
    )


def _values(logarithms: Floats) -> Floats:
    """As the study gave them, with 12 digits."""
    return np.array([float(f"{value:.12g}") for value in np.exp(logarithms)])
