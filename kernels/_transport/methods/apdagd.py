"""Adaptive primal-dual accelerated gradient descent (Dvurechensky, Gasnikov and Kroshnin, 2018).

    minimise <C, plan> + gamma sum plan ln(plan)   over plans with row sums p and column sums q

This baseline is Nesterov's method on the dual, with a line search, and its answer is an average of
the plans on the way. `scaling.accelerated_gradient` has the iteration. By default gamma is
eps / (3 ln n), and the marginals are mixed with a little of the uniform measure.
"""

import math

from kernels._numeric.budget import Termination
from kernels._transport.methods import fixed_gamma
from kernels._transport.methods.accuracy import absolute_accuracy
from kernels._transport.methods.run import Run
from kernels._transport.scaling.accelerated_gradient import AcceleratedGradient, Constants
from kernels._transport.scaling.gibbs import MACHINE_PRECISION
from kernels._transport.scaling.updates import SMALLEST_TOLERANCE

_NEGLIGIBLE = 1e-4  # of eps: what the marginal error may still cost when iterating is given up


def solve(run: Run) -> Termination:
    """Run APDAGD."""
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
