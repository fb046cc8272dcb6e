"""Compares a plan with a store: which runs are done, and what must change before the rest."""

import dataclasses
import inspect
import json
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._engine.job import Files, file_digest
from sweep._errors import InputError
from sweep._store.columns import BUILT_IN, FAILED
from sweep._store.ledger import Code, Ledger, Parameter, SolverRecord
from sweep._store.table import Table, Writer
from sweep._study import values
from sweep._study.functions import Function
from sweep._study.plan import Plan, Solver
from sweep._study.values import Axis

OnChange = Literal["refuse", "keep", "recompute"]
_LISTED_VALUES = 1000  # of one axis, in the store's copy of the study


class Reconciliation:
    """Reads only, until `apply`.

    Attributes:
        plan: The plan, with an axis at its default for each one that the study has dropped.
        rows: For each run of the plan, its row in the store, or -1 if it is still to do.
        changes: What differs from the code and files that made the stored runs.
    """

    def __init__(self, plan: Plan, table: Table | None, on_change: OnChange) -> None:
        self.plan, self._table = plan, table
        self.ledger = Ledger() if table is None else Ledger.read(table)
        self._length = 0 if table is None else len(table)
        self._columns: dict[str, NDArray[Any]] = {}
        self._rewritten: set[str] = set()
        self.changes: list[str] = []
        status = self.column("status", text=True)
        self._failed = np.isin(status, FAILED)
        self._codes, self._labels = pd.factorize(self.column("solver", text=True))

        stale = self._changed_code() | self._changed_inputs()
        if self.changes and on_change == "refuse":
            raise InputError(
                f"since the runs in {table.path if table is not None else ''} were made,\n"
                + "".join(f"  {change}\n" for change in self.changes)
                + "Choose with --on-change (on_change= in Python): `keep` the old runs, or "
                "`recompute` them. Or give another store."
            )
        self._dropped = stale & (on_change == "recompute")
        solvers = tuple(self._aligned(solver) for solver in self.plan.solvers)
        self.plan = dataclasses.replace(self.plan, solvers=solvers)
        self._settle_text_columns()

        limit = plan.study.timeout or np.inf
        again = self._failed | ((status == "timeout") & (self.column("time_limit") < limit))
        self.rows = np.full(self.plan.starts[-1], -1)
        for solver, start in zip(solvers, self.plan.starts, strict=False):
            rows, cells = self.locate(solver, solver.axes)
            self._dropped[rows[again[rows]]] = True
            self.rows[start + cells[~again[rows]]] = rows[~again[rows]]

    def column(self, name: str, *, text: bool = False) -> NDArray[Any]:
        """A column as it will be, with the rows that are to go still in it."""
        if name not in self._columns:
            blank = np.full(self._length, "", object) if text else np.full(self._length, np.nan)
            table = self._table
            known = table is not None and name in table.names
            self._columns[name] = table.column(name) if table is not None and known else blank
        return self._columns[name]

    def stored(self, axis: Axis) -> NDArray[Any]:
        return values.column(axis.values, text=self.column(axis.name).dtype == object)

    def rows_of(self, label: str) -> NDArray[np.intp]:
        """The rows of a solver that will stay."""
        return np.flatnonzero(self._is(label) & ~self._dropped)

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
        for name in set(writer.names) - {*BUILT_IN, *parameters, *outputs}:
            writer.remove_column(name)
        for name in parameters:
            if name not in writer.names:
                writer.add_column(name, text=self.column(name).dtype == object)
        for name in self._rewritten if kept.all() else writer.names:
            writer.replace(name, self.column(name)[kept])
            del self._columns[name]
        self._columns.clear()
        self.ledger.name = self.plan.name
        self.ledger.study = _plain(dict(self.plan.study))
        self.ledger.planned = len(writer) + int((self.rows < 0).sum())
        self.ledger.commit(writer)
        writer.repair()

    def _is(self, label: str) -> NDArray[np.bool_]:
        return np.asarray(self._labels == label)[self._codes]

    def _code(self, function: Function) -> Code:
        return Code(name=function.name, fingerprint=self.plan.walks[function].fingerprint)

    def _note(self, what: str, rows: NDArray[np.bool_]) -> NDArray[np.bool_]:
        if count := int((rows & ~self._failed).sum()):
            self.changes.append(f"{what} ({count:,} runs)")
        return rows

    def _changed_code(self) -> NDArray[np.bool_]:
        def compare(role: str, old: Code | None, new: Code | None, rows: Any) -> Any:
            if old == new or (old and new and old.fingerprint.matches(new.fingerprint)):
                return False
            before, after = (code.name if code else "none" for code in (old, new))
            if before != after:
                return self._note(f"{role} has changed from {before} to {after}", rows)
            return self._note(f"the code of {role}, {after}, has changed", rows)

        ledger, stale = self.ledger, np.zeros(self._length, bool)
        problem = self._code(self.plan.problem) if self.plan.problem else None
        stale |= compare("the problem", ledger.problem, problem, ~stale)
        ledger.problem = problem
        for solver in self.plan.solvers:
            code, label = self._code(solver.function), solver.label
            record = ledger.solvers.setdefault(label, SolverRecord(code=code))
            stale |= compare(f"the solver {label!r}", record.code, code, self._is(label))
            record.code = code
        return stale

    def _changed_inputs(self) -> NDArray[np.bool_]:
        stale = np.zeros(self._length, bool)
        known, self.ledger.inputs = self.ledger.inputs, dict(self.ledger.inputs)
        for axis in {axis for solver in self.plan.solvers for axis in solver.axes}:
            if not isinstance(axis.arguments, list) or axis.kind in ("number", "bool"):
                continue
            for index, (value, files) in enumerate(zip(axis.values, axis.arguments, strict=True)):
                if not isinstance(files, Files):
                    continue
                key = values.spelled(value)
                rows = self.column(axis.name, text=True) == key
                if key not in known and files.form == "text" and (rows & ~self._failed).any():
                    axis.arguments[index] = value  # runs came before this file: they write it
                    continue
                digest = " ".join(file_digest(path)[:16] for path in files.paths)
                if self.ledger.inputs.setdefault(key, digest) != digest:
                    stale |= self._note(f"the input {key} has changed", rows)
                elif known.get(key, digest) != digest:
                    stale |= rows
                self.ledger.inputs[key] = digest
        return stale

    def _ignores(self, solver: Solver, name: str) -> bool:
        return not any(function.takes(name) for function in self.plan.functions(solver))

    def _default(self, solver: Solver, name: str) -> list[Any]:
        """The one storable default that the functions give a parameter, in a list; or []."""
        functions = self.plan.functions(solver)
        defaults = [f.default(name) for f in functions if name in f.parameters]
        if any(default is inspect.Parameter.empty for default in defaults):
            return []
        try:
            found = values.distinct([values.canonical(default) for default in defaults])
        except ValueError:
            return []
        return list(found) if len(found) == 1 else []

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
            axes[name] = Axis(name, [values.canonical(value[0])], None, swept=False)
        for name, axis in axes.items():
            self._check_unused(name)
            old = record.parameters.get(name)
            if old is None and len(rows):
                ignored = self._ignores(solver, name)  # then any value describes the old runs
                if not (default := axis.values[:1] if ignored else self._default(solver, name)):
                    raise InputError(
                        f"{name!r} is new for the solver {label!r} and has no single default, so "
                        f"its {len(rows):,} stored runs have no place on that axis; give it a "
                        "default in the function, or use another store or label"
                    )
                filler = Axis(name, default, None, swept=False, files=axis.files)
                old = Parameter(kind=filler.kind, swept=False)
                self._make_room(filler)
                self.column(name)[rows] = self.stored(filler)[0]
                self._rewritten.add(name)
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

    def _settle_text_columns(self) -> None:
        for solver in self.plan.solvers:
            for axis in solver.axes:
                self._make_room(axis)

    def _make_room(self, axis: Axis) -> None:
        """A column of numbers becomes text once it has to hold any."""
        column = self.column(axis.name)
        if axis.kind in ("text", "file") and column.dtype != object:
            numbers, places = np.unique(column, return_inverse=True)
            self._columns[axis.name] = values.column(numbers.tolist(), text=True)[places]
            self._rewritten.add(axis.name)


def _plain(value: Any) -> Any:
    """A study as JSON can hold it."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        more = [f"... {len(value):,} in all"] if len(value) > _LISTED_VALUES else []
        return [*map(_plain, value[:_LISTED_VALUES]), *more]
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return json.loads(json.dumps(value, default=str), parse_constant=str)
