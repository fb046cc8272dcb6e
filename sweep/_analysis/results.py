"""Writes one solver's result into labelled arrays, cell by cell, and reads it back the same way.

A result has *fields*, such as `ratio` or `law`, each an array over some of the user's axes. A
*key* maps the names of axes to values, such as {"n": 100}, and so identifies a cell. If an axis
has the name of a field, the axis keeps that name, and the field's name gains a trailing "_".

The docstrings of the public functions say what each field means. The names of the fields are those
below, and those of `Along`, `Slopes`, `Trend`, `Prediction`, `Ratio` and `Crossover`.
"""

import math
from collections.abc import Container, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

FIT_COUNTS = "points", "censored", "omitted", "instances"
# The fields of a fit that describe the law as a whole, with their values where there is no law.
LAW_DEFAULTS = {"law": "", "residual": math.nan, "coefficient": math.nan}
LAW_DEFAULTS |= dict.fromkeys(FIT_COUNTS, 0) | {"pooled": ""}
# The fields of `Along` that a tuned fit also has for the best value, with the prefix "best_".
BEST_ALONG = (
    "growth",
    "rival",
    "log_power",
    "leading",
    "leading_low",
    "leading_high",
    "settled",
    "advice",
)
CHECK_DEFAULTS = {
    "verdict": "",
    "reason": "",
    "constant": math.nan,
    "pooled": "",
    "warning": "no runs",
}
PREDICTION_DEFAULTS = {"growth": "", "pooled": "", "warning": "no runs"}

# The fields of a comparison's overall mean, each with the attribute of `Ratio` that it holds.
MEAN_FIELDS = {
    "geometric_mean": "ratio",
    "mean_low": "low",
    "mean_high": "high",
    "mean_bound": "bound",
    "total_pairs": "pairs",
}


def table_fields(best: str | None) -> list[str]:
    """Return the fields of a table of medians, which has one more if a parameter is tuned."""
    fields = ["median", "lower_quartile", "upper_quartile", "at_least", "runs", "finished"]
    return [*fields, "best_value"] if best else fields


def unused_name(name: str, taken: Container[Any]) -> str:
    """Return the name, with as many trailing underscores as it needs to stay out of `taken`."""
    while name in taken:
        name += "_"
    return name


class ResultBuilder:
    """Collects the fields of a result. `axes` has the values of each of its dimensions.

    A law's `variables` make one more dimension, whose name is in the attribute `x`.
    """

    def __init__(self, axes: dict[str, Any], variables: Sequence[str] = ()) -> None:
        self.x = unused_name("x", axes)
        if variables:
            axes = axes | {self.x: np.array(variables, object)}
        self._axes = axes
        self._indexes = {name: pd.Index(values) for name, values in axes.items()}
        self._fields: dict[str, tuple[list[str], np.ndarray]] = {}

    def declare(self, defaults: Mapping[str, Any], dims: list[str]) -> None:
        """Add fields over these dimensions. Each has the type of its default, which fills it."""
        shape = [len(self._axes[dim]) for dim in dims]
        for name, default in defaults.items():
            dtype = object if isinstance(default, str) else type(default)
            self._fields[name] = dims, np.full(shape, default, dtype)

    def put(self, key: Mapping[str, Any], values: Mapping[str, Any]) -> None:
        """Set some fields in one cell."""
        for name, value in values.items():
            dims, array = self._fields[name]
            array[tuple(self._indexes[dim].get_loc(key[dim]) for dim in dims)] = value

    def node(self) -> xr.DataTree:
        """Return the fields as a node for the result's tree."""
        fields = {unused_name(name, self._axes): field for name, field in self._fields.items()}
        return xr.DataTree(xr.Dataset(fields, self._axes))


def read_field(node: xr.Dataset | xr.DataTree, name: str) -> Any:
    """Return the array of a field, also if an axis has taken its name."""
    return node[unused_name(name, node.dims)]


def variables_axis(node: xr.DataTree, field: str) -> Any:
    """Return the coordinate that lists a law's variables, given a field that lies along it."""
    return node.coords[read_field(node, field).dims[-1]]


def cells(
    node: xr.Dataset | xr.DataTree, names: Sequence[str]
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield the key of each cell of the first named field, and the values of all named fields.

    Every field must have the first one's dimensions. A field with more has an array as its value.
    """
    axes = read_field(node, names[0]).dims
    arrays = {name: read_field(node, name).transpose(*axes, ...).values for name in names}
    levels = [node.coords[axis].values.tolist() for axis in axes]
    for cell in np.ndindex(*map(len, levels)):
        key = {axis: level[at] for axis, level, at in zip(axes, levels, cell, strict=True)}
        yield key, {name: array[cell] for name, array in arrays.items()}
