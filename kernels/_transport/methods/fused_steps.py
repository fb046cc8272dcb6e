"""Steps of Proximal Sinkhorn at the price of one pass over the matrix, certificate included.

Building the Gibbs matrix K from the potentials takes an exponential for each entry, which costs
more than a short step's iterations. Here the solved plan is multiplied by exp(-C / L) instead, in
the pass that reads it for its certificate. That overwrites the plan, so the one that a run ends on
is built and certified anew. This module decides when such a pass is safe and worth making.
"""

import math

import numpy as np

from kernels._numeric.arrays import Floats
from kernels._transport.bounds import dual
from kernels._transport.bounds.primal import OverwrittenPlan, UpperBound
from kernels._transport.methods.run import Run
from kernels._transport.scaling.fused_pass import Factors, make_factors, read_and_multiply
from kernels._transport.scaling.matrix import GibbsMatrix

_WIDEST = 100.0  # the logarithm of the range of one step's factors, so that none underflows
_FIRST_STEP = 3  # that is fused, since computing the factors pays only if many steps follow
# An entry that K lacks stays lacking. K is built anew before such an entry's logarithm can have
# grown by so much, in a sparse and in a dense K.
_SPARSE_GROWTH, _DENSE_GROWTH = 8.0, 120.0
# It is also built anew, to drop what has become negligible, after so many steps or once gamma has
# fallen to this share.
_MAX_AGE, _LEAST_SHARE = 100, 0.75


class FusedSteps:
    """Makes the fused passes of one run, and keeps track of how far its K can be trusted."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._K: GibbsMatrix | None = None  # the matrix that the last pass left
        self._factors: Factors | None = None
        # No step before `_next_step` is fused. The pause doubles whenever a step discards its K.
        self._next_step, self._pause = _FIRST_STEP, 1
        # For each row, how much the logarithm of a lacking entry can have grown before the last
        # pass, and in it.
        self._growth = self._last_growth = np.empty(0)
        self._built_at = 0, math.inf  # the step and the gamma at which K was last built

    def step(
        self, L: float, f: Floats, g: Floats, step_f: Floats, step_g: Floats, start: Floats | None
    ) -> bool:
        """Certify the solved step and start the next with the same L, or else return False.

        Args:
            f, g: The iterate's potentials.
            step_f, step_g: The step's own potentials.
            start: The logarithms of the next step's first scalings, or None for this step's last.
        """
        run, iterate, problem = self._run, self._run.iterate, self._run.problem
        if run.bounds.clipping or run.settings.stop == "theory" or problem.spread > _WIDEST * L:
            return False
        if self._K is not None and iterate.K is not self._K:  # the step had to build its own
            self._K, self._pause = None, 2 * self._pause
            self._next_step = run.trace.steps + self._pause
        (guess,) = dual.centre(problem, step_g, iterate.q)
        logs = guess / L if start is None else start - start.max()
        if run.trace.steps < self._next_step or np.ptp(logs) > _WIDEST:
            self._K = None
            return False
        self._refresh_matrix(f, g)
        sums = read_and_multiply(iterate, guess, self._factors_for(L), np.exp(logs), start is None)
        old = iterate.gamma
        run.bounds.add_fused_pass(sums, iterate.scalings.v[0], OverwrittenPlan(old, f, g, step_g))
        # No entry of a row has grown by more than its potential exceeds the feasible one.
        self._last_growth = (step_f - sums.f + (step_g[0, 0] - guess[0])) / L
        gamma = 1 / (1 / old + 1 / L)
        next_f, next_g = gamma * (f / old + sums.log_factors), gamma * (g / old + logs)
        iterate.note_new_matrix(gamma, next_f, next_g)
        self._K = iterate.K
        return True

    def restore(self, bound: UpperBound) -> None:
        """If this bound's plan was overwritten, build it again and make it the present plan."""
        run, plan = self._run, bound.plan
        if isinstance(plan, OverwrittenPlan):
            self._K = None
            run.iterate.start_from_columns(plan.gamma, plan.g, plan.f)
            run.bounds.forget_overwritten()
            run.bounds.add_scaled_plans(run.iterate.plans(), plan.guess)

    def _refresh_matrix(self, f: Floats, g: Floats) -> None:
        """Build K anew if it is old, or if it may lack an entry that matters to the solved plan."""
        run, iterate = self._run, self._run.iterate
        now = run.trace.steps, iterate.gamma
        if self._K is None:
            scalings = iterate.scalings
            self._growth, self._built_at = np.log(scalings.u * scalings.v.max()), now
        else:
            self._growth += self._last_growth
        step, gamma = self._built_at
        is_old = run.trace.steps > step + _MAX_AGE or iterate.gamma < _LEAST_SHARE * gamma
        max_growth = _DENSE_GROWTH if iterate.K.dense.size else _SPARSE_GROWTH
        if is_old or self._growth.max() > max_growth:
            self._K = None
            run.bounds.free_matrices()
            iterate.start_from_columns(iterate.gamma, g, f)
            self._growth[:], self._built_at = 0, now

    def _factors_for(self, L: float) -> Factors:
        """Return the factors exp(-C / L), which are kept while L and the layout of K stay."""
        K = self._run.iterate.K
        if self._factors and self._factors.L == L:
            are_both_dense = K.dense.size and not len(self._factors.costs)
            if K is self._K or are_both_dense:
                return self._factors
        self._factors = None  # free the old ones first
        self._factors = make_factors(self._run.problem.cost, K, L)
        self._run.budget.spend(work=K.entries)
        return self._factors
