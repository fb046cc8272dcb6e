"""Poses a user's problem on points for the methods, and carries their answer back.

The methods see only the points with mass, each once, in the order of its k-d tree. On the way back,
duplicates share their point's mass out again, and points without mass get feasible potentials.
A mass or a weight below 1e-100 of its total counts as none.
"""

import contextlib
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kernels._numeric.arrays import Floats, Integers, check_room, scatter
from kernels._numeric.budget import OutOfTime
from kernels._numeric.summation import segment_sums
from kernels._transport.api.inputs import Inputs
from kernels._transport.bounds.certificate import Bounds
from kernels._transport.bounds.primal import UpperBound
from kernels._transport.bounds.splitting import split_cells
from kernels._transport.geometry.coo_plan import CooPlan, from_dense
from kernels._transport.geometry.kd_tree import Points, sort_points
from kernels._transport.geometry.metric import METRICS
from kernels._transport.geometry.point_cloud import PointCloud
from kernels._transport.geometry.point_cost import PointCost
from kernels._transport.geometry.point_search import PointSearch
from kernels._transport.geometry.problem import make_problem, support

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SURELY_QUICK = 10**8  # pairs that may be searched for the potentials of points without mass


class _Side(NamedTuple):
    """How the user's points of one measure, or of the columns, map to the distinct ones."""

    size: int  # the user's number of points
    indices: Integers  # the user's number for each point with mass, in the tree's order
    masses: Floats  # theirs
    starts: Integers  # of each run of duplicates among them

    def merged_masses(self) -> Floats:
        """Return the mass of each distinct point."""
        return segment_sums(self.masses, self.starts)

    def expand(self, values: Floats, fill: float) -> Floats:
        """Give each user's point the value of its distinct point, or `fill` if it has no mass."""
        return scatter(values.repeat(np.diff(self.starts)), self.indices, self.size, fill)


def _make_side(coordinates: Floats, masses: Floats) -> tuple[_Side, Points]:
    """Return the side for points with these masses, and the distinct points that have mass."""
    used = support(masses)
    kept = coordinates if len(used) == len(masses) else coordinates[used]
    points, order, starts = sort_points(kept)
    indices = used[order]
    return _Side(len(masses), indices, masses[indices], starts), points


class OnPoints:
    """The `problem` for the methods, and the maps from its points back to the user's."""

    def __init__(self, inputs: Inputs, C: PointCloud, threads: int = 1) -> None:
        self._C, self._active, q = C, support(inputs.weights).tolist(), inputs.q
        self._rows, xs = zip(*(_make_side(C.x, p) for p in inputs.measures), strict=True)
        self._columns, y = _make_side(C.y, np.ones(len(C.y)) if q is None else q)
        self.problem = make_problem(
            PointCost(
                [xs[index] for index in self._active], y, PointSearch(METRICS[C.metric], threads)
            ),
            [self._rows[index].merged_masses() for index in self._active],
            inputs.weights[self._active],
            None if q is None else self._columns.merged_masses(),
            inputs.mass,
        )

    def column_sums(self, q: Floats) -> Floats:
        """Return a barycenter on the user's points, where duplicates share their mass equally."""
        return self._columns.expand(q / np.diff(self._columns.starts), 0.0)

    def potentials(self, bounds: Bounds) -> list[tuple[Floats, Floats]]:
        """Return each measure's f and g, feasible on all pairs, and 0 if it has no weight."""
        C, lower, tolerance = self._C, bounds.lower, bounds.search_tolerance
        pairs = [(np.zeros(len(C.x)), np.zeros(len(C.y)))] * len(self._rows)
        for measure, index in enumerate(self._active):
            f = self._rows[index].expand(lower.f[self.problem.rows_of(measure)], np.nan)
            g = self._columns.expand(lower.g[measure], np.nan)
            self._fill_empty_bins(f, C.x, self.problem.cost.y, lower.g[measure], tolerance)
            if np.isnan(g).any():
                rows, x = _make_side(C.x, np.ones(len(C.x)))
                largest = np.maximum.reduceat(f[rows.indices], rows.starts[:-1])
                self._fill_empty_bins(g, C.y, x, largest, tolerance)
            pairs[index] = f, g
        return pairs

    def _fill_empty_bins(
        self, potential: Floats, points: Floats, others: Points, theirs: Floats, tolerance: float
    ) -> None:
        """Replace each NaN by a potential that is feasible against those of the other side.

        Points without mass add nothing to the bound, so they get no more time than the rest.
        """
        unknown = np.isnan(potential)
        if not unknown.any():
            return
        potential[unknown] = -theirs.max()  # feasible, since no cost is negative
        pairs = int(unknown.sum()) * len(others)
        if others.can_prune or pairs <= max(_SURELY_QUICK, self.problem.size):
            side, own = _make_side(points, unknown.astype(np.float64))
            with contextlib.suppress(OutOfTime):  # the weaker potentials above then stay
                largest = self.problem.cost.search.c_transform(own, others, theirs, tolerance)
                potential[unknown] = side.expand(largest, 0)[unknown]

    def plans(self, upper: UpperBound) -> "_PointPlans":
        """Return what builds the plans on request."""
        return _PointPlans(upper, self.problem.mass, self._active, self._rows, self._columns)


class _PointPlans(NamedTuple):
    """Builds each measure's plan between the user's points, at the user's mass. It is a `Plans`."""

    upper: UpperBound
    mass: float
    active: list[int]  # the measures with weight
    rows: tuple[_Side, ...]
    columns: _Side

    def dense(self, index: int) -> Floats:
        shape = self.rows[index].size, self.columns.size
        check_room("the dense plan", shape, advice="; use sparse_plan")
        return self.sparse(index).toarray()

    def sparse(self, index: int) -> "csr_array":
        rows, columns = self.rows[index], self.columns
        if index in self.active:
            plan, starts = self.upper.coo_plan(self.active.index(index)), rows.starts
        else:  # any plan will do, so take its points for one cell
            plan, starts = from_dense(self.upper.q[None]), rows.starts[[0, -1]]
        i, j, masses = split_cells(plan, starts, rows.masses, columns.starts, columns.masses)
        plan = CooPlan(rows.indices[i], columns.indices[j], self.mass * masses)
        return plan.to_sparse((rows.size, columns.size))
