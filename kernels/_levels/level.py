"""The entropic problem between the cells of one level, on a truncated Gibbs matrix."""

import math
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats
from kernels._budget import Budget
from kernels._costs.points import discounted
from kernels._entries import Entries
from kernels._jit import kernel
from kernels._levels import hessian
from kernels._levels.ladder import Ladder, added_cost
from kernels._problem import Stack
from kernels._scaling.matrix import Matrix, scale_rows, sparse_matrix

_CUTOFF = 8.0  # at least: entries are kept down to exp(-cutoff) of their row's densest
_QUOTA = 96  # a row with more entries keeps a sample of about half as many
_ENTRIES_PER_CALL = 20_000_000  # some tens of milliseconds, between looks at the clock
_LONGEST_STEP = 20.0  # in x, for a column that has no entry to hold it back
_REDUCTION, _MOST_INNER = 0.2, 60  # of the residual of Newton's equation; and its iterations
_NEWTON_STEPS, _RETREATS = 30, 6
# A truncated matrix may hold no feasible plan, and x would then run away. So it is walled in.
_NEAREST_WALL, _WALL, _FARTHEST_WALL = 2.5, 8.0, 100.0
_PRESSING, _WIDENING = 0.7, 1.5
_WALLED_IN = 0.85  # if the walls leave less than this share of the error to be mended, K is rebuilt
_FLOOR = 0.003  # of the tolerance: columns that together weigh less hardly move


class Survey(NamedTuple):
    """Of the plans as they are, before rounding."""

    cost: float
    blur: float  # the gap that gamma leaves
    coarseness: float  # what spreading the plans over the cells' points may add
    floor: float  # the dual value over the kept entries


@kernel
def _survey(
    K: Matrix,
    first: int,
    scalings: tuple[Floats, Floats],
    g: Floats,
    squared: bool,
    points: tuple[Floats, Floats],
    variances: tuple[Floats, Floats],
    p: Floats,
) -> tuple[float, float, float]:
    (u, v), (x, y) = scalings, points
    cost = coarseness = floor = 0.0
    for i in range(len(x)):
        lowest, r = np.inf, first + i
        for k in range(K.indptr[r], K.indptr[r + 1]):
            j, square = K.indices[k], 0.0
            for axis in range(x.shape[1]):
                square += (x[i, axis] - y[j, axis]) ** 2
            own, mass = square if squared else np.sqrt(square), u[r] * K.values[k] * v[j]
            cost, lowest = cost + mass * own, min(lowest, own - g[j])
            coarseness += mass * added_cost(squared, square, variances[0][i] + variances[1][j])
        floor += p[i] * lowest
    return cost, coarseness, floor


