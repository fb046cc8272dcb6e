"""The slopes measured between neighbouring values of a parameter."""

import numpy as np
from matplotlib.figure import Figure

from sweep._analysis.figures.canvas import Canvas, require_scalars, variables
from sweep._analysis.figures.looks import Looks
from sweep._analysis.figures.scales import Across, guides, mark_top, suits_log, up_to_stop
from sweep._analysis.selection import Runs, require_parameters
from sweep._common.errors import InputError
from sweep._laws.growth import growth
from sweep._study.schema import PlotSpec

_LEAST_SPAN = 0.5  # of the vertical axis, so that a steady slope looks steady


def local_slopes(selected: list[Runs], spec: PlotSpec, looks: Looks) -> Figure:
    """Each lies midway between its two values. A law has set in where its line levels off."""
    (x,) = variables(spec, 1)
    require_scalars(selected, x, spec.y)
    require_parameters(selected, x)
    if not suits_log(selected, x, True):
        raise InputError(f"slopes need positive numbers in {x!r}")
    selected = [runs for runs in selected if x in runs.cube]
    across, canvas = Across.of(selected, x, spec), Canvas(selected, spec, looks, [x])
    for axes, all_series in canvas.panels():
        all_series = [up_to_stop(series, x) for series in all_series]
        across.arrange(axes, [series.rows[x] for series in all_series])
        for series in all_series:
            stopped = across.places(series.rows[x][series.rows["status"] != "ok"].unique())
            mark_top(canvas, axes, stopped, "some runs did not finish", "2", series.style["color"])
            if (
                found := growth(series.rows, spec.y, [x], series.runs.replicates).slopes.get(x)
            ) is None:
                continue
            at, slopes = (
                across.places(np.sqrt(found.slope_starts * found.slope_ends)),
                across.slope(found.slopes),
            )
            (canvas.lines[series.label],) = axes.plot(
                at, slopes, markersize=4, linewidth=1.4, **series.style
            )
            if spec.band is not False and np.isfinite(found.slope_margins).any():
                edges = slopes - found.slope_margins, slopes + found.slope_margins
                axes.fill_between(at, *edges, color=series.style["color"], alpha=0.12, linewidth=0)
                canvas.sign("95% interval", linestyle="-", linewidth=7, alpha=0.2)
        for exponent, style in guides(spec):
            slope = across.slope(exponent)
            canvas.signs[f"theory: slope {slope:zg}"] = axes.axhline(slope, **style)
    if not canvas.lines:
        raise InputError(f"slopes need finished runs with a positive {spec.y} at two values of {x}")
    low, high = canvas.figure.axes[0].get_ylim()
    if (lacking := _LEAST_SPAN - (high - low)) > 0:
        canvas.figure.axes[0].set_ylim(low - lacking / 2, high + lacking / 2)
    return canvas.finish(across.label(canvas), f"local slope of {looks.name(spec.y)}")
