"""Points in the order of a k-d tree, which halves each box across its longest side.

The tree is kept as `gaps`: between each point and the next, the diagonal of the smallest box that
holds both. Cutting the list wherever a gap exceeds h gives cells that are at most h across.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats, Integers
from kernels._costs.lanes import LANES
from kernels._jit import inlined, ordered_kernel
from kernels._simd import larger, smaller

_LOW_DIMENSION = 4  # beyond it, boxes overlap so much that neighbours in the list share little


@inlined
def _measure_box(points: Floats, start: int, stop: int, low: Floats, high: Floats) -> None:
    for axis in range(points.shape[1]):
        lowest = highest = points[start, axis]
        for i in range(np.uint64(start), np.uint64(stop)):
            lowest, highest = smaller(lowest, points[i, axis]), larger(highest, points[i, axis])
        low[axis], high[axis] = lowest, highest


@ordered_kernel
def _sort(points: Floats, order: Integers, gaps: Floats) -> None:
    low, high = np.empty(points.shape[1]), np.empty(points.shape[1])
    waiting, count = np.empty((64, 2), np.int64), 0
    start, stop = 0, len(points)
    while stop - start > 1 or count:
        if stop - start <= 1:
            count -= 1
            start, stop = waiting[count, 0], waiting[count, 1]
            continue
        _measure_box(points, start, stop, low, high)
        longest, diagonal = 0, 0.0
        for axis in range(low.size):
            diagonal += (high[axis] - low[axis]) ** 2
            longest = axis if high[axis] - low[axis] > high[longest] - low[longest] else longest
        if diagonal == 0:  # duplicates
            stop = start
            continue
        middle = low[longest] + (high[longest] - low[longest]) / 2
        middle = middle if middle < high[longest] else low[longest]
        split = np.uint64(start)
        for i in range(np.uint64(start), np.uint64(stop)):  # swapping all spares a branch
            is_low = points[i, longest] <= middle
            for axis in range(low.size):
                points[i, axis], points[split, axis] = points[split, axis], points[i, axis]
            order[i], order[split] = order[split], order[i]
            split += np.uint64(is_low)
        cut = int(np.int64(split))
        gaps[cut - 1] = np.sqrt(diagonal)
        if cut - start < stop - cut:  # the larger part waits, so at most log2(n) do
            waiting[count, 0], waiting[count, 1], stop = cut, stop, cut
        else:
            waiting[count, 0], waiting[count, 1], start = start, cut, cut
        count += 1


class Nodes(NamedTuple):
    """A node's children are next to each other, and after it."""

    start: Integers
    stop: Integers
    child: Integers  # the first; 0 for a leaf
    centre: Floats  # (nodes, d)
    half: Floats  # (nodes, d) of the box's sides


@ordered_kernel
def _divide(gaps: Floats, leaf: int) -> Integers:
    """Rows of start, stop, child and depth, for a tree whose leaves hold at most so many points."""
    nodes = np.empty((2 * gaps.size + 1, 4), np.int64)  # untouched pages cost nothing
    nodes[0, 0], nodes[0, 1], nodes[0, 3] = 0, gaps.size + 1, 0
    node, count = 0, 1
    while node < count:
        start, stop, nodes[node, 2] = nodes[node, 0], nodes[node, 1], 0
        if stop - start > leaf:
            cut = start + 1 + gaps[start : stop - 1].argmax()
            nodes[node, 2] = count
            for first, last in (start, cut), (cut, stop):
                nodes[count, 0], nodes[count, 1], nodes[count, 3] = first, last, nodes[node, 3] + 1
                count += 1
        node += 1
    return nodes[:count]


@ordered_kernel
def _enclose(points: Floats, nodes: Nodes) -> None:
    low, high = nodes.centre, nodes.half
    for node in range(len(low) - 1, -1, -1):
        child = nodes.child[node]
        if child:
            for axis in range(points.shape[1]):
                low[node, axis] = min(low[child, axis], low[child + 1, axis])
                high[node, axis] = max(high[child, axis], high[child + 1, axis])
        else:
            _measure_box(points, nodes.start[node], nodes.stop[node], low[node], high[node])
    for node in range(len(low)):
        for axis in range(points.shape[1]):
            lowest, highest = low[node, axis], high[node, axis]
            nodes.centre[node, axis] = centre = lowest + (highest - lowest) / 2
            nodes.half[node, axis] = max(highest - centre, centre - lowest)


class Points:
    """Distinct points in the tree's order. `coordinates` has shape (n, d), with d at least 2."""

    def __init__(self, coordinates: Floats, gaps: Floats) -> None:
        self.coordinates, self.gaps = coordinates, gaps
        self.prunes = coordinates.shape[1] <= _LOW_DIMENSION

    def __len__(self) -> int:
        return len(self.coordinates)

    @cached_property
    def nodes(self) -> tuple[Nodes, int]:
        """And the tree's depth. Leaves grow with d, since a box then seldom rules anything out."""
        d = self.coordinates.shape[1]
        table = _divide(self.gaps, LANES if self.prunes else min(d * d, 512))
        start, stop, child, depth = table.T.copy()
        nodes = Nodes(start, stop, child, np.empty((len(table), d)), np.empty((len(table), d)))
        _enclose(self.coordinates, nodes)
        return nodes, int(depth[-1])

    @cached_property
    def packets(self) -> Integers:
        """Where each group of at most `LANES` neighbours starts, and then their number."""
        if not self.prunes:
            return np.append(np.arange(0, len(self), LANES), len(self))
        nodes = self.nodes[0]
        return np.append(np.sort(nodes.start[nodes.child == 0]), len(self))


def arranged(coordinates: Floats) -> tuple[Points, Integers, Integers]:
    """The distinct points; the order of those given; and where each run of duplicates starts."""
    n, d = coordinates.shape
    points, order, gaps = np.zeros((n, max(d, 2))), np.arange(n), np.zeros(n - 1)
    points[:, :d] = coordinates
    _sort(points, order, gaps)
    if gaps.all():
        return Points(points, gaps), order, np.arange(n + 1)
    starts = np.r_[0, np.flatnonzero(gaps) + 1, n]
    return Points(points[starts[:-1]], gaps[gaps > 0]), order, starts
