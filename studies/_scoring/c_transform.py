"""Makes row potentials f feasible for column potentials g: f_i + g_j <= c(x_i, y_j) for all pairs.

The largest such f is the c-transform of g,

    f_i = min_j c(x_i, y_j) - g_j.

From a matrix it is computed outright. Large sets of points have too many pairs for that, so the
solver's own f is checked instead, by branch and bound on two k-d trees. Two boxes, one from each
tree, are dropped once a bound shows that f + g <= c between all their points. Between the leaves
that remain, the costs are computed in full. Good potentials leave few such leaves.
"""

import math
from typing import NamedTuple

import numpy as np

from studies._common.metrics import ROUNDING, Metric
from studies._common.parameters import Floats

_LEAF_SIZE = 12  # points; smaller leaves prune more pairs, and need more bounds
_BATCH_PAIRS = 4096  # pairs of boxes that are handled at once; trades memory for Python's overhead
_BLOCK_ENTRIES = 2**21  # costs that are computed at once; no tree pays for fewer than these
_MAX_DIMENSION = 4  # in more dimensions, boxes prune too little to beat computing all pairs
_FIT_POINTS = 32  # about so many points of a box give its slope; more are slower and barely tighter
_RIDGE = 1e-9  # keeps that fit solvable if they are collinear; any slope gives a valid bound


def c_transform(C: Floats, g: Floats) -> Floats:
    """Return the c-transform, shape (n,), of g, shape (k,), for a matrix C of shape (n, k)."""
    blocks = np.array_split(C, math.ceil(C.size / _BLOCK_ENTRIES))
    return np.concatenate([(block - g).min(axis=1) for block in blocks])


def make_feasible(
    x: Floats, y: Floats, metric: Metric, f: Floats, g: Floats, slack: float
) -> Floats:
    """Return feasible row potentials for the points x, shape (n, d), and y, shape (k, d).

    They are the c-transform of g where no tree is used, and otherwise its minimum with f - slack.
    The slack lets the search drop the many pairs on which f + g = c up to rounding.
    """
    block_count = math.ceil(len(x) * len(y) / _BLOCK_ENTRIES)
    if x.shape[1] > _MAX_DIMENSION or block_count == 1:
        blocks = np.array_split(x, min(block_count, len(x)))
        return np.concatenate([c_transform(metric.matrix(block, y), g) for block in blocks])
    rows, columns, feasible = _Tree(x, f, metric), _Tree(y, g, metric), f - slack
    # Each batch is (a, b, i, j): the box i[t] on level a of the rows' tree is still to be checked
    # against the box j[t] on level b of the columns' tree, for each t.
    stack = [(0, 0, np.zeros(1, np.intp), np.zeros(1, np.intp))]
    while stack:
        a, b, i, j = stack.pop()
        bound = _least_reduced_cost(rows.levels[a].take(i), columns.levels[b].take(j), metric)
        is_open = (bound < -slack) | np.isnan(bound)  # these may hold an infeasible pair of points
        i, j = i[is_open], j[is_open]
        if (a, b) == (rows.depth, columns.depth):
            x_leaves, y_leaves = rows.points[i], columns.points[j]
            costs = metric.cost(x_leaves[:, t, None] - y_leaves[:, t, :, None] for t in rows.axes)
            transform = (costs - columns.potentials[j][..., None]).min(axis=1)
            np.minimum.at(feasible, rows.order[i].ravel(), transform.ravel())
            continue
        if columns.depth - b > rows.depth - a:  # halve the side that is further from its leaves
            b, i, j = b + 1, np.tile(i, 2), np.r_[2 * j, 2 * j + 1]
        else:
            a, i, j = a + 1, np.r_[2 * i, 2 * i + 1], np.tile(j, 2)
        for start in range(0, len(i), _BATCH_PAIRS):
            batch = slice(start, start + _BATCH_PAIRS)
            stack.append((a, b, i[batch], j[batch]))
    return feasible


