"""The figure "work-precision": one output y, such as seconds, against another x, such as an error.

Each solver makes a curve as a parameter varies, by default the accuracy that it is asked for. Each
point is the median over instances of both outputs. A run that was cut short still has both, so it
counts, and its point is marked. An error of zero cannot be drawn on a logarithmic axis, and is
marked at the edge instead.
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import Canvas
from sweep._analysis.figures.request import Request
from sweep._analysis.figures.series import SPREAD, Series
from sweep._analysis.selection.axes import require_numbers, shared_axes
from sweep._analysis.selection.runs import groups
from sweep._common.columns import FAILED
from sweep._common.errors import InputError, suggestion
from sweep._laws.variables import ACCURACIES
from sweep._study.schema import PlotSpec

# An error this far below the others is an exact solver's rounding, and counts as zero. A smaller
# factor would let rounding errors stretch the axis, and a larger one would hide real errors.
_ROUNDING = 1e-9


def draw(request: Request) -> Figure:
    """Draw a curve for each series, with the spread of y as vertical bars."""
    spec, (x,) = request.spec, request.x_names(1)
    request = request.having(x)
    request.require_scalars(x, spec.y)
    require_numbers(request.selected, x)
    along = _curve_parameters(request)
    canvas = Canvas(request, along)
    thresholds = {name: request.divergence_threshold(name) for name in (x, spec.y)}
    values = request.ordinary_values(x)
    is_signed = values.min(initial=0) < -_ROUNDING * np.abs(values).max(initial=0)
    logx = not is_signed and request.use_log(x, spec.logx is not False)
    logy = request.use_log(spec.y, spec.logy)
    for axes, all_series in canvas.panels():
        axes.set(xscale="log" if logx else "linear", yscale="log" if logy else "linear")
        curves = [_curve(series, x, spec.y, along, thresholds) for series in all_series]
        # A solver with a single point may be an exact one, and so does not set the floor.
        errors = np.concatenate([[], *(curve["x"] for curve in curves if len(curve) > 1)])
        floor = _ROUNDING * np.median(errors[errors > 0]) if (errors > 0).any() else 0.0
        for series, curve in zip(all_series, curves, strict=True):
            is_zero = curve["x"] <= floor
            if spec.reciprocal:
                curve["x"] = 1 / np.where(is_zero, np.inf, curve["x"])
            _draw_curve(series, curve, is_zero & logx, spec)
    xlabel = request.style.name(x)
    return canvas.finish(f"1/{xlabel}" if spec.reciprocal else xlabel, request.style.name(spec.y))


def _curve_parameters(request: Request) -> list[str]:
    """Return the parameters that vary along the curves.

    Unless the user names one, each solver contributes its accuracy, or else its last own axis. If
    no solver has either, it is the last shared axis.
    """
    selected, spec = request.selected, request.spec
    if spec.along is not None:
        known = [name for runs in selected for name in runs.axes]
        if spec.along not in known:
            raise InputError(f"along: no axis {spec.along!r}{suggestion(spec.along, known)}")
        return [spec.along]
    shared, names = shared_axes(selected), []
    for runs in selected:
        unused = [name for name in runs.axes if name not in spec.named]
        accuracies = [name for name in unused if name.lower() in ACCURACIES]
        names += accuracies[:1] or [name for name in unused if name not in shared][-1:]
    return list(dict.fromkeys(names)) or [name for name in shared if name not in spec.named][-1:]


def _curve(
    series: Series, x: str, y: str, along: list[str], thresholds: dict[str, float]
) -> pd.DataFrame:
    """Return a row for each point: the medians `x` and `y`, and y's spread from `low` to `high`.

    `incomplete` is 1 if a run did not finish or is left out, and else 0. Runs that failed, or in
    which an output reached its threshold of divergence, are left out. If that leaves a point with
    no run, a note is added to the legend.
    """
    points = []
    for _, rows in groups(series.rows, [name for name in along if name in series.runs.axes]):
        in_range = (rows[x].abs() < thresholds[x]) & (rows[y].abs() < thresholds[y])
        used = rows[in_range & ~rows["status"].isin([*FAILED, "diverged"])]
        if len(used):
            incomplete = (used["status"] == "ok").sum() < len(rows)
            points.append([*used[[x, y]].median(), *used[y].quantile(SPREAD), incomplete])
        else:
            series.legend.explain(f"{series.label}: some settings gave no point")
    return pd.DataFrame(points, columns=["x", "y", "low", "high", "incomplete"], dtype=float)


def _draw_curve(series: Series, curve: pd.DataFrame, is_exact: pd.Series, spec: PlotSpec) -> None:
    """Draw the rows of `_curve`. Those that `is_exact` selects go to the edge of the panel."""
    exact_work = curve["y"][is_exact]
    if len(curve) and is_exact.all():  # the solver gives every precision at this price
        series.level(exact_work.min())
        return
    side, marker = (1.0, ">") if spec.reciprocal else (0.0, "<")
    at, edge = np.full(len(exact_work), side), series.axes.get_yaxis_transform()
    series.mark(at, exact_work, marker, "no error left", "full", transform=edge, clip_on=False)
    points = curve[~is_exact]
    series.line(points.x, points.y)
    if spec.band is not False:
        colour = series.style["color"]
        series.axes.vlines(points.x, points.low, points.high, color=colour, alpha=0.35, linewidth=1)
    marked = points[points.incomplete > 0]
    series.mark(marked.x, marked.y, "^", "some runs did not finish", markersize=9)
