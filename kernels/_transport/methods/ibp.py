"""Iterative Bregman Projections (Benamou et al., 2015), as the paper's Algorithm 4 states it.

    minimise sum_l w_l (<C_l, plan_l> + gamma sum plan_l ln(plan_l))

Plan l has the row sums p_l, and all plans have the same column sums, which are the barycenter. The
method projects in turn, in the Kullback-Leibler divergence, onto those two sets of constraints.
`fixed_gamma` has the stopping rule and gamma, which is eps / (4 ln n) by default.

"The paper" is Stonyakin et al. (2019).
"""

import numpy as np

from kernels._numeric.budget import Termination
from kernels._transport.methods import fixed_gamma
from kernels._transport.methods.run import Run


def solve(run: Run) -> Termination:
    """Project in turn, from unit row scalings, until certified or a limit is reached."""
    run.trace.add_method("ibp")
    gamma, floor = fixed_gamma.choose_gamma(run)
    run.iterate.start_from_rows(gamma, np.zeros_like(run.problem.stack.p))
    return fixed_gamma.run_iterate(run, run.iterate.solve, floor)
