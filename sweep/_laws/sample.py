"""Runs as logarithms, and which of them are independent of each other."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from sweep._common.columns import FAILED
from sweep._common.text import plural

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Codes = NDArray[np.intp]


class Replicates(NamedTuple):
    """The axes that are pooled, and those among them that tell one instance from another."""

    over: list[str]
    instances: list[str]

    @classmethod
    def of(cls, sizes: dict[str, int], files: Sequence[str] = ()) -> "Replicates":
        """Other axes repeat an instance. They stand in for instances only where none vary."""
        varying = [name for name, size in sizes.items() if size > 1]
        own = [name for name in varying if name == "instance" or name in files]
        return cls(list(sizes), own or sorted(varying, key="seed".__eq__)[:1])

    def doubt(self) -> list[str]:
        lone = "instance" in self.over and self.instances == ["seed"]
        return ["there is one instance, so the interval is over its seeds alone"] * lone


class Sample(NamedTuple):
    x: Floats  # (runs, variables), logarithms
    y: Floats
    exact: Mask  # the others are lower bounds
    unit: Codes  # a value on every axis of replication
    instance: Codes

    def part(self, rows: Mask) -> "Sample":
        return Sample(
            self.x[rows],
            self.y[rows],
            self.exact[rows],
            dense(self.unit[rows]),
            dense(self.instance[rows]),
        )

    def centred(self, values: Floats) -> Floats:
        if values.ndim == 2:
            return np.column_stack([self.centred(column) for column in values.T])
        return values - means(self.unit, values)[self.unit]


def dense(codes: NDArray[Any]) -> Codes:
    return np.unique(codes, return_inverse=True)[1]


def means(codes: Codes, values: Floats) -> Floats:
    return np.asarray(np.bincount(codes, values) / np.bincount(codes))


def numbered(runs: pd.DataFrame, names: list[str]) -> Codes:
    if not names:
        return np.zeros(len(runs), np.intp)
    return np.asarray(runs.groupby(names, dropna=False).ngroup().to_numpy())


def above(bounds: Floats, mean: Floats, sigma: float) -> tuple[Floats, float]:
    """The expected normal values above these bounds, and the sum of their variances."""
    z = (bounds - mean) / sigma
    hazard = math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))
    return mean + sigma * hazard, sigma**2 * np.clip(1 + hazard * (z - hazard), 0, 1).sum()


class Sampled(NamedTuple):
    sample: Sample
    names: list[str]  # the variables that can be fitted
    censored: int  # runs used as lower bounds
    omitted: int
    warnings: list[str]


def sampled(runs: pd.DataFrame, y: str, x: list[str], replicates: Replicates) -> Sampled:
    """From a frame with a `status` column."""
    present = [name for name in x if name in runs]
    values = runs[[y, *present]].to_numpy(np.float64)
    status = runs["status"].to_numpy(object)
    failed, finished = np.isin(status, FAILED), status == "ok"
    pruned = status == "pruned"
    usable = (np.isfinite(values) & (values > 0)).all(axis=1) & ~failed & ~pruned
    logs = np.log(np.where(usable[:, None], values, 1))
    units, instances = (numbered(runs, names) for names in replicates)
    sample = Sample(logs[:, 1:], logs[:, 0], finished, units, instances).part(usable)
    warnings = _omissions(y, failed, pruned, finished, usable) + replicates.doubt()
    if censored := int((~finished & usable).sum()):
        warnings.insert(
            0,
            f"{censored} of {len(runs)} runs did not finish and count as lower bounds, "
            "which may bias the exponent",
        )
    levels = [len(np.unique(column[sample.exact])) for column in sample.x.T]
    for name, column, count in zip(present, sample.x.T, levels, strict=True):
        if count == 2 or (count < 2 and len(runs[name].unique()) > 1) or max(levels) < 2:
            warnings.append(f"too few points: runs finished at {plural(count, 'value')} of {name}")
        if count < 2 and len(np.unique(column)) > 1:
            sample = sample.part(sample.exact)  # their bounds belong to other values of it
    names = [name for name, count in zip(present, levels, strict=True) if count > 1]
    sample = sample._replace(x=sample.x[:, [present.index(name) for name in names]])
    return Sampled(sample, names, censored, int((~usable).sum()), warnings)


def _omissions(y: str, failed: Mask, pruned: Mask, finished: Mask, usable: Mask) -> list[str]:
    reasons = {
        "failed: left out": failed,
        "pruned: left out": pruned,
        f"did not finish and left no {y}, which may bias the exponent": (
            ~failed & ~pruned & ~finished & ~usable
        ),
        "had a value that is missing or not positive: left out": finished & ~usable,
    }
    return [
        f"{plural(rows.sum(), 'run')} {reason}" for reason, rows in reasons.items() if rows.any()
    ]
