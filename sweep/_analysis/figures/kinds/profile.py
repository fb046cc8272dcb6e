"""The figure "profile": the share of tasks that each solver does within a factor of the best.

A *task* is one combination of values of the axes in x and of the axes of replication. By default
x is every axis that all solvers have. If solver s needs the effort t_ps for task p, its
performance ratio and its profile are

    r_ps = t_ps / min_s' t_ps'
    rho_s(tau) = the share of tasks p with r_ps <= tau

So rho_s(1) is the share of tasks on which s is best, and rho_s tends to the share that it solves.
Source: Dolan and Moré, Benchmarking optimization software with performance profiles (2002).
"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import Canvas
from sweep._analysis.figures.request import Request
from sweep._analysis.figures.series import Series
from sweep._analysis.statistics.quantiles import unfinished_as_infinite
from sweep._common.errors import InputError

_OVERHANG = 1.5  # the axis ends at this multiple of the largest ratio, to show the final levels


def draw(request: Request) -> Figure:
    """Draw a performance profile of y in each panel."""
    spec, first = request.spec, request.selected[0]
    request.require_scalars(spec.y)
    common = set.intersection(*(set(runs.all_axes) for runs in request.selected))
    names = [*(spec.x or [name for name in first.all_axes if name in common]), *first.over]
    task_axes = [name for name in dict.fromkeys(names) if name not in (spec.color or ())]
    if not task_axes or not common.issuperset(task_axes):
        raise InputError("a profile needs axes that all its solvers share; choose solvers or x")
    canvas, task_counts = Canvas(request, task_axes), set()
    for axes, all_series in canvas.panels(grid=False):
        ratios = _performance_ratios(all_series, spec.y, task_axes)
        if not len(ratios):
            raise InputError("no task was run by all of these solvers; narrow them with where")
        end = _OVERHANG * ratios[np.isfinite(ratios)].max(initial=2)
        for series, own in zip(all_series, np.sort(ratios.T), strict=True):
            tau = np.concatenate([[1], own[np.isfinite(own)], [end]])  # the ends, and each jump
            rho = np.searchsorted(own, tau, side="right") / len(own)
            series.line(tau, rho, drawstyle="steps-post", marker="", linewidth=None)
        axes.set(xscale="log", xlim=(1, end), ylim=(0, 1.02))
        task_counts.add(len(ratios))
    ylabel = f"share of {task_counts.pop() if len(task_counts) == 1 else 'the'} tasks"
    return canvas.finish(f"{request.style.name(spec.y)}, as a multiple of the best", ylabel)


def _performance_ratios(all_series: list[Series], y: str, task_axes: list[str]) -> np.ndarray:
    """Return r, of shape (tasks, series), for the tasks that every series has tried.

    The effort is the median y of a task's runs, in which an unfinished run counts as infinite.
    """
    frames = (unfinished_as_infinite(series.rows, y) for series in all_series)
    medians = [rows.groupby(task_axes, dropna=False)[y].median() for rows in frames]
    efforts = pd.concat(medians, axis=1, join="inner").to_numpy()
    best = efforts.min(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        ratios = np.where(efforts == best, 1, efforts / best)  # the best effort may be 0
    return np.where(np.isfinite(efforts), ratios, np.inf)
