"""Proximal steps of transport at the price of one pass, certificate included.

Building K from the potentials takes an exponential for each entry. Here the solved plan is
multiplied by exp(-C / L) instead, in the pass that reads it for its certificate. That overwrites
the plan, so the one that a run ends on is built and certified anew.
"""

import math
from dataclasses import dataclass

import numpy as np

from kernels._arrays import Floats
from kernels._certificate import dual
from kernels._certificate.primal import NO_PLANS, Primal
from kernels._certificate.run import Run
from kernels._scaling import product
from kernels._scaling.bands import aligned_empty
from kernels._scaling.matrix import Matrix
from kernels._simd import exponentiate
from kernels._sums import weighted_sum

_WIDEST = 100.0  # the logarithm of the range of one step's factors, so that none underflows
# An entry that K lacks stays lacking. K is built anew before its logarithm can have grown by so
# much, and now and then anyway, to drop what has become negligible.
_SPARSE_GROWTH, _DENSE_GROWTH = 8.0, 120.0
_OLDEST, _SHARPEST = 100, 0.75  # steps; and the share of its gamma that may be left


@dataclass(frozen=True, eq=False)
class _Overwritten:
    """Stands for a plan that has been certified, and can be built again."""

    gamma: float
    f: Floats
    g: Floats
    guess: Floats

    def __call__(self, _block: int) -> Floats:
        raise RuntimeError("a run has ended on a plan that was not settled")


class Multiplier:
    def __init__(self, run: Run) -> None:
        self._run, problem = run, run.problem
        self._is_apt = problem.q is not None and not run.tamed and run.settings.stop != "theory"
        self._K: Matrix | None = None  # the matrix of the last product
        self._factors: product.Factors | None = None
        self._resumes, self._pause = 3, 1  # a first E pays only if many steps follow
        self._growth, self._born = np.empty(0), (0, math.inf)

    def step(
        self, f: Floats, g: Floats, steps: tuple[Floats, Floats], start: Floats | None
    ) -> bool:
        """Certify the solved step, and set the next one up with the same L; or do neither.

        Args:
            f: With g, the iterate's potentials.
            steps: The step's own, of the rows and of the columns.
            start: The logarithms of the next step's first scalings; None for this step's last.
        """
        run, iterate, L = self._run, self._run.iterate, self._run.L
        problem = run.problem
        if not self._is_apt or problem.spread > _WIDEST * L:
            return False
        assert problem.q is not None
        if self._K is not None and iterate.K is not self._K:  # the step had to build its own
            self._K, self._pause = None, 2 * self._pause
            self._resumes = run.outer_iterations + self._pause
        guess = dual.centred(problem, steps[1], problem.q)
        logs = guess[0] / L if start is None else start - start.max()
        if run.outer_iterations < self._resumes or logs.max() - logs.min() > _WIDEST:
            self._K = None
            return False
        by = self._prepared(f, g, L)._replace(columns=np.exp(logs), is_warm=start is None)
        K, s, cost, p = iterate.K, iterate.scalings, problem.dense, problem.stack.p
        costs, short, least, lifts = np.empty((4, len(p)))
        sums, products = np.zeros((2, problem.n))
        s.sums.fill(0)
        out = product.Reading(
            costs, short, sums, products, least, np.full(problem.n, np.inf), lifts, s.sums[0]
        )
        if K.dense.size:
            product.read_dense(
                cost.C, cost.rows, p, problem.q, K.dense, s.u, s.v[0], guess[0], by, out
            )
        else:
            product.read_sparse(cost.C, cost.rows, p, K, s.u, s.v[0], guess[0], by, out)
        run.count(problem.size + 3 * K.entries)
        self._offer(out, s.v[0], _Overwritten(iterate.gamma, f, g, steps[1]))
        # No entry of a row has grown by more than its potential exceeds the feasible one.
        self._surplus = (steps[0] - out.f + (steps[1][0, 0] - guess[0, 0])) / L
        gamma = 1 / (1 / iterate.gamma + 1 / L)
        iterate.adopt(
            gamma, gamma * (f / iterate.gamma + lifts), gamma * (g / iterate.gamma + logs)
        )
        self._K = K
        return True

    def settle(self, plans: Primal) -> None:
        """Make these the run's present plans, in a form that can be handed out."""
        run = self._run
        if isinstance(state := plans.plan, _Overwritten):
            self._K = None
            run.iterate.start_from_columns(state.gamma, state.g, state.f)
            run.best = NO_PLANS if isinstance(run.best.plan, _Overwritten) else run.best
            run.certify(state.guess)

    def _prepared(self, f: Floats, g: Floats, L: float) -> product.Factors:
        """With a K that lacks nothing of the solved plan."""
        run, iterate = self._run, self._run.iterate
        s, (step, gamma) = iterate.scalings, self._born
        if is_new := self._K is None:
            self._growth, self._born = (
                np.log(s.u * s.v.max()),
                (run.outer_iterations, iterate.gamma),
            )
        else:
            self._growth += self._surplus
        is_old = not is_new and (
            run.outer_iterations > step + _OLDEST or iterate.gamma < _SHARPEST * gamma
        )
        is_dense = bool(iterate.K.dense.size)
        if is_old or self._growth.max() > (_DENSE_GROWTH if is_dense else _SPARSE_GROWTH):
            self._K = None
            run.release_plans()
            iterate.start_from_columns(iterate.gamma, g, f)
            self._growth[:], self._born = 0, (run.outer_iterations, iterate.gamma)
        old, K = self._factors, iterate.K
        if old and old.L == L and (K is self._K or (K.dense.size and not len(old.costs))):
            return old
        self._factors = None
        del old
        self._factors = _factors(run, K, L)
        return self._factors

    def _offer(self, out: product.Reading, v: Floats, plan: _Overwritten) -> None:
        """The rounding of `primal.rounded`, for columns that lack mass and never have too much."""
        run, problem = self._run, self._run.problem
        p, q = problem.stack.p, problem.q
        assert q is not None
        short_columns = np.maximum(q - v * out.sums, 0.0)
        lacking, wanted = out.short.sum(), short_columns.sum()
        # The totals differ by rounding alone, and the plan's cost may by as much.
        slack = abs(lacking - wanted) * max(problem.high, -problem.low)
        added = out.products @ short_columns / wanted if wanted else 0.0
        cost = weighted_sum(np.ones(len(p)), out.costs)[0] + added + slack
        run.offer(Primal(float(cost), q, plan), dual.proved(problem, out.f, out.g[None]))


def _factors(run: Run, K: Matrix, L: float) -> product.Factors:
    cost, costs = run.problem.dense, np.empty(0)
    least = cost.least_in_rows
    if K.dense.size:
        E = aligned_empty(K.dense.shape)
        np.take(cost.C, cost.rows, axis=0, out=E, mode="clip")
        E -= least[:, None]
    else:
        rows = np.repeat(np.arange(len(least)), np.diff(K.indptr).astype(np.int64))
        costs = cost.C[cost.rows[rows], K.indices]
        E = costs - least[rows]
    E *= -1 / L
    exponentiate(E := E.reshape(-1))
    run.count(K.entries)
    return product.Factors(E, costs, least, L, least, False)
