"""The look that these figures share with those of `sweep.plot`."""

from typing import Any

from matplotlib.figure import Figure

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#333333"]
LINES = ["-", "--", "-.", ":"]


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure((4.3 * columns, 3.2 * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25, linewidth=0.5)
    return figure, grid


def line(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": LINES[index % len(LINES)]}


def first(run: Any) -> Any:
    """One run of a cube: the first along every axis that is left."""
    return run.isel(dict.fromkeys(run.status.dims, 0))
