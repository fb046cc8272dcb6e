"""APDAGD (Dvurechensky, Gasnikov and Kroshnin 2018) and accelerated Sinkhorn (Guminov,
Dvurechensky, Tupitsa and Gasnikov 2021): Nesterov's method on the dual, with an averaged plan.

A point is (u, v), in one vector. X(u, v) is exp(u + v - C / gamma) scaled to a total of 1, and
phi = gamma (ln sum exp(u + v - C / gamma) - <u, p> - <v, q>). X is held as diag(a) K diag(b), with
K built at a recent point.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats, Integers
from kernels._budget import Budget
from kernels._jit import kernel
from kernels._problem import Problem, Stack
from kernels._scaling import gibbs
from kernels._scaling.bands import add_rows, sum_rows
from kernels._scaling.iterate import SPARSE_BELOW, UNTRUNCATED, Truncation
from kernels._scaling.matrix import Matrix, dense_matrix
from kernels._simd import exponentiate, larger, logarithm, smaller

_HELD = 32  # plans whose scalings wait to be added to the average in one product
_ENTRIES_PER_CALL = 30_000_000
# L is held in units of gamma, so that the costs' scale cannot make a step overflow.
_LIPSCHITZ = 2.0  # from there on, a step that fails the test does so by rounding
_LEAST_L, _MOST_L = 1e-30, 1e30
_FINE, _DRIFTED = 0, 1
_L, _WEIGHT, _COUNT, _IS_TRYING, _PASSES = range(5)  # of the scalar state


class Constants(NamedTuple):
    gamma: float
    L: float  # the first guess
    mixing: float  # the share of the uniform measure in the marginals
    is_alternating: bool  # y takes an exact half-step, and not the gradient's


class Dual(NamedTuple):
    stack: Stack
    C: Floats
    rows: Integers
    gamma: float
    masses: Floats  # p and then q, mixed with a little of the uniform measure
    is_alternating: bool


class Base(NamedTuple):
    """K = exp(point - C / gamma)."""

    K: Matrix
    point: Floats
    drift: float  # the spread of v less its part of the point, up to which K is good
    starved: float  # the share of a column's mass below which its sum is not


class State(NamedTuple):
    x: Floats
    y: Floats
    z: Floats
    scalars: Floats
    marginals: Floats  # of the weighted sum of the plans so far
    held: Floats  # (_HELD, n + k): the weighted scalings of the last plans


@kernel
def _spread(base: Base, point: Floats, n: int) -> float:
    low, high = np.inf, -np.inf
    for j in range(n, point.size):
        low, high = smaller(low, point[j] - base.point[j]), larger(high, point[j] - base.point[j])
    return high - low


@kernel
def _scalings(base: Base, point: Floats, n: int, out: Floats) -> tuple[float, float]:
    """a and b, each with a greatest entry of 1; and the logarithms that this has taken off."""
    row_top = column_top = -np.inf
    for j in range(point.size):
        out[j] = point[j] - base.point[j]
    for i in range(n):
        row_top = larger(row_top, out[i])
    for j in range(n, point.size):
        column_top = larger(column_top, out[j])
    for j in range(point.size):
        out[j] -= row_top if j < n else column_top
        out[j] = out[j] if out[j] > -200.0 else -1e4  # it could turn subnormal
    exponentiate(out)
    return row_top, column_top


@kernel
def _multiply(K: Matrix, a: Floats, b: Floats, rows: Floats, columns: Floats) -> None:
    """rows = K b and, unless it is empty, columns = K'a."""
    columns[:] = 0.0
    if not K.dense.size:
        for r in range(a.size):
            total = 0.0
            for k in range(K.indptr[r], K.indptr[r + 1]):
                total += K.values[k] * b[K.indices[k]]
            rows[r] = total
            if columns.size:
                for k in range(K.indptr[r], K.indptr[r + 1]):
                    columns[K.indices[k]] += a[r] * K.values[k]
        return
    index, band = np.empty(4, np.int64), np.empty(4)
    for start in range(0, a.size, 4):
        for k in range(4):
            index[k] = K.rows[min(start + k, a.size - 1)]
        sum_rows(K.dense, index, b, band, 4)
        for k in range(4):
            if start + k < a.size:
                rows[start + k] = band[k]
            band[k] = a[start + k] if start + k < a.size else 0.0
        if columns.size:
            add_rows(K.dense, index, columns, band, 4)


@kernel
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@kernel
def _log_columns(d: Dual, u: Floats) -> Floats:
    """ln sum_i exp(u_i - C_ij / gamma), in the log domain."""
    out = np.empty((1, d.C.shape[1]))
    gibbs.soft_minimum(d.stack, d.C, d.rows, d.gamma * u, d.gamma, out)
    return out[0] / -d.gamma


