"""The current plans of a run, held as potentials, a Gibbs matrix and scalings."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats
from kernels._budget import Budget
from kernels._problem import NEGLIGIBLE, Problem
from kernels._scaling import gibbs, loops
from kernels._scaling.bands import aligned_empty
from kernels._scaling.matrix import Matrix, scale_rows

_ENTRIES_PER_CALL = 30_000_000  # some tens of milliseconds, between looks at the clock
SPARSE_BELOW = 0.18  # a sparse entry costs about five dense ones
_SHARED_BELOW = 200.0  # spread / gamma up to which exp(-C / gamma) needs no absorption


class Truncation(NamedTuple):
    """How much of K may go. All but `floor` are natural logarithms."""

    cutoff: float  # entries this far below their row's and column's mass are dropped
    drift: float  # K is rebuilt once the scalings have spread this far
    starved: float  # a column whose sum has fallen this far is updated in the log domain
    floor: float = NEGLIGIBLE


# What these drop stays below exp(starved - cutoff), about 1e-15, of any sum.
FAITHFUL = Truncation(cutoff=80.0, drift=38.0, starved=46.0)
UNTRUNCATED = Truncation(cutoff=gibbs.DENSE_CUTOFF, drift=100.0, starved=200.0)


def _first(build: Callable[..., tuple[Matrix, Floats]], *arguments: object) -> Matrix:
    return build(*arguments)[0]


def _same(K: Matrix) -> Matrix:
    return K


class Iterate:
    """The plans exp((f + g - C) / gamma), with recent changes to f and g held as scalings."""

    K: Matrix
    rebuild: Callable[[], Matrix]  # makes this K again, if it is dense
    scalings: loops.Scalings

    def __init__(self, problem: Problem, budget: Budget, truncation: Truncation | None) -> None:
        self.problem, self.budget, self.truncation = problem, budget, truncation
        self.gamma = self.error = math.inf
        self.work = 0
        self.q = np.full(problem.n, 1 / problem.n) if problem.q is None else problem.q
        self._columns_due = self._is_ahead = False
        self._no_cap = np.full(len(problem.owner), np.inf)

    @property
    def f(self) -> Floats:
        return self._f + self.gamma * np.log(self.scalings.u)

    @property
    def g(self) -> Floats:
        return self._g + self.gamma * np.log(self.scalings.v)

    def release(self) -> None:
        """Free the matrix, before another is allocated."""
        vars(self).pop("K", None)

    def start_from_columns(self, gamma: float, g: Floats, f: Floats | None = None) -> None:
        """Absorb g into a new K, ready for a row update. The plans are only defined given f."""
        self.gamma, self._columns_due, self._is_ahead = gamma, False, False
        self.release()
        problem = self.problem
        self._g, (v, sums) = g, aligned_empty((2, *g.shape))
        v.fill(1)
        limits, log_q, built = self.truncation, np.log(self.q), None
        if limits is not None:
            built = gibbs.build_sparse(problem, g, gamma, log_q, limits.cutoff, SPARSE_BELOW)
        self.rebuild = partial(_first, gibbs.build_dense, problem, g, gamma, log_q)
        if limits is None or built is None:
            limits = UNTRUNCATED._replace(floor=self._floor)
        drift, starved = math.exp(limits.drift), math.exp(-limits.starved) * self.q
        shareable = len(problem.dense.C) < len(problem.owner)
        if built is None and shareable and problem.high - problem.low < _SHARED_BELOW * gamma:
            self.rebuild = partial(_first, gibbs.build_shared, problem, gamma)
            self.K, self._f = gibbs.build_shared(problem, gamma)
            top = g.max(axis=1, keepdims=True)
            self._g, self._f = np.broadcast_to(top, g.shape), self._f - top[problem.owner, 0]
            np.exp(np.maximum(g - top, -500 * gamma) / gamma, out=v)
            drift, starved = math.inf, np.zeros(problem.n)
        else:
            self.K, self._f = built or gibbs.build_dense(problem, g, gamma, log_q)
        self.work += problem.size
        u = np.ones(len(self._f))
        if f is not None:
            u = np.exp(np.clip(f - self._f, -600 * gamma, 300 * gamma) / gamma)
        offset = np.empty(0)
        if problem.q is None:
            mean = problem.stack.weights @ self._g
            offset = (mean - mean.min()) / gamma
        self.scalings = loops.Scalings(
            u, v, sums, self.q, self._no_cap, starved, offset, limits.floor, drift
        )

    def start_from_rows(self, gamma: float, f: Floats) -> None:
        """Make the column update that follows f in the log domain, where it cannot fail."""
        problem = self.problem
        g = np.empty((problem.m, problem.n))
        gibbs.soft_minimum(problem.stack, problem.dense.C, problem.dense.rows, f, gamma, g)
        self.work += 2 * problem.size
        if problem.q is None:
            mean = problem.stack.weights @ g
            self.q = (mean.min() - mean) / gamma
            loops.normalise_barycenter(self.q, self._floor)
        self.start_from_columns(gamma, g + gamma * np.log(self.q), f)

    def adopt(self, gamma: float, f: Floats, g: Floats) -> None:
        """K has become exp((f + g - C) / gamma) in place. If dense, its rows are updated too."""
        self.gamma, self._f, self._g, self._columns_due = gamma, f, g, False
        self.rebuild, self._is_ahead = partial(_same, self.K), bool(self.K.dense.size)
        self.scalings.v.fill(1)

    def fit_rows(self) -> None:
        s = self.scalings
        scale_rows(self.problem.stack, self.K, s.no_cap, s.u, s.v, s.sums)
        self.work += self.K.entries

    def solve_by_rows(self, tolerance: float) -> None:
        """As `solve` for transport, but to an error in the rows, after the columns' update."""
        while count := self.allowance(math.inf):
            arguments = self.problem.stack, self.K, self.scalings, tolerance, count
            done, error, outcome = loops.alternate_by_rows(*arguments)
            self.record(done, error)
            self.repair(outcome)
            if error <= tolerance:
                break

    def solve(self, tolerance: float, limit: float = math.inf) -> None:
        """Iterate until the marginal error is within `tolerance`, for at most `limit` iterations.

        As in the paper, Sinkhorn's iteration ends on the columns and IBP's on the rows.
        """
        stack = self.problem.stack
        stop = self.budget.iterations + limit
        if self._is_ahead:
            self._is_ahead, self._columns_due = False, True
            self.record(1, float(np.abs(self.scalings.sums[0] - self.q).sum()))
            stop = self.budget.iterations if self.error <= tolerance else stop
        while count := self.allowance(stop):
            done, error, outcome = loops.alternate(
                stack, self.K, self.scalings, self._columns_due, tolerance, count
            )
            self._columns_due = True
            self.record(done, error)
            self.repair(outcome)
            if error <= tolerance:
                break
        if self.problem.q is not None and self._columns_due:
            self._columns_due = False
            self.repair(loops.scale_columns(stack.weights, self.scalings))

    def allowance(self, stop: float) -> int:
        """How many iterations the next compiled call may make."""
        if self.budget.exhausted() and self.error < math.inf:
            return 0
        left = min(stop, self.budget.max_iter) - self.budget.iterations
        per_iteration = self.K.entries + 20 * self.scalings.v.size + 200
        return int(min(left, 1 + _ENTRIES_PER_CALL // per_iteration))

    def record(self, iterations: int, error: float) -> None:
        self.budget.iterations += iterations
        self.work += iterations * self.K.entries
        if iterations:
            self.error = error

    def repair(self, outcome: int) -> None:
        if outcome == loops.DRIFTED:
            self.start_from_columns(self.gamma, self.g, self.f)
        elif outcome == loops.STARVED:
            self.start_from_rows(self.gamma, self.f)

    @property
    def _floor(self) -> float:
        return NEGLIGIBLE if self.truncation is None else self.truncation.floor
