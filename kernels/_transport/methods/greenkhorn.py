"""Greenkhorn (Altschuler, Weed and Rigollet, 2017), a baseline for transport.

    minimise <C, plan> + gamma sum plan ln(plan)   over plans with row sums p and column sums q

Where Sinkhorn's algorithm scales all rows and then all columns, this scales only the one row or
column that is furthest from its mass. `scaling.greedy_updates` has the iteration, and
`fixed_gamma` the stopping rule and gamma, which is eps / (4 ln n) by default.
"""

from kernels._numeric.budget import Termination
from kernels._transport.methods import fixed_gamma
from kernels._transport.methods.run import Run
from kernels._transport.scaling.greedy_updates import GreedyUpdates


def solve(run: Run) -> Termination:
    """Scale rows and columns until the accuracy is certified or a limit is reached.

    An iteration scales only one, so the default `max_iter` is multiplied by their number.
    """
    run.trace.add_method("greenkhorn")
    gamma, floor = fixed_gamma.choose_gamma(run)
    iteration = GreedyUpdates(run.clipped, run.budget, gamma)
    if run.settings.max_iter is None:
        run.budget.multiply_max_iter(iteration.lines)
    return fixed_gamma.run_baseline(run, iteration, gamma, floor, per_pass=iteration.lines)
