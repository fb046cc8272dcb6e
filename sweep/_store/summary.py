"""Counts, failures and time spent, from a store that may be in use."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sweep._columns import FAILED
from sweep._store.ledger import Ledger
from sweep._store.table import StorePathLike, Table
from sweep._values import spelled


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


class Summary(NamedTuple):
    ledger: Ledger
    running: bool
    solvers: dict[str, Totals]
    failures: list[Failure]  # errors and losses first
    machines: Counter[str]


def summarise(store: StorePathLike) -> Summary:
    table = Table(store)
    ledger = Ledger.read(table)
    labels, status, seconds = map(table.column, ("solver", "status", "seconds"))
    counter = ledger.measures.get("repeats", "")
    spent = seconds * (np.fmax(table.column(counter), 1) if counter in table.names else 1)
    solvers = {}
    for label in ledger.solvers:
        own = labels == label
        times = seconds[own & np.isfinite(seconds)]
        median = float(np.median(times)) if len(times) else np.nan
        solvers[label] = Totals(Counter(status[own]), float(np.nansum(spent[own])), median)
    machines: Counter[str] = Counter()
    for index, runs in enumerate(np.bincount(table.column("provenance").astype(int))):
        if runs and (entry := ledger.provenance[index])["machine"]:
            machines[f"{entry['machine']} ({entry['processor']})"] += int(runs)
    bad = np.flatnonzero(status != "ok")
    return Summary(ledger, table.being_written(), solvers, _failures(table, ledger, bad), machines)


def _failures(table: Table, ledger: Ledger, rows: np.ndarray) -> list[Failure]:
    if not len(rows):
        return []
    names = ("solver", "status", "message", "traceback", *ledger.parameters)
    columns = {name: table.column(name)[rows] for name in names}
    alike: dict[tuple[str, ...], list[int]] = {}
    for row, (label, status, message) in enumerate(zip(*map(columns.get, names[:3]), strict=True)):  # type: ignore[arg-type]
        kind = "".join(letter for letter in message[:200] if letter.isalpha())
        alike.setdefault((label, status, kind), []).append(row)
    failures = []
    for (label, status, _), (row, *others) in alike.items():
        given = (f"{k}={spelled(columns[k][row])}" for k in ledger.solvers[label].parameters)
        texts = columns["message"][row], columns["traceback"][row]
        failures.append(Failure(1 + len(others), status, f"{label}({', '.join(given)})", *texts))
    return sorted(failures, key=lambda failure: (failure.status not in FAILED, -failure.runs))
