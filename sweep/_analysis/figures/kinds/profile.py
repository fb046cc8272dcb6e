"""The figure "profile": the share of tasks that each solver does within a factor of the best.

A *task* is one combination of values of the axes in x and of the axes of replication. By default
x is every axis that all solvers have. `statistics.profiles` has the formula.
"""

import numpy as np
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import Canvas
from sweep._analysis.figures.request import Request
from sweep._analysis.statistics.profiles import performance_ratios, profile_steps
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
        ratios = performance_ratios([series.rows for series in all_series], spec.y, task_axes)
        if not len(ratios):
            raise InputError("no task was run by all of these solvers; narrow them with where")
        end = _OVERHANG * ratios[np.isfinite(ratios)].max(initial=2)
        for series, column in zip(all_series, ratios.T, strict=True):
            steps = profile_steps(column, end)
            series.line(*steps, drawstyle="steps-post", marker="", linewidth=None)
        axes.set(xscale="log", xlim=(1, end), ylim=(0, 1.02))
        task_counts.add(len(ratios))
    ylabel = f"share of {task_counts.pop() if len(task_counts) == 1 else 'the'} tasks"
    return canvas.finish(f"{request.style.name(spec.y)}, as a multiple of the best", ylabel)
