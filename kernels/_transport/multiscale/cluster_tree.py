"""One measure at ever coarser levels, each with about a quarter of the cells of the one before.

A cell is a run of neighbours in the order of the measure's k-d tree, and stands at their centre of
mass. A coarser level keeps only the widest separations between the cells of the finer one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats, Integers
from kernels._numeric.jit import ordered_kernel
from kernels._numeric.summation import segment_sums
from kernels._transport.geometry.kd_tree import Points

_FEWER = 3.5  # cells on each next level; below 4, so that a grid with holes still merges in fours


class Cells(NamedTuple):
    """The cells of one level."""

    points: Points  # the centres of mass
    masses: Floats
    variances: Floats  # the mean squared distance of a cell's mass from its centre
    starts: Integers  # cell c holds the finest points starts[c] to starts[c + 1]
    variance: float  # the mean over all the mass


@ordered_kernel
def _merge_moments(
    points: Floats,
    shares: Floats,
    starts: Integers,
    own_variances: Floats,
    centres: Floats,
    variances: Floats,
) -> None:
    """Fill in each cell's centre and variance, from those of its children.

    The children of cell c are `points[starts[c] : starts[c + 1]]`, with these shares of its mass.
    """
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
            variances[cell] += shares[i] * own_variances[i]


class ClusterTree:
    """All levels of a measure. `levels` runs from the points themselves to a single cell."""

    def __init__(self, points: Points, masses: Floats) -> None:
        n = len(points)
        self.levels = [Cells(points, masses, np.zeros(n), np.arange(n + 1), 0.0)]
        self._children: list[Integers] = []
        while len(self.levels[-1].masses) > 1:
            finer = self.levels[-1]
            separations = finer.points.separations
            rank = len(separations) - max(int(len(finer.masses) / _FEWER), 1)
            cuts = np.flatnonzero(separations > np.partition(separations, rank)[rank])
            starts = np.concatenate([[0], cuts + 1, [len(finer.masses)]])
            sums, children = segment_sums(finer.masses, starts), np.diff(starts)
            shares = finer.masses / sums.repeat(children)
            coordinates = finer.points.coordinates
            centres, variances = np.empty((len(sums), coordinates.shape[1])), np.zeros(len(sums))
            _merge_moments(coordinates, shares, starts, finer.variances, centres, variances)
            coarser = Points(centres, separations[cuts])
            mean = float(sums @ variances)
            self.levels.append(Cells(coarser, sums, variances, finer.starts[starts], mean))
            self._children.append(children)

    def parents(self, level: int) -> NDArray[np.uint32]:
        """Return the parent of each cell of this level and the coarser ones, but the root.

        Cells are numbered level after level, starting with this one.
        """
        children = self._children[level:]
        counts = np.concatenate([np.empty(0, np.int64), *children])
        first = len(self.levels[level].masses)
        return np.arange(first, first + len(counts), dtype=np.uint32).repeat(counts)
