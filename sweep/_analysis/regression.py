"""Power laws by regression of ln y on ln x, with an intercept for each instance.

Unfinished runs enter as lower bounds (a Tobit model). Intervals come from a jackknife over
instances, which allows for each instance having exponents of its own.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from sweep._columns import FAILED
from sweep._text import counted

Floats = NDArray[np.float64]
_FOLDS = 30


class PowerLaw(NamedTuple):
    exponent: Floats  # NaN for a variable that cannot be fitted
    low: Floats
    high: Floats
    coefficient: float
    points: int  # finished runs
    censored: int  # runs used as lower bounds
    omitted: int
    instances: int
    warning: str


class _Sample(NamedTuple):
    x: Floats  # (runs, variables), logarithms
    y: Floats
    exact: NDArray[np.bool_]
    unit: NDArray[np.intp]

    def part(self, rows: NDArray[np.bool_]) -> "_Sample":
        unit = np.unique(self.unit[rows], return_inverse=True)[1]
        return _Sample(self.x[rows], self.y[rows], self.exact[rows], unit)

    def centred(self, values: Floats) -> Floats:
        if values.ndim == 2:
            return np.column_stack([self.centred(column) for column in values.T])
        return values - (np.bincount(self.unit, values) / np.bincount(self.unit))[self.unit]


class _Line(NamedTuple):
    slopes: Floats
    errors: Floats  # from the residuals
    freedom: int


def power_law(runs: pd.DataFrame, y: str, x: list[str], over: list[str]) -> PowerLaw:
    """Fit y = c * prod(x ** exponent) to a frame with a `status` column."""
    present = [name for name in x if name in runs]
    values = runs[[y, *present]].to_numpy(np.float64)
    usable = (np.isfinite(values) & (values > 0)).all(axis=1)
    status = runs["status"].to_numpy(object)
    failed, finished = np.isin(status, FAILED), status == "ok"
    usable &= ~failed
    unit = (
        runs.groupby(over, dropna=False).ngroup().to_numpy() if over else np.zeros(len(runs), int)
    )
    logs = np.log(np.where(usable[:, None], values, 1))
    sample = _Sample(logs[:, 1:], logs[:, 0], finished, unit).part(usable)
    warnings = _omissions(y, failed, finished, usable)

    levels = [len(np.unique(column[sample.exact])) for column in sample.x.T]
    for name, column, count in zip(present, sample.x.T, levels, strict=True):
        if count == 2 or (count < 2 and len(runs[name].unique()) > 1) or max(levels) < 2:
            warnings.append(f"too few points: runs finished at {counted(count, 'value')} of {name}")
        if count < 2 and len(np.unique(column)) > 1:
            sample = sample.part(sample.exact)  # their bounds belong to other values of it
    names = [name for name, count in zip(present, levels, strict=True) if count > 1]
    sample = sample._replace(x=sample.x[:, [present.index(name) for name in names]])
    estimates, coefficient = np.full((3, len(x)), np.nan), math.nan
    if names and (line := _line(sample)) is None:
        warnings.append("too few points: the variables do not vary apart within an instance")
    elif names and line is not None:
        margin = _margin(sample, line, warnings)
        places = [x.index(name) for name in names]
        estimates[:, places] = line.slopes, line.slopes - margin, line.slopes + margin
        coefficient = math.exp(min((sample.y - sample.x @ line.slopes)[sample.exact].mean(), 700))
        warnings += _misfits(sample.part(sample.exact), names)
    if censored := int((~finished & usable).sum()):
        warnings.insert(
            0,
            f"{censored} of {len(runs)} runs did not finish and count as lower bounds, "
            "which may bias the exponent",
        )
    return PowerLaw(
        estimates[0], estimates[1], estimates[2], coefficient, int(sample.exact.sum()), censored,
        int((~usable).sum()), len(np.unique(sample.unit)), "; ".join(warnings),
    )  # fmt: skip


def _omissions(y: str, failed: Any, finished: Any, usable: Any) -> list[str]:
    reasons = {
        "failed: left out": failed,
        f"did not finish and left no {y}, which may bias the exponent": (
            ~failed & ~finished & ~usable
        ),
        "had a value that is missing or not positive: left out": finished & ~usable,
    }
    return [
        f"{counted(rows.sum(), 'run')} {reason}" for reason, rows in reasons.items() if rows.any()
    ]


def _least_squares(sample: _Sample) -> _Line | None:
    if not len(sample.y):
        return None
    x, y = sample.centred(sample.x), sample.centred(sample.y)
    if np.linalg.matrix_rank(x, tol=1e-8) < x.shape[1]:
        return None
    inverse = np.linalg.inv(x.T @ x)
    slopes = inverse @ (x.T @ y)
    freedom = int(len(y) - x.shape[1] - sample.unit.max() - 1)
    variance = ((y - x @ slopes) ** 2).sum() / freedom if freedom else math.nan
    return _Line(slopes, np.sqrt(variance * np.diag(inverse)), freedom)


def _line(sample: _Sample) -> _Line | None:
    line = _least_squares(sample.part(sample.exact))
    if line is None or sample.exact.all():
        return line
    # An instance with no finished run has no intercept, and so says nothing of the slopes.
    sample = sample.part(np.isin(sample.unit, sample.unit[sample.exact]))
    x, bound, slopes = sample.centred(sample.x), ~sample.exact, line.slopes
    solve = np.linalg.pinv(x)
    residuals = sample.y - sample.x @ slopes
    totals = np.bincount(sample.unit, residuals * sample.exact)
    intercepts = totals / np.bincount(sample.unit, sample.exact)
    mean = sample.x @ slopes + intercepts[sample.unit]
    freedom = max(line.freedom + bound.sum(), 1)
    misses = np.where(bound, np.maximum(sample.y - mean, 0), sample.y - mean)
    sigma = max(math.sqrt(misses @ misses / freedom), 1e-6)
    for _ in range(500):  # EM: replace each bound by the expected value above it
        z = (sample.y[bound] - mean[bound]) / sigma
        hazard = math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))
        filled = sample.y.copy()
        filled[bound] = mean[bound] + sigma * hazard
        unexplained = sigma**2 * np.clip(1 + hazard * (z - hazard), 0, 1).sum()
        previous, slopes = slopes, solve @ filled
        residuals = sample.centred(filled) - x @ slopes
        mean = filled - residuals
        sigma = max(math.sqrt((residuals @ residuals + unexplained) / freedom), 1e-6)
        if np.abs(slopes - previous).max() < 1e-6:
            break
    return line._replace(slopes=slopes)


def _margin(sample: _Sample, line: _Line, warnings: list[str]) -> Floats:
    """Half the width of the 95% intervals."""
    folds = sample.unit % _FOLDS
    used = np.unique(folds[sample.exact])
    lines = [_line(sample.part(folds != fold)) for fold in used]
    slopes = np.array([each.slopes for each in lines if each])
    if len(slopes) < max(len(used), 2):
        warnings.append("too few instances: the interval reflects only the scatter about the line")
        return np.asarray(special.stdtrit(max(line.freedom, 1), 0.975) * line.errors)
    places = np.unique(sample.x, axis=0, return_inverse=True)[1].ravel()
    if len(sample.y) > places.max() + 1 == len(set(zip(places, sample.y, strict=True))):
        warnings.append("the instances all give the same values, so the interval says nothing")
    error = np.sqrt((len(used) - 1) * slopes.var(axis=0))
    return np.asarray(special.stdtrit(len(used) - 1, 0.975) * error)


def _misfits(sample: _Sample, names: list[str]) -> list[str]:
    """Second-order terms that are both significant and large enough to matter."""
    middle = sample.x - (sample.x.max(axis=0) + sample.x.min(axis=0)) / 2
    found = []
    for i, j in itertools.combinations_with_replacement(range(len(names)), 2):
        x = np.column_stack([middle, middle[:, i] * middle[:, j]])
        if (line := _least_squares(sample._replace(x=x))) is None:
            continue
        slope = line.slopes[i]
        change = line.slopes[-1] * np.ptp(middle[:, j]) * (2 if i == j else 1)
        threshold = special.stdtrit(line.freedom, 0.995) * line.errors[-1] if line.freedom else 0
        if abs(line.slopes[-1]) <= threshold or abs(change) < max(0.05, 0.25 * abs(slope)):
            continue
        fault = f"a power law fits badly: the exponent of {names[i]} goes from "
        fault += f"{slope - change / 2:.2f} at the smallest {names[j]} to "
        fault += f"{slope + change / 2:.2f} at the largest"
        found.append(fault + (" (a logarithmic law fits better)" * (i == j and _is_log(sample, i))))
    return found


def _is_log(sample: _Sample, index: int) -> bool:
    levels, places = np.unique(sample.x[:, index], return_inverse=True)
    y = np.bincount(places, sample.centred(sample.y)) / np.bincount(places)
    power = y - np.polyval(np.polyfit(levels, y, 1), levels)
    linear = np.polyval(np.polyfit(levels, np.exp(y), 1, w=np.exp(-y)), levels)
    return bool(linear.min() > 0 and np.std(y - np.log(linear)) < np.std(power) / 2)
