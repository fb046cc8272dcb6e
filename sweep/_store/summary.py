"""Counts, failures and time spent, from a store that may be in use."""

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

_LOGS_SHOWN = 3


class Totals(NamedTuple):
    counts: Counter[str]
    seconds: float
    median_seconds: float


class Failure(NamedTuple):
    """Runs of one solver that ended alike, with the first as an example."""

    runs: int
    status: str
    example: str
    message: str
    traceback: str
    log: str
    replay: str


class Summary(NamedTuple):
    metadata: StoreMetadata
    running: bool
    solvers: dict[str, Totals]
    failures: list[Failure]  # errors and losses first
    machines: Counter[str]
    revisions: Counter[str]  # runs by git commit
    logs: list[tuple[str, str]]  # of some runs that ended well: their names, and what they printed
    printing: int  # runs with a log

    @property
    def statuses(self) -> list[str]:
        any_pruned = any(totals.counts["pruned"] for totals in self.solvers.values())
        return [status for status in STATUSES if status != "pruned" or any_pruned]


def summarise(store: StorePathLike) -> Summary:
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
                revisions[git["commit"][:12] + ", with changes" * (not git["clean"])] += int(runs)
    logs = _logs(table, metadata)
    failures = _failures(table, metadata, np.flatnonzero(status != "ok"), logs)
    printing = np.flatnonzero((logs != "") & (status == "ok"))
    rows = printing[np.sort(np.unique(labels[printing], return_index=True)[1])][:_LOGS_SHOWN]
    identities = RunIdentities(table, rows) if len(rows) else None
    shown = [(identities.name(at), logs[row]) for at, row in enumerate(rows) if identities]
    running, count = table.being_written(), int((logs != "").sum())
    return Summary(metadata, running, solvers, failures, machines, revisions, shown, count)


def logs_where(store: StorePathLike, where: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """The name and the log of each run that matches, and has printed anything."""
    table = Table(store)
    logs = _logs(table, StoreMetadata.read(table))
    rows = np.flatnonzero(rows_where(table, where, exactly=False) & (logs != ""))
    identities = RunIdentities(table, rows)
    return ((identities.name(at), logs[row]) for at, row in enumerate(rows))


def _logs(table: Table, metadata: StoreMetadata) -> np.ndarray:
    name = metadata.metric_columns.get("log", "")
    return table.column(name) if name in table.names else blank_column(len(table), text=True)


def _failures(
    table: Table, metadata: StoreMetadata, rows: np.ndarray, logs: np.ndarray
) -> list[Failure]:
    if not len(rows):
        return []
    names, identities = ("solver", "status", "message", "traceback"), RunIdentities(table, rows)
    labels, statuses, messages, tracebacks = (table.column(name)[rows] for name in names)
    alike: dict[tuple[str, ...], list[int]] = {}
    for at, (label, status, message) in enumerate(zip(labels, statuses, messages, strict=True)):
        kind = "".join(letter for letter in message[:200] if letter.isalpha())
        alike.setdefault((label, status, kind * (status != "pruned")), []).append(at)
    failures = []
    for (_, status, _), (at, *others) in alike.items():
        replay = replay_command(metadata.source, *identities.values(at)) * (
            status in (*FAILED, "timeout")
        )
        texts = messages[at], tracebacks[at], logs[rows[at]], replay
        failures.append(Failure(1 + len(others), status, identities.name(at), *texts))
    return sorted(failures, key=lambda failure: (failure.status not in FAILED, -failure.runs))
