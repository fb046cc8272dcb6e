"""Proximal IBP for barycenters: section 5 and Theorem 4 of the paper.

    plans_(k+1) = argmin sum_l w_l (<C_l, plan_l> + L KL(plan_l | plan_l,k))

Plan l has the row sums p_l, and all plans have the same column sums. Each step is an entropic
barycenter problem with regularisation L, which IBP solves. `proximal_point` has the outer loop.
"""

from kernels._numeric.budget import Termination
from kernels._transport.methods.proximal_point import ProximalPoint
from kernels._transport.methods.run import Run


def solve(run: Run) -> Termination:
    """Run the method with a fixed or an adaptive L."""
    run.trace.add_method("prox_ibp")
    return _ProximalIbp(run).solve()


class _ProximalIbp(ProximalPoint):
    """As in Algorithm 4, a step starts from row scalings, with an update of the columns."""

    def start_step(self, gamma: float, warm: float) -> None:
        self.run.bounds.free_matrices()
        self.iterate.start_from_rows(gamma, gamma * (self.log_u + warm * self.step_f))