@kernel
def _gradient_gain(d: Dual, base: Base, x: Floats, y: Floats, tops: float, total: float) -> float:
    """(phi(x) - phi(y)) / gamma, where exp(x - C / gamma) adds up to total exp(tops)."""
    n = d.stack.p.size
    if _spread(base, y, n) <= base.drift:
        scalings, sums = np.empty(x.size), np.empty(n)
        row_top, column_top = _scalings(base, y, n, scalings)
        _multiply(base.K, scalings[:n], scalings[n:], sums, sums[:0])
        rise = (row_top + column_top - tops) + math.log(_dot(scalings[:n], sums) / total)
    else:
        logs = _log_columns(d, y[:n]) + y[n:]
        rise = logs.max() - tops + math.log(np.exp(logs - logs.max()).sum() / total)
    for j in range(x.size):
        rise -= (y[j] - x[j]) * d.masses[j]
    return -rise


@kernel
def _half_step(
    d: Dual, base: Base, x: Floats, log_total: float, sums: Floats, marginals: Floats, y: Floats
) -> float:
    """Fit the side with the larger gradient. Returns (phi(x) - phi(y)) / gamma."""
    n, masses = d.stack.p.size, d.masses
    rows = columns = 0.0
    is_starved = False
    for j in range(x.size):
        y[j] = x[j]
        rows += (marginals[j] - masses[j]) ** 2 if j < n else 0.0
        columns += (marginals[j] - masses[j]) ** 2 if j >= n else 0.0
        is_starved |= (j >= n) & (sums[j] < base.starved * masses[j])
    first, end = (0, n) if rows > columns else (n, x.size)
    if first and is_starved:
        logs = _log_columns(d, x[:n]) + x[n:] - log_total
    else:  # a and b may have underflowed, so their logarithms are taken from the point
        row_top, column_top = (x - base.point)[:n].max(), (x - base.point)[n:].max()
        logs = (x - base.point)[first:end] + ((row_top if first else column_top) - log_total)
        for j in range(first, end):
            logs[j - first] += logarithm(sums[j])
    gain = 0.0
    for j in range(first, end):
        step = logarithm(masses[j]) - logs[j - first]
        y[j] += step
        gain += masses[j] * step + (marginals[j] - masses[j])
    return gain


@kernel
def _advance(d: Dual, base: Base, s: State, tolerance: float, count: int) -> tuple[int, float, int]:
    """Returns the iterations made, the average's marginal error, and why it returned."""
    n, x, y, z, scalars = d.stack.p.size, s.x, s.y, s.z, s.scalars
    scalings, sums = np.empty(x.size), np.empty(x.size)
    marginals, trial = np.empty(x.size), np.empty(x.size)
    error, done = np.inf, 0
    while done < count and error > tolerance:
        # 1. Try half of the last L, and then its doubles.
        L, weight = (
            scalars[_L] if scalars[_IS_TRYING] else max(scalars[_L] / 2, _LEAST_L),
            scalars[_WEIGHT],
        )
        scalars[_L], scalars[_IS_TRYING] = L, 1.0
        step = (1 + math.sqrt(1 + 4 * L * weight)) / (2 * L)
        share = step / (weight + step)
        for j in range(x.size):
            x[j] = y[j] + share * (z[j] - y[j])
        if _spread(base, x, n) > base.drift:
            return done, error, _DRIFTED
        # 2. The marginals of X(x), less the masses, are the gradient over gamma.
        row_top, column_top = _scalings(base, x, n, scalings)
        _multiply(base.K, scalings[:n], scalings[n:], sums[:n], sums[n:])
        total, square = _dot(scalings[:n], sums[:n]), 0.0
        for j in range(x.size):
            marginals[j] = scalings[j] * sums[j] / total
            square += (marginals[j] - d.masses[j]) ** 2
        # 3. The next y must gain what the quadratic model promises.
        if d.is_alternating:
            log_total = row_top + column_top + math.log(total)
            gain = _half_step(d, base, x, log_total, sums, marginals, trial)
        else:
            for j in range(x.size):
                trial[j] = x[j] - (marginals[j] - d.masses[j]) / L
            gain = _gradient_gain(d, base, x, trial, row_top + column_top, total)
        scalars[_PASSES] += 1 if d.is_alternating else 2
        if gain < square / (2 * L) and _LIPSCHITZ > L:
            scalars[_L] = 2 * L
            continue
        # 4. Move, and add X(x) to the average.
        held, error = s.held[int(scalars[_COUNT])], 0.0
        for j in range(x.size):
            y[j] = trial[j]
            z[j] -= step * (marginals[j] - d.masses[j])
            s.marginals[j] += step * marginals[j]
            error += abs(s.marginals[j] / (weight + step) - d.masses[j])
            held[j] = scalings[j] * (step / total if j < n else 1.0)
        scalars[_WEIGHT], scalars[_IS_TRYING] = weight + step, 0.0
        scalars[_COUNT] += 1
        done += 1
    return done, error, _FINE


