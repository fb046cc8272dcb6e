"""The report's tables of how many runs there are, by status and by machine."""

import xarray as xr

from sweep._analysis.text.tables import TextTable
from sweep._common.columns import STATUSES
from sweep._common.text import format_duration
from sweep._store.summary import Summary


def store_counts(summary: Summary) -> TextTable:
    """Return a row for each solver of a store, with its runs by status and the time they took."""
    statuses = summary.statuses
    rows = [
        [label, *(f"{totals.counts[s]:,}" for s in statuses), format_duration(totals.seconds)]
        for label, totals in summary.solvers.items()
    ]
    return _table(["solver", *statuses, "time spent"], rows)


def tree_counts(tree: xr.DataTree) -> TextTable:
    """Return a row for each solver of a tree, with a column for each status that occurs."""
    counts = {
        label: {status: int((cube["status"] == status).sum()) for status in STATUSES}
        for label, cube in tree.children.items()
    }
    statuses = [status for status in STATUSES if any(own[status] for own in counts.values())]
    rows = [[label, *(f"{own[s]:,}" for s in statuses)] for label, own in counts.items()]
    return _table(["solver", *statuses], rows)


def machine_counts(summary: Summary) -> TextTable:
    """Return a row for each machine, with the number of runs that it made."""
    return _table(["machine", "runs"], [[k, f"{runs:,}"] for k, runs in summary.machines.items()])


def _table(header: list[str], rows: list[list[str]]) -> TextTable:
    """Return a table without a title, whose columns after the first hold numbers."""
    return TextTable("", header, "t" + "n" * (len(header) - 1), rows)
