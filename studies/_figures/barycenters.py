"""The figures of the paper's section 5, on barycenters by IBP (Iterative Bregman Projections).

Each takes the loaded store of a built-in study. A variable `trace_x` holds x at each step of a run.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from studies._figures.common import first_run, line_style, panels

_VISIBLE_MASS = 1e-6  # an axis spans the points at which the exact barycenter has more than this


def gaussian_panels(tree: xr.DataTree) -> Figure:
    """Draw for three families of runs the objective by iteration, and the final barycenter."""

    def runs_along(label: str, parameter: str, symbol: str) -> dict[str, Any]:
        values = tree[label].to_dataset()[parameter].values
        return {f"{symbol} = {v:g}": first_run(tree[label], **{parameter: v}) for v in values}

    adaptive = {"adaptive L": first_run(tree["prox_adaptive_L"])}
    families = {
        "IBP": runs_along("ibp", "eps", "ε"),
        "Proximal IBP, fixed inner iterations": runs_along("prox_fixed_inner", "L", "L"),
        "Proximal IBP, adaptive inner stop": runs_along("prox_ibp", "L", "L") | adaptive,
    }
    exact = first_run(tree["exact_barycenter"])
    best = exact.barycenter.values
    x = np.linspace(-5, 5, len(best))
    figure, grid = panels(3, 2, sharey="col")
    for (objective, masses), (title, runs) in zip(grid, families.items(), strict=True):
        masses.fill_between(x, best, color="0.85", step="mid", label="linear program")
        for index, (name, run) in enumerate(runs.items()):
            excess = run.trace_cost - exact.cost
            objective.loglog(run.trace_iterations, excess, label=name, **line_style(index))
            masses.plot(x, run.barycenter, label=name, linewidth=1.2, **line_style(index))
        objective.set(title=title, xlabel="inner iterations", ylabel="objective − optimum")
        masses.set(title="its barycenter", xlabel="x", ylabel="mass")
        masses.set_xlim(x[best > _VISIBLE_MASS][[0, -1]] + [-0.5, 0.5])
        masses.legend(frameon=False, fontsize=8)
        objective.legend(frameon=False, fontsize=8)
    return figure


def _draw_image(axes: Any, image: Any, title: str = "") -> None:
    axes.imshow(image, cmap="gray_r", vmin=0)
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, fontsize=9)


def iterates(tree: xr.DataTree) -> Figure:
    """Draw Proximal IBP's barycenter at nine steps, the Euclidean mean, and the objective."""
    run, mean = first_run(tree["prox_ibp"]), first_run(tree["euclidean_mean"])
    figure = Figure((12, 4), layout="constrained")
    left, middle, right = figure.subfigures(1, 3, squeeze=False, width_ratios=[1.1, 0.9, 1.2]).flat
    shown = np.geomspace(1, int(run.trace_index.count()), 9).round().astype(int) - 1
    for axes, entry in zip(left.subplots(3, 3).flat, shown, strict=True):
        image = run.trace_barycenter[entry].values.reshape(run.barycenter.shape)
        _draw_image(axes, image, f"step {run.trace_index[entry].item():.0f}")
    _draw_image(middle.subplots(), mean.barycenter, "Euclidean mean")
    axes = right.subplots()
    axes.semilogx(run.trace_index, run.trace_cost, label="Proximal IBP", **line_style(0))
    axes.semilogx(run.trace_index, run.trace_lower_bound, label="its lower bound", **line_style(2))
    axes.axhline(mean.cost, label="Euclidean mean", **line_style(1))
    axes.set(xlabel="proximal step", ylabel="objective", ylim=(0.5 * run.cost, 2 * mean.cost))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize=9)
    return figure


def square(tree: xr.DataTree) -> Figure:
    """Draw the interpolations between four digits, which stand in the framed corners."""
    node = tree["prox_ibp"]
    downs, rights = node.down.values, node.right.values
    figure = Figure((len(rights), len(downs)), layout="constrained")
    for (i, j), axes in np.ndenumerate(figure.subplots(len(downs), len(rights), squeeze=False)):
        _draw_image(axes, first_run(node, down=downs[i], right=rights[j]).barycenter)
        axes.spines[:].set_visible({downs[i], rights[j]} <= {0, 1})
    return figure
