"""The figures of sections 2 and 3."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from studies._figures._style import COLOURS, first, line, panels

# The "Estimate" columns as the paper prints them: for a solver and example, at each k.
_PRINTED = {
    ("fixed", 1): (range(160, 241, 20), "0.19827 0.16220 0.13264 0.10849 0.08873"),
    ("adaptive", 1): (range(160, 241, 20), "0.02110 0.01258 0.00750 0.00474 0.00282"),
    ("adaptive", 2): (range(50, 301, 50), "0.71273 0.51241 0.372301 0.27334 0.19699 0.14456"),
}


def tables(tree: xr.DataTree) -> Figure:
    """The contraction factor after k + 1 steps, beside the paper's tables 1 and 2."""
    figure, grid = panels(2, 2, height_ratios=[3, 2])
    for example, (curves, table) in enumerate(grid.T, 1):
        columns: dict[str, list[str]] = {}
        for index, label in enumerate(("fixed", "adaptive")):
            run = first(tree[label].to_dataset().sel(example=example))
            factors = run.trace_contraction.values
            name = f"{label} ({1000 * run.seconds.item():.0f} ms)"
            curves.semilogy(factors, label=name, **line(index))
            if (label, example) in _PRINTED:
                ks, printed = _PRINTED[label, example]
                style = {"color": COLOURS[index], "fillstyle": "none", "label": "printed"}
                curves.plot(ks, list(map(float, printed.split())), "o", **style)
                columns["k"] = list(map(str, ks))
                columns[label] = [f"{factors[k]:.5f}" for k in ks]
                columns["printed" + " " * index] = printed.split()
        curves.set(title=f"Table {example}", xlabel="k", ylabel="∏ (1 − μ / Lᵢ)")
        curves.legend(frameon=False, fontsize=8)
        cells = np.transpose(list(columns.values()))
        drawn = table.table(cells, colLabels=list(columns), cellLoc="center", loc="upper center")
        drawn.auto_set_font_size(False)
        drawn.set_fontsize(9)
        drawn.scale(1, 1.3)
        table.axis("off")
    return figure


def error_floor(tree: xr.DataTree) -> Figure:
    """Where the error settles, against each kind of inexactness, beside the theorem's bound."""
    figure, grid = panels(1, 2, sharey=True)
    for axes, name, symbol in zip(
        grid[0], ("delta", "delta_tilde"), ("δ", r"$\tilde δ$"), strict=True
    ):
        for index, method in enumerate(("fixed", "adaptive")):
            cube = tree[f"{method}_{name}"].to_dataset()
            steps = cube.sizes["trace_step"]
            floor = cube.trace_value.isel(trace_step=slice(steps // 2, None)).median("trace_step")
            low, middle, high = floor.quantile([0, 0.5, 1], "instance")
            colour = COLOURS[index]
            axes.loglog(cube[name], middle, "o-", color=colour, markersize=4, label=f"{method} L")
            axes.fill_between(cube[name], low, high, color=colour, alpha=0.15, linewidth=0)
            bound = cube.bound.median("instance")
            axes.loglog(cube[name], bound, "--", color=colour, label="its theorem's bound")
        axes.set(xlabel=symbol, ylabel="f − min f, once settled")
        axes.legend(frameon=False, fontsize=8)
    return figure


def clusters(tree: xr.DataTree) -> Figure:
    """Voters coloured by their choice, and the parties' positions, for each mu1."""
    cube = tree["picture"].to_dataset()
    figure, grid = panels(1, cube.sizes["mu1"], sharey=True)
    for axes, mu1 in zip(grid[0], cube.mu1.values, strict=True):
        run = first(cube.sel(mu1=mu1))
        for party in range(len(run.positions)):
            voters = run.points.values[run.labels.values == party]
            colour, marker = COLOURS[party % len(COLOURS)], "os^Dv"[party % 5]
            axes.scatter(*voters.T[:2], s=8, color=colour, marker=marker, alpha=0.6, linewidths=0)
        axes.scatter(*run.positions.values.T[:2], s=130, color="k", marker="X", edgecolors="w")
        title = f"μ₁ = {mu1:g}: adjusted Rand index {run.rand_index.item():.2f}"
        axes.set(title=title, aspect="equal")
    return figure
