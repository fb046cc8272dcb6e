"""The public costs that are given by points and a metric, in place of a matrix.

They only check and hold the points. A solver either searches those directly, in memory
proportional to their number, or asks for the `matrix`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernels._numeric.arrays import Floats, check_room, read_only
from kernels._numeric.checks import count, one_of, positive, real_array
from kernels._transport.geometry.metric import METRICS, MetricName

_FARTHEST = 1e100  # squares of distances, and sums of those, must neither overflow nor vanish


class PointCloud:
    """The costs between points, which are computed as they are needed.

    Args:
        x: The rows' points, shape (n, d), or (n,) on a line.
        y: The columns' points, shape (k, d); by default the same.
        metric: "squared", "euclidean" or "cityblock" distance.

    >>> from kernels import PointCloud
    >>> PointCloud([[0, 0], [3, 0]], [[3, 4]], metric="euclidean").matrix().tolist()
    [[5.0], [4.0]]
    """

    def __init__(
        self, x: ArrayLike, y: ArrayLike | None = None, metric: MetricName = "squared"
    ) -> None:
        one_of("metric", metric, tuple(METRICS))
        self.metric, self.x = metric, _check_points("x", x)
        self.y = self.x if y is None else _check_points("y", y)
        if self.x.shape[1] != self.y.shape[1]:
            raise ValueError(
                f"x and y must have as many coordinates, one point in each row, but their shapes "
                f"are {self.x.shape} and {self.y.shape}"
            )
        low = np.minimum(self.x.min(axis=0), self.y.min(axis=0))
        with np.errstate(over="ignore"):
            extent = (np.maximum(self.x.max(axis=0), self.y.max(axis=0)) - low).max()
        if extent and not 1 / _FARTHEST < extent < _FARTHEST:
            size = "large" if extent > 1 else "small"
            raise ValueError(f"the distances between the points are too {size} for float64")

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the cost matrix."""
        return len(self.x), len(self.y)

    def matrix(self) -> Floats:
        """Return all the costs. Raises MemoryError, with the size, if they cannot fit."""
        from scipy.spatial.distance import cdist

        check_room("the cost matrix", self.shape)
        return np.asarray(cdist(self.x, self.y, METRICS[self.metric].scipy_name))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return self.matrix().astype(dtype or np.float64, copy=False)

    def __repr__(self) -> str:
        (n, d), k = self.x.shape, len(self.y)
        return f"PointCloud({n:,} and {k:,} points in {d}-D, metric={self.metric!r})"


class Grid(PointCloud):
    """The costs between the cells of one regular grid, numbered as `ravel` does.

    Masses on a grid may be flat, or have its shape.

    Args:
        sides: The numbers of cells along one, two or three axes.
        metric: "squared", "euclidean" or "cityblock" distance.
        spacing: The distance between neighbours: one number, or one for each axis.

    >>> from kernels import Grid
    >>> Grid((2, 2)).matrix()[0].tolist()
    [0.0, 1.0, 1.0, 2.0]
    """

    def __init__(
        self,
        sides: int | Sequence[int],
        metric: MetricName = "squared",
        spacing: float | Sequence[float] = 1.0,
    ) -> None:
        self.sides = tuple(count("a side of the grid", side) for side in _as_list(sides))
        if not 1 <= len(self.sides) <= 3:
            raise ValueError(f"a grid has 1 to 3 sides, such as (64, 64), not {len(self.sides)}")
        steps = tuple(positive("spacing", step) for step in _as_list(spacing))
        self.spacing = steps * len(self.sides) if len(steps) == 1 else steps
        if len(self.spacing) != len(self.sides):
            raise ValueError(
                f"spacing has {len(steps)} entries, but the grid {len(self.sides)} axes"
            )
        check_room("the grid", (math.prod(self.sides), len(self.sides)), copies=2)
        cells = np.indices(self.sides, np.float64).reshape(len(self.sides), -1)
        super().__init__(cells.T * self.spacing, metric=metric)

    def __repr__(self) -> str:
        return f"Grid({self.sides}, metric={self.metric!r}, spacing={self.spacing})"


def _as_list(value: Any) -> list[Any]:
    return list(value) if np.ndim(value) else [value]


def _check_points(name: str, value: ArrayLike) -> Floats:
    """Return the points with shape (n, d), as a copy, since plans are built from them later."""
    points, given = real_array(name, value, 1, 2), np.asarray(value)
    large = np.abs(points) >= 2**53 if given.dtype.kind in "iuO" else slice(0)  # floats are exact
    if (given[large].astype(object) != points[large].astype(object)).any():
        raise ValueError(
            f"{name} has integers beyond 2**53, which float64 would round; subtract a common "
            "origin from all the points"
        )
    return read_only(points.reshape(len(points), -1).copy())
