"""The figure "slopes": the slope of ln y in ln x between each two neighbouring values of x.

A power law has a constant slope, so one power holds where the line levels off. Each slope is
drawn at the geometric mean of its two values. `sweep._laws` measures them.
"""

import numpy as np
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import Canvas
from sweep._analysis.figures.request import Request
from sweep._analysis.figures.scales import XAxis
from sweep._analysis.selection.axes import require_parameters
from sweep._analysis.selection.series import law_prior
from sweep._common.errors import InputError
from sweep._laws.growth import find_growth

_MIN_SPAN = 0.5  # of the vertical axis; with less, the noise of a steady slope looks like a trend


def draw(request: Request) -> Figure:
    """Draw the slopes with their 95% intervals, and a level line for each exponent in `theory`."""
    (x,), y = request.x_names(1), request.spec.y
    request.require_scalars(x, y)
    require_parameters(request.selected, x)
    if not request.use_log(x, True):
        raise InputError(f"slopes need positive numbers in {x!r}")
    x_axis, canvas = XAxis(request, x), Canvas(request.having(x), [x])
    for axes, all_series in canvas.panels():
        all_series = [series.trim_pruned(x) for series in all_series]
        x_axis.set_up(axes, all_series)
        for series in all_series:
            unfinished = series.rows[x][series.rows["status"] != "ok"].unique()
            series.mark_top(x_axis.positions(unfinished), "2", "some runs did not finish")
            runs, median = series.runs, request.spec.median
            found = find_growth(
                series.rows, y, [x], runs.replicates, law_prior(runs, y), median=median
            )
            measured = found.slopes.get(x)
            if measured is None:
                continue
            at = x_axis.positions(np.sqrt(measured.slope_starts * measured.slope_ends))
            slopes, half_widths = x_axis.slope(measured.slopes), measured.slope_margins
            series.line(at, slopes)
            if request.spec.band is not False and np.isfinite(half_widths).any():
                series.band(at, slopes - half_widths, slopes + half_widths, "95% interval", 0.12)
        for text, slope, style in x_axis.guides():
            canvas.legend.symbols[text] = axes.axhline(slope, **style)
    if not canvas.legend.series:
        raise InputError(f"slopes need finished runs with a positive {y} at two values of {x}")
    axes = canvas.figure.axes[0]  # all panels share its vertical axis
    low, high = axes.get_ylim()
    padding = (_MIN_SPAN - (high - low)) / 2
    if padding > 0:
        axes.set_ylim(low - padding, high + padding)
    return canvas.finish(x_axis.label, f"local slope of {request.style.name(y)}")
