"""Work against precision: one output against another, along a parameter such as the accuracy."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import Canvas, Series, require_scalars, variables
from sweep._analysis.figures.looks import Looks
from sweep._analysis.figures.scales import ceiling, suits_log
from sweep._analysis.figures.scaling import BAND
from sweep._analysis.selection import Runs, groups, require_numbers, shared_axes
from sweep._common.columns import FAILED
from sweep._common.errors import InputError, suggestion
from sweep._laws.steps import ACCURACIES
from sweep._study.schema import PlotSpec

_ROUNDING = 1e-9  # an error this far below those of all curves is an exact solver's


def work_precision(selected: list[Runs], spec: PlotSpec, looks: Looks) -> Figure:
    """Each point is a median in both outputs. A run that was cut short still had both."""
    (x,) = variables(spec, 1)
    selected = [runs for runs in selected if x in runs.cube]
    require_scalars(selected, x, spec.y)
    require_numbers(selected, x)
    along = _along(selected, spec)
    canvas = Canvas(selected, spec, looks, along)
    limits = ceiling(selected, x), ceiling(selected, spec.y)
    every = np.concatenate([runs.cube[x].values for runs in selected], axis=None)
    every = every[np.abs(every) < limits[0]]
    signed = every.min(initial=0) < -_ROUNDING * np.abs(every).max(initial=0)
    logx = spec.logx is not False and not signed and suits_log(selected, x, True)
    for axes, all_series in canvas.panels():
        logy = suits_log(selected, spec.y, spec.logy)
        axes.set(xscale="log" if logx else "linear", yscale="log" if logy else "linear")
        axes.grid(alpha=0.25, linewidth=0.5)
        curves = [_curve(canvas, series, x, along, limits) for series in all_series]
        errors = np.concatenate([[], *(curve[:, 0] for curve in curves if len(curve) > 1)])
        floor = _ROUNDING * np.median(errors[errors > 0]) if (errors > 0).any() else 0.0
        for series, curve in zip(all_series, curves, strict=True):
            if spec.reciprocal:
                curve[:, 0] = 1 / np.where(curve[:, 0] > floor, curve[:, 0], np.inf)
            _draw(
                canvas, axes, series, curve, -np.inf if not logx else floor * (not spec.reciprocal)
            )
    return canvas.finish("1/" * spec.reciprocal + looks.name(x), looks.name(spec.y))


def _along(selected: list[Runs], spec: PlotSpec) -> list[str]:
    """For each solver: its accuracy, or else an axis of its own, or else the last shared one."""
    known = [name for runs in selected for name in runs.axes]
    if spec.along is not None:
        if spec.along not in known:
            raise InputError(f"along: no axis {spec.along!r}{suggestion(spec.along, known)}")
        return [spec.along]
    shared, names = shared_axes(selected), []
    for runs in selected:
        free = [name for name in runs.axes if name not in spec.named]
        names += [name for name in free if name.lower() in ACCURACIES][:1] or [
            name for name in free if name not in shared
        ][-1:]
    return list(dict.fromkeys(names)) or [name for name in shared if name not in spec.named][-1:]


def _curve(
    canvas: Canvas, series: Series, x: str, along: list[str], limits: tuple[float, float]
) -> np.ndarray:
    """A row for each point: x, y, the ends of y's band, and whether a run was unfinished."""
    y, points = canvas.spec.y, []
    for _, rows in groups(series.rows, [name for name in along if name in series.runs.axes]):
        usable = (rows[x].abs() < limits[0]) & (rows[y].abs() < limits[1])
        if len(used := rows[usable & ~rows["status"].isin(FAILED)]):
            short = len(used) < len(rows) or (used["status"] != "ok").any()
            points.append([used[x].median(), used[y].median(), *used[y].quantile(BAND), short])
        else:
            canvas.sign(f"{series.label}: some settings gave no point")
    return np.array(points, np.float64).reshape(-1, 5)


def _draw(canvas: Canvas, axes: Axes, series: Series, curve: np.ndarray, floor: float) -> None:
    colour, exact = series.style["color"], curve[:, 0] <= floor
    if len(curve) and exact.all():  # it gives every precision at this price
        level = axes.axhline(curve[:, 1].min(), **series.styled(marker=""))
        canvas.lines[series.label] = level
        return
    if exact.any():
        edge = float(canvas.spec.reciprocal), "<>"[canvas.spec.reciprocal]
        style = {"color": colour, "transform": axes.get_yaxis_transform(), "clip_on": False}
        axes.plot(np.full(exact.sum(), edge[0]), curve[exact, 1], edge[1], **style)  # type: ignore[arg-type]
        canvas.sign("no error left", marker=edge[1])
    x, y, low, high, short = curve[~exact].T
    (canvas.lines[series.label],) = axes.plot(x, y, markersize=4, linewidth=1.4, **series.style)
    if canvas.spec.band is not False:
        axes.vlines(x, low, high, color=colour, alpha=0.35, linewidth=1)
    if short.any():
        axes.plot(x[short > 0], y[short > 0], "^", color=colour, fillstyle="none", markersize=9)
        canvas.sign("some runs did not finish", marker="^", fillstyle="none")
