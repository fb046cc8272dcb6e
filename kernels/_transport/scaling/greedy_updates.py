"""The iteration of Greenkhorn (Altschuler, Weed and Rigollet, 2017), for transport.

A line is a row or a column of the plan. Each iteration scales the one line whose sum s is furthest
from its mass t, by the score s - t + t ln(t / s). All sums are kept up to date as it goes.

The score is at most (s - t)^2 / (2 (s^2 t)^(1/3)). So only the few candidates for which this passes
a threshold need a logarithm. A line whose scaling has left its range is rebuilt from C, so at any
gamma the only entries that become 0 are those too small to carry mass.

Indices are cast to `np.uint64` to spare Numba's test for negative ones.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats, Integers, aligned_empty
from kernels._numeric.budget import Budget
from kernels._numeric.jit import kernel, lean_summing_kernel
from kernels._numeric.simd import LOG_ZERO, exponentiate, larger, logarithm
from kernels._transport.geometry.problem import DenseProblem
from kernels._transport.scaling.matrix import ScaledPlans, dense_matrix

_RANGE = math.exp(50.0)  # of a scaling, beyond which it is absorbed into K
_FLUSHED = -500.0  # the logarithm of an entry that no scalings in range can lift to any mass
_ENTRIES_PER_CALL = 10_000_000  # some tens of milliseconds, between looks at the clock
_CHUNK = 1024  # entries that are exponentiated at a time, while they are in cache
_SWEEPS = 16  # of updates over all lines, after which the running sums are made afresh
_CHECKS = 4  # of the marginal error, in as many updates as there are lines
# The threshold as a share of the best score, and the number of candidates beyond which it is raised
# again. A higher one saves logarithms, but must be lower more often, at the price of a new list.
_THRESHOLD_SHARE, _MANY_CANDIDATES = 0.9, 12
_LOWEST_THRESHOLD = 1e-300  # below it, every line is a candidate
# A running sum's error starts near 1e-16, and grows with its line's scaling. It is trusted for a
# line of at least this mass, whose scaling has grown by less than this factor.
_TRUSTED_MASS, _TRUSTED_GROWTH = 1e-7, 4.0


class Side(NamedTuple):
    """The rows, or the columns. The plan is diag(u) K diag(v), and K = exp(F + G - C / gamma)."""

    K: Floats  # with this side's lines as its rows
    masses: Floats
    potentials: Floats  # F or G
    scalings: Floats
    sums: Floats  # of the plan's lines
    least_scalings: Floats  # the least of each line's scalings since its sum was made afresh
    flags: NDArray[np.uint8]  # whether each line may pass the threshold
    words: NDArray[np.uint64]  # the same memory, eight flags to a word
    candidates: Integers  # those lines
    scores: Floats  # theirs
    scratch: Floats


@lean_summing_kernel
def _list_candidates(side: Side, threshold: float) -> int:
    """List and score the lines that may pass the threshold, and return their number."""
    masses, sums, flags = side.masses, side.sums, side.flags
    candidates, scores = side.candidates, side.scores
    inverse = 0.5 / max(threshold, _LOWEST_THRESHOLD)
    for j in range(sums.size):
        size = (sums[j] - masses[j]) * (sums[j] - masses[j]) * inverse
        flags[j] = size * size * size >= sums[j] * sums[j] * masses[j]
    count = np.uint64(0)
    for word in range(side.words.size):
        if side.words[word]:  # eight flags at a time, since most are zero
            for offset in range(8):
                candidates[count] = line = np.uint64(8 * word + offset)
                count += np.uint64(flags[line])
    for k in range(np.int64(count)):
        side.scratch[k], scores[k] = masses[candidates[k]], sums[candidates[k]]
    for k in range(np.int64(count)):
        ratio = scores[k] / side.scratch[k]
        scores[k] = side.scratch[k] * (ratio - 1.0) - side.scratch[k] * logarithm(ratio)
    return int(np.int64(count))


@lean_summing_kernel
def _best(side: Side, count: int) -> tuple[int, float]:
    """Return the best candidate's position in the list, and its score, which is -1 if none."""
    position, top = 0, -1.0
    for k in range(count):
        if side.scores[k] > top:
            position, top = k, side.scores[k]
    return position, top


