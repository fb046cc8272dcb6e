"""An output against a parameter: medians, bands, fitted slopes and unfinished runs."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from sweep._analysis.figures.canvas import (
    Canvas,
    Colours,
    Series,
    legend_below,
    literal,
    median,
    require_scalars,
    shared_axes,
    symbol,
    variables,
)
from sweep._analysis.regression import power_law
from sweep._analysis.selection import Runs, groups, require_parameters, shown
from sweep._columns import FAILED
from sweep._errors import InputError
from sweep._study.schema import PlotSpec

_BAND = [0.1, 0.9]


def scaling(selected: list[Runs], spec: PlotSpec, colours: Colours) -> Figure:
    (x,) = variables(spec, 1)
    require_scalars(selected, x, spec.y)
    require_parameters(selected, x)
    logx, logy = _suits_log(selected, x, spec.logx), _suits_log(selected, spec.y, spec.logy)
    if spec.reciprocal and not _suits_log(selected, x, None):
        raise InputError(f"reciprocal needs positive values of {x!r}")
    canvas = Canvas(selected, spec, colours, [x])
    lines = sum(
        np.prod([r.cube.sizes[a] for a in r.axes if a != x and a not in shared_axes(selected)])
        for r in selected
    )
    for axes, all_series in canvas.panels(3.3 + 0.17 * min(lines, 20), sharey=True):
        axes.set(xscale="log" if logx else "linear", yscale="log" if logy else "linear")
        entries: dict[str, Any] = {}
        marks: dict[str, Any] = {}
        for series in all_series:
            label, handle = _draw_scaling(axes, series, spec, x, logx and logy, marks)
            entries[label] = handle
        for exponent in np.atleast_1d(spec.theory) if spec.theory is not None else ():
            slope = -exponent if spec.reciprocal else exponent
            entries |= _guide(axes, slope) if logx and logy else {}
        axes.set_xlabel(("1/" if spec.reciprocal else "") + symbol(x))
        axes.set_ylabel(symbol(spec.y) if axes.get_subplotspec().is_first_col() else "")  # type: ignore[union-attr]
        axes.grid(alpha=0.25, linewidth=0.5)
        ticks = np.unique(
            [v for s in all_series if x in s.rows and logx for v in _across(s.rows, x, spec)]
        )
        if 0 < len(ticks) <= 6 and ticks[-1] < 50 * ticks[0]:  # too narrow for powers of ten
            axes.set_xticks(ticks, [f"{tick:.4g}" for tick in ticks])
            axes.xaxis.set_minor_formatter(NullFormatter())
        legend_below(axes, entries | marks)
    return canvas.figure


def _suits_log(selected: list[Runs], name: str, wanted: bool | None) -> bool:
    columns = [runs.cube[name].values.ravel() for runs in selected if name in runs.cube]
    if any(column.dtype.kind not in "if" for column in columns):
        return False
    values = np.concatenate(columns)
    return bool((values > 0).any() and (not (values <= 0).any() if wanted is None else wanted))


def _across(rows: pd.DataFrame, x: str, spec: PlotSpec) -> Any:
    if rows[x].dtype.kind not in "if":
        return np.array([literal(shown(value)) for value in rows[x]])
    return 1 / rows[x].to_numpy() if spec.reciprocal else rows[x].to_numpy()


def _draw_scaling(
    axes: Axes, series: Series, spec: PlotSpec, x: str, fitted: bool, marks: dict[str, Any]
) -> tuple[str, Any]:
    rows, y, colour = series.rows, spec.y, series.style["color"]
    if x not in rows:  # the solver has no such parameter
        level = median(rows, y)
        line = axes.axhline(
            level if np.isfinite(level) else np.nan, **series.style | {"marker": ""}
        )
        return series.label, line
    cells = [cell for _, cell in groups(rows, [x])]
    at = [_across(cell.head(1), x, spec)[0] for cell in cells]
    medians = np.array([median(cell, y) for cell in cells])
    band = np.array([cell[y][cell["status"] == "ok"].quantile(_BAND) for cell in cells])
    band[~np.isfinite(medians)] = medians[~np.isfinite(medians)] = np.nan
    (line,) = axes.plot(at, medians, markersize=4, linewidth=1.4, **series.style)
    axes.fill_between(at, band[:, 0], band[:, 1], color=colour, alpha=0.15, linewidth=0)

    failed, unfinished = rows["status"].isin(FAILED), rows["status"] != "ok"
    bounded = unfinished & ~failed & np.isfinite(rows[y])
    kinds = {
        "unfinished: a lower bound": (bounded, "^"),
        "unfinished, with no value": (unfinished & ~failed & ~bounded, "2"),
        "error or lost": (failed, "x"),
    }
    for name, (which, marker) in kinds.items():
        if which.any():
            style: dict[str, Any] = {"marker": marker, "linestyle": "", "fillstyle": "none"}
            marks[name] = mpl.lines.Line2D([], [], color="0.3", **style)
            heights = rows[y][which] if marker == "^" else np.full(which.sum(), 0.98)
            style["transform"] = axes.transData if marker == "^" else axes.get_xaxis_transform()
            axes.plot(_across(rows[which], x, spec), heights, color=colour, **style)
    law = power_law(rows, y, [x], series.runs.over) if fitted else None
    if law is None or np.isnan(law.exponent[0]):
        return series.label, line
    slope, margin = law.exponent[0] * (-1 if spec.reciprocal else 1), (law.high - law.exponent)[0]
    if law.warning:
        marks["* the fit has a warning; see sweep fit"] = mpl.lines.Line2D([], [], linestyle="")
    interval = f" ± {margin:.2f}" if np.isfinite(margin) else ""
    return f"{series.label}: slope {slope:z.2f}{interval}{'*' * bool(law.warning)}", line


def _guide(axes: Axes, slope: float) -> dict[str, Any]:
    """A line of the theory's slope, which starts above the highest of the leftmost points."""
    data = [
        np.asarray(line.get_xydata())
        for line in axes.lines
        if line.get_transform() is axes.transData
    ]
    points = np.concatenate([np.empty((0, 2)), *data])
    if not len(points := points[(points > 0).all(axis=1)]):
        return {}
    left, top = points[:, 0].min(), points[:, 1].max()
    start = 1.6 * points[points[:, 0] == left, 1].max()
    x = np.geomspace(left, points[:, 0].max(), 50)
    y = start * (x / left) ** slope
    seen = (points[:, 1].min() / 3 <= y) & (y <= 3 * top)
    (line,) = axes.plot(x[seen], y[seen], color="0.55", linewidth=0.9, linestyle=(0, (6, 3)))
    return {f"theory: slope {slope:g}": line}