class Level:
    """Plan l is p_i exp((f_i + g_lj - c_ij) / gamma), times q_j where the column sums are given.

    Otherwise they need only agree, and the weighted mean of the g_l is 0. Changes to g since the
    matrix was built are held in x, in units of gamma.
    """

    def __init__(
        self, ladder: Ladder, budget: Budget, gamma: float, g: Floats, tolerance: float
    ) -> None:
        self.ladder, self._budget, self._weights = ladder, budget, ladder.weights
        self._parents = ladder.parents
        starts = np.cumsum([0, *(len(cells.masses) for cells in ladder.rows)])
        p = np.concatenate([cells.masses for cells in ladder.rows])
        self._stack, self._no_cap = Stack(starts, p, self._weights), np.full(len(p), np.inf)
        self._row_weights = self._weights.repeat(np.diff(starts)) * p
        self.gamma, self._walls, self._pressed = gamma, np.full(g.shape, _WALL), np.zeros(g.shape)
        self._build(g, tolerance)

    def _build(self, g: Floats, tolerance: float) -> None:
        ladder, parts, cutoff = self.ladder, [], max(_CUTOFF, 1 - math.log(tolerance))
        for cells, own in zip(ladder.rows, g, strict=True):
            masses = cells.masses, ladder.columns.masses
            if ladder.free:
                masses = len(own) * cells.masses, np.ones(len(own))
            sides = cells.points, ladder.columns.points
            parts.append(ladder.ruler.gibbs(*sides, own, masses, self.gamma, cutoff, _QUOTA))
        lowest, sums, indptr, indices, values = parts[0]
        if len(parts) > 1:
            lowest, sums, _, indices, values = map(np.concatenate, zip(*parts, strict=True))
            lengths = (np.diff(part.indptr) for part in parts)
            indptr = np.concatenate([np.zeros(1, np.uint64), *lengths]).cumsum()
        self._K, self._lowest, self._g = sparse_matrix(indptr, indices, values), lowest, g
        self._value = self._row_weights @ (lowest - self.gamma * np.log(sums))
        self._value += 0.0 if ladder.free else g[0] @ ladder.columns.masses
        self._move_to(np.zeros(g.shape))

    def _move_to(self, x: Floats) -> None:
        """Scale the columns by exp(x), and then the rows."""
        self._x = x - self._weights @ x if self.ladder.free else x
        self._v, self._u, sums = np.exp(self._x), np.empty_like(self._stack.p), np.empty_like(x)
        scale_rows(self._stack, self._K, self._no_cap, self._u, self._v, sums)
        self._sums = sums * self._v
        self.q = self._weights @ self._sums if self.ladder.free else self.ladder.columns.masses
        self.error = self._size(self.q - self._sums)
        self._count(1)

    def _size(self, missing: Floats) -> float:
        return float(self._weights @ np.abs(missing).sum(axis=1))

    def _count(self, iterations: int) -> None:
        self._budget.iterations += iterations
        self.ladder.ruler.work += iterations * self._K.entries

    @property
    def f(self) -> Floats:
        return self._lowest + self.gamma * np.log(self._u / self._stack.p)

    @property
    def g(self) -> Floats:
        return self._g + self.gamma * self._x

    @property
    def cautious_g(self) -> Floats:
        """For a bound, to which a light column's potential matters as much as any."""
        if self.ladder.free:
            return self.g
        return discounted(self.g, self.q, self.gamma)[0]

    def _walled(self, stiffness: Floats) -> tuple[float, Floats]:
        """The dual value in units of gamma, less a penalty beyond the walls, and its gradient."""
        beyond = self._x - self._x.clip(-self._walls, self._walls)
        missing = self.q - self._sums - stiffness * beyond
        value = self._row_weights @ np.log(self._u) - self._weights @ (beyond**2 @ stiffness) / 2
        if self.ladder.free:
            return float(value), missing - self._weights @ missing
        return float(value + self.q @ self._x[0]), missing

    def _sinkhorn_step(self, floor: float) -> None:
        logs = np.log(self._sums + floor)
        step = (self._weights @ logs if self.ladder.free else np.log(self.q + floor)) - logs
        x, walls = self._x, self._walls
        self._move_to(np.where(np.abs(x) > walls, x, (x + step).clip(-walls, walls)))

    def _newton_step(self, floor: float) -> float:
        """Returns the size of the gradient that is left."""
        x, stiffness = self._x, self.q + floor
        value, missing = self._walled(stiffness)
        damping = np.abs(missing) / _LONGEST_STEP + floor + stiffness * (np.abs(x) >= self._walls)
        step, error = self._direction(missing, damping), self._size(missing)
        low, high = np.minimum(-self._walls - 0.01, x - 1), np.maximum(self._walls + 0.01, x + 1)
        for _ in range(_RETREATS):
            if self._budget.exhausted():
                break
            self._move_to((x + step).clip(low, high))
            better, missing = self._walled(stiffness)
            if better > value or self._size(missing) < error / 2:
                break
            step = step / 3
        return self._size(missing)

    def _direction(self, missing: Floats, damping: Floats) -> Floats:
        softness = np.empty((len(missing), len(self._parents) + 1))
        H = hessian.Hessian(
            self._stack,
            self._K,
            self._u,
            self._v,
            self._sums + damping,
            self._parents,
            softness,
            self.ladder.free,
        )
        hessian.measure_softness(H, damping)
        work, state, budget = np.zeros((3, *missing.shape)), np.zeros(2), self._budget
        work[1], left = missing, min(_MOST_INNER, budget.max_iter - budget.iterations - 1)
        while left > 0 and not budget.out_of_time:
            count = min(left, 1 + _ENTRIES_PER_CALL // self._K.entries)
            self._count(done := hessian.descend(H, work, state, _REDUCTION, count))
            left = left - done if done == count else 0
        return work[0]

    def solve(self, tolerance: float, matrices: int, stop: float) -> None:
        """As far as so many matrices can, and until the run has made `stop` iterations."""
        for built in range(matrices):
            if built and self._goes_on(tolerance, stop):
                self._rebuild(tolerance)
            floor = _FLOOR * tolerance / len(self.q)
            for step in range(_NEWTON_STEPS):
                if not self._goes_on(tolerance, stop):
                    return
                self._sinkhorn_step(floor)
                # A small error may still be a smooth one, which only a Newton step removes.
                is_due = step == 1 or (step and self.error > tolerance)
                if is_due and self._newton_step(floor) < _WALLED_IN * self.error:
                    break

    def _goes_on(self, tolerance: float, stop: float) -> bool:
        budget = self._budget
        return self.error > tolerance and budget.iterations <= stop and not budget.exhausted()

    def _rebuild(self, tolerance: float) -> None:
        """A column's walls move out if it has pressed on them, and in if it has turned back."""
        pressed = np.sign(self._x) * (np.abs(self._x) > _PRESSING * self._walls)
        factors = np.where(self._x * self._pressed < 0, 0.5, np.where(pressed, _WIDENING, 1))
        self._walls = (self._walls * factors).clip(_NEAREST_WALL, _FARTHEST_WALL)
        self._pressed, old, value = pressed, self._g, self._value
        self._build(self.g, tolerance)
        for _ in range(2):
            if self._value >= value - self.gamma * tolerance or self._budget.exhausted():
                break
            # Entries that were left out have made this a step down. The dual is concave.
            self._walls = np.maximum(self._walls / 2, _NEAREST_WALL)
            self._build((self._g + old) / 2, tolerance)

    def survey(self) -> Survey:
        ladder, g = self.ladder, self.cautious_g
        parts, columns = np.empty((len(g), 3)), ladder.columns
        for block, cells in enumerate(ladder.rows):
            parts[block] = _survey(
                self._K,
                self._stack.starts[block],
                (self._u, self._v[block]),
                g[block],
                ladder.ruler.squared,
                (cells.points.coordinates, columns.points.coordinates),
                (cells.variances, columns.variances),
                cells.masses,
            )
        cost, coarseness, floor = self._weights @ parts
        blur = cost - floor - self._weights @ (self._sums * g).sum(axis=1)
        return Survey(cost, max(blur, 0.0), coarseness, floor + self._weights @ g @ self.q)

    def plans(self) -> list[Entries]:
        plans = []
        for block, v in enumerate(self._v):
            first, stop = self._stack.starts[block : block + 2]
            bounds = self._K.indptr[first : stop + 1].astype(np.int64)
            own, lengths = slice(bounds[0], bounds[-1]), np.diff(bounds)
            columns = self._K.indices[own].astype(np.int64)
            masses = self._K.values[own] * v[columns] * self._u[first:stop].repeat(lengths)
            plans.append(Entries(np.arange(stop - first).repeat(lengths), columns, masses))
        return plans
