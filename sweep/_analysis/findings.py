"""Findings as a tree with a node for each solver, and the way back to plain records."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


class Findings(xr.DataTree):
    """What `fit` and `compare` return: a DataTree that a notebook shows as tables."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        from sweep._analysis.text.render import render

        try:
            return render(self, "html")
        except (KeyError, ValueError):  # a part of one, or something computed from one
            return str(super()._repr_html_())


def free(name: str, taken: Any) -> str:
    """A user's axis keeps its name, and a finding of the same name ends in "_"."""
    while name in taken:
        name += "_"
    return name


class Cube:
    """Collects findings cell by cell, over axes and any inner dimensions of their own."""

    def __init__(self, axes: Mapping[str, Any]) -> None:
        self._axes = {name: pd.Index(values) for name, values in axes.items()}
        self.coords = dict(axes)
        self._fields: dict[str, tuple[list[str], Any]] = {}

    def declare(
        self,
        blanks: Mapping[str, Any],
        *,
        axes: Sequence[str] | None = None,
        inner: Mapping[str, int] | None = None,
    ) -> None:
        sizes = {name: len(self._axes[name]) for name in (self._axes if axes is None else axes)}
        sizes |= inner or {}
        for name, blank in blanks.items():
            kind = object if isinstance(blank, str) else type(blank)
            self._fields[name] = list(sizes), np.full(tuple(sizes.values()), blank, kind)

    def put(self, key: Mapping[str, Any], values: Mapping[str, Any], *inner: Any) -> None:
        for name, value in values.items():
            dims, array = self._fields[name]
            array[(*(self._axes[d].get_loc(key[d]) for d in dims if d in key), *inner)] = value

    def dataset(self) -> xr.Dataset:
        return xr.Dataset({free(k, self._axes): v for k, v in self._fields.items()}, self.coords)


def plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    return list(map(plain, value)) if isinstance(value, list) else value


def cells(
    node: xr.Dataset, names: Sequence[str], axes: Sequence[Any] | None = None
) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """The axes' values and these findings in each cell. The axes are by default the first one's."""
    found = {name: node[free(name, node.dims)] for name in names}
    axes = found[names[0]].dims if axes is None else axes
    arrays = {name: variable.transpose(*axes, ...).values for name, variable in found.items()}
    levels = [node[axis].values.tolist() for axis in axes]
    for cell in np.ndindex(*map(len, levels)):
        key = {str(axis): level[at] for axis, level, at in zip(axes, levels, cell, strict=True)}
        yield key, {name: array[cell] for name, array in arrays.items()}
