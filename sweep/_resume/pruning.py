"""Finds the runs that are not worth making, since an easier one has run out of time or memory.

A study's `harder`, such as {n: up}, orders each solver's runs (see `Hardness`). The runs beyond
one that reached a limit are pruned: they are stored with that status, and not made. So each solver
goes as far as it can, and no further.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._common.cells import run_name
from sweep._common.values import to_column
from sweep._resume.lookup import Columns, Rows, codes_of, derived_values, locate
from sweep._study.hardness import Hardness
from sweep._study.plan import Plan

Pruned = tuple[NDArray[Any], str]  # The numbers of some runs in the plan, and why they are pruned.


class Pruning:
    """The order of hardness among all the runs of a plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._orders = [Hardness(solver, plan.study.harder) for solver in plan.solvers]

    @cached_property
    def levels(self) -> NDArray[Any]:
        """A number for each run, which is greater for a harder one. Solvers share the scale."""
        scales: dict[str, Any] = {}
        for order in self._orders:
            for name, difficulties in order.difficulties.items():
                scales[name] = np.union1d(scales.get(name, []), difficulties)
        return np.concatenate([order.levels(scales) for order in self._orders])

    def after(self, run: int, solver: int, *, out_of_memory: bool) -> Pruned:
        """Return the runs to prune after a run of the solver at this index has reached a limit."""
        start = self._plan.starts[solver]
        cause = self._plan.solvers[solver].run_names.name(run - start)
        cells = self._orders[solver].harder_than_cell(run - start)
        limit = "ran out of memory" if out_of_memory else "timed out"
        return start + cells, f"harder than {cause}, which {limit}"

    def after_stored(self, index: int, rows: Rows, column: Columns) -> Iterator[Pruned]:
        """Yield the runs to prune for each of these stored time-outs of the solver at this index.

        A time-out need not be on the study's grid: one at n = 100 also rules out n = 200.
        """
        solver, order = self._plan.solvers[index], self._orders[index]
        if not order.signs:
            return
        for name in solver.derived:  # A run that another expression made says nothing about these.
            stored, values = column(name)[rows], derived_values(solver, name, rows, column)
            rows = rows[stored == to_column(values, text=stored.dtype == object)]
        rows, firsts = locate(solver, order.fixed_axes, rows, column)
        codes = {k: codes_of(solver.parameters[k], rows, column) for k in order.fixed_members}
        for at, row in enumerate(rows.tolist()):
            run = {name: column(name)[row] for name in solver.parameters}
            try:
                difficulties = {
                    name: sign * float("nan" if run[name] == "" else run[name])
                    for name, sign in order.signs.items()
                }
            except ValueError:  # The value is text, from an earlier study.
                continue
            cells = order.harder_than(firsts[at], difficulties, {k: codes[k][at] for k in codes})
            reason = f"harder than {run_name(solver.label, run)}, which timed out"
            yield self._plan.starts[index] + cells, reason
