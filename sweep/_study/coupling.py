"""Works out one solver's derived values, and the cells that it skips."""

import graphlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.cells import Lookup, format_assignments
from sweep._common.errors import suggestion
from sweep._common.values import canonical, is_number
from sweep._study.arithmetic import nearest_float
from sweep._study.document import Document, Place
from sweep._study.expressions import CONSTANTS, Expression, Values, operand
from sweep._study.plan import Dependent, Solver
from sweep._study.values import Axis

Column = tuple[Axis, NDArray[Any]]  # the distinct values, and which of them each given one is


class Formula(NamedTuple):
    place: Place
    expression: Expression


def is_derived(written: Any) -> bool:
    return isinstance(written, Mapping) and "expr" in written


def expression_of(written: Mapping[str, Any]) -> Expression:
    if len(written) > 1:
        raise ValueError("expr stands alone; put an expression with a comma in quotes")
    return Expression(written["expr"])


def rounded(value: Any) -> Any:
    """Return an integer beyond 2**53 as a float of 12 digits, and any other value as it is."""
    if type(value) is int and not is_number(value):
        return canonical(nearest_float(value))
    return value


def _as_floats_if_possible(values: list[Any], *, is_argument: bool) -> list[Any]:
    """Round the integers beyond 2**53, unless that changes a value that a function takes.

    Such integers are stored as text, against which nothing can be fitted or plotted.
    """
    if is_argument and any(type(value) is int and rounded(value) != value for value in values):
        return values
    return list(map(rounded, values))


def in_order(formulas: Mapping[str, Formula], document: Document) -> list[str]:
    """Each after those that it uses; or none, if they go round in a circle."""
    uses = {
        name: sorted(each.expression.names & formulas.keys()) for name, each in formulas.items()
    }
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1]
        document.complain(formulas[circle[0]].place, f"needs itself: {' -> '.join(circle)}")
        return []


class Coupling:
    """Evaluates over the axes that vary, each as one dimension of an array."""

    def __init__(self, solver: Solver, document: Document) -> None:
        self._solver, self._document = solver, document
        self._varying = [at for at, length in enumerate(solver.shape) if length > 1]
        self._shape = [solver.shape[at] for at in self._varying]
        self._values: dict[str, Any] = {"solver": solver.label}
        self._follows: dict[str, set[str]] = {"solver": set()}
        self._flags = {name for name, axis in solver.parameters.items() if axis.kind == "bool"}
        self._wanted = np.ones([1] * len(self._shape), bool)

    def derive(self, name: str, formula: Formula) -> bool:
        known = {*self._solver.parameters, *self._values, *CONSTANTS}
        for unknown in sorted(formula.expression.names - known):
            hint = suggestion(unknown, [*self._solver.parameters, *self._follows])
            self._document.complain(formula.place, f"no parameter {unknown!r}{hint}")
            return False
        if (found := self._evaluate(formula, formula.expression)) is not None:
            used = formula.expression.names & self._follows.keys()
            self._values[name] = found
            self._follows[name] = set().union(*(self._follows[each] for each in used))
            if formula.expression.is_boolean(self._flags):
                self._flags.add(name)
        return found is not None

    def skip(self, formula: Formula, elsewhere: set[str]) -> None:
        """`elsewhere` are the parameters that only other solvers may have."""
        blanks = dict.fromkeys(elsewhere, math.nan)
        if (holds := self._evaluate(formula, formula.expression.holds, blanks)) is None:
            return
        lacked = elsewhere - self._values.keys()
        if not formula.expression.is_condition(self._flags | lacked):
            text = formula.expression.text
            self._document.complain(formula.place, f"{text!r} is no condition, such as k > n")
        self._wanted = self._wanted & ~holds

    @property
    def wanted(self) -> NDArray[np.bool_] | None:
        return None if self._wanted.all() else np.broadcast_to(self._wanted, self._shape).ravel()

    def dependent(
        self,
        name: str,
        formula: Formula,
        make: Callable[[Sequence[Any]], Column | None],
        *,
        is_argument: bool,
    ) -> Dependent | None:
        """Collect a derived parameter's values. Only those in wanted cells need make sense.

        `is_argument` tells whether a function takes it.
        """
        found = self._values[name]
        others = tuple(at for at, length in enumerate(found.shape) if length == 1)
        used = np.broadcast_to(self._wanted.any(axis=others, keepdims=True), found.shape)
        places, levels = pd.factorize(found[used], use_na_sentinel=False)
        values = levels.tolist()
        if levels.dtype == object:
            values = _as_floats_if_possible(values, is_argument=is_argument)
        if bad := [at for at, v in enumerate(values) if isinstance(v, float) and v - v != 0]:
            self._undefined(name, formula, np.argwhere(used)[np.argmax(places == bad[0])])
            return None
        try:
            values = list(map(bool if name in self._flags else canonical, values))
        except ValueError as error:
            self._document.complain(formula.place, f"in {formula.expression.text!r}, {error}")
            return None
        if (column := make(values)) is None:
            return None
        codes = np.zeros(found.shape, np.int32)
        codes[used] = column[1][places]
        axes = [self._varying[at] for at, length in enumerate(found.shape) if length > 1]
        lookup = Lookup.of(self._solver.shape, axes, codes.ravel())
        return Dependent(column[0], lookup, sorted(self._follows[name]), formula.expression)

    def _undefined(self, name: str, formula: Formula, at: NDArray[Any]) -> None:
        cell = int(np.ravel_multi_index(tuple(at), self._shape)) if len(at) else 0
        values = self._solver.run_names.values(cell)
        where = format_assignments({k: v for k, v in values.items() if k in self._follows[name]})
        fault = f"{formula.expression.text!r} gives no finite number"
        if where:
            fault += f" at {where}"
        self._document.complain(formula.place, f"{fault}; change it, or skip those runs")

    def _evaluate(
        self,
        formula: Formula,
        evaluate: Callable[[Mapping[str, Any]], Values],
        blanks: Mapping[str, Any] = {},
    ) -> Values | None:
        solver = self._solver
        for name in formula.expression.names & solver.parameters.keys() - self._values.keys():
            at = solver.axis_of(name)
            length, stride = solver.shape[at], math.prod(solver.shape[at + 1 :])
            own = operand(solver.parameters[name].values)
            own = own[solver.lookups[name](stride * np.arange(length))]
            self._values[name] = own.reshape([length if v == at else 1 for v in self._varying])
            self._follows[name] = {name}
        try:
            found = evaluate({**blanks, **self._values})
        except ValueError as error:
            self._document.complain(formula.place, f"in {formula.expression.text!r}, {error}")
            return None
        return found.reshape(found.shape or [1] * len(self._shape))