class _Boxes(NamedTuple):
    """Bounding boxes of points, each with an upper bound on the potentials of its points.

        potential(centre + z) <= intercept + slope . z + s(z)

    Here s is the metric's `curvature`. `intercept` has the shape (boxes,), and the rest (boxes, d).
    """

    centre: Floats
    half_width: Floats
    slope: Floats
    intercept: Floats

    def take(self, indices: np.ndarray) -> "_Boxes":
        return _Boxes(*(field[indices] for field in self))


def _fit_boxes(points: Floats, potentials: Floats, metric: Metric) -> _Boxes:
    """Return the boxes of points, shape (boxes, d, size), with potentials, shape (boxes, size).

    The slope is a least-squares fit to a sample. The intercept then rises until the bound holds.
    """
    centre = (points.min(axis=2) + points.max(axis=2)) / 2
    z = points - centre[..., None]
    half_width, values = np.abs(z).max(axis=2), potentials - metric.curvature(z)

    stride, scale = max(z.shape[2] // _FIT_POINTS, 1), np.where(half_width > 0, half_width, 1)
    sample = z[..., ::stride] / scale[..., None]
    sample -= sample.mean(axis=2, keepdims=True)
    gram = sample @ sample.swapaxes(1, 2) + _RIDGE * np.eye(z.shape[1])
    moments = sample @ (values - values[:, :1])[:, ::stride, None]
    slope = np.linalg.solve(gram, moments)[..., 0] / scale

    intercept = (values - np.einsum("bd,bds->bs", slope, z)).max(axis=1)
    # The sizes of the terms of the bound, to which its rounding error is proportional.
    variation = (half_width * np.abs(slope) + metric.cost([half_width])).sum(axis=1)
    intercept += ROUNDING * (np.abs(potentials).max(axis=1) + variation)
    return _Boxes(centre, half_width, slope, intercept)


class _Tree:
    """A balanced k-d tree. Box b of a level holds the boxes 2b and 2b + 1 of the next.

    Some points are repeated, so that all the boxes of a level have equally many.

    Attributes:
        levels: The boxes of each level, from the root at 0 to the leaves at `depth`.
        order: The indices of the points in each leaf, shape (leaves, size).
        potentials: Their potentials, of the same shape.
        points: Their coordinates, shape (leaves, d, size).
    """

    def __init__(self, points: Floats, potentials: Floats, metric: Metric) -> None:
        self.depth = max(math.ceil(math.log2(len(points) / _LEAF_SIZE)), 0)
        self.axes, leaves = range(points.shape[1]), 2**self.depth
        order = np.resize(np.arange(len(points)), (1, math.ceil(len(points) / leaves) * leaves))
        self.levels: list[_Boxes] = []
        for level in range(self.depth + 1):
            self.order, self.potentials = order, potentials[order]
            self.points = np.stack([axis[order] for axis in points.T], axis=1)
            self.levels.append(boxes := _fit_boxes(self.points, self.potentials, metric))
            if level < self.depth:  # split each box at the median of its longest side
                keys = self.points[np.arange(len(order)), boxes.half_width.argmax(axis=1)]
                middle = order.shape[1] // 2
                order = np.take_along_axis(order, keys.argpartition(middle), 1).reshape(-1, middle)


def _least_reduced_cost(a: _Boxes, b: _Boxes, metric: Metric) -> Floats:
    """Return a lower bound on c - f - g over each pair of a row box and a column box.

    The terms s(z) of the cost's minorant and of the potentials' bounds cancel. What remains is
    linear in the offsets, and so is least at a corner.
    """
    value, slope = metric.minorant(a.centre - b.centre, a.half_width, b.half_width)
    fall = np.abs(slope - a.slope) * a.half_width + np.abs(slope + b.slope) * b.half_width
    return value - a.intercept - b.intercept - fall.sum(axis=1)
