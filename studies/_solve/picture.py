"""A picture of where a plan moves the mass."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from studies._files.measures import Measure
from studies._parameters import Floats

_ARROWS = 18  # along the longer side
_BINS = 200  # the same, for clouds with too many points to draw
_MOST_DOTS = 5000
_FAINTEST = 0.02  # of the mean arrow's mass; lighter ones are left out


def _in_the_plane(measure: Measure) -> Floats:
    """An image's points are rows and columns, which a picture shows downwards and across."""
    return measure.points[:, ::-1] if measure.shape else measure.points[:, :2]


def _draw_masses(axes: Any, measure: Measure, box: Floats, alpha: float = 1.0) -> None:
    style = {"cmap": "Greys", "vmin": 0, "alpha": alpha}
    points, masses = _in_the_plane(measure), measure.masses
    if measure.shape:
        axes.imshow(masses.reshape(measure.shape), **style | {"cmap": "gray"})
    elif len(masses) > _MOST_DOTS:
        bins = np.ceil(_BINS * np.ptp(box, axis=1) / np.ptp(box, axis=1).max()).astype(int)
        axes.hist2d(*points.T, bins, box, weights=masses, rasterized=True, **style)
    else:
        sizes = min(3000 / len(masses), 30) * np.minimum(masses * len(masses), 10)
        axes.scatter(*points.T, sizes, "black", alpha=alpha, linewidths=0)


def _draw_arrows(axes: Any, x: Floats, moved: Floats, masses: Floats, box: Floats) -> Any:
    """One for each square that holds mass: from its centre of mass, to where that ends up."""
    cells = ((x - box[:, 0]) * (_ARROWS / np.ptp(box, axis=1).max())).astype(int)
    cells = cells[:, 0] * (_ARROWS + 1) + cells[:, 1]
    totals = np.bincount(cells, masses)
    shown = totals > _FAINTEST * totals[totals > 0].mean()
    starts, ends = (
        np.array([np.bincount(cells, axis)[shown] / totals[shown] for axis in sums.T])
        for sums in (x * masses[:, None], moved)
    )
    shifts, style = ends - starts, {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.005}
    return axes.quiver(*starts, *shifts, np.hypot(*shifts), cmap="plasma", **style)


def _draw_line(figure: Figure, a: Measure, b: Measure, moved: Floats) -> None:
    left, right = figure.subplots(1, 2)
    for measure, name in (a, "source"), (b, "target"):
        order = measure.points[:, 0].argsort()
        left.step(
            measure.points[order, 0], measure.masses[order].cumsum(), where="post", label=name
        )
    left.set(xlabel="position", ylabel="mass up to there")
    left.legend()
    used = np.flatnonzero(a.masses)
    used = used[a.points[used, 0].argsort()]
    right.plot(a.points[used, 0], moved[used, 0] / a.masses[used] - a.points[used, 0])
    right.set(xlabel="position in the source", ylabel="mean displacement")


def draw(path: Path, a: Measure, b: Measure, plan: Any) -> None:
    """Of points in more dimensions, it shows the first two."""
    figure = Figure(figsize=(12, 4), layout="compressed")
    if a.points.shape[1] == 1:
        _draw_line(figure, a, b, plan @ b.points)
    else:
        # A cloud's coordinates are compared with an image's rows and columns, in that order.
        turned = bool(a.shape or b.shape)
        a, b = (
            m._replace(points=m.points[:, ::-1]) if turned and not m.shape else m for m in (a, b)
        )
        x, y = _in_the_plane(a), _in_the_plane(b)
        low, high = (
            np.minimum(x.min(axis=0), y.min(axis=0)),
            np.maximum(x.max(axis=0), y.max(axis=0)),
        )
        margin = 0.5 if turned else 0.03 * (high - low).max() or 1
        box = np.column_stack([low - margin, high + margin])
        panels = figure.subplots(1, 3, sharex=True, sharey=True)
        for axes, measure, alpha, title in zip(
            panels, (a, b, a), (1, 1, 0.3), ("source", "target", "displacement"), strict=True
        ):
            _draw_masses(axes, measure, box, alpha)
            axes.set(title=title, xlim=box[0], ylim=box[1][:: -1 if turned else 1], aspect="equal")
        if not turned and all(a.names):
            panels[0].set(xlabel=a.names[0], ylabel=a.names[1])
        arrows = _draw_arrows(panels[2], x, plan @ y, a.masses, box)
        figure.colorbar(arrows, label="length of the mean displacement")
    figure.savefig(path, dpi=150, bbox_inches="tight")
