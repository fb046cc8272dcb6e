"""Compares a plan with a store, to find which runs are done and which are left to make.

It goes in three steps. `changes` finds the stored runs that other code or other input files made.
`alignment` gives the stored runs and the planned ones the same parameters. Then each stored run
is looked up in the plan's grid, where it counts as done unless it has to be made again.
"""

import json
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from sweep._common.errors import InputError, check_choice
from sweep._common.repeats import is_undertimed, total_seconds
from sweep._resume import lookup
from sweep._resume.alignment import Alignment
from sweep._resume.changes import Changes
from sweep._resume.pruning import Pruned, Pruning
from sweep._resume.stored import StoredRuns
from sweep._store.table import Table
from sweep._store.writer import Writer
from sweep._study.functions import name_of
from sweep._study.plan import Plan

_MAX_LISTED = 1000  # values of one axis. More would make the store's metadata slow to read.

OnChange = Literal["refuse", "keep", "recompute"]


def check_on_change(on_change: object) -> None:
    """Raise InputError unless this is one of the choices of `on_change`."""
    check_choice("on_change", on_change, OnChange)


class Reconciliation:
    """A plan, matched against a store. It only reads the store until `apply` is called.

    Args:
        table: The store, or None if there is none yet.
        on_change: What to do with runs of other code or input files. None is for a dry run: the
            runs that "refuse" would stop at then count as left.

    Attributes:
        plan: The plan, with an axis at its default for each one that the study has dropped.
        metadata: The store's metadata, as `apply` will write it.
        pending: Whether each run of the plan is wanted and not in the store.
        optional: Whether each run may be explored, and is neither pending, stored nor hopeless.
        pruning: The study's order of hardness, or None if it has no `harder`.
        pruned: The pending runs that are harder than a stored time-out, with the reasons.
        changes: A sentence for each difference from the code and files that made the stored runs.
        notes: Other notes for the user about the stored runs.
        undertimed: How many of the plan's stored runs were timed less often than `repeats` asks.
            They are left to do under "recompute", and otherwise stay.
        column, rows_of, as_stored: The methods of `StoredRuns` with these names.
    """

    def __init__(self, plan: Plan, table: Table | None, on_change: OnChange | None) -> None:
        self._runs = runs = StoredRuns(table)
        self.metadata, self.column = runs.metadata, runs.column
        self.rows_of, self.as_stored = runs.rows_of, runs.as_stored

        self._changes = Changes(plan, runs, note_kept=on_change == "recompute")
        self.changes = self._changes.notes
        if table is not None and self.changes and on_change == "refuse":
            raise InputError(
                f"since the runs in {table.path} were made,\n"
                + "".join(f"  {change}\n" for change in self.changes)
                + "Choose with --on-change (on_change= in Python): `keep` the old runs, or "
                "`recompute` them. Or give another store."
            )
        if on_change != "keep":
            runs.dropped |= self._changes.stale

        alignment = Alignment(plan, runs, has_changes=bool(self.changes))
        self.plan, self.notes = alignment.align(), alignment.notes

        self.pending = self.plan.wanted.copy()
        self.optional = self.plan.allowed & ~self.pending
        self._matches: list[tuple[lookup.Rows, NDArray[Any]]] = []  # of stored rows with runs
        self.pruning = Pruning(self.plan) if plan.study.harder else None
        self.pruned: list[Pruned] = []
        self.undertimed = 0
        self._match_runs(retime=on_change == "recompute")

    def _match_runs(self, *, retime: bool) -> None:
        """Clear `pending` for the stored runs, and drop the rows of those to be made again."""
        runs, study, status = self._runs, self.plan.study, self.column("status")
        timed_out = status == "timeout"
        undertimed = (status == "ok") & is_undertimed(
            study.repeats, runs.timing_counts(), self.column("seconds")
        )
        # A run that had no limit has NaN here, which compares as False.
        has_more_time = self.column("time_limit") < (study.timeout or np.inf)
        redo = runs.failed | (timed_out & has_more_time) | (undertimed & retime)
        for index, solver in enumerate(self.plan.solvers):
            own, start = self.rows_of(solver.label), self.plan.starts[index]
            rows, cells = lookup.planned_runs(solver, own, self.column)
            self.pending[start + cells] = redo[rows]
            self.optional[start + cells] = False
            is_hopeless = self._prune(index, own[timed_out[own] & ~redo[own]])
            # A pruned run is made after all if it is not harder than any time-out that stays.
            revived = (status[rows] == "pruned") & ~is_hopeless[cells]
            self.pending[start + cells[revived]] = True
            runs.dropped[rows[redo[rows] | revived]] = True
            self.optional[start : start + solver.size] &= ~is_hopeless
            self._matches.append((rows, start + cells))
            self.undertimed += int(undertimed[rows].sum())

    def stored_seconds(self) -> NDArray[np.float64]:
        """Return for each run what its stored timings have cost, or 0 if it has none, or else NaN.

        It must be called before `apply`, which moves the rows.
        """
        seconds = np.full(len(self.pending), np.nan)
        spent = np.nan_to_num(total_seconds(self.plan.study.repeats, self.column("seconds")))
        for rows, runs in self._matches:
            seconds[runs] = spent[rows]
        return np.where(self.pending, np.nan, seconds)

    def _prune(self, index: int, time_outs: lookup.Rows) -> NDArray[np.bool_]:
        """Return which cells are harder than these rows, and add the pending ones to `pruned`."""
        start = self.plan.starts[index]
        is_harder = np.zeros(self.plan.solvers[index].size, bool)
        if self.pruning:
            for runs, reason in self.pruning.after_stored(index, time_outs, self.column):
                if len(new := runs[self.pending[runs] & ~is_harder[runs - start]]):
                    self.pruned.append((new, reason))
                is_harder[runs - start] = True
        return is_harder

    def apply(self, writer: Writer) -> None:
        """Write all the changes to the stored runs, and the study itself, in one commit."""
        metadata, plan = self.metadata, self.plan
        self._changes.complete_fingerprints()
        for label in metadata.solvers.keys() - {solver.label for solver in plan.solvers}:
            if not len(self.rows_of(label)):
                del metadata.solvers[label]
        writer.repair()
        self._runs.write(writer)
        metadata.name, metadata.source = plan.name, plan.source or ""
        metadata.study = _to_json_data(dict(plan.study))
        metadata.overrides, metadata.ending = _to_json_data(plan.overrides), []
        metadata.planned = len(writer) + int(self.pending.sum())
        metadata.commit(writer)
        writer.repair()  # Only after the commit can the chunks of removed columns go.


def _to_json_data(value: Any) -> Any:
    """Return a study, or any part of it, as data that JSON can hold. Long lists are cut short.

    The store's copy of the study says what was run, and tells `sweep report` which analyses to
    make. A study that is given in Python may hold functions, ranges and arrays.
    """
    if isinstance(value, Mapping):
        return {str(key): _to_json_data(item) for key, item in value.items()}
    if isinstance(value, slice):  # It is a range in an analysis's `where`.
        return "..".join("" if end is None else str(end) for end in (value.start, value.stop))
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if hasattr(value, "tolist"):
        return _to_json_data(value.tolist())
    if isinstance(value, list | tuple):
        more = [f"... {len(value):,} in all"] if len(value) > _MAX_LISTED else []
        return [*map(_to_json_data, value[:_MAX_LISTED]), *more]
    if callable(value):
        return name_of(value)
    # Infinity, NaN and objects of other types become text.
    return json.loads(json.dumps(value, default=str), parse_constant=str)
