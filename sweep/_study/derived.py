"""Evaluates a solver's derived parameters and its `skip` conditions over its whole grid.

A grid may have millions of cells, so nothing loops over them. Each axis with several values is
one dimension of an array, and each parameter is an array that has length 1 in the dimensions on
which it does not depend. NumPy's broadcasting then gives `m: {expr: n * k}` the shape of the axes
of n and k alone.
"""

import graphlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.cells import Lookup, format_assignments
from sweep._common.errors import suggestion
from sweep._common.values import canonical, is_number
from sweep._study.arithmetic import nearest_float
from sweep._study.document import Document
from sweep._study.expressions import CONSTANTS, Expression, to_array
from sweep._study.formulas import Formula
from sweep._study.plan import Derived, Solver
from sweep._study.values import Axis

_MakeAxis = Callable[[Sequence[Any]], Axis]


def round_large_integer(value: Any) -> Any:
    """Return an integer beyond 2**53 as a float of 12 digits, and any other value as it is."""
    if type(value) is int and not is_number(value):
        return canonical(nearest_float(value))
    return value


class GridEvaluator:
    """Evaluates one solver's formulas. Call `derive`, then `skip`, and then `collect`."""

    def __init__(self, solver: Solver, document: Document) -> None:
        self._solver, self._document = solver, document
        self._varying = [at for at, length in enumerate(solver.shape) if length > 1]
        self._shape = [solver.shape[at] for at in self._varying]
        self._values: dict[str, Any] = {"solver": solver.label}
        # For each name in `_values`, the parameters that decide it and are not themselves derived.
        self._inputs: dict[str, set[str]] = {"solver": set()}
        self._booleans = {name for name, axis in solver.parameters.items() if axis.kind == "bool"}
        self._wanted = np.ones([1] * len(self._shape), bool)

    def derive(self, formulas: Mapping[str, Formula]) -> bool:
        """Evaluate each derived parameter after those that it uses. Return whether all could be."""
        uses = {k: sorted(v.expression.names & formulas.keys()) for k, v in formulas.items()}
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            message = f"needs itself: {' -> '.join(cycle)}"
            self._document.add_error(formulas[cycle[0]].place, message)
            return False
        for name in order:
            try:
                self._derive_one(name, formulas[name].expression)
            except ValueError as error:
                self._document.add_error(formulas[name].place, str(error))
                return False
        return True

    def _derive_one(self, name: str, expression: Expression) -> None:
        """Evaluate a derived parameter whose inputs are known, or raise ValueError."""
        known = [*self._solver.parameters, *self._values]
        if unknown := min(expression.names - {*known, *CONSTANTS}, default=None):
            raise ValueError(f"no parameter {unknown!r}{suggestion(unknown, known)}")
        self._load(expression)
        results = expression(self._values)
        self._values[name] = results.reshape(results.shape or [1] * len(self._shape))
        used = expression.names & self._inputs.keys()
        self._inputs[name] = {each for other in used for each in self._inputs[other]}
        if expression.is_boolean(self._booleans):
            self._booleans.add(name)

    def skip(self, formula: Formula, names: set[str]) -> None:
        """Skip the cells in which a condition holds.

        `names` are all the study's parameters. Those that this solver lacks have no value.
        """
        place, expression = formula
        self._load(expression)
        with self._document.catching(place):
            holds = expression.holds(dict.fromkeys(names, math.nan) | self._values)
            self._wanted = self._wanted & ~holds
            if not expression.is_condition(self._booleans | (names - self._values.keys())):
                raise ValueError(f"{expression.text!r} is no condition, such as k > n")

    def skip_invalid(self, name: str, is_valid: Callable[[Any], bool]) -> None:
        """Skip the cells in which a derived parameter is not finite, or fails this test."""
        results = self._values[name]
        codes, distinct = pd.factorize(results.ravel(), use_na_sentinel=False)
        valid = [
            not (isinstance(value, float) and not math.isfinite(value))
            and is_valid(bool(value) if name in self._booleans else canonical(value))
            for value in distinct.tolist()
        ]
        self._wanted = self._wanted & np.array(valid)[codes].reshape(results.shape)

    @property
    def wanted(self) -> NDArray[np.bool_] | None:
        """Whether each cell is not skipped, in C order; or None if no cell is skipped."""
        return None if self._wanted.all() else np.broadcast_to(self._wanted, self._shape).ravel()

    def collect(
        self, name: str, expression: Expression, make_axis: _MakeAxis, *, is_unused: bool
    ) -> Derived:
        """Return a derived parameter with its distinct values, or raise ValueError.

        Its values in skipped cells are ignored, so they may be infinite or invalid.

        Args:
            make_axis: Checks values against the functions that take them, and returns their axis
                with its `row_codes`.
            is_unused: Whether no function takes the parameter.
        """
        results = self._values[name]
        constant = tuple(at for at, length in enumerate(results.shape) if length == 1)
        is_wanted = np.broadcast_to(self._wanted.any(axis=constant, keepdims=True), results.shape)
        indices, distinct = pd.factorize(results[is_wanted], use_na_sentinel=False)
        values = distinct.tolist()
        if distinct.dtype == object:
            # Integers beyond 2**53 are stored as text, against which nothing can be fitted or
            # plotted. So they are rounded, unless that changes a value that a function takes.
            rounded = list(map(round_large_integer, values))
            if is_unused or rounded == values:
                values = rounded
        for at, value in enumerate(values):
            if isinstance(value, float) and not math.isfinite(value):
                where = self._describe(name, np.argwhere(is_wanted)[np.argmax(indices == at)])
                error = f"{expression.text!r} gives no finite number{where}"
                raise ValueError(f"{error}; change it, or skip those runs")
        convert = bool if name in self._booleans else canonical
        axis = make_axis(list(map(convert, values)))
        codes = np.zeros(results.shape, np.int32)
        codes[is_wanted] = axis.row_codes[indices]
        along = [self._varying[at] for at, length in enumerate(results.shape) if length > 1]
        lookup = Lookup.of(self._solver.shape, along, codes.ravel())
        return Derived(axis, lookup, sorted(self._inputs[name]), expression)

    def _describe(self, name: str, index: NDArray[Any]) -> str:
        """Return text such as " at n=2", with a derived parameter's inputs at this index."""
        if not self._inputs[name]:
            return ""
        cell = int(np.ravel_multi_index(tuple(index), self._shape)) if len(index) else 0
        values = self._solver.run_names.values(cell).items()
        return f" at {format_assignments({k: v for k, v in values if k in self._inputs[name]})}"

    def _load(self, expression: Expression) -> None:
        """Make the array of each parameter of the grid that an expression is the first to use."""
        solver = self._solver
        for name in expression.names & solver.parameters.keys() - self._values.keys():
            axis = solver.axis_of(name)
            codes = solver.lookups[name](solver.cells_along(axis))
            shape = [-1 if solver.axes[at] is axis else 1 for at in self._varying]
            self._values[name] = to_array(solver.parameters[name].values)[codes].reshape(shape)
            self._inputs[name] = {name}
