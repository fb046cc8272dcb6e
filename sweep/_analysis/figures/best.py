"""A map over two axes of the best value of a third."""

from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import Canvas, require_scalars, variables
from sweep._analysis.figures.looks import Looks, literal
from sweep._analysis.medians import median
from sweep._analysis.selection import Runs, groups
from sweep._common.errors import InputError
from sweep._common.where import display_text
from sweep._study.schema import PlotSpec


def best(selected: list[Runs], spec: PlotSpec, looks: Looks) -> Figure:
    x, up = variables(spec, 2)
    selected = [
        runs
        for runs in (each.against(spec.best) for each in selected)
        if {x, up, spec.best} <= set(runs.spanning)
    ]
    if not selected:
        raise InputError(f"no solver has the axes {x}, {up} and {spec.best}")
    require_scalars(selected, spec.y)
    spec = spec.model_copy(update={"col": spec.col or "solver"})
    canvas = Canvas(selected, spec, looks, [x, up, spec.best])
    choices = pd.unique(np.concatenate([runs.levels(spec.best) for runs in selected]))
    palette = mpl.colormaps["viridis"].resampled(max(len(choices), 2))
    for axes, all_series in canvas.panels(sharey=False, margin=0.5):
        if len(all_series) > 1:
            raise InputError("each panel needs one map; fix the other axes with where, row or col")
        for series in all_series:
            levels = [pd.Index(series.runs.levels(name)) for name in (up, x)]
            winners = np.full([len(level) for level in levels], np.nan)
            for key, rows in groups(series.rows, [up, x]):
                i, j = (level.get_loc(v) for level, v in zip(levels, key.values(), strict=True))
                medians = [
                    (median(cell, spec.y), k[spec.best]) for k, cell in groups(rows, [spec.best])
                ]
                text, dark = "none\nfinished", False
                if finite := [pair for pair in medians if np.isfinite(pair[0])]:
                    winners[i, j] = pd.Index(choices).get_loc(winner := min(finite)[1])
                    text, dark = literal(display_text(winner)), winners[i, j] < palette.N / 2
                if len(medians) < len(series.runs.levels(spec.best)):
                    text += f"\n(of {len(medians)} run)"
                axes.text(j, i, text, ha="center", va="center", color="w" if dark else "k", size=9)
            axes.imshow(
                winners, palette, vmin=-0.5, vmax=palette.N - 0.5, aspect="auto", origin="lower"
            )
            for level, set_ticks in zip(levels, (axes.set_yticks, axes.set_xticks), strict=True):
                set_ticks(range(len(level)), [_tick(value) for value in level])
        what = f"{looks.name(spec.best)} with the least {looks.name(spec.y)}"
        axes.set_title(f"{axes.get_title()}\n{what}", fontsize=10)
    return canvas.finish(looks.name(x), looks.name(up))


def _tick(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else literal(display_text(value))
