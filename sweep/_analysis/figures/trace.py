"""An array output along its steps: for each instance, or as a median with a band."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sweep._analysis.figures.canvas import Canvas, Series, variables
from sweep._analysis.figures.looks import Looks
from sweep._analysis.figures.scaling import BAND
from sweep._analysis.selection import Runs
from sweep._common.errors import InputError
from sweep._study.schema import PlotSpec

_TRACES_SHOWN, _TRACES_POOLED, _BAND_POINTS = 10, 200, 600
# A trace has diverged if it ends this far above every start: where others fall, and regardless.
_ASTRAY, _RUNAWAY = 1e3, 1e15
_HEADROOM = 10


class _Trace(NamedTuple):
    at: NDArray[Any]
    y: NDArray[Any]
    finished: bool

    @property
    def known(self) -> NDArray[Any]:
        return self.y[~np.isnan(self.y)]


def trace(selected: list[Runs], spec: PlotSpec, looks: Looks) -> Figure:
    x = variables(spec, 0, 1)
    for runs in selected:
        for name in (spec.y, *x):
            if name not in runs.cube or runs.cube[name].ndim != len(runs.dims) + 1:
                raise InputError(f"{name!r} is not a one-dimensional array in {runs.label!r}")
    canvas = Canvas(selected, spec, looks, [])
    drawn = [
        (axes, series, _traces(series, spec.y, x))
        for axes, all_series in canvas.panels()
        for series in all_series
    ]
    every = [each for *_, traces in drawn for each in traces]
    top = _ceiling(every)
    for axes, series, traces in drawn:
        banded = len(traces) > _TRACES_SHOWN if spec.band is None else spec.band
        if banded and len(traces) > 1:
            _draw_band(canvas, axes, series, traces, top)
        else:
            _draw_each(canvas, axes, series, traces[:_TRACES_SHOWN], top)
    for axes in canvas.figure.axes:
        axes.grid(alpha=0.25, linewidth=0.5)
        if spec.logx:
            axes.set_xscale("log")
        if spec.logy is not False and any((each.y > 0).any() for each in every):
            axes.set_yscale("log", nonpositive="mask")
    return canvas.finish(looks.name(x[0]) if x else "step", looks.name(spec.y))


def _traces(series: Series, y: str, x: list[str]) -> list[_Trace]:
    cube, traces = series.runs.cube, []
    for cell in series.rows.index[:_TRACES_POOLED]:
        place = np.unravel_index(cell, cube.status.shape)
        run = cube.isel(dict(zip(series.runs.dims, place, strict=True)))
        values = run[y].values
        at = run[x[0]].values if x else _steps(run, y)
        size = min(len(at), len(values))
        if len(known := np.flatnonzero(np.isfinite(at[:size]) & ~np.isnan(values[:size]))):
            traces.append(_Trace(at[: known[-1] + 1], values[: known[-1] + 1], run.status == "ok"))
    return traces


def _steps(run: xr.Dataset, y: str) -> NDArray[Any]:
    """A thinned trace numbers the steps that it has kept."""
    index = str(run[y].dims[0]).rstrip("_").removesuffix("_step") + "_index"
    if index in run and run[index].dims == run[y].dims:
        return run[index].values
    return np.arange(1, run[y].size + 1)


def _ceiling(traces: list[_Trace]) -> float:
    """The size at which diverging traces are cut, somewhat above all the others."""
    sizes = [np.abs(each.known) for each in traces]
    firsts = [own[own > 0][0] for own in sizes if (own > 0).any()]
    start = min(max((first for first in firsts if np.isfinite(first)), default=1.0), 1e280)
    falling = any(own[-1] < own[0] / 2 for own in sizes)
    bar = start * (_ASTRAY if falling else _RUNAWAY)
    sound = [own[np.isfinite(own)].max(initial=0) for own in sizes if own[-1] <= bar]
    return float(_HEADROOM * min(max([start, *sound]), 1e300))


def _cut(canvas: Canvas, axes: Axes, at: Any, y: Any, top: float, colour: Any) -> tuple[Any, Any]:
    """End a curve where it leaves the picture for good, and mark that place."""
    if not abs(y[-1]) > top:
        return at, y
    inside = np.flatnonzero(np.abs(y) <= top)
    end = inside[-1] + 1 if len(inside) else 0
    at, y = at[: end + 1], np.clip(y[: end + 1], -top, top)
    axes.plot(at[-1], y[-1], marker=r"$\uparrow$", markersize=9, color=colour)
    canvas.sign("diverged", marker=r"$\uparrow$")
    return at, y


def _mark_end(canvas: Canvas, axes: Axes, each: _Trace, top: float, colour: Any) -> None:
    if abs(each.y[-1]) <= top and not each.finished:
        axes.plot(each.at[-1], each.y[-1], "^", color=colour, fillstyle="none")
        canvas.sign("unfinished", marker="^", fillstyle="none")


def _draw_each(
    canvas: Canvas, axes: Axes, series: Series, traces: list[_Trace], top: float
) -> None:
    for count, each in enumerate(traces):
        marker = "." if len(each.known) == 1 else ""  # one point makes no line
        style = series.styled(marker=marker, alpha=0.25 if count else 1)
        curve = _cut(canvas, axes, each.at, each.y, top, style["color"])
        (line,) = axes.plot(*curve, linewidth=0.7 if count else 1.4, **style)
        canvas.lines.setdefault(series.label, line)
        _mark_end(canvas, axes, each, top, style["color"])


def _draw_band(
    canvas: Canvas, axes: Axes, series: Series, traces: list[_Trace], top: float
) -> None:
    """A trace keeps its last value once it has ended, so that the slowest do not take over."""
    colour = series.style["color"]
    at = np.unique(np.concatenate([each.at for each in traces]))
    at = at[np.isfinite(at) & (at >= max(np.nanmin(each.at) for each in traces))]
    spreads = (spread(1, len(at), _BAND_POINTS // 2) for spread in (np.linspace, np.geomspace))
    at = at[np.unique(np.concatenate(list(spreads)).round().astype(int)) - 1]
    held = []
    for each in traces:
        known = np.isfinite(each.at) & ~np.isnan(each.y)
        order = np.argsort(each.at[known], kind="stable")
        y = np.clip(each.y[known][order], -2 * top, 2 * top)
        # Between its own points a trace is read off the line that would be drawn.
        logs = (y > 0).all() and canvas.spec.logy is not False
        between = np.interp(at, each.at[known][order], np.log(y) if logs else y)
        held.append(np.exp(between) if logs else between)
        _cut(canvas, axes, each.at, each.y, top, colour)
        _mark_end(canvas, axes, each, top, colour)
    low, high, middle = np.quantile(held, [*BAND, 0.5], axis=0)
    # Once most traces have ended, the median only repeats their last values.
    running = at <= np.median([np.nanmax(each.at) for each in traces])
    running[0] = True
    style = series.styled(marker="." if running.sum() == 1 else "")
    (canvas.lines[series.label],) = axes.plot(
        *_cut(canvas, axes, at[running], middle[running], top, colour), linewidth=1.4, **style
    )
    edges = np.where(np.abs(middle) <= top, np.clip([low, high], -top, top), np.nan)
    axes.fill_between(at, *edges, color=colour, alpha=0.15, linewidth=0)
    canvas.sign("10% to 90% of the instances", linestyle="-", linewidth=7, alpha=0.2)
