"""Turns the outcomes of runs into rows of the store, and commits them every few seconds.

A row has the run's solver and parameters, its status, its metrics and its scalar outputs. Array
outputs are flattened onto the store's *heap*, one long array of numbers, and the row's
`array_index` gives the offset and the shape of each.

All runs share the columns, so an output's name must mean the same in each. One that clashes with a
parameter or with an earlier output makes its run an error.
"""

import contextlib
import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._common.columns import metric_arrays
from sweep._common.errors import SweepError
from sweep._common.files import file_digest
from sweep._common.values import blank_column, to_column
from sweep._engine import waits
from sweep._engine.messages import Outcome
from sweep._programs.command import Command
from sweep._resume.reconcile import Reconciliation
from sweep._store.metadata import SolverRecord
from sweep._store.writer import Writer

# A commit is made early once this many rows or heap values wait, which bounds the client's memory.
_MAX_ROWS, _MAX_VALUES = 50_000, 8_000_000
_MAX_WARNINGS = 5  # of untracked programs; a solver may write a new one for each run


@contextlib.contextmanager
def reporting_write_errors(writer: Writer) -> Iterator[None]:
    """Turn an error such as a full disk into a SweepError that names the store."""
    try:
        yield
    except OSError as error:
        raise SweepError(
            f"cannot write to {writer.path}: {error.strerror or error}. The store is intact, and "
            "the same command carries on from it."
        ) from None


