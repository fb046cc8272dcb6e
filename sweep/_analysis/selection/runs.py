"""One solver's selected runs, and the role that each parameter plays in an analysis of them.

A *cube* is a solver's dataset from `sweep.load`. It has a *dimension* for each parameter that the
study varies freely, and a cell for each run. A *derived* parameter varies too, but its value is
determined by one or more dimensions, as that of m is in `m = 2 * n`. When the user asks about m,
it *replaces* the dimension n, which would otherwise split the runs into groups with one value of m
each. An *axis* is a dimension, or a derived parameter that replaces one.

Runs are pooled over the axes of *replication*, such as `instance`, and kept apart along the
others. A *key* maps names of axes to values, such as {"n": 100}, and so identifies a group of runs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._common.columns import REPLICATES
from sweep._common.where import display_text
from sweep._laws.sample import Replicates
from sweep._store.metadata import Origin
from sweep._study.groups import members

Key = dict[str, Any]
# Variables of a tuned cube, whose slash keeps them apart from the user's: the best value in each
# cell; the best value for each instance alone; the number of values that were tried; and -1 or 1
# where the winner is the least or the greatest of those.
WINNER, OWN_BEST, TRIED, AT_EDGE = "/winner", "/own best", "/tried", "/at edge"
# What the warnings about a run's conditions, and the analyses of tuned runs, need to know.
_CONDITIONS = "status", "machine", "provenance", "seconds", "cpu_seconds", WINNER, OWN_BEST, AT_EDGE


@dataclass(frozen=True, eq=False)
class Runs:
    """One solver's selected runs.

    Attributes:
        over: The axes of replication.
        origins: The code and machine of the store's sweeps. The column `provenance` indexes it.
        named: The variables that the user asks about.
        best: The parameter over which the runs have been tuned, or "".
        candidates: The values that it had.
    """

    label: str
    cube: xr.Dataset
    over: Sequence[str] = ()
    origins: Sequence[Origin] = ()
    named: Sequence[str] = ()
    best: str = ""
    candidates: Sequence[Any] = ()

    @cached_property
    def dims(self) -> list[str]:
        """The dimensions of the grid of runs, without those of array outputs."""
        return list(map(str, self.cube.status.dims))

    @cached_property
    def derived(self) -> list[str]:
        """The parameters that vary, but are not dimensions."""
        varying = (str(name) for name, values in self.cube.coords.items() if values.ndim)
        return [name for name in varying if name not in self.dims and self.is_scalar(name)]

    @cached_property
    def replaced_dims(self) -> dict[str, str]:
        """The dimension that each named derived parameter replaces, such as {"m": "n"}.

        A parameter is absent if each of its dimensions is named too, or is already replaced.
        """
        found: dict[str, str] = {}
        for name in self.named:
            if name not in self.derived:
                continue
            unnamed = [dim for dim in map(str, self.cube[name].dims) if dim not in self.named]
            # Several parameters may replace a dimension that has a "kind": linked ones, or files.
            taken = [dim for dim in found.values() if "kind" not in self.cube[dim].attrs]
            candidates = [dim for dim in unnamed if dim not in taken]
            if candidates:
                found[name] = max(candidates, key=self._replacement_priority)
        return found

    def _replacement_priority(self, dim: str) -> tuple[int, ...]:
        """Prefer a dimension that varies, is not pooled, is used by no function, and is long."""
        size = self.cube.sizes[dim]
        return size > 1, dim not in self.over, "role" in self.cube[dim].attrs, size

    @cached_property
    def all_axes(self) -> list[str]:
        """The dimensions, or for a replaced dimension the parameters that replace it."""
        axes = []
        for dim in self.dims:
            axes += [name for name, old in self.replaced_dims.items() if old == dim] or [dim]
        return axes

    @property
    def axes(self) -> list[str]:
        """The axes that have several values, and along which runs must be kept apart."""
        sizes = {
            name: self.cube.sizes[self.replaced_dims.get(name, name)] for name in self.all_axes
        }
        return [name for name, size in sizes.items() if size > 1 and name not in self.over]

    @cached_property
    def replicates(self) -> Replicates:
        """The axes of replication, and those among them that tell instances apart."""
        files = [name for name in self.over if self.cube[name].attrs.get("kind") == "file"]
        pooled = Replicates.of({name: self.cube.sizes[name] for name in self.over}, files)
        # A replaced dimension still lists instances if it is one of replication, or links one.
        replaced = dict.fromkeys(self.replaced_dims.values())
        sized = [d for d in replaced if is_replication(self.cube, d) or "instance" in members(d)]
        return pooled._replace(sized=sized)

    def levels(self, name: str) -> np.ndarray:
        """Return the distinct values of a parameter."""
        values = self.cube[name].values.ravel()
        return values if name in self.dims else pd.factorize(values, sort=True)[1]

    def along(self, *names: str | None) -> "Runs":
        """Return the same runs with these variables named too, so that none of them is pooled.

        None or "", which stand for an x that is absent, are skipped.
        """
        runs = replace(self, named=(*self.named, *filter(None, names)))
        return replace(runs, over=[n for n in self.over if n in runs.all_axes and n not in names])

    def metric_column(self, metric: str) -> str | None:
        """Return the name of the variable that holds a run metric, or None if there is none.

        That name differs from the metric's if the user has an output or parameter called so.
        """
        variables = self.cube.data_vars.items()
        return next((str(k) for k, v in variables if v.attrs.get("measure") == metric), None)

    def is_scalar(self, name: str) -> bool:
        """Return whether the cube has this variable, with a single value in each run."""
        return name in self.cube.variables and set(self.cube[name].dims) <= set(self.dims)

    def frame(self, *names: str) -> pd.DataFrame:
        """Return a row for each run that was made, indexed by its position in the flattened cube.

        The columns are `solver`, the axes, and those of the following that are scalars in the cube:
        `names`, `_CONDITIONS`, and the run metrics `repeats` and `started`.
        """
        metrics = filter(None, map(self.metric_column, ("repeats", "started")))
        columns = {
            name: self.cube.variables[name].set_dims(self.cube.status.sizes).values.ravel()
            for name in [*self.dims, *self.replaced_dims, *names, *_CONDITIONS, *metrics]
            if self.is_scalar(name)
        }
        frame = pd.DataFrame(columns).assign(solver=self.label)
        return frame[frame["status"].notna() & (frame["status"] != "")]


def is_replication(cube: xr.Dataset, dim: str) -> bool:
    """Return whether a dimension is pooled by default: `instance`, `seed`, or one of data files."""
    attributes = cube[dim].attrs
    return dim in REPLICATES or (
        attributes.get("kind") == "file" and attributes.get("content") != "code"
    )


def groups(frame: pd.DataFrame, names: Sequence[str]) -> Iterator[tuple[Key, Any]]:
    """Yield the key and rows of each combination of values, sorted. No names give one group."""
    if not names:
        yield {}, frame
        return
    for values, rows in frame.groupby(list(names), dropna=False):
        yield dict(zip(names, values, strict=True)), rows


def describe(label: str, key: Key) -> str:
    """Return the name of a group of a solver's runs, such as "sinkhorn, eps=0.1"."""
    return ", ".join([label, *(f"{name}={display_text(value)}" for name, value in key.items())])
