"""Reads traces: array outputs, such as the error in each iteration, along a solver's steps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep._analysis.selection.runs import Runs

STEP = "step"  # as x, it stands for a trace's own steps
_MAX_TRACES = 200  # read in one series; more would average better, but are slow to read
_POINTS = 20  # at which traces are fitted; more follow their wiggles, and say no more of the law
_ROUNDING = 1e-13  # below this share of its greatest value, a trace is mostly rounding error


class Trace(NamedTuple):
    """One run's points. The last y is not NaN, but earlier ones may be."""

    x: np.ndarray
    y: np.ndarray
    finished: bool
    cell: int  # the run's position in the flattened cube


def is_trace(runs: Runs, name: str) -> bool:
    """Return whether a variable is a one-dimensional array in each run."""
    return name in runs.cube and runs.cube[name].ndim == len(runs.dims) + 1


def read_traces(runs: Runs, cells: Sequence[int], y: str, x: str | None) -> list[Trace]:
    """Return the traces in the first of these cells that have any point, without their padding.

    x names an array, or is None for the steps.
    """
    cube, traces = runs.cube, []
    for cell in cells[:_MAX_TRACES]:
        indices = np.unravel_index(cell, cube.status.shape)
        run = cube.isel(dict(zip(runs.dims, indices, strict=True)))
        xs, ys = run[x].values if x else _steps(run, y), run[y].values
        size = min(len(xs), len(ys))
        known = np.flatnonzero(np.isfinite(xs[:size]) & ~np.isnan(ys[:size]))
        if len(known):
            end = known[-1] + 1
            traces.append(Trace(xs[:end], ys[:end], run.status.item() == "ok", cell))
    return traces


def _steps(run: xr.Dataset, y: str) -> np.ndarray:
    """Return 1, 2, 3 and so on, or the array NAME_index in which a thinned trace has its steps."""
    index = str(run[y].dims[0]).rstrip("_").removesuffix("_step") + "_index"
    if index in run and run[index].dims == run[y].dims:
        return run[index].values
    return np.arange(1, run[y].size + 1)


def trace_points(runs: Runs, rows: pd.DataFrame, y: str, x: str) -> pd.DataFrame:
    """Return a finished row for each of some points on the traces in these rows of `Runs.frame`.

    The points are spaced evenly in ln x. They end where the shortest trace does, since beyond it
    only the slower instances would be left. A run that was stopped gives its points too, but one
    that diverged stays as a single row, with no value.
    """
    curves = {}
    has_trace = rows["status"] != "diverged"
    for trace in read_traces(runs, rows.index[has_trace], y, x if x in runs.cube else None):
        positive = np.isfinite(trace.y) & (trace.y > 0) & (trace.x > 0)
        xs, first = np.unique(trace.x[positive], return_index=True)
        ys = trace.y[positive][first]
        above = np.logical_and.accumulate(ys >= _ROUNDING * np.maximum.accumulate(ys))
        if above.sum() > 1:
            curves[trace.cell] = np.log(xs[above]), np.log(ys[above]), xs[above]
    blank = rows[~has_trace if curves else np.ones(len(rows), bool)].assign(
        **{x: np.nan, y: np.nan}
    )
    if not curves:
        return blank
    logs, _, values = min(curves.values(), key=lambda curve: curve[0][-1])
    wanted = np.linspace(max(curve[0][0] for curve in curves.values()), logs[-1], _POINTS)
    at = np.unique(np.searchsorted(logs, wanted - 1e-9).clip(max=len(logs) - 1))
    heights = [np.interp(logs[at], own_x, own_y) for own_x, own_y, _ in curves.values()]
    points = rows.loc[np.repeat(list(curves), len(at))].assign(
        **{x: np.tile(values[at], len(curves)), y: np.exp(np.ravel(heights)), "status": "ok"}
    )
    return pd.concat([points, blank]) if len(blank) else points
