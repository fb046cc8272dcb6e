"""Counts, failures and time spent, for `sweep status` and the report. A sweep may be running."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweep._common.cells import replay_command
from sweep._common.columns import FAILED, STATUSES
from sweep._common.values import blank_column
from sweep._store.metadata import StoreMetadata
from sweep._store.rows import RunIdentities, rows_where
from sweep._store.table import StorePathLike, Table

_LOGS_SHOWN = 3  # in `sweep status`, which should stay about a screen long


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
        """The statuses to show as columns; `pruned` only if some run has it."""
        any_pruned = any(totals.counts["pruned"] for totals in self.solvers.values())
        return [status for status in STATUSES if status != "pruned" or any_pruned]


def summarise(store: StorePathLike) -> Summary:
    """Return the state of a store, after checking that it is not damaged."""
    table = Table(store)
    table.verify()
    metadata = StoreMetadata.read(table)
    labels, status, seconds = map(table.column, ("solver", "status", "seconds"))
    counter = metadata.metric_columns.get("repeats", "")
    spent = seconds * (np.fmax(table.column(counter), 1) if counter in table.names else 1)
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
    logs = _logs(table, metadata)
    failures = _failures(table, metadata, np.flatnonzero(status != "ok"), logs)
    printing = np.flatnonzero((logs != "") & (status == "ok"))
    rows = printing[np.sort(np.unique(labels[printing], return_index=True)[1])][:_LOGS_SHOWN]
    identities = RunIdentities(table, rows)
    shown = [(identities.name(at), logs[row]) for at, row in enumerate(rows)]
    running, count = table.being_written(), int((logs != "").sum())
    return Summary(metadata, running, solvers, failures, machines, revisions, shown, count)


def logs_where(store: StorePathLike, where: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Return the name and the log of each run that matches and has printed anything."""
    table = Table(store)
    logs = _logs(table, StoreMetadata.read(table))
    rows = np.flatnonzero(rows_where(table, where, exactly=False) & (logs != ""))
    identities = RunIdentities(table, rows)
    return ((identities.name(at), logs[row]) for at, row in enumerate(rows))


def _logs(table: Table, metadata: StoreMetadata) -> np.ndarray:
    """Return the column of logs, which is blank for a store of the first release."""
    name = metadata.metric_columns.get("log", "")
    return table.column(name) if name in table.names else blank_column(len(table), text=True)


def _failures(
    table: Table, metadata: StoreMetadata, rows: np.ndarray, logs: np.ndarray
) -> list[Failure]:
    """Group these rows by solver, status and message, leaving out the numbers in a message."""
    if not len(rows):  # this spares reading the columns
        return []
    names, identities = ("solver", "status", "message", "traceback"), RunIdentities(table, rows)
    labels, statuses, messages, tracebacks = (table.column(name)[rows] for name in names)
    alike: dict[tuple[str, ...], list[int]] = {}
    for at, (label, status, message) in enumerate(zip(labels, statuses, messages, strict=True)):
        letters = "" if status == "pruned" else "".join(filter(str.isalpha, message[:200]))
        alike.setdefault((label, status, letters), []).append(at)
    failures = []
    for (_, status, _), (at, *others) in alike.items():
        can_replay = status in (*FAILED, "timeout")
        replay = replay_command(metadata.source, *identities.values(at)) if can_replay else ""
        texts = messages[at], tracebacks[at], logs[rows[at]], replay
        failures.append(Failure(1 + len(others), status, identities.name(at), *texts))
    return sorted(failures, key=lambda failure: (failure.status not in FAILED, -failure.runs))
