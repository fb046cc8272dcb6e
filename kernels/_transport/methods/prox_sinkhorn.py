"""Proximal Sinkhorn for transport: section 4 and Theorem 3 of the paper.

    plan_(k+1) = argmin <C, plan> + L KL(plan | plan_k)   over plans with the marginals p and q

Each step is an entropic problem with regularisation L, which Sinkhorn's algorithm solves.
`proximal_point` has the outer loop, and `fused_steps` makes short steps cheaper.

"The paper" is Stonyakin et al. (2019).
"""

import numpy as np

from kernels._numeric.arrays import Floats
from kernels._numeric.budget import Termination
from kernels._transport.methods import authors
from kernels._transport.methods.fused_steps import FusedSteps
from kernels._transport.methods.proximal_point import ProximalPoint
from kernels._transport.methods.run import Run


def solve(run: Run) -> Termination:
    """Make proximal steps, with a fixed or an adaptive L, until the stopping rule or a limit."""
    run.trace.add_method("prox_sinkhorn")
    method = _ProximalSinkhorn(run)
    termination = method.solve()
    method.fused.restore(run.bounds.best)
    return termination


class _ProximalSinkhorn(ProximalPoint):
    """As in Algorithm 3, a step starts from column scalings, with an update of the rows."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        if run.settings.stop == "authors":  # they start from the uniform plan
            authors.add_exact_lower_bound(run)
            self.log_u, self.log_v = np.zeros_like(self.log_u), np.zeros_like(self.log_v)
        self.fused = FusedSteps(run)
        self._is_started = False  # whether a fused pass has already started the next step
        self._cold_start = np.zeros(run.problem.n)  # the logarithms of a step's first scalings
        if run.settings.inner_start == "marginals":
            self._cold_start = np.log(self.iterate.q)

    def start_step(self, gamma: float, warm_factor: float) -> None:
        if not self._is_started:
            self.run.bounds.free_matrices()
            log_v = self.log_v + warm_factor * self.step_g + self._cold_start
            self.iterate.start_from_columns(gamma, gamma * log_v)
        if warm_factor:  # only the first step starts cold
            self._cold_start.fill(0)

    def certify_step(self, f: Floats, g: Floats, L: float, next_L: float) -> None:
        """Where L stays the same, the pass that certifies a step can start the next one too."""
        bounds, gamma = self.run.bounds, self.iterate.gamma
        start = None if self.run.settings.warm_start else self._cold_start
        self._is_started = next_L == L and self.fused.step(L, f, g, self.step_f, self.step_g, start)
        if not self._is_started:
            bounds.add_scaled_plans(self.iterate.plans(), self.step_g)
        self.try_entropic_potentials(g, gamma)
        if self._is_started and bounds.certified:
            self.fused.restore(bounds.upper)
            self._is_started = False
