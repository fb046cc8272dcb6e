"""Greenkhorn (Altschuler, Weed and Rigollet 2017): scale the one line that is furthest off.

A line whose scaling has left its range is made anew from C, so nothing underflows at any gamma.

A line's score is s - t + t ln(t / s), with s its sum and t its mass. That is at most
(s - t)^2 / (2 (s^2 t)^(1/3)), so only the few lines for which this passes a bar need a logarithm.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats, Integers
from kernels._budget import Budget
from kernels._jit import kernel, lean_summing_kernel
from kernels._problem import Problem
from kernels._scaling.bands import aligned_empty
from kernels._scaling.matrix import Matrix, dense_matrix
from kernels._simd import exponentiate, larger, logarithm

_RANGE = math.exp(50.0)  # of a scaling
_FLUSHED = -500.0  # the logarithm of an entry that no scalings in range can lift to any mass
_ENTRIES_PER_CALL = 10_000_000
_SWEEPS = 16  # of updates over all lines, after which the running sums are made afresh
_CHECKS = 4  # of the marginal error, in as many updates as there are lines
_BAR, _CROWD = 0.9, 12  # of the best score; and the contenders beyond which it is raised again
# A running sum's error starts near 1e-16, and grows with its line's scaling.
_TRUSTED_MASS, _TRUSTED_GROWTH = 1e-7, 4.0
_LOWEST_BAR = 1e-300


class Side(NamedTuple):
    """The rows, or the columns. The plan is diag(u) K diag(v), and K = exp(F + G - C / gamma)."""

    K: Floats  # with this side's lines as its rows
    masses: Floats
    potentials: Floats  # F or G
    scalings: Floats
    sums: Floats  # of the plan's lines
    anchors: Floats  # the least of each line's scalings since its sum was made afresh
    flags: NDArray[np.uint8]  # whether each line may pass the bar
    words: NDArray[np.uint64]  # the same memory
    contenders: Integers  # those lines
    scores: Floats  # theirs
    room: Floats


@lean_summing_kernel
def _contend(side: Side, bar: float) -> int:
    """List and score the lines that may pass the bar. Returns their number."""
    masses, sums, flags, contenders, scores = (
        side.masses,
        side.sums,
        side.flags,
        side.contenders,
        side.scores,
    )
    inverse = 0.5 / max(bar, _LOWEST_BAR)
    for j in range(sums.size):
        size = (sums[j] - masses[j]) * (sums[j] - masses[j]) * inverse
        flags[j] = size * size * size >= sums[j] * sums[j] * masses[j]
    count = np.uint64(0)
    for word in range(side.words.size):
        if side.words[word]:  # eight flags at a time, since most are zero
            for offset in range(8):
                contenders[count] = line = np.uint64(8 * word + offset)
                count += np.uint64(flags[line])
    for k in range(np.int64(count)):
        side.room[k], scores[k] = masses[contenders[k]], sums[contenders[k]]
    for k in range(np.int64(count)):
        ratio = scores[k] / side.room[k]
        scores[k] = side.room[k] * (ratio - 1.0) - side.room[k] * logarithm(ratio)
    return int(np.int64(count))


@lean_summing_kernel
def _best(side: Side, count: int) -> tuple[int, float]:
    place, top = 0, -1.0
    for k in range(count):
        if side.scores[k] > top:
            place, top = k, side.scores[k]
    return place, top


@lean_summing_kernel
def _remake(own: Side, other: Side, at: int, gamma: float) -> None:
    """Scale a line in the log domain, and absorb that. Its costs are in `other.room`."""
    line, v, sums, before, top = own.K[at], other.scalings, other.sums, own.scalings[at], -np.inf
    terms, total = other.room, 0.0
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
        line[j] = line[j] + shift if line[j] + shift > _FLUSHED else -1e4
    exponentiate(line)
    for j in range(line.size):
        other.K[j, at] = line[j]
        sums[j] += line[j] * v[j]
    own.potentials[at], own.scalings[at], own.anchors[at] = shift - top, 1.0, 1.0


@lean_summing_kernel
def _scale(own: Side, other: Side, at: int) -> bool:
    """Unless its scaling would leave its range."""
    line, v, sums, total = own.K[at], other.scalings, other.sums, 0.0
    is_trusted = (
        own.masses[at] * own.scalings[at] < _TRUSTED_GROWTH * own.anchors[at] * own.sums[at]
    )
    is_trusted &= own.masses[at] > _TRUSTED_MASS
    if is_trusted:
        total = own.sums[at] / own.scalings[at]
    else:
        for j in range(line.size):
            total += line[j] * v[j]
    if not own.masses[at] / _RANGE < total < own.masses[at] * _RANGE:
        return False
    change = own.masses[at] / total - own.scalings[at]
    own.scalings[at] = own.masses[at] / total
    own.anchors[at] = min(own.anchors[at], own.scalings[at]) if is_trusted else own.scalings[at]
    for j in range(line.size):
        sums[j] += change * line[j] * v[j]
    return True


@kernel
def _fill(entries: Floats, least: float, gamma: float) -> float:
    """From costs to exp((least - cost) / gamma). Returns their sum."""
    total = 0.0
    for start in range(0, entries.size, 1024):
        part = entries[start : start + 1024]
        for j in range(part.size):
            part[j] = (least - part[j]) / gamma if least - part[j] > _FLUSHED * gamma else -1e4
        exponentiate(part)
        for j in range(part.size):
            total += part[j]
    return total


@kernel
def _add_up(rows: Side, columns: Side) -> None:
    K, u, v, sums = rows.K, rows.scalings, columns.scalings, columns.sums
    sums[:], rows.anchors[:], columns.anchors[:] = 0.0, u, v
    for i in range(u.size):
        total = 0.0
        for j in range(v.size):
            entry = u[i] * K[i, j] * v[j]
            total += entry
            sums[j] += entry
        rows.sums[i] = total


@lean_summing_kernel
def _error(side: Side) -> float:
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
    is_lent: bool,
) -> tuple[int, float, int, bool]:
    """Returns the updates made, the marginal error, the entries read, and whether K must change."""
    (C, index, gamma), n, k = cost, rows.sums.size, columns.sums.size
    bar, done, work, unchecked, is_blocked = 0.0, 0, 0, 0, False
    row_count, column_count = _contend(rows, bar), _contend(columns, bar)
    while done < count:
        (row, row_top), (column, column_top) = _best(rows, row_count), _best(columns, column_count)
        top, is_row = max(row_top, column_top), row_top >= column_top
        if top < bar and bar > 0:  # a line that is not listed may be the best
            bar = _BAR * (top if top > 0 else bar) if bar > _LOWEST_BAR else 0.0
            row_count, column_count = _contend(rows, bar), _contend(columns, bar)
            continue
        if top < 0:  # every sum is exact
            break
        if row_count + column_count > _CROWD:
            bar = max(bar, _BAR * top)
        at = rows.contenders[row] if is_row else columns.contenders[column]
        if not (_scale(rows, columns, at) if is_row else _scale(columns, rows, at)):
            is_blocked = is_lent
            if is_blocked:
                break
            own, other = (rows, columns) if is_row else (columns, rows)
            for j in range(other.sums.size):
                other.room[j] = C[index[at], j] if is_row else C[index[j], at]
            _remake(own, other, at, gamma)
        if is_row:
            rows.sums[at], rows.scores[row] = rows.masses[at], 0.0
            column_count = _contend(columns, bar)
        else:
            columns.sums[at], columns.scores[column] = columns.masses[at], 0.0
            row_count = _contend(rows, bar)
        done, work, unchecked = done + 1, work + (k if is_row else n), unchecked + _CHECKS
        if unchecked >= n + k:
            unchecked = 0
            if _error(rows) + _error(columns) <= tolerance:
                break
    return done, _error(rows) + _error(columns), work, is_blocked


class Greedy:
    """Starts from exp(-C / gamma), scaled to a total of 1."""

    def __init__(self, problem: Problem, budget: Budget, gamma: float) -> None:
        assert problem.q is not None
        self._cost, self._budget, self._gamma = problem.dense, budget, gamma
        K = aligned_empty((len(problem.owner), problem.n))
        np.take(self._cost.C, self._cost.rows, axis=0, out=K, mode="clip")
        least = self._cost.least_in_rows.min()
        K /= (total := _fill(K.ravel(), least, gamma))
        self._rows = _side(K, problem.stack.p, least / gamma - math.log(total))
        self._columns = _side(aligned_empty(K.shape[::-1]), problem.q, 0.0)
        self._columns.K[:] = K.T
        self.lines, self.work, self.error = sum(K.shape), K.size, math.inf
        self._summed, self._is_lent = -math.inf, False

    @property
    def g(self) -> Floats:
        columns = self._columns
        return self._gamma * (columns.potentials + np.log(columns.scalings))[None]

    def plan(self) -> tuple[Matrix, Floats, Floats]:
        """K, u and v, which later updates leave alone."""
        K, self._is_lent = dense_matrix(self._rows.K, np.arange(len(self._rows.K))), True
        return K, self._rows.scalings.copy(), self._columns.scalings[None].copy()

    def solve(self, tolerance: float, limit: float) -> None:
        budget = self._budget
        stop = min(budget.iterations + limit, budget.max_iter)
        while budget.iterations < stop and not budget.exhausted():
            sides = self._rows, self._columns
            if budget.iterations >= self._summed + _SWEEPS * self.lines:
                _add_up(*sides)
                self._summed, self.work = budget.iterations, self.work + self._rows.K.size
            due = min(stop, self._summed + _SWEEPS * self.lines) - budget.iterations
            count = int(min(due, 1 + _ENTRIES_PER_CALL // self.lines))
            cost = self._cost.C, self._cost.rows, self._gamma
            done, self.error, work, is_blocked = _update(
                cost, *sides, tolerance, count, self._is_lent
            )
            if is_blocked:
                self._rows, self._is_lent = self._rows._replace(K=self._rows.K.copy()), False
            budget.iterations, self.work = budget.iterations + done, self.work + work
            if not is_blocked and (self.error <= tolerance or not done):
                break


def _side(K: Floats, masses: Floats, potential: float) -> Side:
    n = len(masses)
    words, contenders = np.zeros((n + 7) // 8, np.uint64), np.zeros(n + 8, np.int64)
    own, scalings, sums = (aligned_empty((n,)) for _ in range(3))
    own[:], scalings[:] = masses, 1
    masses, state = own, (np.full(n, potential), scalings, sums, np.ones(n))
    return Side(
        K, masses, *state, words.view(np.uint8), words, contenders, np.empty(n), np.empty(n)
    )
