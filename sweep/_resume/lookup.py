"""Finds the cell of a solver's grid to which each stored row belongs.

A row is a stored run, with a column for each parameter. A cell is a planned run, numbered in the C
order of its grid, and a code is the index of a value on its axis. A column holds either float64 or
text, so the values of an axis are converted to that form before they are compared.

A derived parameter, which an expression computes, is also evaluated here for stored rows. That
must give what the planner gives, although the store may have rounded the inputs.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.values import canonical, to_column
from sweep._study.derived import round_large_integer
from sweep._study.expressions import Values, to_array
from sweep._study.plan import Cells, Solver
from sweep._study.values import Axis

Rows = NDArray[np.intp]
Columns = Callable[[str], NDArray[Any]]  # It returns the store's column of a name.


def as_stored(axis: Axis, column: Columns) -> NDArray[Any]:
    """Return an axis's values as its column holds them."""
    return to_column(axis.values, text=column(axis.name).dtype == object)


def codes_of(axis: Axis, rows: Rows, column: Columns) -> Rows:
    """Return the index of each row's value on an axis, or -1 if it is not there."""
    return pd.Index(as_stored(axis, column)).get_indexer(column(axis.name)[rows])


def locate(solver: Solver, axes: Sequence[Axis], rows: Rows, column: Columns) -> tuple[Rows, Cells]:
    """Return the rows whose values lie on these axes, and the first cell with each one's values."""
    cells = np.zeros_like(rows)
    for axis in axes:
        if axis.members:
            listed = pd.MultiIndex.from_arrays([each.row_codes for each in axis.members.values()])
            stored = [codes_of(member, rows, column) for member in axis.members.values()]
            codes = listed.get_indexer(pd.MultiIndex.from_arrays(stored))
        else:
            codes = codes_of(axis, rows, column)
        is_found = codes != -1
        rows, cells = rows[is_found], (cells + codes * solver.strides[axis])[is_found]
    return rows, cells


def planned_runs(solver: Solver, rows: Rows, column: Columns) -> tuple[Rows, Cells]:
    """Return the rows that are runs of the solver's grid and are not skipped, and their cells."""
    rows, cells = locate(solver, solver.axes, rows, column)
    allowed = solver.wanted if solver.allowed is None else solver.allowed
    matches = np.ones(len(rows), bool) if allowed is None else allowed[cells]
    for derived in solver.derived.values():
        matches &= codes_of(derived.axis, rows, column) == derived.lookup(cells)
    return rows[matches], cells[matches]


def derived_values(solver: Solver, name: str, rows: Rows, column: Columns) -> list[Any]:
    """Return a derived parameter's canonical values for stored rows, on the grid or off it."""
    return _to_canonical(solver, name, _evaluate(solver, name, rows, column))


def _evaluate(solver: Solver, name: str, rows: Rows, column: Columns) -> Values:
    """Evaluate a derived parameter on stored rows, without rounding. An error gives NaN."""
    expression = solver.derived[name].expression
    used = expression.names & solver.parameters.keys()
    inputs = {each: _input_values(solver, each, rows, column) for each in used}
    try:
        return np.broadcast_to(expression({"solver": solver.label, **inputs}), len(rows))
    except ValueError:
        return np.full(len(rows), np.nan)


def _input_values(solver: Solver, name: str, rows: Rows, column: Columns) -> Values:
    """Return a parameter's values in stored rows, as the planner gives them to an expression."""
    if name in solver.derived and name in solver.unused:
        return _evaluate(solver, name, rows, column)
    stored = values = column(name)[rows]
    if is_text := stored.dtype == object:  # It may hold numbers too, spelled as text.
        texts = {value for value in solver.parameters[name].values if isinstance(value, str)}
        codes, distinct = pd.factorize(stored)
        values = to_array([v if v in texts else _parse_number(v) for v in distinct])[codes]
    if name not in solver.derived:
        return values
    # The store may have rounded it. Rows that another expression made keep their own value.
    exact = _evaluate(solver, name, rows, column)
    current = _to_canonical(solver, name, exact)
    as_column = to_column(current, text=True) if is_text else np.array(current, object)
    return np.where(as_column == stored, exact, values)


def _to_canonical(solver: Solver, name: str, results: Values) -> list[Any]:
    """Return the results of a derived parameter as canonical values, with None for no value."""
    is_rounded = solver.parameters[name].kind == "number" or name in solver.unused

    def convert(value: Any) -> Any:
        try:
            value = canonical(round_large_integer(value) if is_rounded else value)
        except ValueError:  # It is NaN, or an integer that is too long.
            return None
        return None if value in (math.inf, -math.inf) else value

    codes, distinct = pd.factorize(results, use_na_sentinel=False)
    values = list(map(convert, distinct.tolist()))
    return [values[code] for code in codes.tolist()]


def _parse_number(text: str) -> Any:
    """Return the number that an entry of a text column spells, NaN for a blank, or the text."""
    for number in int, float:
        with suppress(ValueError):
            return number(text or "nan")
    return text
