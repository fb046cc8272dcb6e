"""Reduces the runs to as many rows as a page can hold, and says what that has cost.

First the replicates of each setting are *pooled* into one row. If that is not enough, the longest
axes are *thinned* to evenly spaced values. All solvers keep the same values, so their rows can
still be paired.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep._common.columns import FAILED
from sweep._common.text import listed, plural

# The number of runs behind a row, and of those that did not finish. No user's name has a slash.
RUNS, UNFINISHED = "/runs", "/unfinished"


class SolverRows(NamedTuple):
    """One solver's rows.

    Attributes:
        keys: The parameters that tell settings apart. Rows that agree in these are replicates.
        outputs: The columns of numbers that were measured.
    """

    frame: pd.DataFrame
    keys: list[str]
    outputs: list[str]


class Reduction(NamedTuple):
    """The rows that remain, and sentences for the reader on what was done to them."""

    solvers: list[SolverRows]
    is_pooled: bool
    notes: list[str]


def reduce_rows(solvers: Sequence[SolverRows], limit: int) -> Reduction:
    """Return about `limit` rows at most, given a row for each run."""
    rows = [each._replace(frame=_counted(each.frame)) for each in solvers]
    total, notes = _length(rows), []
    if total <= limit:
        return Reduction(rows, False, [])
    pooled = [_pool(each) for each in rows]
    if is_pooled := _length(pooled) < total:
        rows = pooled
        notes.append(
            f"To keep this page small, its {total:,} runs are pooled into "
            f"{plural(_length(rows), 'median')}, each over the replicates of one setting. A median "
            "is marked as a bound if any of its runs did not finish, and ratios are of medians."
        )
    if _length(rows) > limit:
        rows, note = _thin(rows, limit)
        notes.append(note)
    return Reduction(rows, is_pooled, notes)


def _counted(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of single runs with the columns that count them."""
    return frame.assign(**{RUNS: 1, UNFINISHED: (frame["status"] != "ok").astype(int)})


def _length(solvers: Sequence[SolverRows]) -> int:
    """Return the number of rows of all solvers."""
    return sum(len(each.frame) for each in solvers)


def _total(solvers: Sequence[SolverRows], column: str) -> int:
    """Return the sum of a column over all solvers."""
    return sum(int(each.frame[column].sum()) for each in solvers)


def _pool(rows: SolverRows) -> SolverRows:
    """Return a row for each setting, with the lower bound of `censored_quantile` on each median.

    Its other columns are those of one run: one that did not finish, if there is any.
    """
    frame = rows.frame.reset_index(drop=True)
    setting = frame.groupby(rows.keys or ["solver"], dropna=False, sort=False).ngroup()
    values = frame[rows.outputs].to_numpy(np.float64, copy=True)
    values[np.isnan(values) & frame[[UNFINISHED]].to_numpy(bool)] = -np.inf
    values[(frame["status"] == "diverged").to_numpy()] = np.inf
    values[frame["status"].isin(FAILED).to_numpy()] = np.nan
    medians = pd.DataFrame(values, columns=rows.outputs).groupby(setting).median()
    counts = frame[[RUNS, UNFINISHED]].groupby(setting).sum()
    examples = frame.loc[frame[UNFINISHED].groupby(setting).idxmax()].reset_index(drop=True)
    examples[rows.outputs] = medians.where(np.isfinite(medians))
    examples[[RUNS, UNFINISHED]] = counts
    return rows._replace(frame=examples)


def _thin(solvers: list[SolverRows], limit: int) -> tuple[list[SolverRows], str]:
    """Keep fewer values of the longest axes until the rows fit. Return them, with a sentence."""
    axes = {}  # the number of an axis's values, and for each solver the rank of each row's value
    for name in dict.fromkeys(name for each in solvers for name in each.keys):
        columns = {at: each.frame[name] for at, each in enumerate(solvers) if name in each.keys}
        joined = pd.concat(columns.values())
        ranks, levels = pd.factorize(joined, sort=joined.dtype.kind in "if", use_na_sentinel=False)
        ends = np.cumsum([len(column) for column in columns.values()])
        axes[name] = len(levels), dict(zip(columns, np.split(ranks, ends[:-1]), strict=True))
    kept = {name: count for name, (count, _) in axes.items()}
    masks = [np.ones(len(each.frame), bool) for each in solvers]
    while (length := sum(map(np.sum, masks))) > limit and max(kept.values(), default=1) > 1:
        longest = max(kept, key=kept.__getitem__)
        kept[longest] = max(1, math.floor(kept[longest] * max(limit / length, 0.5)))
        masks = [np.ones(len(each.frame), bool) for each in solvers]
        for name, (count, ranks_by_solver) in axes.items():
            is_kept = np.zeros(count, bool)
            is_kept[np.linspace(0, count - 1, kept[name]).round().astype(int)] = True
            for at, own in ranks_by_solver.items():
                masks[at] &= is_kept[own]
    thinned = [
        each._replace(frame=each.frame[mask]) for each, mask in zip(solvers, masks, strict=True)
    ]
    shares = [
        f"{kept[name]:,} of the {count:,} values of {name}"
        for name, (count, _) in axes.items()
        if kept[name] < count
    ]
    runs, unfinished = (_total(solvers, k) - _total(thinned, k) for k in (RUNS, UNFINISHED))
    return thinned, (
        f"The view holds only {listed(shares)}, evenly spaced. That leaves out "
        f"{plural(runs, 'run')}, of which {unfinished:,} did not finish. The conclusions, figures "
        "and tables are made from all runs."
    )