@lean_summing_kernel
def _rebuild_line(own: Side, other: Side, at: int, gamma: float) -> None:
    """Scale a line in the log domain, and absorb that. Its costs are in `other.scratch`."""
    line, v, sums, before, top = own.K[at], other.scalings, other.sums, own.scalings[at], -np.inf
    terms, total = other.scratch, 0.0
    for j in range(line.size):
        sums[j] -= before * line[j] * v[j]
        line[j] = other.potentials[j] - terms[j] / gamma
        top = larger(top, line[j])
    for j in range(line.size):
        terms[j] = line[j] = line[j] - top
    exponentiate(terms)
    for j in range(line.size):
        total += terms[j] * v[j]
    shift = math.log(own.masses[at]) - math.log(total)
    for j in range(line.size):
        line[j] = line[j] + shift if line[j] + shift > _FLUSHED else LOG_ZERO
    exponentiate(line)
    for j in range(line.size):
        other.K[j, at] = line[j]
        sums[j] += line[j] * v[j]
    own.potentials[at], own.scalings[at], own.least_scalings[at] = shift - top, 1.0, 1.0


@lean_summing_kernel
def _scale(own: Side, other: Side, at: int) -> bool:
    """Scale a line to its mass and return True, unless its scaling would leave its range."""
    line, v, sums, total = own.K[at], other.scalings, other.sums, 0.0
    limit = _TRUSTED_GROWTH * own.least_scalings[at] * own.sums[at]
    is_trusted = (own.masses[at] * own.scalings[at] < limit) & (own.masses[at] > _TRUSTED_MASS)
    if is_trusted:
        total = own.sums[at] / own.scalings[at]
    else:
        for j in range(line.size):
            total += line[j] * v[j]
    if not own.masses[at] / _RANGE < total < own.masses[at] * _RANGE:
        return False  # also if the total is NaN
    change = own.masses[at] / total - own.scalings[at]
    own.scalings[at] = own.masses[at] / total
    own.least_scalings[at] = (
        min(own.least_scalings[at], own.scalings[at]) if is_trusted else own.scalings[at]
    )
    for j in range(line.size):
        sums[j] += change * line[j] * v[j]
    return True


@kernel
def _fill(entries: Floats, least: float, gamma: float) -> float:
    """Replace each cost by exp((least - cost) / gamma), and return their sum."""
    total = 0.0
    for start in range(0, entries.size, _CHUNK):
        part = entries[start : start + _CHUNK]
        for j in range(part.size):
            part[j] = (least - part[j]) / gamma if least - part[j] > _FLUSHED * gamma else LOG_ZERO
        exponentiate(part)
        for j in range(part.size):
            total += part[j]
    return total


@kernel
def _refresh_sums(rows: Side, columns: Side) -> None:
    """Compute the sums of all lines afresh, which clears their rounding errors."""
    K, u, v, sums = rows.K, rows.scalings, columns.scalings, columns.sums
    sums[:], rows.least_scalings[:], columns.least_scalings[:] = 0.0, u, v
    for i in range(u.size):
        total = 0.0
        for j in range(v.size):
            entry = u[i] * K[i, j] * v[j]
            total += entry
            sums[j] += entry
        rows.sums[i] = total


@lean_summing_kernel
def _error(side: Side) -> float:
    """Return the l1 error of one side's sums."""
    error = 0.0
    for j in range(side.sums.size):
        error += abs(side.sums[j] - side.masses[j])
    return error


