"""Where stored rows lie in a solver's grid."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep import _values
from sweep._study.expressions import operand
from sweep._study.plan import Dependent, Solver
from sweep._study.values import Axis

Rows = NDArray[np.intp]
Columns = Callable[[str], NDArray[Any]]


def as_stored(axis: Axis, column: Columns) -> NDArray[Any]:
    return _values.column(axis.values, text=column(axis.name).dtype == object)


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
    assert dependent.expression
    names: dict[str, Any] = {"solver": solver.label}
    derived = {each.axis.name: each for each in solver.dependents if each.expression}
    for name in dependent.expression.names & solver.parameters.keys():
        if name in derived and name in solver.unused:
            names[name] = operand(derived_at(solver, derived[name], rows, column))
        elif (stored := column(name)[rows]).dtype == object:
            names[name] = operand([_unspelled(text) for text in stored])
        else:
            names[name] = stored
    try:
        found = np.broadcast_to(dependent.expression(names), len(rows))
    except ValueError:
        return [None] * len(rows)
    places, levels = pd.factorize(found, use_na_sentinel=False)
    known = [None if v != v or v in (np.inf, -np.inf) else _values.canonical(v) for v in levels]
    return [known[place] for place in places.tolist()]


def _unspelled(text: str) -> Any:
    try:
        return float(text or "nan")
    except ValueError:
        return text
