"""An output against a parameter: medians, bands, laws and the runs that did not finish."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import Canvas, Series, require_scalars, variables
from sweep._analysis.figures.looks import Looks
from sweep._analysis.figures.scales import (
    Across,
    Tag,
    ceiling,
    guides,
    mark_top,
    suits_log,
    tag_lines,
    up_to_stop,
)
from sweep._analysis.medians import Quantile, median, quantile
from sweep._analysis.selection import Runs, groups, require_parameters
from sweep._analysis.text.typeset import mathematics
from sweep._common.columns import FAILED
from sweep._laws.growth import growth
from sweep._study.schema import PlotSpec

BAND = [0.1, 0.9]
_TAG_INCHES = 0.7


def scaling(selected: list[Runs], spec: PlotSpec, looks: Looks) -> Figure:
    (x,) = variables(spec, 1)
    require_scalars(selected, x, spec.y)
    require_parameters(selected, x)
    across, logy = Across.of(selected, x, spec), suits_log(selected, spec.y, spec.logy)
    canvas, top = Canvas(selected, spec, looks, [x]), ceiling(selected, spec.y)
    fitted = across.is_log and logy and spec.slopes
    tags: dict[Axes, list[Tag]] = {}
    for axes, all_series in canvas.panels(margin=_TAG_INCHES * fitted):
        all_series = [up_to_stop(series, x) for series in all_series]
        all_series = [series for series in all_series if len(series.rows)]
        across.arrange(axes, [series.rows[x] for series in all_series if x in series.rows])
        axes.set_yscale("log" if logy else "linear")
        for series in all_series:
            y = series.rows[spec.y]
            diverged = (y.abs() >= top) | (y.isna() & (series.rows["status"] == "ok"))
            line, height = _draw(canvas, axes, series, across, diverged)
            label = series.label
            if fitted and x in series.rows and height > 0:
                law, tag = _law(canvas, series, series.rows[~diverged], across)
                label += law * canvas.is_single
                if tag and not canvas.is_single:
                    tags.setdefault(axes, []).append(Tag(height, tag, series.style["color"]))
            canvas.lines[label] = line
        if across.is_log and logy:
            _draw_guides(canvas, axes, across)
    if tags:
        canvas.sign("numbers: leading slopes, with 95% intervals")
    figure = canvas.finish(across.label(canvas), looks.name(spec.y))
    for axes, own in tags.items():
        tag_lines(axes, own)
    return figure


def _draw(
    canvas: Canvas, axes: Axes, series: Series, across: Across, diverged: pd.Series
) -> tuple[Any, float]:
    """Returns the line, and the height of its right end."""
    y, x, colour = canvas.spec.y, across.name, series.style["color"]
    rows = series.rows.assign(**{y: series.rows[y].mask(diverged & series.rows[y].notna(), np.inf)})
    if x not in rows:  # the solver has no such parameter
        level, is_bound = _height(rows, y)
        style = series.styled(marker="", **({"linestyle": ":"} if is_bound else {}))
        if is_bound:
            canvas.sign("the median is a lower bound", linestyle=":")
        return axes.axhline(level if np.isfinite(level) else np.nan, **style), level
    cells = [cell for _, cell in groups(rows, [x])]
    at = across.places([cell[x].iloc[0] for cell in cells])
    heights, bounds = map(np.array, zip(*(_height(cell, y) for cell in cells), strict=True))
    heights[~np.isfinite(heights)] = np.nan
    medians = np.where(bounds, np.nan, heights)
    (line,) = axes.plot(at, medians, markersize=4, linewidth=1.4, **series.style)
    if (bounds := bounds & np.isfinite(heights)).any():
        joined = np.convolve(bounds, [1, 1, 1])[1:-1] > 0
        axes.plot(at, np.where(joined, heights, np.nan), ":", color=colour, linewidth=1.4)
        canvas.sign("the median is a lower bound", linestyle=":")
    if canvas.spec.band is not False:
        finished = [cell[y][(cell["status"] == "ok") & np.isfinite(cell[y])] for cell in cells]
        band = np.array([values.quantile(BAND) for values in finished])
        band[np.isnan(medians)] = np.nan
        axes.fill_between(at, band[:, 0], band[:, 1], color=colour, alpha=0.15, linewidth=0)
    _mark(canvas, axes, rows, across, diverged, colour)
    drawn = np.flatnonzero(np.isfinite(heights))
    return line, heights[drawn[np.argmax(at[drawn])]] if len(drawn) else math.nan


def _mark(
    canvas: Canvas, axes: Axes, rows: pd.DataFrame, across: Across, diverged: pd.Series, colour: Any
) -> None:
    y, failed = rows[canvas.spec.y], rows["status"].isin(FAILED)
    pruned = rows["status"] == "pruned"
    unfinished = (rows["status"] != "ok") & ~failed & ~diverged & ~pruned
    kinds = {
        "unfinished: a lower bound": (unfinished & y.notna(), "^"),
        "unfinished, with no value": (unfinished & y.isna(), "2"),
        "diverged, or gave no number": (diverged & ~failed, r"$\uparrow$"),
        "error or lost": (failed, "x"),
        "pruned from here on": (pruned, "8"),
    }
    for meaning, (which, marker) in kinds.items():
        at = across.places(rows[across.name][which])
        if marker != "^":
            mark_top(canvas, axes, at, meaning, marker, colour)
        elif len(at):
            axes.plot(at, y[which], marker, color=colour, fillstyle="none")
            canvas.sign(meaning, marker=marker, fillstyle="none")


def _height(rows: pd.DataFrame, y: str) -> Quantile:
    """Unfinished runs rank last. Where they are half or more, a bound is all that is known."""
    return Quantile(middle, False) if np.isfinite(middle := median(rows, y)) else quantile(rows, y)


def _law(canvas: Canvas, series: Series, rows: pd.DataFrame, across: Across) -> tuple[str, str]:
    """For a legend, and more briefly for the side of a panel."""
    found = growth(rows, canvas.spec.y, [across.name], series.runs.replicates)
    if (along := found.along.get(across.name)) is None:
        return "", ""
    slope = across.slope(along.leading)
    low, high = sorted([across.slope(along.leading_low), across.slope(along.leading_high)])
    doubt = "" if along.settled else "?"
    if doubt:
        canvas.sign("?: these runs do not settle it")
    interval = f"[{low:z.2f}, {high:z.2f}]".replace("inf", "∞")
    ends = f"^{{+{high - slope:z.2f}}}_{{-{slope - low:z.2f}}}".replace("inf", r"\infty")
    law = mathematics(found.law, [across.name])
    tag = f"${slope:z.2f}{ends}${doubt}{', log' * ('ln(' in found.law)}"
    return f": slope {slope:z.2f}{doubt} {interval},  {law}", tag


def _draw_guides(canvas: Canvas, axes: Axes, across: Across) -> None:
    """Lines of the theory's slopes, which start above the highest of the leftmost points."""
    data = [line.get_xydata() for line in axes.lines if line.get_transform() is axes.transData]
    points = np.concatenate([np.empty((0, 2)), *data])
    if not len(points := points[(points > 0).all(axis=1)]):
        return
    left, top = points[:, 0].min(), points[:, 1].max()
    start = 1.6 * points[points[:, 0] == left, 1].max()
    x = np.geomspace(left, points[:, 0].max(), 50)
    for exponent, style in guides(canvas.spec):
        y = start * (x / left) ** (slope := across.slope(exponent))
        seen = (points[:, 1].min() / 3 <= y) & (y <= 3 * top)
        (canvas.signs[f"theory: slope {slope:zg}"],) = axes.plot(x[seen], y[seen], **style)