class Recorder:
    """Buffers the rows of one sweep. `git` describes the commit of the study's folder, if any."""

    def __init__(self, writer: Writer, state: Reconciliation, git: object = None) -> None:
        self._git = {"git": git} if git else {}
        self._writer, self._plan, self._metadata = writer, state.plan, state.metadata
        self._records = [self._metadata.solvers[solver.label] for solver in self._plan.solvers]
        self._parameters = set(self._metadata.parameters)
        self._is_text = {name: writer.is_text(name) for name in writer.names}
        for name in self._metadata.metric_columns.values():
            self._is_text.pop(name, None)  # an output may still claim the name
        self._axis_values = {
            axis: to_column(axis.values, text=self._is_text[axis.name])
            for solver in self._plan.solvers
            for axis in solver.parameters.values()
        }
        self._last_commit, self._began = time.monotonic(), time.time()
        self._warned_of: set[str] = set()
        self._clear()

    def _clear(self) -> None:
        """Empty the buffer."""
        self._rows: list[tuple[Outcome, int, int, str]] = []  # with solver, origin and array index
        self._heap: list[NDArray[np.float64]] = []
        self._heap_size = 0

    def origin(self, solver: int, worker: dict[str, Any]) -> int:
        """Return the index of the store's provenance entry for a solver on a worker; add if new."""
        problem, provenance = self._metadata.problem, self._metadata.provenance
        entry = worker | self._git
        entry["solver"] = self._records[solver].code.model_dump(mode="json")
        entry["problem"] = problem and problem.model_dump(mode="json")
        if entry not in provenance:
            provenance.append(entry)
        return provenance.index(entry)

    def add(self, outcome: Outcome, solver: int, origin: int) -> Outcome:
        """Buffer a run's row, and return its outcome as stored: an error, if an output clashes.

        `solver` indexes the plan's solvers, and `origin` is from the method of that name. A scalar
        that clashes is deleted from the given outcome too.
        """
        record, array_index, errors = self._records[solver], {}, []
        record.not_held += [name for name in outcome.not_held if name not in record.not_held]
        for name, value in list(outcome.scalars.items()):
            if error := self._register_scalar(record, name, isinstance(value, str)):
                errors.append(f"the output {name!r} {error}")
                del outcome.scalars[name]
        for name, (dims, array) in outcome.arrays.items():
            if error := self._register_array(record, name, dims):
                errors.append(f"the output {name!r} {error}")
                continue
            array_index[name] = [self._writer.heap_size + self._heap_size, array.shape]
            self._heap.append(array.ravel())
            self._heap_size += array.size
        if errors:
            outcome = outcome._replace(status="error", message="; ".join(errors))
        self._rows.append((outcome, solver, origin, json.dumps(array_index) if array_index else ""))
        return outcome

    def note_untracked(self, path: str, solver: int) -> str | None:
        """Record a program that a run has started. Return a warning, unless it was known before.

        Its digest lets a later sweep notice an edit. One that the sweep has itself written, or
        that only a worker has, gets none.
        """
        folder, programs = self._plan.folder.resolve(), self._records[solver].untracked
        name = os.path.relpath(path, folder) if Path(path).is_relative_to(folder) else path
        name = name if "/" in name else f"./{name}"
        is_known = name in programs or name in self._warned_of
        with contextlib.suppress(OSError):
            if name not in programs and os.stat(path).st_ctime < self._began:
                programs[name] = file_digest(path)
        if is_known or len(self._warned_of) >= _MAX_WARNINGS:
            return None
        self._warned_of.add(name)
        own = self._plan.solvers[solver]
        is_command = isinstance(own.function.call, Command)
        declaration = f"sources: [{name}]" if is_command else f"@sweep.hooks(sources=[{name!r}])"
        return (
            f"{own.label} starts the program {name}, which is not tracked as its code and does not "
            f"travel to workers; declare it with {declaration}"
        )

    def _register_scalar(self, record: SolverRecord, name: str, is_text: bool) -> str | None:
        """Enter a scalar output in its solver's record, or return why it clashes."""
        if name in self._parameters:
            return "has the name of a parameter"
        if name in record.arrays or any(name in dims for dims in record.arrays.values()):
            return "is a scalar here, but elsewhere an array or a dimension"
        if self._is_text.setdefault(name, is_text) != is_text:
            here, there = ("text", "a number") if is_text else ("a number", "text")
            return f"is {here} here, but {there} in the first run that returned it"
        if name not in record.scalars:
            record.scalars.append(name)
        return None

    def _register_array(self, record: SolverRecord, name: str, dims: list[str]) -> str | None:
        """Enter an array output in its solver's record, or return why it clashes."""
        if taken := {name, *dims} & self._parameters:
            return f"uses {taken.pop()!r}, the name of a parameter"
        if {name, *dims} & set(record.scalars):
            return "is an array here, but it or its dimension is a scalar elsewhere"
        if name in dims or any(name in d or other in dims for other, d in record.arrays.items()):
            return "shares a name with a dimension"
        if record.arrays.setdefault(name, dims) != dims:
            return f"has the dimensions {dims}, but {record.arrays[name]} in other runs"
        return None

    def expect(self, more: int) -> None:
        """Note that the sweep will make so many runs more than was planned, or fewer."""
        self._metadata.planned += more

    def flush_if_due(self) -> None:
        """Commit, if enough time has passed or enough is waiting."""
        waited = time.monotonic() - self._last_commit
        if waited > waits.COMMIT or len(self._rows) > _MAX_ROWS or self._heap_size > _MAX_VALUES:
            self.flush()

    def flush(self) -> None:
        """Commit the buffered rows."""
        if not self._rows:
            return
        columns, heap = self._columns(), np.concatenate([np.empty(0), *self._heap])
        metrics = metric_arrays([outcome.metrics for outcome, *_ in self._rows])
        self._clear()  # after a failed write, nothing more may be staged on top of it
        with reporting_write_errors(self._writer):
            self._metadata.place_metrics(self._writer)  # a metric gives way to an output's name
            columns |= {self._metadata.metric_columns.get(k, k): v for k, v in metrics.items()}
            self._writer.append(columns, heap)
            self._metadata.commit(self._writer)
        self._last_commit = time.monotonic()

    def _columns(self) -> dict[str, NDArray[Any]]:
        """Return the buffered rows as columns, apart from the metrics."""
        outcomes, solvers, origins, array_indexes = zip(*self._rows, strict=True)
        columns = {k: blank_column(len(outcomes), text=text) for k, text in self._is_text.items()}
        for name in "status", "message", "traceback":
            columns[name][:] = [getattr(outcome, name) for outcome in outcomes]
        columns["time_limit"][:] = self._plan.study.timeout or np.nan
        columns["provenance"][:] = origins
        columns["machine"][:] = [self._metadata.provenance[origin]["machine"] for origin in origins]
        columns["array_index"][:] = array_indexes
        runs, solver_of_row = np.array([outcome.run for outcome in outcomes]), np.array(solvers)
        for index in set(solvers):
            solver, rows = self._plan.solvers[index], solver_of_row == index
            columns["solver"][rows] = solver.label
            cells = runs[rows] - self._plan.starts[index]
            for name, axis in solver.parameters.items():
                columns[name][rows] = self._axis_values[axis][solver.lookups[name](cells)]
        for row, outcome in enumerate(outcomes):
            for name, value in outcome.scalars.items():
                columns[name][row] = value
        return columns
