"""Works out the axes and coordinates of a solver's cube from the parameters of its stored rows.

A cube is an xarray Dataset with a cell for each combination of the parameters' values.
The study is not consulted, since a store may hold the runs of several studies.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.values import EXACT, Kind, value_text
from sweep._store.metadata import Parameter

_MAX_CELLS = 100_000_000  # a larger cube that is mostly empty is refused, to spare the memory


class CubeAxes:
    """The dimensions of one solver's cube, and the position of each row along them.

    A parameter that varies is an axis, and a fixed one is a scalar coordinate. A group of
    parameters that vary together is one axis. A derived value is a coordinate along the axes that
    its expression uses; if the rows show that those do not decide it, as after an edit of the
    expression, it becomes an axis too.

    Attributes:
        sizes: The length of each axis.
        coords: The coordinates, as xarray takes them.
        max_cells: The size beyond which the cube is to be refused. One that is half full never is.
    """

    def __init__(
        self, parameters: dict[str, Parameter], columns: dict[str, NDArray[Any]], count: int
    ) -> None:
        self.sizes: dict[str, int] = {}
        self.coords: dict[str, Any] = {}
        self._parameters, self._count = parameters, count
        self.max_cells = max(_MAX_CELLS, 2 * count)
        self._positions: dict[str, NDArray[Any]] = {}
        self._factors = {}  # for each parameter, each row's code and the sorted distinct values
        for name, parameter in parameters.items():
            values = with_kind(columns[name], parameter.kind)
            self._factors[name] = pd.factorize(values, sort=True, use_na_sentinel=False)
        for name, parameter in parameters.items():
            if parameter.group and parameter.group not in self.sizes:
                self._add_group(parameter.group)
            elif not parameter.group and not parameter.expression:
                self._add_axis(name)
        promoted: list[str] = []  # derived values that have become axes
        for name in (name for name, parameter in parameters.items() if parameter.expression):
            used = [parameters[k].group or k for k in parameters[name].follows if k in parameters]
            if not any(self._add_coordinate(name, axes) for axes in (used, used + promoted)):
                self._add_axis(name)
                promoted.append(name)

    def cells(self, dims: list[str]) -> NDArray[np.int64]:
        """Return each row's position, in C order, in the grid of these axes."""
        cells = np.zeros(self._count, np.int64)
        for dim in dims:
            cells = cells * self.sizes[dim] + self._positions[dim]
        return cells

    def _attributes(self, name: str) -> dict[str, str]:
        """Return the attributes by which an analysis knows what kind of coordinate this is."""
        parameter = self._parameters[name]
        attributes = {}
        if parameter.kind == "file":
            attributes["kind"] = "file"
        if parameter.names_programs:
            attributes["content"] = "code"
        if parameter.expression:
            attributes["expr"] = parameter.expression
        if parameter.is_unused:
            attributes["role"] = "stored only"
        return attributes

    def _add_axis(self, name: str) -> None:
        """Make a parameter an axis or, if it was never swept and has one value, a scalar."""
        positions, levels = self._factors[name]
        if self._parameters[name].swept or len(levels) > 1:
            self.coords[name] = name, levels, self._attributes(name)
            self.sizes[name], self._positions[name] = len(levels), positions
        else:
            self.coords[name] = (), levels[0], self._attributes(name)

    def _add_group(self, group: str) -> None:
        """Make one axis of the combinations that a group's members have in the rows."""
        members = [name for name, each in self._parameters.items() if each.group == group]
        positions = np.zeros(self._count, np.int64)
        for name in members:
            codes, levels = self._factors[name]
            positions, rows = pd.factorize(positions * len(levels) + codes, sort=True)
        self.sizes[group], self._positions[group] = len(rows), positions
        for name in members:
            self._add_coordinate(name, [group])
        listed = zip(*(self.coords[name][1].tolist() for name in members), strict=True)
        labels = [", ".join(value_text(v) or "null" for v in row) for row in listed]
        are_files = all(self._parameters[name].kind == "file" for name in members)
        attributes = {"kind": "file" if are_files else "group"}
        self.coords[group] = group, np.array(labels, object), attributes

    def _add_coordinate(self, name: str, axes: list[str]) -> bool:
        """Return whether these axes decide a parameter, and if so make it their coordinate."""
        (codes, levels), dims = self._factors[name], [dim for dim in self.sizes if dim in axes]
        shape = [self.sizes[dim] for dim in dims]
        if math.prod(shape) > self.max_cells:  # the cube is refused
            return True
        cells, chosen = self.cells(dims), np.full(math.prod(shape), -1)
        chosen[cells] = codes
        if (chosen[cells] != codes).any():
            return False
        if (chosen < 0).any():  # no run has these values
            levels = np.append(levels, "" if levels.dtype == object else np.nan)
        self.coords[name] = dims, levels[chosen].reshape(shape), self._attributes(name)
        return True


def with_kind(values: NDArray[Any], kind: Kind) -> NDArray[Any]:
    """Convert a stored column to the type of one solver's values: bool, int64, float64 or text.

    A column is shared by all solvers, so it may be text although this solver's values are numbers.
    """
    if values.dtype == object:
        if kind in ("text", "file"):
            return values
        values = np.array([float(text or "nan") for text in values])  # another solver's text
    if kind == "bool" and not np.isnan(values).any():
        return values.astype(bool)
    whole = (np.abs(values) <= EXACT).all() and (values == np.round(values)).all()
    return values.astype(np.int64) if whole else values
