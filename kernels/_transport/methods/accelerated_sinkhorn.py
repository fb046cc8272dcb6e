"""Accelerated Sinkhorn (Guminov, Dvurechensky, Tupitsa and Gasnikov, 2021), a baseline.

    minimise <C, plan> + gamma sum plan ln(plan)   over plans with row sums p and column sums q

It is accelerated alternating minimisation of the dual: the scheme of `apdagd`, in which Sinkhorn's
exact update of the rows or of the columns takes the place of the gradient step.
"""

from kernels._numeric.budget import Termination
from kernels._transport.methods import apdagd
from kernels._transport.methods.run import Run


def solve(run: Run) -> Termination:
    """Run the method."""
    run.trace.add_method("accelerated_sinkhorn")
    return apdagd.run_accelerated(run, is_alternating=True)
