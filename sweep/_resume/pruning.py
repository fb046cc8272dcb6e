"""The runs that are not worth making, since an easier one has run out of time or memory."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from sweep._common.cells import run_name
from sweep._common.values import to_column
from sweep._resume.places import Columns, Rows, codes_of, derived_at, locate
from sweep._study.hardness import Hardness, levels
from sweep._study.plan import Plan

Pruned = tuple[NDArray[Any], str]  # runs, and why


class Pruning:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._hardness = [Hardness(solver, plan.study.harder) for solver in plan.solvers]

    @cached_property
    def levels(self) -> NDArray[Any]:
        return levels(self._plan, self._hardness)

    def after(self, run: int, solver: int, *, out_of_memory: bool) -> Pruned:
        start = self._plan.starts[solver]
        cause = self._plan.solvers[solver].run_names.name(run - start)
        return start + self._hardness[solver].beyond(run - start), _why(cause, out_of_memory)

    def after_stored(self, index: int, rows: Rows, column: Columns) -> Iterator[Pruned]:
        """From rows of that solver which timed out. They need not be on the study's grid."""
        solver, hardness = self._plan.solvers[index], self._hardness[index]
        for each in (each for each in solver.dependents if each.expression):
            stored = column(each.axis.name)[rows]
            now = to_column(derived_at(solver, each, rows, column), text=stored.dtype == object)
            rows = rows[stored == now]  # else another expression made them
        rows, places = locate(solver, hardness.fixed, rows, column)
        codes = {name: codes_of(solver.parameters[name], rows, column) for name in hardness.alike}
        for at, row in enumerate(rows.tolist() if hardness.signs else ()):
            try:
                values = {
                    name: float(column(name)[row] if column(name)[row] != "" else "nan")
                    for name in hardness.signs
                }
            except ValueError:  # text, from an earlier study
                continue
            cells = hardness.beyond_values(
                int(places[at]), values, {k: v[at] for k, v in codes.items()}
            )
            cause = run_name(solver.label, {name: column(name)[row] for name in solver.parameters})
            yield self._plan.starts[index] + cells, _why(cause, out_of_memory=False)


def _why(cause: str, out_of_memory: bool) -> str:
    return f"harder than {cause}, which {'ran out of memory' if out_of_memory else 'timed out'}"
