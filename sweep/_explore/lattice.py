"""Arranges the runs that a series could have by point and by instance.

A *point* is a combination of values of the series' variables. A point's instances are always taken
in order, so one count says which it has. At each point an instance may have several runs: one for
each seed, say, or for each value of a parameter that is tuned.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._analysis.selection.runs import Key
from sweep._common.columns import REPLICATES
from sweep._common.values import to_column
from sweep._common.where import matches, value_texts
from sweep._laws.sample import Floats
from sweep._study.plan import Solver


class Lattice(NamedTuple):
    """The allowed runs of one series.

    Attributes:
        values: The variables at each point, of shape (points, variables).
        runs: The numbers of the runs, of shape (points, instances, repeats), with -1 for none.
        settings: For each run, the value of the tuned parameter, or NaN.
        is_usual: Whether a run's other axes have values that the study starts with.
    """

    values: Floats
    runs: NDArray[np.int64]
    settings: Floats
    is_usual: NDArray[np.bool_]


def lattice_of(
    solver: Solver, start: int, x: list[str], key: Key, where: dict[str, Any], best: str | None
) -> Lattice | None:
    """Return a series' lattice, or None if the series is not among the study's starting runs.

    `start` is the number of the solver's first run. `key` and `where` have the series' values of
    other parameters, and `best` names the one that is tuned.
    """
    cells = solver.allowed_cells
    for name, wanted in [*where.items(), *((name, [value]) for name, value in key.items())]:
        if name in solver.parameters:
            values = _column(solver, name)
            cells = cells[
                matches(values, wanted, value_texts([values]))[solver.lookups[name](cells)]
            ]
    is_start = np.ones(len(cells), bool) if solver.wanted is None else solver.wanted[cells]
    if not is_start.any():
        return None
    at = np.column_stack([_column(solver, name)[solver.lookups[name](cells)] for name in x])
    values, point = np.unique(at.astype(np.float64), axis=0, return_inverse=True)
    replicates = [a for a in solver.axes if (a.name in REPLICATES or a.files) and len(a.values) > 1]
    counted = min(replicates, key=lambda axis: axis.name == "seed", default=None)
    rank = solver.lookups[counted.name](cells) if counted else np.zeros_like(cells)
    rank = np.unique(rank, return_inverse=True)[1]

    # An axis that is neither a variable nor counted may be explored for another question's sake.
    inputs = {
        each
        for name in x
        for each in (solver.derived[name].inputs if name in solver.derived else [name])
    }
    is_usual = np.ones(len(cells), bool)
    for axis in solver.axes:
        if axis is not counted and axis.name not in inputs:
            codes = solver.lookups[axis.name](cells)
            is_usual &= np.isin(codes, codes[is_start])
    settings = np.full(len(cells), np.nan)
    if best in solver.parameters and solver.parameters[best].kind == "number":
        settings = _column(solver, best)[solver.lookups[best](cells)]

    repeat = pd.Series(cells).groupby([point.ravel(), rank]).cumcount().to_numpy()

    def arranged(flat: NDArray[Any], blank: Any) -> NDArray[Any]:
        array = np.full((len(values), rank.max() + 1, repeat.max() + 1), blank)
        array[point.ravel(), rank, repeat] = flat
        return array

    arrays = arranged(start + cells, -1), arranged(settings, np.nan), arranged(is_usual, False)
    return Lattice(values, *arrays)


def _column(solver: Solver, name: str) -> NDArray[Any]:
    """Return a parameter's distinct values as a loaded store has them."""
    axis = solver.parameters[name]
    if axis.kind == "bool":
        return np.array(axis.values)
    return to_column(axis.values, text=axis.kind != "number")
