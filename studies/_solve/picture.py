"""Draws where a transport plan moves the mass, for `sweep solve --picture`.

A plan X splits the mass p_i of a source point x_i among the target points y_j. The picture shows
the mean displacement, which is that of the barycentric projection:

    sum_j X_ij y_j / p_i - x_i

On a line it is a curve. In the plane it is a field of arrows, beside the two measures.
"""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from studies._common.parameters import Floats
from studies._files.measures import Measure

# Larger values of these three show more detail, and make a picture more crowded or slower.
_ARROWS = 18  # along the longer side
_MAX_DOTS = 5000  # a cloud of more points is drawn as a histogram
_BINS = 200  # of that histogram, along the longer side
_FAINTEST = 0.02  # of the mean arrow's mass; lighter ones are left out
_PADDING = 0.03  # around a cloud, as a share of its extent
# In square points: all the dots together, and at most one dot of the mean mass.
_TOTAL_AREA, _DOT_AREA = 3000, 30
_HEAVIEST = 10  # a dot grows with its mass, up to so many times the mean


def draw(path: Path, a: Measure, b: Measure, plan: Any) -> None:
    """Save the picture of a plan from a to b. Only the first two coordinates are shown."""
    figure = Figure(figsize=(12, 4), layout="compressed")
    if a.points.shape[1] == 1:
        _draw_line(figure, a, b, plan)
    else:
        _draw_plane(figure, a, b, plan)
    figure.savefig(path, dpi=150, bbox_inches="tight")


def _draw_line(figure: Figure, a: Measure, b: Measure, plan: Any) -> None:
    """Draw the two cumulative distributions, and the mean displacement against the position."""
    left, right = figure.subplots(1, 2)
    for measure, name in (a, "source"), (b, "target"):
        x = measure.points[:, 0]
        left.step(np.sort(x), measure.masses[x.argsort()].cumsum(), where="post", label=name)
    left.set(xlabel="position", ylabel="mass up to there")
    left.legend()
    x, moved = a.points[:, 0], plan @ b.points[:, 0]
    used = np.flatnonzero(a.masses)
    used = used[x[used].argsort()]
    right.plot(x[used], moved[used] / a.masses[used] - x[used])
    right.set(xlabel="position in the source", ylabel="mean displacement")


def _draw_plane(figure: Figure, a: Measure, b: Measure, plan: Any) -> None:
    """Draw the source, the target, and the arrows over a faint source."""
    # An image's coordinates are its row and column, which are shown downwards and across. A cloud
    # that is compared with an image has its coordinates in that order too.
    has_image = bool(a.shape or b.shape)
    x, y = (each.points[:, ::-1] if has_image else each.points[:, :2] for each in (a, b))
    both = np.vstack([x, y])
    padding = 0.5 if has_image else _PADDING * np.ptp(both, axis=0).max() or 1
    box = np.column_stack([both.min(axis=0) - padding, both.max(axis=0) + padding])
    source, target, field = figure.subplots(1, 3, sharex=True, sharey=True)
    _draw_masses(source, a, x, box)
    _draw_masses(target, b, y, box)
    _draw_masses(field, a, x, box, alpha=0.3)
    for axes, title in (source, "source"), (target, "target"), (field, "displacement"):
        axes.set(title=title, xlim=box[0], ylim=box[1, :: -1 if has_image else 1], aspect="equal")
    if not has_image and all(a.names):
        source.set(xlabel=a.names[0], ylabel=a.names[1])
    arrows = _draw_arrows(field, x, plan @ y, a.masses, box)
    figure.colorbar(arrows, label="length of the mean displacement")


def _draw_masses(axes: Any, measure: Measure, x: Floats, box: Floats, alpha: float = 1) -> None:
    """Draw a measure whose points are at x. `box` holds the least and greatest of either axis."""
    masses, style = measure.masses, {"vmin": 0, "alpha": alpha}
    if measure.shape:
        axes.imshow(masses.reshape(measure.shape), cmap="gray", **style)
    elif len(masses) > _MAX_DOTS:
        bins = np.ceil(_BINS * np.ptp(box, axis=1) / np.ptp(box, axis=1).max()).astype(int)
        axes.hist2d(*x.T, bins, box, weights=masses, rasterized=True, cmap="Greys", **style)
    else:
        area = min(_TOTAL_AREA / len(masses), _DOT_AREA)
        areas = area * np.minimum(masses * len(masses), _HEAVIEST)
        axes.scatter(*x.T, areas, "black", alpha=alpha, linewidths=0)


def _draw_arrows(axes: Any, x: Floats, moved: Floats, masses: Floats, box: Floats) -> Any:
    """Draw an arrow for each square of the box, from its centre of mass to where that ends up.

    `moved` is sum_j X_ij y_j for each source point.
    """
    i, j = ((x - box[:, 0]) * (_ARROWS / np.ptp(box, axis=1).max())).astype(int).T
    squares = i * (_ARROWS + 1) + j
    totals = np.bincount(squares, masses)
    shown = totals > _FAINTEST * totals[totals > 0].mean()
    starts, ends = (
        np.array([np.bincount(squares, axis)[shown] / totals[shown] for axis in moments.T])
        for moments in (x * masses[:, None], moved)
    )
    shifts, style = ends - starts, {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.005}
    return axes.quiver(*starts, *shifts, np.hypot(*shifts), cmap="plasma", **style)
