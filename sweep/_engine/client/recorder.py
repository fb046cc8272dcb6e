"""Collects finished runs, and commits them to the store every few seconds."""

import json
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._common.columns import metric_arrays
from sweep._common.errors import SweepError
from sweep._common.values import blank_column, to_column
from sweep._engine.messages import Outcome
from sweep._resume.reconcile import Reconciliation
from sweep._store.metadata import SolverRecord
from sweep._store.writer import Writer

_SECONDS, _ROWS, _VALUES = 2.0, 50_000, 8_000_000  # whichever comes first


class Recorder:
    def __init__(self, writer: Writer, state: Reconciliation, git: object = None) -> None:
        self._git = {"git": git} if git else {}
        self._writer, self._plan, self._metadata = writer, state.plan, state.metadata
        self._starts = np.array(self._plan.starts)
        self._records = [self._metadata.solvers[solver.label] for solver in self._plan.solvers]
        self._parameters = set(self._metadata.parameters)
        self._is_text = {name: writer.is_text(name) for name in writer.names}
        for name in self._metadata.metric_columns.values():
            self._is_text.pop(name, None)  # an output may still claim the name
        self._axes = {
            axis: to_column(axis.values, text=self._is_text[axis.name])
            for solver in self._plan.solvers
            for axis in solver.parameters.values()
        }
        self._flushed = time.monotonic()
        self._clear()

    def _clear(self) -> None:
        self._outcomes: list[Outcome] = []
        self._origins: list[int] = []
        self._indexes: list[str] = []
        self._heap: list[NDArray[np.float64]] = []
        self._heap_size = 0

    def origin(self, solver: int, worker: dict[str, Any]) -> int:
        """The entry of the ledger's provenance for this solver on this worker."""
        problem = self._metadata.problem
        entry = (
            worker
            | self._git
            | {
                "solver": self._records[solver].code.model_dump(mode="json"),
                "problem": problem and problem.model_dump(mode="json"),
            }
        )
        if entry not in self._metadata.provenance:
            self._metadata.provenance.append(entry)
        return self._metadata.provenance.index(entry)

    def add(self, outcome: Outcome, solver: int, origin: int) -> Outcome:
        """Returns the outcome as stored: an error, if an output does not fit its column."""
        record, index, faults = self._records[solver], {}, []
        record.not_held += [name for name in outcome.not_held if name not in record.not_held]
        for name, value in list(outcome.scalars.items()):
            if fault := self._claim_scalar(record, name, isinstance(value, str)):
                faults.append(f"the output {name!r} {fault}")
                del outcome.scalars[name]
        for name, (dims, array) in outcome.arrays.items():
            if fault := self._claim_array(record, name, dims):
                faults.append(f"the output {name!r} {fault}")
                continue
            index[name] = [self._writer.heap_size + self._heap_size, array.shape]
            self._heap.append(array.ravel())
            self._heap_size += array.size
        if faults:
            outcome = outcome._replace(status="error", message="; ".join(faults))
        self._outcomes.append(outcome)
        self._origins.append(origin)
        self._indexes.append(json.dumps(index) if index else "")
        return outcome

    def _claim_scalar(self, record: SolverRecord, name: str, text: bool) -> str | None:
        if name in self._parameters:
            return "has the name of a parameter"
        if name in record.arrays or any(name in dims for dims in record.arrays.values()):
            return "is a scalar here, but elsewhere an array or a dimension"
        if self._is_text.setdefault(name, text) != text:
            here, there = ("text", "a number") if text else ("a number", "text")
            return f"is {here} here, but {there} in the first run that returned it"
        if name not in record.scalars:
            record.scalars.append(name)
        return None

    def _claim_array(self, record: SolverRecord, name: str, dims: list[str]) -> str | None:
        if taken := {name, *dims} & self._parameters:
            return f"uses {taken.pop()!r}, the name of a parameter"
        if {name, *dims} & set(record.scalars):
            return "is an array here, but it or its dimension is a scalar elsewhere"
        if name in dims or any(name in d or other in dims for other, d in record.arrays.items()):
            return "shares a name with a dimension"
        if record.arrays.setdefault(name, dims) != dims:
            return f"has the dimensions {dims}, but {record.arrays[name]} in other runs"
        return None

    def flush_if_due(self) -> None:
        waited = time.monotonic() - self._flushed
        if waited > _SECONDS or len(self._outcomes) > _ROWS or self._heap_size > _VALUES:
            self.flush()

    def flush(self) -> None:
        if not self._outcomes:
            return
        (columns, metrics), heap = self._columns(), np.concatenate([np.empty(0), *self._heap])
        self._clear()  # after a failed write, nothing more may be staged on top of it
        try:
            self._metadata.place_metrics(self._writer)
            columns |= {self._metadata.metric_columns.get(k, k): v for k, v in metrics.items()}
            self._writer.append(columns, heap)
            self._metadata.commit(self._writer)
        except OSError as error:
            raise SweepError(
                f"cannot write to {self._writer.path}: {error.strerror or error}. The store is "
                "intact, and the same command carries on from it."
            ) from None
        self._flushed = time.monotonic()

    def _columns(self) -> tuple[dict[str, NDArray[Any]], dict[str, NDArray[Any]]]:
        """The rows, and apart from them the measures, whose columns' names are not yet settled."""
        count = len(self._outcomes)
        fields = dict(zip(Outcome._fields, zip(*self._outcomes, strict=True), strict=True))
        machines = np.array([entry["machine"] for entry in self._metadata.provenance], object)
        columns = {name: blank_column(count, text=text) for name, text in self._is_text.items()}
        for name in ("status", "message", "traceback"):
            columns[name][:] = fields[name]
        columns["time_limit"][:] = self._plan.study.timeout or np.nan
        columns["provenance"][:] = self._origins
        columns["machine"][:] = machines[self._origins]
        columns["array_index"][:] = self._indexes
        runs = np.array(fields["run"])
        owners = np.searchsorted(self._starts, runs, side="right") - 1
        for owner in np.unique(owners):
            solver, rows = self._plan.solvers[owner], owners == owner
            columns["solver"][rows] = solver.label
            cells = runs[rows] - self._starts[owner]
            for name, axis in solver.parameters.items():
                columns[name][rows] = self._axes[axis][solver.lookups[name](cells)]
        for row, scalars in enumerate(fields["scalars"]):
            for name, value in scalars.items():
                columns[name][row] = value
        return columns, metric_arrays(fields["metrics"])
