"""Compares a plan with a store: which runs are done, and what must change before the rest."""

import dataclasses
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.columns import BUILT_IN, FAILED
from sweep._common.errors import InputError, suggestion
from sweep._common.hooks import is_held
from sweep._common.repeats import is_undertimed
from sweep._common.text import plural
from sweep._common.values import KINDS, Kind, blank_column, canonical, to_text_column
from sweep._resume import places
from sweep._resume.changes import Changes
from sweep._resume.description import plain
from sweep._resume.pruning import Pruned, Pruning
from sweep._store.metadata import Parameter, StoreMetadata
from sweep._store.table import Table
from sweep._store.writer import Writer
from sweep._study.plan import Plan, Solver
from sweep._study.sharing import declines
from sweep._study.values import Axis

OnChange = Literal["refuse", "keep", "recompute"]


def check_on_change(on_change: object) -> None:
    if on_change not in get_args(OnChange):
        raise InputError(f"on_change is {on_change!r}{suggestion(on_change, get_args(OnChange))}")


class Reconciliation:
    """Reads only, until `apply`. With no `on_change`, runs that would be refused count as left.

    Attributes:
        plan: The plan, with an axis at its default for each one that the study has dropped.
        open: For each run of the plan, whether it is wanted and not in the store.
        pruned: Those among them that stored runs show to be hopeless, and why.
        changes: What differs from the code and files that made the stored runs.
        undertimed: The plan's stored runs that were timed less often than `repeats` asks. They
            are left to do under "recompute", and otherwise stay.
    """

    def __init__(self, plan: Plan, table: Table | None, on_change: OnChange | None) -> None:
        if table is not None:
            table.verify()
        self.plan, self._table = plan, table
        self.metadata = StoreMetadata() if table is None else StoreMetadata.read(table)
        self._stored = set(() if table is None else table.names) - {
            *self.metadata.metric_columns.values()
        }
        self._length = 0 if table is None else len(table)
        self._columns: dict[str, NDArray[Any]] = {}
        self._rewritten: set[str] = set()
        status = self.column("status", text=True)
        self._failed = np.isin(status, FAILED)
        self._codes, self._labels = pd.factorize(self.column("solver", text=True))

        changes = Changes(
            plan,
            self.metadata,
            self._having,
            self._failed,
            self.column("provenance"),
            also_kept=on_change == "recompute",
        )
        self.changes = changes.notes
        self.remarks: list[str] = []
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
        for axis in (axis for solver in solvers for axis in solver.parameters.values()):
            self._make_room(axis)

        limit = plan.study.timeout or np.inf
        again = self._failed | ((status == "timeout") & (self.column("time_limit") < limit))
        self.undertimed = 0
        few = (status == "ok") & is_undertimed(
            plan.study.repeats, self.repeats, self.column("seconds")
        )
        again |= few & (on_change == "recompute")
        self.open = self.plan.wanted.copy()
        self.pruning = Pruning(self.plan) if plan.study.harder else None
        self.pruned: list[Pruned] = []
        causes = (status == "timeout") & ~again
        for index, (solver, start) in enumerate(zip(solvers, self.plan.starts, strict=False)):
            own = self.rows_of(solver.label)
            rows, cells = places.runs_among(solver, own, self.column)
            hopeless, is_pruned = np.zeros(solver.size, bool), status[rows] == "pruned"
            self.open[start + cells[~again[rows]]] = False
            for runs, why in self._pruned_by(index, own[causes[own]]):
                if len(new := runs[self.open[runs] & ~hopeless[runs - start]]):
                    self.pruned.append((new, why))
                hopeless[runs - start] = True
            revived = is_pruned & ~hopeless[cells]
            self.open[start + cells[revived]] = True
            self._dropped[rows[again[rows] | revived]] = True
            self.undertimed += int(few[rows].sum())

    def _pruned_by(self, solver: int, rows: NDArray[np.intp]) -> Iterable[Pruned]:
        return self.pruning.after_stored(solver, rows, self.column) if self.pruning else ()

    def column(self, name: str, *, text: bool = False) -> NDArray[Any]:
        """A column as it will be, with the rows that are to go still in it."""
        if name not in self._columns:
            # A parameter that is new to the store may have the name of a measure's column.
            if self._table is not None and name in self._stored:
                self._columns[name] = self._table.column(name)
            else:
                self._columns[name] = blank_column(self._length, text=text)
        return self._columns[name]

    @cached_property
    def repeats(self) -> NDArray[np.float64]:
        """How often each row was timed."""
        name = self.metadata.metric_columns.get("repeats")
        if self._table is None or name not in self._table.names:
            return np.ones(self._length)
        return np.nan_to_num(self._table.column(str(name)), nan=1)

    def stored(self, axis: Axis) -> NDArray[Any]:
        return places.as_stored(axis, self.column)

    def rows_of(self, label: str) -> NDArray[np.intp]:
        """The rows of a solver that will stay."""
        return np.flatnonzero(self._having("solver", label) & ~self._dropped)

    def apply(self, writer: Writer) -> None:
        """Make all the changes in one commit."""
        writer.repair()
        kept, records = ~self._dropped, self.metadata.solvers
        for label in records.keys() - {solver.label for solver in self.plan.solvers}:
            if not len(self.rows_of(label)):
                del records[label]
        parameters = self.metadata.parameters
        outputs = {name for record in records.values() for name in record.scalars}
        self.metadata.place_metrics(writer)
        measures = self.metadata.metric_columns.values()
        for name in set(writer.names) - {*BUILT_IN, *parameters, *outputs, *measures}:
            writer.remove_column(name)
        for name in parameters:
            if name not in writer.names:
                writer.add_column(name, text=self.column(name).dtype == object)
        if not kept.all():
            writer.move_rows()
        for name in self._rewritten & set(writer.names) if kept.all() else writer.names:
            column = writer.column(name) if name in measures else self.column(name)
            writer.replace(name, column[kept])
            self._columns.pop(name, None)  # to hold one at a time
        self._columns.clear()
        self.metadata.name, self.metadata.study = self.plan.name, plain(dict(self.plan.study))
        self.metadata.planned = len(writer) + int(self.open.sum())
        self.metadata.source = self.plan.source or ""
        self.metadata.commit(writer)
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
        users = [f.defaults[name] for f in takers if name in f.defaults and not f.is_built_in]
        takers = [f for f in takers if not any(declines(f, name, value) for value in users)]
        found = [function.defaults[name] for function in takers if name in function.defaults]
        single = len(found) == len(takers) and all(value == found[0] for value in found)
        return found[:1] if single else []

    def _aligned(self, solver: Solver) -> Solver:
        """Give the stored runs and the new ones the same parameters."""
        record, label = self.metadata.solvers[solver.label], solver.label
        rows = self.rows_of(label)
        if self._failed[rows].all():
            self._dropped[rows] = True
            record.parameters, record.scalars, record.arrays, rows = {}, [], {}, rows[:0]
            record.not_held = []
        self._note_unheld(solver, record.not_held)
        added = []
        for name in [name for name in record.parameters if name not in solver.parameters]:
            if record.parameters[name].is_unused and record.parameters[name].expression:
                self._set(Axis(name, [None], None, swept=False), rows, np.zeros_like(rows))
                del record.parameters[name]  # it told no runs apart
                continue
            value = self._default(solver, name) or [None]
            if self._ignores(solver, name) and not self.changes:
                value = [first if (first := self.column(name)[rows[0]]) == first else None]
            added.append(Axis(name, [canonical(value[0])], None, swept=False))
        solver = dataclasses.replace(solver, axes=(*solver.axes, *added))
        derived = {each.axis.name: each for each in solver.dependents if each.expression}
        inputs = {name for each in derived.values() for name in each.follows}
        groups = {name: axis.name for axis in solver.axes for name in axis.members}
        # A value that is only stored can be worked out for old runs, once all others are known.
        labels = [name for name in derived if name in solver.unused]
        described = {}
        for name in (*(name for name in solver.parameters if name not in labels), *labels):
            self._check_unused(name)
            axis, old = solver.parameters[name], record.parameters.get(name)
            text = each.expression.text if (each := derived.get(name)) and each.expression else ""
            if name in labels and len(rows) and (old is None or old.expression != text):
                found = places.derived_at(solver, derived[name], rows, self.column)
                self._set(Axis(name, found, None, swept=False), rows, np.arange(len(rows)))
                old = None
            elif old is None and len(rows):
                old = Parameter(kind=self._placed(solver, axis, rows, name in inputs), swept=False)
            elif old and old.expression and text and old.expression != text:
                self.remarks.append(
                    f"stored runs of {label!r} have {name} = {old.expression}; where {text} "
                    f"differs, both are kept and {name} is an axis (`sweep drop` removes runs)"
                )
            kinds = {axis.kind, old.kind if old else axis.kind}
            described[name] = Parameter(
                kind=next(kind for kind in KINDS if kind in kinds),
                swept=not text and (axis.swept or bool(old and old.swept)),
                group=groups.get(name, ""),
                expression=text,
                follows=list(each.follows) if each else [],
                is_unused=name in solver.unused,
            )
        record.parameters |= {name: described[name] for name in solver.parameters}
        return solver

    def _note_unheld(self, solver: Solver, not_held: list[str]) -> None:
        """Remark on an accuracy to which new runs are held, though stored ones were not."""
        held, given = self.plan.held_values(solver), solver.arguments_for(solver.function)
        for name in not_held:
            values = given.get(name, [solver.function.default(name)])
            if all(is_held(held, name, value) for value in values):
                self.remarks.append(
                    f"stored runs of {solver.label!r} were not held to {name}, as new ones are; "
                    "`sweep drop` has them made again"
                )

    def _placed(self, solver: Solver, axis: Axis, rows: NDArray[np.intp], is_input: bool) -> Kind:
        """Give stored runs a value of a parameter that is new to them, and return its kind."""
        default = self._default(solver, axis.name)
        if self._ignores(solver, axis.name):  # any value describes them, unless others follow it
            default = [None if is_input else axis.values[0]]
        if not default:
            raise InputError(
                f"{axis.name!r} is new for the solver {solver.label!r} and has no single default, "
                f"so that axis has no place for its {plural(len(rows), 'run')}; give it a default "
                "in the function, or use another store or label"
            )
        # Each goes to the default of the code that made it.
        origins = self.metadata.origins
        used, which = np.unique(self.column("provenance")[rows].astype(int), return_inverse=True)
        past = [origins[index].default(axis.name, default[0]) for index in used]
        self._set(filler := Axis(axis.name, past, None, swept=False, files=axis.files), rows, which)
        return filler.kind

    def _set(self, axis: Axis, rows: NDArray[np.intp], which: NDArray[np.intp]) -> None:
        self._make_room(axis)
        self.column(axis.name)[rows] = self.stored(axis)[which]
        self._rewritten.add(axis.name)

    def _check_unused(self, name: str) -> None:
        for label, record in self.metadata.solvers.items():
            if name in (*record.scalars, *record.arrays) and len(self.rows_of(label)):
                raise InputError(
                    f"the parameter {name!r} has the name of a stored output of {label!r}; "
                    "rename it, or use another store"
                )

    def _make_room(self, axis: Axis) -> None:
        """A column of numbers becomes text once it has to hold any."""
        column = self.column(axis.name)
        if axis.kind in ("text", "file") and column.dtype != object:
            self._columns[axis.name] = to_text_column(column)
            self._rewritten.add(axis.name)
