"""The figure "trace": an array output, such as the error in each iteration, along its steps.

A *trace* is that array in one run. A series of few traces is drawn one by one, and a series of
many as their median with a band. Where the user asks for no band, only the first few are drawn. A
trace that diverges is cut off at a *ceiling* somewhat above all the others, so that it does not
flatten them.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import Canvas
from sweep._analysis.figures.request import Request
from sweep._analysis.figures.series import SPREAD, Series
from sweep._analysis.selection.traces import Trace, is_trace, read_traces
from sweep._common.errors import InputError

_MAX_DRAWN = 10  # more single traces would hide each other
_BAND_POINTS = 600  # more would make a band smoother, but slower to draw
# A trace has diverged if it ends this factor above every trace's start. The first factor applies if
# some trace falls to below half of its start, and the second if none does. Smaller factors would
# cut off quantities that are meant to grow.
_DIVERGED_IF_OTHERS_FALL, _DIVERGED = 1e3, 1e15
_HEADROOM = 10  # the ceiling is this factor above the traces that have not diverged
_MAX_START, _MAX_PEAK = 1e280, 1e300  # these keep the products with those factors finite


def draw(request: Request) -> Figure:
    """Draw the array y against the array x, or against its steps."""
    spec, x = request.spec, request.x_names(0, 1)
    for runs in request.selected:
        for name in (spec.y, *x):
            if not is_trace(runs, name):
                raise InputError(f"{name!r} is not a one-dimensional array in {runs.label!r}")
    canvas = Canvas(request, [])
    all_series = [series for _, in_panel in canvas.panels() for series in in_panel]
    contents = [
        (series, read_traces(series.runs, series.rows.index, spec.y, next(iter(x), None)))
        for series in all_series
    ]
    all_traces = [trace for _, traces in contents for trace in traces]
    ceiling, allow_log = _ceiling(all_traces), spec.logy is not False
    for series, traces in contents:
        as_band = len(traces) > _MAX_DRAWN if spec.band is None else spec.band
        if as_band and len(traces) > 1:
            _draw_band(series, traces, ceiling, allow_log)
        else:
            _draw_each(series, traces[:_MAX_DRAWN], ceiling)
    for axes in canvas.figure.axes:
        if spec.logx:
            axes.set_xscale("log")
        if allow_log and any((trace.y > 0).any() for trace in all_traces):
            axes.set_yscale("log", nonpositive="mask")
    return canvas.finish(request.style.name(x[0]) if x else "step", request.style.name(spec.y))


def _ceiling(traces: list[Trace]) -> float:
    """Return the magnitude at which diverging traces are cut off."""
    sizes = [np.abs(trace.y[~np.isnan(trace.y)]) for trace in traces]
    starts = [size[size > 0][0] for size in sizes if (size > 0).any()]
    start = min(max(filter(np.isfinite, starts), default=1.0), _MAX_START)
    any_falls = any(size[-1] < size[0] / 2 for size in sizes)
    limit = start * (_DIVERGED_IF_OTHERS_FALL if any_falls else _DIVERGED)
    peaks = [size[np.isfinite(size)].max(initial=0) for size in sizes if size[-1] <= limit]
    return float(_HEADROOM * min(max([start, *peaks]), _MAX_PEAK))


def _cut_off(
    series: Series, x: np.ndarray, y: np.ndarray, ceiling: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return a curve up to where it passes the ceiling for good, and draw a mark there."""
    if abs(y[-1]) > ceiling:
        last_inside = np.flatnonzero(np.abs(y) <= ceiling).max(initial=-1)
        x, y = x[: last_inside + 2], np.clip(y[: last_inside + 2], -ceiling, ceiling)
        series.mark(x[-1], y[-1], r"$\uparrow$", "diverged", "full", markersize=9)
    return x, y


def _mark_unfinished(series: Series, trace: Trace, ceiling: float) -> None:
    """Mark the end of a trace whose run did not finish, unless it has diverged."""
    if abs(trace.y[-1]) <= ceiling and not trace.finished:
        series.mark(trace.x[-1], trace.y[-1], "^", "unfinished")


def _marker(points: Any) -> dict[str, Any]:
    """Return the marker for a curve: a dot if it has only one point, which makes no line."""
    return {"marker": "." if points == 1 else "", "markersize": None}


def _draw_each(series: Series, traces: list[Trace], ceiling: float) -> None:
    """Draw the first trace in full colour, and the others faintly."""
    for index, trace in enumerate(traces):
        style: dict[str, Any] = series.style | _marker(np.sum(~np.isnan(trace.y)))
        if index > 0:
            style |= {"alpha": 0.25, "linewidth": 0.7}
        (line,) = series.axes.plot(*_cut_off(series, trace.x, trace.y, ceiling), **style)
        series.legend.series.setdefault(series.label, line)
        _mark_unfinished(series, trace, ceiling)


def _draw_band(series: Series, traces: list[Trace], ceiling: float, allow_log: bool) -> None:
    """Draw the pointwise median and spread, from where all the traces have begun.

    A trace keeps its last value once it has ended, so that the slowest do not take over.
    """
    x = np.unique(np.concatenate([trace.x for trace in traces]))
    x = x[np.isfinite(x) & (x >= max(np.nanmin(trace.x) for trace in traces))]
    # Thin the points so that they suit both a linear and a logarithmic axis.
    ranks = [spacing(1, len(x), _BAND_POINTS // 2) for spacing in (np.linspace, np.geomspace)]
    x = x[np.unique(np.round(ranks).astype(int)) - 1]
    resampled = []
    for trace in traces:
        known = np.flatnonzero(np.isfinite(trace.x) & ~np.isnan(trace.y))
        known = known[np.argsort(trace.x[known], kind="stable")]
        xs, ys = trace.x[known], np.clip(trace.y[known], -2 * ceiling, 2 * ceiling)
        # Between its own points, a trace is read off the line that would be drawn.
        if allow_log and (ys > 0).all():
            resampled.append(np.exp(np.interp(x, xs, np.log(ys))))
        else:
            resampled.append(np.interp(x, xs, ys))
        _cut_off(series, trace.x, trace.y, ceiling)
        _mark_unfinished(series, trace, ceiling)
    low, high, median = np.quantile(resampled, [*SPREAD, 0.5], axis=0)
    # Once most traces have ended, the median only repeats their last values.
    running = x <= np.median([np.nanmax(trace.x) for trace in traces])
    running[0] = True
    curve = _cut_off(series, x[running], median[running], ceiling)
    series.line(*curve, **_marker(running.sum()))
    low, high = np.where(np.abs(median) <= ceiling, np.clip([low, high], -ceiling, ceiling), np.nan)
    series.band(x, low, high, "10% to 90% of the instances")
