"""Orders a solver's runs by difficulty, so that those beyond a time-out can be pruned.

A study's `harder`, such as {n: up, eps: down}, gives a partial order. A run's difficulty in a
named parameter is its value, negated for "down". Run b is harder than run a if it is at least as
difficult in every named parameter, more difficult in one, and equal in all the others. Derived
parameters and the inputs of a named derived one are exempt from being equal.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sweep._common.values import to_column
from sweep._study.plan import Cells, Solver


class Hardness:
    """The partial order on the cells of one solver's grid.

    Raises ValueError if a named derived parameter varies along several axes that are not named.

    Attributes:
        signs: 1 for "up" and -1 for "down", for each named numeric parameter of this solver.
        difficulties: The difficulty of each of the values of those parameters.
        fixed_axes: The axes on which a harder run has the same value.
        fixed_members: The other parameters in which a harder run has the same value. Each is in
            a group with a parameter that may differ.
    """

    def __init__(self, solver: Solver, harder: Mapping[str, str]) -> None:
        self._solver, parameters = solver, solver.parameters
        named = [k for k in harder if k in parameters and parameters[k].kind == "number"]
        self.signs = {name: 1 if harder[name] == "up" else -1 for name in named}
        self.difficulties = {
            name: sign * to_column(parameters[name].values, text=False)
            for name, sign in self.signs.items()
        }
        free = set(named) - solver.derived.keys()  # These may differ in a harder run.
        for name in (name for name in named if name in solver.derived):
            inputs = solver.derived[name].inputs
            unnamed = [k for k in inputs if len(parameters[k].values) > 1 and k not in free]
            if len(set(map(solver.axis_of, unnamed))) > 1:
                raise ValueError(f"{name} follows {' and '.join(unnamed)}; name those that count")
            free.update(unnamed)
        self.fixed_axes = [a for a in solver.axes if free.isdisjoint([a.name, *a.members])]
        free_axes = [axis for axis in solver.axes if axis not in self.fixed_axes]
        self.fixed_members = [k for axis in free_axes for k in axis.members if k not in free]
        self._offsets = np.zeros(1, np.intp)  # The cells that are at 0 on every fixed axis.
        for axis in free_axes:
            self._offsets = np.add.outer(self._offsets, solver.cells_along(axis)).ravel()

    def harder_than_cell(self, cell: int) -> Cells:
        """Return the cells that are harder than this one."""
        lookups, strides = self._solver.lookups, self._solver.strides
        return self.harder_than(
            sum(lookups[axis.name](cell) * strides[axis] for axis in self.fixed_axes),
            {name: values[lookups[name](cell)] for name, values in self.difficulties.items()},
            {name: lookups[name](cell) for name in self.fixed_members},
        )

    def harder_than(
        self, first: int, difficulties: Mapping[str, float], codes: Mapping[str, int]
    ) -> Cells:
        """Return the cells that are harder than a run, which need not be on the grid.

        Args:
            first: The first cell that has the run's values on the fixed axes.
            difficulties: The run's difficulty in each named parameter, or NaN for null.
            codes: The index of its value among those of each of the fixed members.
        """
        cells, lookups = first + self._offsets, self._solver.lookups
        no_easier, is_harder = np.ones(len(cells), bool), np.zeros(len(cells), bool)
        for name, own in difficulties.items():
            theirs = self.difficulties[name][lookups[name](cells)]
            no_easier &= np.isnan(theirs) if math.isnan(own) else theirs >= own
            is_harder |= theirs > own
        for name, code in codes.items():
            no_easier &= lookups[name](cells) == code
        return cells[no_easier & is_harder]

    def levels(self, scales: Mapping[str, NDArray[np.float64]]) -> NDArray[np.int32]:
        """Return a number for each cell that is greater for a harder one.

        It is the sum of the ranks of the cell's difficulties in the sorted `scales`.
        """
        levels = np.zeros(self._solver.size, np.int32)
        for name, difficulties in self.difficulties.items():
            ranks = scales[name].searchsorted(difficulties).astype(np.int32)
            levels += ranks[self._solver.lookups[name](np.arange(len(levels)))]
        return levels
