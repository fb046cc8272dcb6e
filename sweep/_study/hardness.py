"""Which of a solver's runs can only be harder than a given one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._common.values import to_column
from sweep._study.plan import Plan, Solver


class Hardness:
    """Those runs are no easier in any of the named parameters, and alike in all the others.

    Raises ValueError if a derived value cannot say what is harder.

    Attributes:
        signs: 1 or -1, for each named parameter that varies in this solver.
        fixed: The axes on which a harder run has the same value.
        alike: The other parameters in which it does: those that vary with a named one.
    """

    def __init__(self, solver: Solver, harder: Mapping[str, str]) -> None:
        self._solver, parameters = solver, solver.parameters
        named = [k for k in harder if k in parameters and parameters[k].kind == "number"]
        self.signs = {name: 1 if harder[name] == "up" else -1 for name in named}
        follows = {each.axis.name: each.follows for each in solver.dependents if each.expression}
        released = set(named) - follows.keys()
        for name in (name for name in named if name in follows):
            loose = [k for k in follows[name] if len(parameters[k].values) > 1]
            loose = [k for k in loose if k not in released]
            if len({solver.axis_of(k) for k in loose}) > 1:
                raise ValueError(f"{name} follows {' and '.join(loose)}; name those that count")
            released.update(loose)
        free = sorted({solver.axis_of(name) for name in released})
        self.fixed = tuple(axis for at, axis in enumerate(solver.axes) if at not in free)
        self.alike = [
            each.axis.name
            for each in solver.dependents
            if each.axis.name not in (*released, *follows)
            and solver.axis_of(each.axis.name) in free
        ]
        self._strides = [math.prod(solver.shape[at + 1 :]) for at in range(len(solver.axes))]
        self._free, self._offsets = free, np.zeros(1, np.int64)
        for at in free:
            steps = self._strides[at] * np.arange(solver.shape[at])
            self._offsets = np.add.outer(self._offsets, steps).ravel()
        self.heights = {
            k: s * to_column(parameters[k].values, text=False) for k, s in self.signs.items()
        }

    def beyond(self, cell: int) -> NDArray[np.int64]:
        """The cells that are harder than this one."""
        solver, lookups = self._solver, self._solver.lookups
        own = sum(
            cell // self._strides[at] % solver.shape[at] * self._strides[at] for at in self._free
        )
        heights = {name: values[lookups[name](cell)] for name, values in self.heights.items()}
        return self._above(cell - own, heights, {k: lookups[k](cell) for k in self.alike})

    def beyond_values(
        self, place: int, values: Mapping[str, float], codes: Mapping[str, int]
    ) -> NDArray[np.int64]:
        """The same for a run that is given by its place in the grid of `fixed`."""
        corner = 0
        for axis in reversed(self.fixed):
            place, at = divmod(place, len(axis.values))
            corner += at * self._strides[self._solver.axes.index(axis)]
        return self._above(corner, {k: s * values[k] for k, s in self.signs.items()}, codes)

    def _above(
        self, corner: int, heights: Mapping[str, float], codes: Mapping[str, int]
    ) -> NDArray[np.int64]:
        cells, lookups = corner + self._offsets, self._solver.lookups
        no_easier, is_harder = np.ones(len(cells), bool), np.zeros(len(cells), bool)
        for name, height in heights.items():
            theirs = self.heights[name][lookups[name](cells)]
            no_easier &= np.isnan(theirs) if math.isnan(height) else theirs >= height
            is_harder |= theirs > height
        for name, code in codes.items():
            no_easier &= lookups[name](cells) == code
        return np.asarray(cells[no_easier & is_harder])


def levels(plan: Plan, all_hardness: list[Hardness]) -> NDArray[Any]:
    """A number for each run, which is greater for a harder one. Solvers share the scale."""
    found = [np.zeros(solver.size, np.int32) for solver in plan.solvers]
    for name in plan.study.harder:
        known = [each.heights[name] for each in all_hardness if name in each.heights]
        scale = np.unique(np.concatenate([[], *known]))
        for own, solver, hardness in zip(found, plan.solvers, all_hardness, strict=True):
            if name in hardness.heights:
                ranks = scale.searchsorted(hardness.heights[name]).astype(np.int32)
                own += ranks[solver.lookups[name](np.arange(solver.size))]
    return np.concatenate(found)
