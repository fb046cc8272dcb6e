"""An array output along its steps, for each instance."""

from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter
from numpy.typing import NDArray

from sweep._analysis.figures.canvas import (
    Canvas,
    Colours,
    legend_below,
    symbol,
    variables,
)
from sweep._analysis.selection import Runs
from sweep._errors import InputError
from sweep._study.schema import PlotSpec

_TRACES_SHOWN = 10


def trace(selected: list[Runs], spec: PlotSpec, colours: Colours) -> Figure:
    x = variables(spec, 0, 1)
    for runs in selected:
        for name in (spec.y, *x):
            if name not in runs.cube or runs.cube[name].ndim != len(runs.dims) + 1:
                raise InputError(f"{name!r} is not a one-dimensional array in {runs.label!r}")
    canvas = Canvas(selected, spec, colours, [])
    for axes, all_series in canvas.panels(4.0, sharey=True):
        entries: dict[str, Any] = {}
        positive = False
        for series in all_series:
            cube, shape = series.runs.cube, series.runs.cube.status.shape
            for count, cell in enumerate(series.rows.index[:_TRACES_SHOWN]):
                run = cube.isel(
                    dict(zip(series.runs.dims, np.unravel_index(cell, shape), strict=True))
                )
                y = run[spec.y].values
                at = run[x[0]].values if x else _steps(run, spec.y)
                size, positive = min(len(at), len(y)), positive or bool((y > 0).any())
                drawn = np.flatnonzero(np.isfinite(at[:size] + y[:size]))
                marker = "." if len(drawn) == 1 else ""  # one point makes no line
                style = series.style | {"marker": marker, "alpha": 0.25 if count else 1}
                (line,) = axes.plot(at[:size], y[:size], linewidth=0.7 if count else 1.4, **style)
                entries.setdefault(series.label, line)
                if run.status != "ok" and len(drawn):
                    end = at[drawn[-1]], y[drawn[-1]]
                    axes.plot(*end, "^", color=style["color"], fillstyle="none")
                    entries["unfinished"] = mpl.lines.Line2D(
                        [], [], color="0.3", marker="^", fillstyle="none", linestyle=""
                    )
        if spec.logx:
            axes.set_xscale("log")
            # Over a narrow range, labels like 3×10¹ would overlap.
            axes.xaxis.set_minor_formatter(LogFormatter())
        if positive and spec.logy is not False:
            axes.set_yscale("log", nonpositive="mask")
        axes.set_xlabel(symbol(x[0].removeprefix("trace_")) if x else "step")
        axes.set_ylabel(symbol(spec.y.removeprefix("trace_")))
        axes.grid(alpha=0.25, linewidth=0.5)
        legend_below(axes, entries)
    return canvas.figure


def _steps(run: xr.Dataset, y: str) -> NDArray[Any]:
    """A thinned trace numbers the steps that it has kept."""
    index = str(run[y].dims[0]).removesuffix("_step") + "_index"
    if index in run and run[index].dims == run[y].dims:
        return run[index].values
    return np.arange(1, run[y].size + 1)
