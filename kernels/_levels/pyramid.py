"""A measure at ever coarser levels, each with about a quarter of the cells of the one before."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats, Integers
from kernels._costs.tree import Points
from kernels._jit import ordered_kernel
from kernels._sums import two_sum

_FEWER = 3.5  # so that a grid with a few empty cells still falls into blocks of four


class Cells(NamedTuple):
    points: Points  # the centres of mass
    masses: Floats
    variances: Floats  # the mean squared distance of a cell's mass from its centre
    starts: Integers  # cell c holds the finest points starts[c] to starts[c + 1]
    variance: float  # the mean over all the mass


@ordered_kernel
def cell_sums(values: Floats, starts: Integers) -> Floats:
    sums = np.empty(starts.size - 1)
    for cell in range(sums.size):
        total = errors = 0.0
        for i in range(starts[cell], starts[cell + 1]):
            total, error = two_sum(total, values[i])
            errors += error
        sums[cell] = total + errors
    return sums


@ordered_kernel
def _moments(
    points: Floats,
    shares: Floats,
    starts: Integers,
    own: Floats,
    centres: Floats,
    variances: Floats,
) -> None:
    for cell in range(variances.size):
        first, stop = starts[cell], starts[cell + 1]
        for axis in range(points.shape[1]):
            offset = 0.0
            for i in range(first, stop):
                offset += shares[i] * (points[i, axis] - points[first, axis])
            centres[cell, axis] = centre = points[first, axis] + offset
            for i in range(first, stop):
                variances[cell] += shares[i] * (points[i, axis] - centre) ** 2
        for i in range(first, stop):
            variances[cell] += shares[i] * own[i]


class Pyramid:
    """`levels` runs from the points themselves to one cell."""

    def __init__(self, points: Points, masses: Floats) -> None:
        self.levels = [
            Cells(points, masses, np.zeros(len(points)), np.arange(len(points) + 1), 0.0)
        ]
        self._children: list[Integers] = []
        while len((finer := self.levels[-1]).masses) > 1:
            gaps = finer.points.gaps
            rank = len(gaps) - max(int(len(finer.masses) / _FEWER), 1)
            cuts = np.flatnonzero(gaps > np.partition(gaps, rank)[rank])
            starts = np.concatenate([[0], cuts + 1, [len(finer.masses)]])
            sums, children = cell_sums(finer.masses, starts), np.diff(starts)
            shares = finer.masses / sums.repeat(children)
            own = finer.points.coordinates
            centres, variances = np.empty((len(sums), own.shape[1])), np.zeros(len(sums))
            _moments(own, shares, starts, finer.variances, centres, variances)
            coarser = Points(centres, gaps[cuts])
            self.levels.append(
                Cells(coarser, sums, variances, finer.starts[starts], float(sums @ variances))
            )
            self._children.append(children)

    def parents(self, level: int) -> NDArray[np.uint32]:
        """Of the cells of this level and the coarser ones, numbered in that order, but the root."""
        children = self._children[level:]
        counts = np.concatenate([np.empty(0, np.int64), *children])
        first = len(self.levels[level].masses)
        return np.arange(first, first + len(counts), dtype=np.uint32).repeat(counts)
