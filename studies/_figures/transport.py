"""The figure of the paper's remark on choosing L, the proximal parameter of Proximal Sinkhorn."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from studies._figures.common import COLOURS, draw_band, panels


def choice_of_L(tree: xr.DataTree) -> Figure:
    """Draw against L the inner iterations of the first step and of the whole solve.

    A band marks the range, over instances, of the least L that the adaptive schedule uses.
    """
    adaptive = tree["adaptive"].trace_L.min("trace_step").values
    figure, grid = panels(1, 2)
    titles = {"first_step": "N(L): iterations of the first step", "fixed": "all iterations"}
    for axes, (label, title) in zip(grid[0], titles.items(), strict=True):
        counts = tree[label].iterations
        draw_band(axes, counts.L, counts, tail=0.1, colour=COLOURS[0], label="fixed L")
        axes.axvline(np.median(adaptive), color=COLOURS[1], linestyle="--", label="adaptive choice")
        axes.axvspan(adaptive.min(), adaptive.max(), color=COLOURS[1], alpha=0.12, linewidth=0)
        axes.set(title=title, xlabel="L", ylabel="inner iterations")
        axes.legend(frameon=False, fontsize=9)
    return figure
