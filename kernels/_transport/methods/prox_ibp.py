"""Proximal IBP for barycenters: section 5 and Theorem 4 of the paper.

    plans_(k+1) = argmin sum_l w_l (<C_l, plan_l> + L KL(plan_l | plan_l,k))

Plan l has the row sums p_l, and all plans have the same column sums. Each step is an entropic
barycenter problem with regularisation L, which Iterative Bregman Projections (IBP) solve.
`proximal_point` has the outer loop.

"The paper" is Stonyakin et al. (2019).
"""

from kernels._numeric.budget import Termination
from kernels._transport.methods.proximal_point import ProximalPoint
from kernels._transport.methods.run import Run


def solve(run: Run) -> Termination:
    """Make proximal steps, with a fixed or an adaptive L, until the stopping rule or a limit."""
    run.trace.add_method("prox_ibp")
    return _ProximalIbp(run).solve()


class _ProximalIbp(ProximalPoint):
    """As in Algorithm 4, a step starts from row scalings, with an update of the columns."""

    def start_step(self, gamma: float, warm_factor: float) -> None:
        self.run.bounds.free_matrices()
        self.iterate.start_from_rows(gamma, gamma * (self.log_u + warm_factor * self.step_f))
