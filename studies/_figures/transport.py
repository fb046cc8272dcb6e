"""The figure of the paper's remark on choosing L."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from studies._figures._style import COLOURS, panels


def choice_of_L(tree: xr.DataTree) -> Figure:
    """N(L), the iterations of one step and of the whole solve, with the adaptive choice marked."""
    adaptive = tree["adaptive"].trace_L.min("trace_step").values
    figure, grid = panels(1, 2)
    titles = {"first_step": "N(L): iterations of the first step", "fixed": "all iterations"}
    for axes, (label, title) in zip(grid[0], titles.items(), strict=True):
        counts = tree[label].iterations
        low, middle, high = counts.quantile([0.1, 0.5, 0.9], "instance")
        axes.loglog(counts.L, middle, "o-", color=COLOURS[0], markersize=4, label="fixed L")
        axes.fill_between(counts.L, low, high, color=COLOURS[0], alpha=0.15, linewidth=0)
        axes.axvline(np.median(adaptive), color=COLOURS[1], linestyle="--", label="adaptive choice")
        axes.axvspan(adaptive.min(), adaptive.max(), color=COLOURS[1], alpha=0.12, linewidth=0)
        axes.set(title=title, xlabel="L", ylabel="inner iterations")
        axes.legend(frameon=False, fontsize=9)
    return figure
