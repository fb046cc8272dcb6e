"""The figures of the paper's sections 2 and 3, on the gradient methods and on clustering.

Each takes the loaded store of a built-in study. A variable `trace_x` holds x at each step of a run.
"""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from studies._figures.common import COLOURS, draw_band, first_run, line_style, panels

# The paper's tables: for each example the steps k, and each solver's "Estimate" column as printed.
_PRINTED_STEPS = {1: range(160, 241, 20), 2: range(50, 301, 50)}
_PRINTED_ESTIMATES = {
    ("fixed", 1): "0.19827 0.16220 0.13264 0.10849 0.08873",
    ("adaptive", 1): "0.02110 0.01258 0.00750 0.00474 0.00282",
    ("adaptive", 2): "0.71273 0.51241 0.372301 0.27334 0.19699 0.14456",
}
_MARKERS = "os^Dv"


def tables(tree: xr.DataTree) -> Figure:
    """Draw the contraction factor after k + 1 steps, beside the paper's tables 1 and 2."""
    figure, grid = panels(2, 2, height_ratios=[3, 2])
    for example, (curves, table) in enumerate(grid.T, 1):
        steps = _PRINTED_STEPS[example]
        columns = [["k", *map(str, steps)]]
        for index, label in enumerate(("fixed", "adaptive")):
            run = first_run(tree[label], example=example)
            factors = run.trace_contraction.values
            name = f"{label} ({1000 * run.seconds.item():.0f} ms)"
            curves.semilogy(factors, label=name, **line_style(index))
            if printed := _PRINTED_ESTIMATES.get((label, example), "").split():
                style = {"color": COLOURS[index], "fillstyle": "none", "label": "printed"}
                curves.plot(steps, np.array(printed, float), "o", **style)
                columns += [[label, *(f"{factors[k]:.5f}" for k in steps)], ["printed", *printed]]
        curves.set(title=f"Table {example}", xlabel="k", ylabel="∏ (1 − μ / Lᵢ)")
        curves.legend(frameon=False, fontsize=8)
        drawn = table.table(np.transpose(columns), cellLoc="center", loc="upper center")
        drawn.auto_set_font_size(False)
        drawn.set_fontsize(9)
        drawn.scale(1, 1.3)
        table.axis("off")
    return figure


def error_floor(tree: xr.DataTree) -> Figure:
    """Draw the error floor against delta and against delta_tilde, beside the theorem's bound.

    The floor is the median of f - min f over the second half of a run.
    """
    figure, grid = panels(1, 2, sharey=True)
    symbols = {"delta": "δ", "delta_tilde": r"$\tilde δ$"}
    for axes, (name, symbol) in zip(grid[0], symbols.items(), strict=True):
        for method, colour in zip(("fixed", "adaptive"), COLOURS, strict=False):
            runs = tree[f"{method}_{name}"].to_dataset()
            second_half = slice(runs.sizes["trace_step"] // 2, None)
            floor = runs.trace_value.isel(trace_step=second_half).median("trace_step")
            draw_band(axes, runs[name], floor, tail=0, colour=colour, label=f"{method} L")
            bound = runs.bound.median("instance")
            axes.loglog(runs[name], bound, "--", color=colour, label="its theorem's bound")
        axes.set(xlabel=symbol, ylabel="f − min f, once settled")
        axes.legend(frameon=False, fontsize=8)
    return figure


def clusters(tree: xr.DataTree) -> Figure:
    """Draw for each mu1 the points (voters) by their cluster (party), and the clusters' centres."""
    node = tree["picture"]
    figure, grid = panels(1, node.sizes["mu1"], sharey=True)
    for axes, mu1 in zip(grid[0], node.mu1.values, strict=True):
        run = first_run(node, mu1=mu1)
        for party in range(len(run.positions)):
            voters = run.points.values[run.labels.values == party]
            colour, marker = COLOURS[party % len(COLOURS)], _MARKERS[party % len(_MARKERS)]
            axes.scatter(*voters.T[:2], s=8, color=colour, marker=marker, alpha=0.6, linewidths=0)
        axes.scatter(*run.positions.values.T[:2], s=130, color="k", marker="X", edgecolors="w")
        title = f"μ₁ = {mu1:g}: adjusted Rand index {run.rand_index.item():.2f}"
        axes.set(title=title, aspect="equal")
    return figure