@kernel
def _add_plans(K: Matrix, a: Floats, b: Floats, total: Floats) -> None:
    """total += K * (a @ b'), with a plan in each column of a and of b."""
    n, weights = b.shape[0], np.empty(b.shape[0])
    if K.dense.size:
        b = np.ascontiguousarray(b.T)
    index, band = np.empty(8, np.int64), np.empty(8)
    for r in range(a.shape[0]):
        if not K.dense.size:
            for k in range(K.indptr[r], K.indptr[r + 1]):
                weight = 0.0
                for plan in range(a.shape[1]):
                    weight += a[r, plan] * b[K.indices[k], plan]
                total[r, K.indices[k]] += weight * K.values[k]
            continue
        weights[:] = 0.0
        for start in range(0, a.shape[1], 8):
            for k in range(8):
                index[k] = min(start + k, a.shape[1] - 1)
                band[k] = a[r, start + k] if start + k < a.shape[1] else 0.0
            add_rows(b, index, weights, band, 8)
        for j in range(n):
            total[r, j] += weights[j] * K.dense[K.rows[r], j]


class Momentum:
    """Starts from u = v = 0."""

    def __init__(
        self,
        problem: Problem,
        budget: Budget,
        truncation: Truncation | None,
        constants: Constants,
    ) -> None:
        assert problem.q is not None
        gamma, L, mixing, is_alternating = constants
        self._problem, self._budget, self._truncation = copy.copy(problem), budget, truncation
        sides = problem.stack.p, problem.q
        masses = np.concatenate([(1 - mixing) * side + mixing / len(side) for side in sides])
        self._n, cost = len(sides[0]), problem.dense
        stack = self._problem.stack = problem.stack._replace(p=masses[: self._n].copy())
        self._dual = Dual(stack, cost.C, cost.rows, gamma, masses, is_alternating)
        x, y, z, marginals = np.zeros((4, len(masses)))
        scalars = np.array([min(L / gamma, _MOST_L), 0, 0, 0, 0], np.float64)
        self._state = State(x, y, z, scalars, marginals, np.empty((_HELD, len(masses))))
        self._total = np.zeros((self._n, problem.n))
        self.lines, self.work, self.error = 1, 0, math.inf
        self._rebuild()

    @property
    def g(self) -> Floats:
        return self._dual.gamma * self._state.y[None, self._n :]

    def plan(self) -> tuple[Matrix, Floats, Floats]:
        """The average, as K, u and v."""
        self._add_held()
        K = dense_matrix(self._total / self._state.scalars[_WEIGHT], np.arange(self._n))
        return K, np.ones(self._n), np.ones((1, self._problem.n))

    def solve(self, tolerance: float, limit: float) -> None:
        budget, scalars = self._budget, self._state.scalars
        stop = min(budget.iterations + limit, budget.max_iter)
        while budget.iterations < stop and not budget.exhausted():
            if scalars[_COUNT] == _HELD:
                self._add_held()
            entries = self._base.K.entries
            most = min(_HELD - scalars[_COUNT], 1 + _ENTRIES_PER_CALL // (4 * entries))
            count = int(min(stop - budget.iterations, most))
            done, error, outcome = _advance(self._dual, self._base, self._state, tolerance, count)
            budget.iterations += done
            self.work += int(scalars[_PASSES] + done) * entries
            self.error, scalars[_PASSES] = error if done else self.error, 0
            if outcome == _DRIFTED:
                self._add_held()
                self._rebuild()
            if error <= tolerance:
                break

    def _add_held(self) -> None:
        held = self._state.held[: int(self._state.scalars[_COUNT])]
        if len(held):
            a, b = (np.ascontiguousarray(side.T) for side in np.split(held, [self._n], axis=1))
            _add_plans(self._base.K, a, b, self._total)
        self._state.scalars[_COUNT] = 0

    def _rebuild(self) -> None:
        """At x."""
        vars(self).pop("_base", None)
        dual, v = self._dual, self._state.x[None, self._n :]
        problem = self._problem
        arguments = problem, dual.gamma * v, dual.gamma, np.log(dual.masses[self._n :])
        limits, built = self._truncation, None
        if limits is not None:
            built = gibbs.build_sparse(*arguments, limits.cutoff, SPARSE_BELOW)
        limits = limits if limits and built else UNTRUNCATED
        K, f = built or gibbs.build_dense(*arguments)
        point = np.concatenate([f / dual.gamma, v[0]])
        self._base = Base(K, point, limits.drift, math.exp(-limits.starved))
        self.work += problem.size
