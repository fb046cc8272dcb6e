"""The figures of sections 2 and 3."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from studies.figures._style import COLOURS, first, line, panels

# The "Estimate" columns as the paper prints them: (solver, example) -> k -> value.
_PRINTED = {
    ("fixed", 1): {160: "0.19827", 180: "0.16220", 200: "0.13264", 220: "0.10849", 240: "0.08873"},
    ("adaptive", 1): {160: "0.02110", 180: "0.01258", 200: "0.00750", 220: "0.00474", 240: "0.00282"},
    ("adaptive", 2): {
        50: "0.71273", 100: "0.51241", 150: "0.372301", 200: "0.27334", 250: "0.19699",
        300: "0.14456",
    },
}  # fmt: skip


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
            if printed := _PRINTED.get((label, example)):
                values = list(map(float, printed.values()))
                curves.plot(list(printed), values, "o", color=COLOURS[index], fillstyle="none", label="printed")  # fmt: skip
                columns["k"] = list(map(str, printed))
                columns[label] = [f"{factors[k]:.5f}" for k in printed]
                columns["printed" + " " * index] = list(printed.values())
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
    for axes, name, symbol in zip(grid[0], ("delta", "delta_tilde"), ("δ", r"$\tilde δ$"), strict=True):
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
        title = f"μ₁ = {mu1:g}: Rand index {run.rand_index.item():.2f}"
        axes.set(title=title, aspect="equal")
    return figure
