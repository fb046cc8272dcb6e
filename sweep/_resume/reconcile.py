"""Compares a plan with a store: which runs are done, and what must change before the rest."""

import dataclasses
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep import _values
from sweep._columns import BUILT_IN, FAILED
from sweep._errors import InputError, suggestion
from sweep._repeats import falls_short
from sweep._resume.changes import Changes
from sweep._resume.description import plain
from sweep._store.ledger import Ledger, Parameter
from sweep._store.table import Table
from sweep._store.writer import Writer
from sweep._study.plan import Plan, Solver
from sweep._study.values import Axis
from sweep._text import counted

OnChange = Literal["refuse", "keep", "recompute"]


def check_on_change(on_change: object) -> None:
    if on_change not in get_args(OnChange):
        raise InputError(f"on_change is {on_change!r}{suggestion(on_change, get_args(OnChange))}")


class Reconciliation:
    """Reads only, until `apply`. With no `on_change`, runs that would be refused count as left.

    Attributes:
        plan: The plan, with an axis at its default for each one that the study has dropped.
        rows: For each run of the plan, its row in the store, or -1 if it is still to do.
        changes: What differs from the code and files that made the stored runs.
        undertimed: The plan's stored runs that were timed less often than `repeats` asks. They
            are left to do under "recompute", and otherwise stay.
    """

    def __init__(self, plan: Plan, table: Table | None, on_change: OnChange | None) -> None:
        self.plan, self._table = plan, table
        self.ledger = Ledger() if table is None else Ledger.read(table)
        self._stored = set(() if table is None else table.names) - {*self.ledger.measures.values()}
        self._length = 0 if table is None else len(table)
        self._columns: dict[str, NDArray[Any]] = {}
        self._rewritten: set[str] = set()
        status = self.column("status", text=True)
        self._failed = np.isin(status, FAILED)
        self._codes, self._labels = pd.factorize(self.column("solver", text=True))

        changes = Changes(
            plan, self.ledger, self._having, self._failed, self.column("provenance"),
            also_kept=on_change == "recompute",
        )  # fmt: skip
        self.changes = changes.notes
        if self.changes and on_change == "refuse":
            raise InputError(
                f"since the runs in {table.path if table is not None else ''} were made,\n"
                + "".join(f"  {change}\n" for change in self.changes)
                + "Choose with --on-change (on_change= in Python): `keep` the old runs, or "
                "`recompute` them. Or give another store."
            )
        self._dropped = changes.stale & (on_change != "keep")
        solvers = tuple(self._aligned(solver) for solver in self.plan.solvers)
        self.plan = dataclasses.replace(self.plan, solvers=solvers)
        for axis in (axis for solver in solvers for axis in solver.axes):
            self._make_room(axis)

        limit = plan.study.timeout or np.inf
        again = self._failed | ((status == "timeout") & (self.column("time_limit") < limit))
        self.undertimed = 0
        few = (status == "ok") & falls_short(
            plan.study.repeats, self.repeats, self.column("seconds")
        )
        again |= few & (on_change == "recompute")
        self.rows = np.full(self.plan.starts[-1], -1)
        for solver, start in zip(solvers, self.plan.starts, strict=False):
            rows, cells = self.locate(solver, solver.axes)
            self.undertimed += int(few[rows].sum())
            self._dropped[rows[again[rows]]] = True
            self.rows[start + cells[~again[rows]]] = rows[~again[rows]]

    def column(self, name: str, *, text: bool = False) -> NDArray[Any]:
        """A column as it will be, with the rows that are to go still in it."""
        if name not in self._columns:
            # A parameter that is new to the store may have the name of a measure's column.
            if self._table is not None and name in self._stored:
                self._columns[name] = self._table.column(name)
            else:
                self._columns[name] = _values.blank(self._length, text=text)
        return self._columns[name]

    @cached_property
    def repeats(self) -> NDArray[np.float64]:
        """How often each row was timed."""
        name = self.ledger.measures.get("repeats")
        if self._table is None or name not in self._table.names:
            return np.ones(self._length)
        return np.nan_to_num(self._table.column(str(name)), nan=1)

    def stored(self, axis: Axis) -> NDArray[Any]:
        return _values.column(axis.values, text=self.column(axis.name).dtype == object)

    def rows_of(self, label: str) -> NDArray[np.intp]:
        """The rows of a solver that will stay."""
        return np.flatnonzero(self._having("solver", label) & ~self._dropped)

    def locate(
        self, solver: Solver, axes: tuple[Axis, ...]
    ) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The solver's rows that lie on the grid of these axes, and their places in that grid."""
        rows = self.rows_of(solver.label)
        cells = np.zeros_like(rows)
        for axis in axes:
            found = pd.Index(self.stored(axis)).get_indexer(self.column(axis.name)[rows])
            rows, cells = rows[found >= 0], (cells * len(axis.values) + found)[found >= 0]
        return rows, cells

    def apply(self, writer: Writer) -> None:
        """Make all the changes in one commit."""
        writer.repair()
        kept, records = ~self._dropped, self.ledger.solvers
        for label in records.keys() - {solver.label for solver in self.plan.solvers}:
            if not len(self.rows_of(label)):
                del records[label]
        parameters = self.ledger.parameters
        outputs = {name for record in records.values() for name in record.scalars}
        self.ledger.place_measures(writer)
        measures = self.ledger.measures.values()
        for name in set(writer.names) - {*BUILT_IN, *parameters, *outputs, *measures}:
            writer.remove_column(name)
        for name in parameters:
            if name not in writer.names:
                writer.add_column(name, text=self.column(name).dtype == object)
        if not kept.all():
            writer.move_rows()
        for name in self._rewritten if kept.all() else writer.names:
            column = writer.column(name) if name in measures else self.column(name)
            writer.replace(name, column[kept])
            self._columns.pop(name, None)  # to hold one at a time
        self._columns.clear()
        self.ledger.name, self.ledger.study = self.plan.name, plain(dict(self.plan.study))
        self.ledger.planned = len(writer) + int((self.rows < 0).sum())
        self.ledger.commit(writer)
        writer.repair()  # only now can the chunks of removed columns go

    def _having(self, name: str, text: str) -> NDArray[np.bool_]:
        if name == "solver":  # asked for often, so it is indexed
            return np.asarray(self._labels == text)[self._codes]
        column = self.column(name, text=True)
        return np.asarray(column == text) if column.dtype == object else np.zeros(len(column), bool)

    def _ignores(self, solver: Solver, name: str) -> bool:
        return not any(function.takes(name) for function in self.plan.functions(solver))

    def _default(self, solver: Solver, name: str) -> list[Any]:
        """The one storable default that the functions give a parameter, in a list; or []."""
        takers = [f for f in self.plan.functions(solver) if name in f.parameters]
        found = [function.defaults[name] for function in takers if name in function.defaults]
        single = len(found) == len(takers) and all(value == found[0] for value in found)
        return found[:1] if single else []

    def _fill(self, axis: Axis, rows: NDArray[np.intp], fallback: Any) -> Axis:
        """Place stored runs on a new axis, each at the default of the code that made it."""
        origins = self.ledger.origins
        used, places = np.unique(self.column("provenance")[rows].astype(int), return_inverse=True)
        past = [origins[index].default(axis.name, fallback) for index in used]
        filler = Axis(axis.name, past, None, swept=False, files=axis.files)
        self._make_room(filler)
        self.column(axis.name)[rows] = self.stored(filler)[places]
        self._rewritten.add(axis.name)
        return filler

    def _aligned(self, solver: Solver) -> Solver:
        """Give the stored runs and the new ones the same parameters."""
        record, label = self.ledger.solvers[solver.label], solver.label
        rows = self.rows_of(label)
        if self._failed[rows].all():
            self._dropped[rows] = True
            record.parameters, record.scalars, record.arrays, rows = {}, [], {}, rows[:0]
        axes = {axis.name: axis for axis in solver.axes}
        for name in record.parameters.keys() - axes.keys():
            value = self._default(solver, name) or [None]
            if self._ignores(solver, name) and not self.changes:
                value = [first if (first := self.column(name)[rows[0]]) == first else None]
            axes[name] = Axis(name, [_values.canonical(value[0])], None, swept=False)
        for name, axis in axes.items():
            self._check_unused(name)
            old = record.parameters.get(name)
            if old is None and len(rows):
                ignored = self._ignores(solver, name)  # then any value describes the old runs
                if not (default := axis.values[:1] if ignored else self._default(solver, name)):
                    raise InputError(
                        f"{name!r} is new for the solver {label!r} and has no single default, so "
                        f"that axis has no place for its {counted(len(rows), 'run')}; give it a "
                        "default in the function, or use another store or label"
                    )
                old = Parameter(kind=self._fill(axis, rows, default[0]).kind, swept=False)
            kinds = {axis.kind, old.kind if old else axis.kind}
            kind = next(kind for kind in ("file", "text", "number", "bool") if kind in kinds)
            swept = axis.swept or bool(old and old.swept)
            record.parameters[name] = Parameter(kind=kind, swept=swept)  # type: ignore[arg-type]
        return dataclasses.replace(solver, axes=tuple(axes.values()))

    def _check_unused(self, name: str) -> None:
        for label, record in self.ledger.solvers.items():
            if name in (*record.scalars, *record.arrays) and len(self.rows_of(label)):
                raise InputError(
                    f"the parameter {name!r} has the name of a stored output of {label!r}; "
                    "rename it, or use another store"
                )

    def _make_room(self, axis: Axis) -> None:
        """A column of numbers becomes text once it has to hold any."""
        column = self.column(axis.name)
        if axis.kind in ("text", "file") and column.dtype != object:
            numbers, places = np.unique(column, return_inverse=True)
            self._columns[axis.name] = _values.column(numbers.tolist(), text=True)[places]
            self._rewritten.add(axis.name)
