"""The figure "best": a map over two axes of the best value of a third parameter.

It shows, for instance, the best step size for each n and eps. `selection.tuning` finds the winners.
"""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import Canvas
from sweep._analysis.figures.request import Request
from sweep._analysis.figures.series import Series
from sweep._analysis.figures.style import escape
from sweep._analysis.selection.runs import TRIED, WINNER, groups
from sweep._common.errors import InputError
from sweep._common.where import display_text


def draw(request: Request) -> Figure:
    """Draw a map in each panel. By default each solver has its own column of panels."""
    spec, name = request.spec, request.style.name
    across, up = request.x_names(2)
    selected = [runs for runs in request.selected if runs.best and {across, up} <= {*runs.all_axes}]
    if not selected:
        raise InputError(f"no solver has the axes {across}, {up} and {spec.best}")
    spec = spec.model_copy(update={"col": spec.col or "solver"})
    request = request._replace(selected=selected, spec=spec)
    request.require_scalars(spec.y)
    canvas, best = Canvas(request, [across, up], [TRIED]), selected[0].best
    candidates = pd.Index(np.concatenate([runs.candidates for runs in selected])).unique()
    if candidates.dtype.kind in "if":
        candidates = candidates.sort_values()
    for axes, all_series in canvas.panels(sharey=False, margin=0.5, grid=False):
        if len(all_series) > 1:
            raise InputError("each panel needs one map; fix the other axes with where, row or col")
        if all_series:
            _draw_map(all_series[0], request, candidates)
        subtitle = f"{name(best)} with the least {name(spec.y)}"
        axes.set_title(f"{axes.get_title()}\n{subtitle}", fontsize=10)
    return canvas.finish(name(across), name(up))


def _draw_map(series: Series, request: Request, candidates: pd.Index) -> None:
    """Colour each cell by its best candidate, and write that value in it."""
    across, up = request.x_names(2)
    axes, palette = series.axes, mpl.colormaps["viridis"].resampled(max(len(candidates), 2))
    rows, columns = (pd.Index(series.runs.levels(name)) for name in (up, across))
    winners = np.full((len(rows), len(columns)), np.nan)
    for key, cell in groups(series.rows, [up, across]):
        i, j = rows.get_loc(key[up]), columns.get_loc(key[across])
        text, winner, tried = "none\nfinished", cell[WINNER].iloc[0], cell[TRIED].iloc[0]
        if not pd.isna(winner):
            text, winners[i, j] = escape(display_text(winner)), candidates.get_loc(winner)
        if tried < len(series.runs.candidates):
            text += f"\n(of {tried} run)"
        colour = "w" if winners[i, j] < palette.N / 2 else "k"  # viridis starts dark; NaN is white
        axes.text(j, i, text, ha="center", va="center", color=colour, size=9)
    axes.imshow(winners, palette, vmin=-0.5, vmax=palette.N - 0.5, aspect="auto", origin="lower")
    axes.set_yticks(range(len(rows)), map(_tick_label, rows))
    axes.set_xticks(range(len(columns)), map(_tick_label, columns))


def _tick_label(value: Any) -> str:
    """Return a parameter's value as text, with three digits if it is a float."""
    return f"{value:.3g}" if isinstance(value, float) else escape(display_text(value))
