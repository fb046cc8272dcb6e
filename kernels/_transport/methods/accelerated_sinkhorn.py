"""Accelerated Sinkhorn, a baseline for transport.

    minimise <C, plan> + gamma sum plan ln(plan)   over plans with row sums p and column sums q

The source is Guminov, Dvurechensky, Tupitsa and Gasnikov, "On a Combination of Alternating
Minimization and Nesterov's Momentum" (2021). The scheme is that of adaptive primal-dual accelerated
gradient descent (APDAGD), which is Nesterov's method on the dual with a line search. In place of
the gradient step, it scales either all rows or all columns exactly, as Sinkhorn's algorithm does.
It takes the side whose sums are further from their masses in the Euclidean norm.

gamma is the user's, or else eps / (3 ln n) for the accuracy eps and about n by n pairs. The run
stops once the averaged plan, rounded onto p and q, is proved within eps of the unregularised
optimum; or at a limit on iterations or time; or when the marginal error is too small to matter.
"""

from kernels._numeric.budget import Termination
from kernels._transport.methods import apdagd
from kernels._transport.methods.run import Run


def solve(run: Run) -> Termination:
    """Iterate from zero potentials, leave the plan in `run.bounds`, and return why it stopped."""
    run.trace.add_method("accelerated_sinkhorn")
    return apdagd.run_accelerated(run, is_alternating=True)
