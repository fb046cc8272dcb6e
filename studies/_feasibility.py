"""The scorer's own check of potentials against all pairs of points, with no matrix.

Both sets are halved again and again. A pair of boxes is dropped once a bound shows that
f + g <= c holds on it, and the pairs of leaves that remain are computed.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from studies._geometry import costs
from studies._parameters import Floats, Metric

_LEAF = 12
_PAIRS = 4096  # of boxes, that are handled at once
_BLOCK = 2**21  # entries of the cost
_MOST_DIMENSIONS = 4  # beyond it, boxes rule too little out
_ROUNDING = 2.0**-46  # of the terms of a bound


class _Boxes(NamedTuple):
    """On each, with z = point - centre, potential <= top + slope . z (+ |z|^2, if squared)."""

    centre: Floats
    half: Floats
    slope: Floats
    top: Floats


def _boxes(points: Floats, values: Floats, squared: bool) -> _Boxes:
    """Of points (boxes, d, size) with values (boxes, size)."""
    centre = (points.min(axis=2) + points.max(axis=2)) / 2
    z = points - centre[..., None]
    half, largest = np.abs(z).max(axis=2), np.abs(values).max(axis=1)
    rest = values - (z * z).sum(axis=1) if squared else values
    stride = max(z.shape[2] // 32, 1)
    unit = np.where(half > 0, half, 1)
    sample = z[..., ::stride] / unit[..., None]
    sample -= sample.mean(axis=2, keepdims=True)
    normal = sample @ sample.swapaxes(1, 2) + 1e-9 * np.eye(z.shape[1])
    slope = np.linalg.solve(normal, sample @ (rest - rest[:, :1])[:, ::stride, None])[..., 0] / unit
    top = (rest - np.einsum("bd,bds->bs", slope, z)).max(axis=1)
    reach = (half * (np.abs(slope) + (half if squared else 1))).sum(axis=1)
    return _Boxes(centre, half, slope, top + _ROUNDING * (largest + reach))


class _Tree:
    """Box b of a level holds the boxes 2b and 2b + 1 of the next. Repeats fill the leaves."""

    def __init__(self, points: Floats, values: Floats, squared: bool) -> None:
        depth = max(math.ceil(math.log2(len(points) / _LEAF)), 0)
        order = np.resize(np.arange(len(points)), (1, -(-len(points) >> depth) << depth))
        self.levels: list[_Boxes] = []
        for level in range(depth + 1):
            self.order, self.values = order, values[order]
            self.points = np.stack([axis[order] for axis in points.T], axis=1)
            self.levels.append(boxes := _boxes(self.points, self.values, squared))
            if level < depth:
                keys = self.points[np.arange(len(order)), boxes.half.argmax(axis=1)]
                middle = order.shape[1] // 2
                order = np.take_along_axis(order, keys.argpartition(middle), 1).reshape(-1, middle)


def _least_slack(a: _Boxes, b: _Boxes, squared: bool) -> Floats:
    """At most c - f - g on each pair of boxes. Both costs lie above their tangent planes."""
    apart = a.centre - b.centre
    cost = (apart * apart).sum(axis=1)
    if squared:
        gradient, cost = 2 * apart, cost * (1 - _ROUNDING) - 2 * (a.half * b.half).sum(axis=1)
    else:
        gradient = apart / np.maximum(np.sqrt(cost), 1e-150)[:, None]
        cost = np.sqrt(cost) * (1 - _ROUNDING)
    fall = np.abs(gradient - a.slope) * a.half + np.abs(gradient + b.slope) * b.half
    return np.asarray(cost - a.top - b.top - fall.sum(axis=1))


def lowered(x: Floats, y: Floats, metric: Metric, f: Floats, g: Floats, leeway: float) -> Floats:
    """f, lowered until f + g <= c for all pairs, and by up to the leeway more."""
    if x.shape[1] > _MOST_DIMENSIONS or len(x) * len(y) <= _BLOCK:
        blocks = np.array_split(x, min(-(-len(x) * len(y) // _BLOCK), len(x)))
        return np.concatenate([(costs(block, y, metric) - g).min(axis=1) for block in blocks])
    squared, lowest = metric == "squared", f - leeway
    rows, columns = _Tree(x, f, squared), _Tree(y, g, squared)
    waiting: list[tuple[int, int, NDArray[np.intp]]] = [(0, 0, np.zeros((2, 1), np.intp))]
    while waiting:
        a, b, pairs = waiting.pop()
        sides = zip((rows.levels[a], columns.levels[b]), pairs, strict=True)
        first, second = (_Boxes(*(field[at] for field in boxes)) for boxes, at in sides)
        i, j = pairs = pairs[:, ~(_least_slack(first, second, squared) >= -leeway)]
        below = len(rows.levels) - 1 - a, len(columns.levels) - 1 - b
        if any(below):
            side = np.array([[0], [1]] if below[1] > below[0] else [[1], [0]])
            pairs = np.hstack([pairs << side, (pairs << side) + side])
            for start in range(0, pairs.shape[1], _PAIRS):
                waiting.append((a + side[0, 0], b + side[1, 0], pairs[:, start : start + _PAIRS]))
        else:
            ours, theirs = rows.points[i], columns.points[j]
            block = sum((ours[:, t, None] - theirs[:, t, :, None]) ** 2 for t in range(x.shape[1]))
            block = (block if squared else np.sqrt(block)) - columns.values[j][..., None]
            np.minimum.at(lowest, rows.order[i].ravel(), block.min(axis=1).ravel())
    return lowest
