"""Where stored rows lie in a solver's grid."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.values import canonical, to_column
from sweep._study.coupling import rounded
from sweep._study.expressions import Values, operand
from sweep._study.plan import Dependent, Solver
from sweep._study.values import Axis

Rows = NDArray[np.intp]
Columns = Callable[[str], NDArray[Any]]


def as_stored(axis: Axis, column: Columns) -> NDArray[Any]:
    return to_column(axis.values, text=column(axis.name).dtype == object)


def codes_of(axis: Axis, rows: Rows, column: Columns) -> Rows:
    """Which of the axis's values each row has, or -1."""
    return np.asarray(pd.Index(as_stored(axis, column)).get_indexer(column(axis.name)[rows]))


def locate(solver: Solver, axes: Sequence[Axis], rows: Rows, column: Columns) -> tuple[Rows, Rows]:
    """The rows that lie on the grid of these axes, and their places in that grid."""
    cells = np.zeros_like(rows)
    for axis in axes:
        found = (
            _in_group(solver, axis, rows, column) if axis.members else codes_of(axis, rows, column)
        )
        rows, cells = rows[found >= 0], (cells * len(axis.values) + found)[found >= 0]
    return rows, cells


def _in_group(solver: Solver, group: Axis, rows: Rows, column: Columns) -> Rows:
    listed = pd.MultiIndex.from_arrays([solver.lookups[name].codes for name in group.members])
    found = [codes_of(solver.parameters[name], rows, column) for name in group.members]
    return np.asarray(listed.get_indexer(pd.MultiIndex.from_arrays(found)))


def runs_among(solver: Solver, rows: Rows, column: Columns) -> tuple[Rows, Rows]:
    """The rows that are wanted runs of the solver, and their cells."""
    rows, cells = locate(solver, solver.axes, rows, column)
    same = np.ones(len(rows), bool) if solver.wanted is None else solver.wanted[cells]
    for each in (each for each in solver.dependents if each.expression):
        same &= codes_of(each.axis, rows, column) == each.lookup(cells)
    return rows[same], cells[same]


def derived_at(solver: Solver, dependent: Dependent, rows: Rows, column: Columns) -> list[Any]:
    """What its expression gives for stored rows, on the grid or off it; None for no value."""
    return _storable(solver, dependent, _evaluated(solver, dependent, rows, column))


def _evaluated(solver: Solver, dependent: Dependent, rows: Rows, column: Columns) -> Values:
    """Evaluate its expression on stored rows, without rounding the result."""
    assert dependent.expression
    names: dict[str, Any] = {"solver": solver.label}
    for name in dependent.expression.names & solver.parameters.keys():
        names[name] = _operand_at(solver, name, rows, column)
    try:
        return np.broadcast_to(dependent.expression(names), len(rows))
    except ValueError:
        return np.full(len(rows), np.nan)


def _operand_at(solver: Solver, name: str, rows: Rows, column: Columns) -> Values:
    """Return a parameter's values in stored rows, as the planner gives them to an expression."""
    derived = next((d for d in solver.dependents if d.expression and d.axis.name == name), None)
    if derived and name in solver.unused:
        return _evaluated(solver, derived, rows, column)
    stored = values = column(name)[rows]
    if is_text := stored.dtype == object:
        texts = {value for value in solver.parameters[name].values if isinstance(value, str)}
        places, levels = pd.factorize(stored)
        values = operand([text if text in texts else _unspelled(text) for text in levels])[places]
    if derived is None:
        return values
    # The store may have rounded it. Rows that another expression made keep their own value.
    exact = _evaluated(solver, derived, rows, column)
    now = np.array(_storable(solver, derived, exact), object)
    is_current = (to_column(list(now), text=True) if is_text else now) == stored
    return np.where(is_current, exact, values)


def _storable(solver: Solver, dependent: Dependent, found: Values) -> list[Any]:
    """Return the results of its expression as canonical values, with None for no value."""
    as_floats = dependent.axis.kind == "number" or dependent.axis.name in solver.unused

    def storable(value: Any) -> Any:
        try:
            value = canonical(rounded(value) if as_floats else value)
        except ValueError:  # NaN, or an integer that is too long
            return None
        return None if value in (math.inf, -math.inf) else value

    places, levels = pd.factorize(found, use_na_sentinel=False)
    known = list(map(storable, levels.tolist()))
    return [known[place] for place in places.tolist()]


def _unspelled(text: str) -> Any:
    for number in int, float:
        with suppress(ValueError):
            return number(text or "nan")
    return text
