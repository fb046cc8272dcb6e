"""Sinkhorn's algorithm for transport (Cuturi, 2013), as the paper's Algorithm 3 states it.

    minimise <C, plan> + gamma sum plan ln(plan)   over plans with row sums p and column sums q

The solution is diag(u) exp(-C / gamma) diag(v), and u and v are scaled in turn until the marginals
hold. Rounded, its cost is within eps of the unregularised optimum at gamma = eps / (4 ln n)
(Altschuler, Weed and Rigollet, 2017; Dvurechensky, Gasnikov and Kroshnin, 2018).

"The paper" is Stonyakin et al. (2019).
"""

import numpy as np

from kernels._numeric.budget import Termination
from kernels._transport.methods import authors, fixed_gamma
from kernels._transport.methods.run import Run
from kernels._transport.methods.theory import absolute_accuracy


def solve(run: Run) -> Termination:
    """Run the algorithm from v = q or, under the rules of the authors' notebook, from v = 1."""
    run.trace.add_method("sinkhorn")
    iterate, problem = run.iterate, run.clipped
    if run.settings.stop != "authors":
        gamma, floor = fixed_gamma.choose_gamma(run)
        iterate.start_from_columns(gamma, gamma * np.log(iterate.q)[None])
        return fixed_gamma.run_iterate(run, iterate.solve, floor)
    eps = absolute_accuracy(run)
    gamma = problem.clamp_gamma(run.settings.gamma or authors.gamma(problem, eps))
    iterate.start_from_columns(gamma, problem.zero_potentials())
    authors.add_exact_lower_bound(run)
    floor = authors.tolerance(run, eps)
    return fixed_gamma.run_iterate(run, lambda *_: iterate.solve_by_rows(floor), floor)
