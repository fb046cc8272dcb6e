"""Warns about the conditions under which runs were made, where these may spoil a conclusion.

Fits, comparisons, tables and figures all give the same warnings: about a parameter that is
confounded with x or badly tuned, about pooled machines or versions of the code, and about
unreliable timings.
"""

from collections.abc import Iterator

import pandas as pd

from sweep._analysis.measurements.cubes import TIMING
from sweep._analysis.selection.runs import AT_EDGE, WINNER, Runs
from sweep._common.where import display_text
from sweep._study.groups import members

# A run has waited if its wall time exceeds this multiple of its CPU time, plus these seconds.
# Lower values would notice a lighter load, but also the ordinary jitter of short runs.
_WAIT_FACTOR, _WAIT_SECONDS = 1.5, 1e-3
# Below these seconds, over a fifth of a timing is the clock and cold caches, not the solver. The
# first floor is for a run of one or two calls, and the second for a run of more.
_FLOOR_ONCE, _FLOOR_REPEATED = 5e-5, 2e-6
# The shares of runs that may have waited, or be below the floor, before it is worth a warning.
_WAIT_SHARE, _FLOOR_SHARE = 0.1, 0.05


class RunConditionWarning(UserWarning):
    """A figure shows runs that were made under conditions that may have spoilt them."""


def is_time(runs: Runs, y: str) -> bool:
    """Return whether an output is a timing, which depends on the machine."""
    return y.endswith("seconds") or TIMING in runs.cube[y].attrs


def machines(rows: pd.DataFrame) -> set[str]:
    """Return the names of the machines that made these runs, as far as they are recorded."""
    return set(rows.get("machine", ())) - {""}


def condition_warnings(runs: Runs, rows: pd.DataFrame, y: str) -> Iterator[str]:
    """Yield the warnings for an analysis of y that pools these rows of `runs.frame`."""
    for name, dim in runs.replaced_dims.items():
        if "expr" in runs.cube[name].attrs:
            continue  # it is computed from the dimension, and not one of several linked parameters
        for other in members(dim):
            varies = other in runs.cube.coords and len(runs.levels(other)) > 1
            if varies and other not in runs.named:
                yield f"{other} varies together with {name}, and its effect is included"
    if runs.best:
        yield from _tuning_warnings(runs, rows)
    if is_time(runs, y) and (count := len(machines(rows))) > 1:
        yield f"timings from {count} machines are pooled"
    if runs.origins and "provenance" in rows and len(rows):
        first, *others = (runs.origins[int(index)] for index in rows["provenance"].unique())
        if not all(map(first.matches, others)):
            yield "runs of different versions of the code are pooled"
    # How a timing from elsewhere was taken is not known.
    if y.endswith("seconds") and "seconds" in rows and TIMING not in runs.cube[y].attrs:
        yield from _timing_warnings(rows[rows["status"] == "ok"], y, runs.metric_column("repeats"))


def _tuning_warnings(runs: Runs, rows: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if a better value may lie outside the grid, or if the winner is flattered."""
    cells = rows.drop_duplicates([dim for dim in runs.dims if dim not in runs.over] or "solver")
    for side, end, further in (-1, "least", "smaller"), (1, "greatest", "larger"):
        if AT_EDGE in cells and len(winners := cells[WINNER][cells[AT_EDGE] == side]):
            value = f", {display_text(winners.iloc[0])}," if winners.nunique() == 1 else ""
            yield (
                f"the best {runs.best} is at the edge of the grid: the {end} that was tried{value} "
                f"wins in {len(winners)} of {len(cells)} cases (try a {further} one)"
            )
    if not runs.replicates.instances:
        yield f"with one instance, {runs.best} is tuned on the runs that it is judged by"


def _timing_warnings(rows: pd.DataFrame, y: str, repeats_column: str | None) -> Iterator[str]:
    """Yield a warning if many of these finished runs waited, or were too short to time.

    `repeats_column` counts the timed calls of each run. It is None if the store has no such count.
    """
    wall = rows["seconds"]
    if y != "cpu_seconds" and "cpu_seconds" in rows:
        waited = wall > _WAIT_FACTOR * rows["cpu_seconds"] + _WAIT_SECONDS
        if waited.mean() > _WAIT_SHARE:
            yield (
                "wall time is far above CPU time in over a tenth of the runs: the machine was "
                "busy, or the solver waits (use cpu_seconds, or fewer workers)"
            )
    repeated = rows[repeats_column] > 2 if repeats_column else pd.Series(False, rows.index)
    if (~repeated & (wall < _FLOOR_ONCE)).mean() > _FLOOR_SHARE:
        yield "some times are at the clock's floor, under 50 µs and taken once (set repeats: auto)"
    if (repeated & (wall < _FLOOR_REPEATED)).mean() > _FLOOR_SHARE:
        yield "some times are at the clock's floor, under 2 µs (leave out the smallest sizes)"
