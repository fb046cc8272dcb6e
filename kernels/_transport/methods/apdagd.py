"""Adaptive primal-dual accelerated gradient descent (APDAGD), a baseline for transport.

    minimise <C, plan> + gamma sum plan ln(plan)   over plans with row sums p and column sums q

The source is Dvurechensky, Gasnikov and Kroshnin, "Computational Optimal Transport: Complexity by
Accelerated Gradient Descent Is Better Than by Sinkhorn's Algorithm" (2018). It is Nesterov's method
on the dual, with a line search, and its answer is an average of the plans on the way.
`scaling.accelerated_gradient` has the iteration, and `fixed_gamma` the stopping rule.

By default gamma is eps / (3 ln n), for the accuracy eps and about n by n pairs. The marginals are
mixed with the uniform measure, whose share is eps / (64 (max C - min C)) and at most 1 / 8.
"""

import math

from kernels._numeric.budget import Termination
from kernels._transport.methods import fixed_gamma
from kernels._transport.methods.run import Run
from kernels._transport.methods.theory import absolute_accuracy
from kernels._transport.scaling.accelerated_gradient import AcceleratedGradient, Constants
from kernels._transport.scaling.gibbs import MACHINE_PRECISION
from kernels._transport.scaling.updates import SMALLEST_TOLERANCE

_NEGLIGIBLE = 1e-4  # of eps: what the marginal error may still cost when iterating is given up


def solve(run: Run) -> Termination:
    """Iterate from zero potentials, leave the plan in `run.bounds`, and return why it stopped."""
    run.trace.add_method("apdagd")
    return run_accelerated(run, is_alternating=False)


def run_accelerated(run: Run, *, is_alternating: bool) -> Termination:
    """Run the scheme with gradient steps or, if `is_alternating`, with exact steps on one side."""
    eps, problem, settings = absolute_accuracy(run), run.clipped, run.settings
    gamma = problem.clamp_gamma(settings.gamma or eps / (3 * math.log(problem.side)))
    mixing = eps / max(8 * problem.spread, eps) / 8
    constants = Constants(gamma, settings.L or gamma, mixing, is_alternating)
    truncation = MACHINE_PRECISION if settings.truncate else None
    iteration = AcceleratedGradient(problem, run.budget, truncation, constants)
    floor = SMALLEST_TOLERANCE
    if settings.gamma and not run.bounds.clipping:
        # The average's error falls slowly for ever, and cannot make up for too large a gamma.
        floor = max(_NEGLIGIBLE * eps / max(problem.spread, eps), floor)
    return fixed_gamma.run_baseline(run, iteration, gamma, floor)
