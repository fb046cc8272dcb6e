"""The constants that the paper's algorithms and theorems prescribe, and the eps that sets them.

eps is the absolute accuracy of the cost, gamma the entropic regularisation, and L the proximal
weight. Where the paper has max C we use the spread of C, and its n is the problem's `side`.

The published methods need eps from the start. So under an rtol, a rough run of the automatic
schedule first finds the size of the optimum.

"The paper" is Stonyakin et al. (2019).
"""

import math

from kernels._transport.geometry.problem import Problem
from kernels._transport.methods import auto_schedule
from kernels._transport.methods.run import Finished, Run
from kernels._transport.methods.settings import Settings

_ROUGH_RTOL = 0.25  # of the rough run; a finer one would take longer, for a slightly larger eps
_MIN_ITERATIONS = 10_000  # that it may take, however few the run itself is allowed


def absolute_accuracy(run: Run) -> float:
    """Return an eps, at unit mass, that implies the run's accuracy.

    The rough run's work and time count, but not its iterations. If it cannot tell the optimum from
    0, the run takes over its bounds and `Finished` is raised.
    """
    given, bounds = run.settings, run.bounds
    if not bounds.rtol:
        return bounds.eps
    max_iter = given.max_iter and max(given.max_iter, _MIN_ITERATIONS)
    settings = Settings(given.eps, _ROUGH_RTOL, max_iter=max_iter, timeout=given.timeout)
    rough = Run(run.problem, settings, bounds)
    termination = auto_schedule.solve(rough)
    run.budget.spend(work=rough.budget.work)
    magnitude = rough.bounds.least_magnitude if termination.status == "ok" else 0.0
    if eps := max(bounds.eps, bounds.rtol * magnitude / (1 + bounds.rtol)):
        return eps
    bounds.adopt(rough.bounds)
    run.trace.record()
    raise Finished(termination)


def default_gamma(problem: Problem, eps: float) -> float:
    """Return eps / (4 ln n), at which the entropic bias is at most eps / 2."""
    return eps / (4 * math.log(problem.side))


def marginal_tolerance(problem: Problem, residual: float, gamma: float, spread: float) -> float:
    """Return the marginal error at which the entropic objective is within `residual` of its least.

    These are the stopping rules of Algorithm 3 (Sinkhorn) and Algorithm 4 (IBP).
    """
    if problem.q is None or residual == 0:
        return residual / (4 * spread)
    logarithm = math.log(4 * gamma * problem.side**2) - math.log(residual)
    return residual / (4 * (spread + 2 * gamma * max(logarithm, 0.0)))


def inner_residual(problem: Problem, eps: float, L: float) -> float:
    """Return the objective residual to which a proximal step must be solved, scaled like the cost.

    It is of order eps^4 / (L n^4) by Theorem 3, and eps^2 / (m n^3) for a barycenter by Theorem 4.
    """
    n = problem.side
    relative = min(eps / problem.spread, 1.0)
    if problem.q is None:
        return eps * relative / (problem.m * n**3)
    # From the proof: eps / 2 = (5 L n^2 / eps) * 2 * sqrt(2 residual / L).
    return eps * (eps / L) * relative**2 / (800 * n**4)


def final_gamma(problem: Problem, eps: float) -> float:
    """Return the gamma = L / N after the N = 4 L m ln(n) / eps steps of Theorems 3 and 4."""
    return default_gamma(problem, eps) / problem.m
