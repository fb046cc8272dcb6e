"""Dolan and Moré's performance profile."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import Canvas, require_scalars
from sweep._analysis.figures.looks import Looks
from sweep._analysis.selection import Runs
from sweep._common.errors import InputError
from sweep._study.schema import PlotSpec


def profile(selected: list[Runs], spec: PlotSpec, looks: Looks) -> Figure:
    """The share of tasks that a solver does within a factor of the best."""
    require_scalars(selected, spec.y)
    own_axes = [set(runs.spanning) for runs in selected]
    tasks = spec.x or [name for name in selected[0].spanning if all(name in a for a in own_axes)]
    tasks = list(dict.fromkeys([*tasks, *selected[0].over]))
    tasks = [name for name in tasks if name not in (spec.color or ())]
    if not tasks or not all(set(tasks) <= axes for axes in own_axes):
        raise InputError("a profile needs axes that all its solvers share; choose solvers or x")
    canvas = Canvas(selected, spec, looks, tasks)
    counts = set()
    for axes, all_series in canvas.panels():
        efforts = [
            series.rows.assign(
                effort=series.rows[spec.y].where(series.rows["status"] == "ok", np.inf)
            )
            .groupby(tasks, dropna=False)["effort"]
            .median()
            for series in all_series
        ]
        table = pd.concat(efforts, axis=1, join="inner").to_numpy()  # tasks that all have tried
        if not len(table):
            raise InputError("no task was run by all of these solvers; narrow them with where")
        least = table.min(axis=1, keepdims=True)
        with np.errstate(all="ignore"):
            ratios = np.where(
                np.isfinite(table), np.where(table == least, 1, table / least), np.inf
            )
        right = 1.5 * ratios[np.isfinite(ratios)].max(initial=2)
        for series, column in zip(all_series, ratios.T, strict=True):
            at = np.concatenate([[1], np.sort(column[np.isfinite(column)]), [right]])
            shares = np.searchsorted(np.sort(column), at, side="right") / len(column)
            style = series.styled(marker="")
            (canvas.lines[series.label],) = axes.step(at, shares, where="post", **style)
        axes.set(xscale="log", xlim=(1, right), ylim=(0, 1.02))
        counts.add(len(table))
    share = f"share of {counts.pop() if len(counts) == 1 else 'the'} tasks"
    return canvas.finish(f"{looks.name(spec.y)}, as a multiple of the best", share)
