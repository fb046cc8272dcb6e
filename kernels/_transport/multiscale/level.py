"""One level of the multiscale hierarchy: a problem on points, with each measure merged into cells.

A level passes potentials to a finer one by a soft c-transform, and plans by prolongation, which
shares each cell's mass out among its points. This follows Schmitzer, "Stabilized Sparse Scaling
Algorithms for Entropy Regularized Transport Problems" (2019).
"""

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats
from kernels._numeric.summation import segment_sums
from kernels._transport.bounds.splitting import split_cells
from kernels._transport.geometry.coo_plan import CooPlan, from_dense
from kernels._transport.geometry.metric import METRICS, quantisation_cost
from kernels._transport.geometry.point_cost import PointCost
from kernels._transport.geometry.point_search import PointSearch
from kernels._transport.geometry.problem import PointProblem, make_problem
from kernels._transport.multiscale.cluster_tree import Cells, ClusterTree

_FIRST_CELLS = 64  # at most, of each measure on the first level, where solving costs almost nothing
_LAGGING = 3  # a measure is not refined while its cells' variance is this far below another's
_CUTOFF = 8.0  # in gammas: terms of a soft minimum that are further above its least are dropped
_SMOOTHING = 3.0  # the width by which a coarse barycenter is blurred, in its cells' variance
_LEAST_MASS = 1e-9  # of the heaviest cell's, which keeps that blur positive in empty cells


class Level:
    """A choice of one level from the cluster tree of each measure, and from that of the columns.

    Args:
        trees: Those of the measures, and last the columns'.
        heights: For each tree, the index of its level: 0 for the points, and -1 for one cell.

    Attributes:
        rows: The cells of each measure.
        columns: The cells of the columns. For a barycenter they have uniform masses.
    """

    def __init__(self, problem: PointProblem, trees: list[ClusterTree], heights: list[int]) -> None:
        self._problem, self._trees, self._heights = problem, trees, heights
        self.search, self.weights = problem.cost.search, problem.stack.weights
        self.is_barycenter, self.is_finest = problem.q is None, not any(heights)
        self._cells = [tree.levels[height] for tree, height in zip(trees, heights, strict=True)]
        *self.rows, self.columns = self._cells

    @property
    def size(self) -> int:
        """The number of cells of the largest measure."""
        return max(len(cells.masses) for cells in self._cells)

    @property
    def variance(self) -> float:
        """The mean variance of the rows' cells plus that of the columns'."""
        return float(self.weights @ [cells.variance for cells in self.rows]) + self.columns.variance

    def column_parents(self) -> NDArray[np.uint32]:
        """Return the tree above the columns' cells, as `ClusterTree.parents` gives it."""
        return self._trees[-1].parents(self._heights[-1])

    def refine(self) -> "Level":
        """Return the next finer level, in which the measures with the widest cells are refined."""
        widest = max(cells.variance for cells in self._cells)
        heights = [
            max(height - 1, 0) if _LAGGING * cells.variance >= widest else height
            for height, cells in zip(self._heights, self._cells, strict=True)
        ]
        return Level(self._problem, self._trees, heights)

    def finest(self) -> "Level":
        """Return the level of the points themselves."""
        return Level(self._problem, self._trees, [0] * len(self._trees))

    def coarsest(self) -> "Level":
        """Return the level at which each measure is a single cell."""
        return Level(self._problem, self._trees, [-1] * len(self._trees))

    def as_problem(self) -> PointProblem:
        """Return the transport problem between this level's cells."""
        (rows,), columns = self.rows, self.columns
        cost = PointCost([rows.points], columns.points, self.search)
        return make_problem(cost, [rows.masses], self.weights, columns.masses)

    def cold_start(self) -> tuple[Floats, float]:
        """Return column potentials that are optimal if each measure is at its centre of mass.

        Also returns the cost that this ignores, which is the scale for a first gamma.
        """
        top = self.coarsest()
        centres = np.concatenate([cells.points.coordinates for cells in top.rows])
        squares = ((centres - top.columns.points.coordinates) ** 2).sum(axis=1)
        variances = np.array([cells.variance + top.columns.variance for cells in top.rows])
        ignored = quantisation_cost(self.search.metric.code, centres.shape[1], squares, variances)
        return self.soft_c_transform(top, np.zeros(len(centres)), 0.0), float(
            self.weights @ ignored
        )

    def soft_c_transform(self, source: "Level", f: Floats, gamma: float) -> Floats:
        """Return the column potentials that are optimal for the row potentials f of any level.

            g_j = -gamma ln sum_i p_i exp((f_i - c(x_i, y_j)) / gamma)

        At gamma = 0 this is the plain c-transform. With a coarser `source`, it carries that
        level's solution down to this one. The result has shape (m, n), and is centred on 0.
        """
        columns = self.columns
        g, first = np.empty((len(source.rows), len(columns.masses))), 0
        for measure, cells in enumerate(source.rows):
            own, first = f[first : first + len(cells.masses)], first + len(cells.masses)
            if gamma >= self._problem.smallest_gamma:
                masses = columns.masses, cells.masses
                K = self.search.gibbs(columns.points, cells.points, own, masses, gamma, _CUTOFF)
                g[measure] = K.shifts - gamma * np.log(K.sums)
            else:
                g[measure] = self.search.c_transform(columns.points, cells.points, own)
        return g - (self.weights @ g if self.is_barycenter else g[0] @ columns.masses)

    def prolong(self, plans: list[CooPlan], q: Floats) -> tuple[list[CooPlan], Floats]:
        """Return the plans between the cells, and their column sums q, for the points."""
        points = self.finest()
        q = (
            self._prolong_barycenter(q, points.columns)
            if self.is_barycenter
            else points.columns.masses
        )
        plans = [
            split_cells(plan, coarse.starts, fine.masses, self.columns.starts, q)
            for plan, coarse, fine in zip(plans, self.rows, points.rows, strict=True)
        ]
        return plans, q

    def north_west_plans(self) -> tuple[list[CooPlan], Floats]:
        """Return the plans that match the points in their trees' order, which takes no search."""
        whole = from_dense(np.ones((1, 1)))
        return self.coarsest().prolong([whole] * len(self.rows), np.ones(1))

    def _prolong_barycenter(self, q: Floats, fine: Cells) -> Floats:
        """Share each cell's mass in proportion to a blurred copy, so that no blocks show."""
        coarse, sizes = self.columns, np.diff(self.columns.starts)
        if not coarse.variance:
            return (q / sizes).repeat(sizes)
        masses, width = (fine.masses, q + _LEAST_MASS * q.max()), _SMOOTHING * coarse.variance
        gaussian = PointSearch(METRICS["squared"])
        blurred = gaussian.gibbs(fine.points, coarse.points, 0 * q, masses, width, _CUTOFF)
        shares = blurred.sums * np.exp(-np.minimum(blurred.shifts / width, _CUTOFF))
        return shares * (q / segment_sums(shares, coarse.starts)).repeat(sizes)


def first_level(problem: PointProblem) -> Level:
    """Build the cluster trees, and return the level with a few dozen cells for each measure."""
    cost = problem.cost
    q = np.full(cost.n, 1 / cost.n) if problem.q is None else problem.q
    trees = list(map(ClusterTree, [*cost.xs, cost.y], [*problem.measures, q]))
    heights = [sum(len(cells.masses) > _FIRST_CELLS for cells in tree.levels) for tree in trees]
    return Level(problem, trees, heights)
