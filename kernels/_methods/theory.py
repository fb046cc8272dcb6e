"""The constants of the paper's theorems, for `stop="theory"`. Its max C is our spread of C."""

import math

from kernels._problem import Problem


def default_gamma(problem: Problem, eps: float) -> float:
    return eps / (4 * math.log(problem.side))


def marginal_tolerance(problem: Problem, residual: float, gamma: float, spread: float) -> float:
    """The marginal error at which Sinkhorn or IBP has reached an objective residual."""
    if problem.q is None or residual == 0:
        return residual / (4 * spread)
    logarithm = math.log(4 * gamma * problem.side**2) - math.log(residual)
    return residual / (4 * (spread + 2 * gamma * max(logarithm, 0.0)))


def inner_residual(problem: Problem, eps: float, L: float) -> float:
    """The residual to which a proximal step must be solved, scaled like the cost."""
    n = problem.side
    relative = min(eps / problem.spread, 1.0)
    if problem.q is None:
        return eps * relative / (problem.m * n**3)
    # From the proof: eps / 2 = (5 L n^2 / eps) * 2 * sqrt(2 residual / L).
    return eps * (eps / L) * relative**2 / (800 * n**4)


def final_gamma(problem: Problem, eps: float) -> float:
    """The theorems end the method once the sum of 1/L reaches the inverse of this."""
    return default_gamma(problem, eps) / problem.m
