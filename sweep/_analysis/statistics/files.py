"""Finds the input file on which a solver is most clearly worse than its baseline.

A mean over files hides one that got worse if another got better. So each file's k pairs give a
lower bound of their own on its ratio,

    exp(min(mean, median) of ln(y / the baseline's y) - q s / sqrt(k)).

The median keeps one disturbed run from deciding. q is a quantile of Student's distribution, at a
level that is divided among the files (Bonferroni's correction). s is the scatter of one pair. It is
taken between repetitions where there are enough of them. Without those, a count is taken to be
exact, and a timing to be noisy, unless the file's pairs agree closely.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

# The chance that noise alone puts some file's bound above its true ratio. A higher one would
# notice smaller regressions, but fail more builds for nothing.
_FALSE_ALARMS = 0.005
# The least scatter of ln(ratio) that is assumed for timings without repetitions, with the same
# trade. From this many files on, their own scatter is used where it is greater.
_TIMING_NOISE, _ENOUGH_FILES = 0.2, 5
_ENOUGH_DEGREES = 3  # with fewer degrees of freedom, repetitions say too little about the scatter
_MAD_TO_SIGMA = 1.4826


class WorstFile(NamedTuple):
    """The file whose ratio has the highest lower bound. The defaults stand for no files."""

    worst_file: str = ""
    worst_ratio: float = math.nan
    worst_low: float = math.nan


def find_worst_file(values: pd.DataFrame, *, is_time: bool) -> WorstFile:
    """Return the worst file among some rows of `Pairs.values`."""
    pairs = values[values["log"].notna() & (values["file"] != "") & ~values["may_be_less"]]
    if pairs.empty:
        return WorstFile()
    count = pairs["file"].nunique()
    level, noise = 1 - _FALSE_ALARMS / count, _TIMING_NOISE if is_time else 0.0
    if is_time and count >= _ENOUGH_FILES:
        deviations = (pairs["log"] - pairs["log"].median()).abs()
        noise = max(noise, _MAD_TO_SIGMA * deviations.median())
    found = []
    for name, own in pairs.groupby("file"):
        logs = own["log"].to_numpy()
        residuals = logs - own.groupby("cell")["log"].transform("mean").to_numpy()
        degrees = len(logs) - own["cell"].nunique()
        if degrees >= _ENOUGH_DEGREES or (degrees and not is_time):
            margin = special.stdtrit(degrees, level) * math.sqrt(residuals @ residuals / degrees)
        else:
            margin = special.ndtri(level) * noise
            if len(logs) > _ENOUGH_DEGREES:
                margin = min(margin, special.stdtrit(len(logs) - 1, level) * logs.std(ddof=1))
        centre = min(logs.mean(), np.median(logs)) if is_time else logs.mean()
        found.append((centre - margin / math.sqrt(len(logs)), logs.mean(), str(name)))
    low, mean, name = max(found)
    with np.errstate(over="ignore"):
        return WorstFile(name, float(np.exp(mean)), float(np.exp(low)))
