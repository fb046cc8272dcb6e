"""Counts, failures and time spent, for `sweep status` and the report. A sweep may be running."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweep._common.cells import replay_command, run_name
from sweep._common.columns import FAILED, STATUSES
from sweep._store.metadata import StoreMetadata
from sweep._store.rows import rows_where, run_identities, run_names
from sweep._store.table import StorePathLike, Table

_LOGS_SHOWN = 3  # in `sweep status`, which should stay about a screen long
_COMPARED_LENGTH = 200  # characters of a message; more would split failures into more groups


class Totals(NamedTuple):
    """One solver's runs by status, the time of all their calls, and the median time of one."""

    counts: Counter[str]
    seconds: float
    median_seconds: float


class Failure(NamedTuple):
    """Runs of one solver that ended alike, with the first as an example.

    Attributes:
        replay: The command that replays the example, or "" where that would show nothing.
    """

    runs: int
    status: str
    example: str
    message: str
    traceback: str
    log: str
    replay: str


class Summary(NamedTuple):
    """The state of a store.

    Attributes:
        running: Whether a sweep is writing to it.
        failures: All runs that are not `ok`, in groups, with errors and losses first.
        machines: The number of runs on each machine.
        revisions: The number of runs at each git commit of the study's folder.
        logs: The name and the output of a few runs that are `ok`, of different solvers.
        printing: The number of runs that printed anything.
    """

    metadata: StoreMetadata
    running: bool
    solvers: dict[str, Totals]
    failures: list[Failure]
    machines: Counter[str]
    revisions: Counter[str]
    logs: list[tuple[str, str]]
    printing: int

    @property
    def statuses(self) -> list[str]:
        """The statuses to show as columns; `diverged` and `pruned` only if some run has them."""
        counts = sum((totals.counts for totals in self.solvers.values()), Counter[str]())
        return [name for name in STATUSES if name not in ("diverged", "pruned") or counts[name]]


def summarise(store: StorePathLike) -> Summary:
    """Return the state of a store, after checking that it is not damaged."""
    table = Table(store)
    table.verify()
    metadata = StoreMetadata.read(table)
    labels, status, seconds = map(table.column, ("solver", "status", "seconds"))
    spent = seconds * np.fmax(metadata.timing_counts(table), 1)
    solvers = {}
    for label in metadata.solvers:
        own = labels == label
        times = seconds[own & np.isfinite(seconds)]
        median = float(np.median(times)) if len(times) else np.nan
        solvers[label] = Totals(Counter(status[own]), float(np.nansum(spent[own])), median)
    machines: Counter[str] = Counter()
    revisions: Counter[str] = Counter()
    for index, runs in enumerate(np.bincount(table.column("provenance").astype(int))):
        if runs and (entry := metadata.provenance[index])["machine"]:
            machines[f"{entry['machine']} ({entry['processor']})"] += int(runs)
            if git := entry.get("git"):
                commit = git["commit"][:12]
                revisions[commit if git["clean"] else f"{commit}, with changes"] += int(runs)
    logs = metadata.read_metric(table, "log", text=True)
    failures = _failures(table, metadata, np.flatnonzero(status != "ok"), logs)
    printing = np.flatnonzero((logs != "") & (status == "ok"))
    _, first_of_each_solver = np.unique(labels[printing], return_index=True)
    rows = np.sort(printing[first_of_each_solver])[:_LOGS_SHOWN]
    shown = list(zip(run_names(table, rows), logs[rows], strict=True))
    running, count = table.being_written(), int((logs != "").sum())
    return Summary(metadata, running, solvers, failures, machines, revisions, shown, count)


def logs_where(store: StorePathLike, where: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Return the name and the log of each run that matches and has printed anything."""
    table = Table(store)
    logs = StoreMetadata.read(table).read_metric(table, "log", text=True)
    rows = np.flatnonzero(rows_where(table, where, exactly=False) & (logs != ""))
    return zip(run_names(table, rows), logs[rows], strict=True)


def _failures(
    table: Table, metadata: StoreMetadata, rows: np.ndarray, logs: np.ndarray
) -> list[Failure]:
    """Group these rows by solver, status and message, leaving out the numbers in a message."""
    if not len(rows):  # this spares reading the columns
        return []
    names = "solver", "status", "message", "traceback"
    labels, statuses, messages, tracebacks = map(table.column, names)
    alike: dict[tuple[str, ...], list[int]] = {}
    for row in rows.tolist():
        start = "" if statuses[row] == "pruned" else messages[row][:_COMPARED_LENGTH]
        letters = "".join(filter(str.isalpha, start))
        alike.setdefault((labels[row], statuses[row], letters), []).append(row)
    counts = {group[0]: len(group) for group in alike.values()}  # by the row of the example
    failures = []
    for row, run in zip(counts, run_identities(table, np.array(list(counts))), strict=True):
        can_replay = statuses[row] in (*FAILED, "timeout")
        replay = replay_command(metadata.source, *run) if can_replay else ""
        texts = messages[row], tracebacks[row], logs[row], replay
        failures.append(Failure(counts[row], statuses[row], run_name(*run), *texts))
    return sorted(failures, key=lambda failure: (failure.status not in FAILED, -failure.runs))
