"""The figures of section 5."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from studies._figures._style import first, line, panels


def gaussian_panels(tree: xr.DataTree) -> Figure:
    """For three families of runs: the objective by iteration, and the final barycenter."""

    def along(label: str, axis: str, symbol: str) -> dict[str, Any]:
        cube = tree[label].to_dataset()
        return {f"{symbol} = {v:g}": first(cube.sel({axis: v})) for v in cube[axis].values}

    adaptive = {"adaptive L": first(tree["prox_adaptive_L"].to_dataset())}
    families = {
        "IBP": along("ibp", "eps", "ε"),
        "Proximal IBP, fixed inner iterations": along("prox_fixed_inner", "L", "L"),
        "Proximal IBP, adaptive inner stop": along("prox_ibp", "L", "L") | adaptive,
    }
    exact = first(tree["exact_barycenter"].to_dataset())
    figure, grid = panels(3, 2, sharey="col")
    for (objective, shape), (title, runs) in zip(grid, families.items(), strict=True):
        best = exact.barycenter.values
        x = np.linspace(-5, 5, len(best))
        shape.fill_between(x, best, color="0.85", step="mid", label="linear program")
        for index, (name, run) in enumerate(runs.items()):
            excess = run.trace_cost - exact.cost
            objective.loglog(run.trace_iterations, excess, label=name, **line(index))
            shape.plot(x, run.barycenter, label=name, linewidth=1.2, **line(index))
        objective.set(title=title, xlabel="inner iterations", ylabel="objective − optimum")
        shape.set(title="its barycenter", xlabel="x", ylabel="mass")
        shape.set_xlim(x[np.flatnonzero(best > 1e-6)[[0, -1]]] + [-0.5, 0.5])
        shape.legend(frameon=False, fontsize=8)
        objective.legend(frameon=False, fontsize=8)
    return figure


def _show(axes: Any, image: Any, title: str = "") -> None:
    axes.imshow(image, cmap="gray_r", vmin=0)
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, fontsize=9)


def iterates(tree: xr.DataTree) -> Figure:
    """The barycenter at some steps, the Euclidean mean, and the objective."""
    run, mean = (first(tree[label].to_dataset()) for label in ("prox_ibp", "euclidean_mean"))
    entries = int(run.trace_index.count())
    figure = Figure((12, 4), layout="constrained")
    left, middle, right = figure.subfigures(1, 3, squeeze=False, width_ratios=[1.1, 0.9, 1.2]).flat
    shown = np.geomspace(1, entries, 9).round().astype(int) - 1
    for axes, entry in zip(left.subplots(3, 3).flat, shown, strict=True):
        image = run.trace_barycenter[entry].values.reshape(run.barycenter.shape)
        _show(axes, image, f"step {run.trace_index[entry].item():.0f}")
    _show(middle.subplots(), mean.barycenter, "Euclidean mean")
    axes = right.subplots()
    axes.semilogx(run.trace_index, run.trace_cost, label="Proximal IBP", **line(0))
    axes.semilogx(run.trace_index, run.trace_lower_bound, label="its lower bound", **line(2))
    axes.axhline(mean.cost, label="Euclidean mean", **line(1))
    axes.set(xlabel="proximal step", ylabel="objective", ylim=(0.5 * run.cost, 2 * mean.cost))
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, fontsize=9)
    return figure


def square(tree: xr.DataTree) -> Figure:
    """Interpolations between four digits, which stand in the framed corners."""
    cube = tree["prox_ibp"].to_dataset()
    rows, columns = cube.sizes["down"], cube.sizes["right"]
    figure = Figure((columns, rows), layout="constrained")
    for (i, j), axes in np.ndenumerate(figure.subplots(rows, columns, squeeze=False)):
        run = first(cube.isel(down=i, right=j))
        _show(axes, run.barycenter)
        corner = math.prod(float(run[name]) in (0, 1) for name in ("down", "right"))
        axes.spines[:].set_visible(bool(corner))
    return figure
