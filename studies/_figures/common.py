"""What the paper's figures share: the look of `sweep.plot`, and picking one run from a store."""

from typing import Any

from matplotlib.figure import Figure

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#333333"]
_LINES = ["-", "--", "-.", ":"]
_PANEL_WIDTH, _PANEL_HEIGHT = 4.3, 3.2  # inches


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    """Return a new figure and its 2-D array of axes. The options are those of `subplots`."""
    figure = Figure((_PANEL_WIDTH * columns, _PANEL_HEIGHT * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, **options)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25, linewidth=0.5)
    return figure, grid


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and the dashes of the series with this number."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _LINES[index % len(_LINES)]}


def draw_band(axes: Any, x: Any, y: Any, tail: float, colour: str, label: str) -> None:
    """Draw the median of y over instances on log axes, shading the quantiles tail to 1 - tail."""
    low, median, high = y.quantile([tail, 0.5, 1 - tail], "instance")
    axes.loglog(x, median, "o-", color=colour, markersize=4, label=label)
    axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)


def first_run(node: Any, **parameters: Any) -> Any:
    """Return a solver's run that has these parameters, and the first value of every other."""
    runs = node.to_dataset().sel(parameters)
    return runs.isel(dict.fromkeys(runs.status.dims, 0))