@lean_summing_kernel
def _update(
    cost: tuple[Floats, Integers, float],
    rows: Side,
    columns: Side,
    tolerance: float,
    count: int,
    is_shared: bool,
) -> tuple[int, float, int, bool]:
    """Make up to `count` iterations, and stop once the marginal error is within `tolerance`.

    `cost` is (C, the row of C for each row of the plan, gamma).

    Returns the iterations made, the marginal error, the entries read, and whether it stopped
    because it must change a K that `is_shared`.
    """
    (C, index, gamma), n, k = cost, rows.sums.size, columns.sums.size
    threshold, done, work, unchecked, needs_copy = 0.0, 0, 0, 0, False
    row_count = _list_candidates(rows, threshold)
    column_count = _list_candidates(columns, threshold)
    while done < count:
        (row, row_top), (column, column_top) = _best(rows, row_count), _best(columns, column_count)
        top, is_row = max(row_top, column_top), row_top >= column_top
        if top < threshold and threshold > 0:  # a line that is not listed may be the best
            lower = _THRESHOLD_SHARE * (top if top > 0 else threshold)
            threshold = lower if threshold > _LOWEST_THRESHOLD else 0.0
            row_count = _list_candidates(rows, threshold)
            column_count = _list_candidates(columns, threshold)
            continue
        if top < 0:  # every sum is exact
            break
        if row_count + column_count > _MANY_CANDIDATES:
            threshold = max(threshold, _THRESHOLD_SHARE * top)
        at = rows.candidates[row] if is_row else columns.candidates[column]
        if not (_scale(rows, columns, at) if is_row else _scale(columns, rows, at)):
            needs_copy = is_shared
            if needs_copy:
                break
            own, other = (rows, columns) if is_row else (columns, rows)
            for j in range(other.sums.size):
                other.scratch[j] = C[index[at], j] if is_row else C[index[j], at]
            _rebuild_line(own, other, at, gamma)
        if is_row:
            rows.sums[at], rows.scores[row] = rows.masses[at], 0.0
            column_count = _list_candidates(columns, threshold)
        else:
            columns.sums[at], columns.scores[column] = columns.masses[at], 0.0
            row_count = _list_candidates(rows, threshold)
        done, work, unchecked = done + 1, work + (k if is_row else n), unchecked + _CHECKS
        if unchecked >= n + k:
            unchecked = 0
            if _error(rows) + _error(columns) <= tolerance:
                break
    return done, _error(rows) + _error(columns), work, needs_copy


class GreedyUpdates:
    """The state of Greenkhorn. It starts from exp(-C / gamma), scaled to a total of 1.

    Attributes:
        lines: The number of rows and columns together.
        error: The l1 error of both marginals.
    """

    def __init__(self, problem: DenseProblem, budget: Budget, gamma: float) -> None:
        assert problem.q is not None
        self._cost, self._q, self._budget, self._gamma = problem.cost, problem.q, budget, gamma
        K, least = problem.cost.stacked(), problem.cost.row_minima.min()
        total = _fill(K.ravel(), least, gamma)
        K /= total
        self._rows = _make_side(K, problem.stack.p, least / gamma - math.log(total))
        self._columns = _make_side(aligned_empty(K.shape[::-1]), problem.q, 0.0)
        self._columns.K[:] = K.T
        self.lines, self.error = sum(K.shape), math.inf
        self._next_refresh, self._is_shared = 0, False
        budget.spend(work=K.size)

    @property
    def g(self) -> Floats:
        """The column potentials, shape (1, n)."""
        return self._gamma * (self._columns.potentials + np.log(self._columns.scalings))[None]

    def plans(self) -> ScaledPlans:
        """Return the present plan. Its K is shared until an update must change it."""
        K, self._is_shared = dense_matrix(self._rows.K, np.arange(len(self._rows.K))), True
        u, v = self._rows.scalings.copy(), self._columns.scalings[None].copy()
        return ScaledPlans(K, u, v, self._q, self.error)

    def solve(self, tolerance: float, limit: float) -> None:
        """Update lines until the marginal error is within `tolerance`, at most `limit` times."""
        budget, cost = self._budget, (self._cost.C, self._cost.rows, self._gamma)
        stop = min(budget.iterations + limit, budget.max_iter)
        while budget.iterations < stop and not budget.exhausted():
            if budget.iterations >= self._next_refresh:
                _refresh_sums(self._rows, self._columns)
                self._next_refresh = budget.iterations + _SWEEPS * self.lines
                budget.spend(work=self._rows.K.size)
            left = min(stop, self._next_refresh) - budget.iterations
            count = int(min(left, 1 + _ENTRIES_PER_CALL // self.lines))
            done, self.error, work, needs_copy = _update(
                cost, self._rows, self._columns, tolerance, count, self._is_shared
            )
            budget.spend(iterations=done, work=work)
            if needs_copy:
                self._rows, self._is_shared = self._rows._replace(K=self._rows.K.copy()), False
            elif self.error <= tolerance or not done:
                break


def _make_side(K: Floats, masses: Floats, potential: float) -> Side:
    """Return a side with unit scalings, whose sums are still to be computed."""
    n = len(masses)
    words = np.zeros((n + 7) // 8, np.uint64)
    own_masses, scalings, sums = (aligned_empty((n,)) for _ in range(3))
    own_masses[:], scalings[:] = masses, 1
    return Side(
        K,
        own_masses,
        np.full(n, potential),
        scalings,
        sums,
        least_scalings=np.ones(n),
        flags=words.view(np.uint8),
        words=words,
        candidates=np.zeros(n + 8, np.int64),
        scores=np.empty(n),
        scratch=np.empty(n),
    )
