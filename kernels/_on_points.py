"""A caller's problem on a `Grid` or a `PointCloud`, as the solvers take it, and the way back.

They see only the points with mass, each once, in the order of its tree.
"""

import contextlib
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kernels._arrays import Floats, Integers, check_room, read_only
from kernels._budget import OutOfTime
from kernels._certificate.dual import Dual
from kernels._certificate.primal import Primal
from kernels._certificate.run import Run
from kernels._costs.geometry import PointCloud
from kernels._costs.points import PointCost, Ruler
from kernels._costs.tree import Points, arranged
from kernels._entries import Entries
from kernels._levels.pyramid import cell_sums
from kernels._levels.splitting import split
from kernels._problem import Places, Problem, support

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SURELY_QUICK = 10**8  # pairs


def matrix_for(C: PointCloud, plans: int, instead: str) -> Floats:
    """For a solver that holds the cost, a copy of it, and a matrix for each plan."""
    advice = f"; {instead} needs no matrix"
    check_room("solving on the cost matrix", C.shape, copies=2 + plans, advice=advice)
    return C.matrix()


class _Side(NamedTuple):
    size: int
    places: Integers  # the caller's number for each point that is used, in the tree's order
    masses: Floats  # theirs
    starts: Integers  # of each run of duplicates among them

    def merged(self) -> Floats:
        return cell_sums(self.masses, self.starts)

    def spread(self, values: Floats, rest: float) -> Floats:
        """From the distinct points to all the caller's."""
        spread = np.full(self.size, rest, np.float64)
        spread[self.places] = values.repeat(np.diff(self.starts))
        return spread

    def shared(self, masses: Floats) -> Floats:
        return self.spread(masses / np.diff(self.starts), 0.0)


def _side(coordinates: Floats, masses: Floats) -> tuple[_Side, Points]:
    used = support(masses)
    points, order, starts = arranged(coordinates if len(used) == len(masses) else coordinates[used])
    places = used[order]
    return _Side(len(masses), places, masses[places], starts), points


class OnPoints:
    """Without `q` it is a barycenter's problem."""

    def __init__(
        self, C: PointCloud, measures: list[Floats], weights: Floats, q: Floats | None
    ) -> None:
        self._C, self._active = C, support(weights)
        self._rows, xs = zip(*(_side(C.x, masses) for masses in measures), strict=True)
        self.columns, y = _side(C.y, np.ones(len(C.y)) if q is None else q)
        self.problem = Problem(
            PointCost([xs[at] for at in self._active], y, Ruler(C.metric == "squared")),
            [self._rows[at].merged() for at in self._active],
            weights[self._active],
            None if q is None else self.columns.merged(),
            Places(self._active, *[np.empty(0, np.int64)] * 2),  # no pair is forbidden, or named
        )

    def potentials(self, dual: Dual) -> tuple[list[Floats], list[Floats]]:
        """Feasible for all the caller's points. Those of a measure without weight are 0."""
        C, y = self._C, self.problem.points.y
        f, g = ([np.zeros(size)] * len(self._rows) for size in C.shape)
        for block, at in enumerate(self._active):
            known = dual.f[self.problem.block(block)]
            f[at], g[at] = (
                self._rows[at].spread(known, np.nan),
                self.columns.spread(dual.g[block], np.nan),
            )
            self._extend(f[at], C.x, y, dual.g[block])
            if np.isnan(g[at]).any():
                rows, x = _side(C.x, np.ones(len(C.x)))
                own = np.maximum.reduceat(f[at][rows.places], rows.starts[:-1])
                self._extend(g[at], C.y, x, own)
        return list(map(read_only, f)), list(map(read_only, g))

    def _extend(self, potential: Floats, points: Floats, others: Points, theirs: Floats) -> None:
        """Points without mass add nothing to the bound, so they get no more time than the rest."""
        if not (unknown := np.isnan(potential)).any():
            return
        potential[unknown] = -theirs.max()  # feasible, since no cost is negative
        cost, pairs = self.problem.points, int(unknown.sum()) * len(others)
        if others.prunes or pairs <= max(_SURELY_QUICK, self.problem.size):
            side, own = _side(points, 1.0 * unknown)
            with contextlib.suppress(OutOfTime):
                least = cost.ruler.minima(own, others, theirs, cost.leeway)
                potential[unknown] = side.spread(least, 0)[unknown]

    def plans(self, run: Run) -> "_PointPlans":
        return _PointPlans(run.primal, run.mass, self._active.tolist(), self._rows, self.columns)


class _PointPlans(NamedTuple):
    primal: Primal
    mass: float
    active: list[int]
    rows: tuple[_Side, ...]
    columns: _Side

    def dense(self, index: int) -> Floats:
        shape = self.rows[index].size, self.columns.size
        check_room("the dense plan", shape, advice="; use sparse_plan")
        return self._entries(index).dense(shape)

    def sparse(self, index: int) -> "csr_array":
        return self._entries(index).sparse((self.rows[index].size, self.columns.size))

    def _entries(self, index: int) -> Entries:
        rows, columns, q = self.rows[index], self.columns, self.primal.q
        if index in self.active:
            plan, starts = self.primal.entries(self.active.index(index)), rows.starts
        else:  # any plan will do, so take its points for one cell
            plan = Entries(np.zeros(len(q), np.int64), np.arange(len(q)), q)
            starts = rows.starts[[0, -1]]
        plan = split(plan, starts, rows.masses, columns.starts, columns.masses)
        return Entries(
            rows.places[plan.rows], columns.places[plan.columns], self.mass * plan.masses
        )
