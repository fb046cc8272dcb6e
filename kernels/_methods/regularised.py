"""Sinkhorn's algorithm and IBP: one entropic problem at a fixed gamma."""

from collections.abc import Callable

import numpy as np

from kernels._budget import Ending
from kernels._certificate.run import SMALLEST_TOLERANCE, Run
from kernels._methods import authors, theory
from kernels._methods.pilot import absolute_accuracy

FIRST_CHECK = 20  # iterations, at most, before the first certificate


def solve(run: Run) -> Ending:
    iterate, settings = run.iterate, run.settings
    problem = iterate.problem
    run.methods.append("sinkhorn" if problem.q is not None else "ibp")
    eps, by_authors = run.eps, settings.stop == "authors"
    if settings.stop != "gap" or settings.gamma is None:
        if isinstance(found := absolute_accuracy(run), Ending):
            return found
        eps = found
    gamma = settings.gamma or (
        authors.gamma(run, eps) if by_authors else theory.default_gamma(problem, eps)
    )
    gamma = problem.resolvable(gamma)
    if problem.q is None:
        iterate.start_from_rows(gamma, np.zeros(len(problem.owner)))
    else:
        iterate.start_from_columns(gamma, (0 if by_authors else gamma) * np.log(problem.q)[None])
    floor = SMALLEST_TOLERANCE
    if settings.stop == "theory":
        floor = run.reachable(theory.marginal_tolerance(problem, eps / 2, gamma, problem.spread))
    elif by_authors:
        authors.learn_optimum(run)
        floor = authors.tolerance(run, eps)

    def advance(tolerance: float, limit: int) -> float:
        run.release_plans()
        iterate.solve_by_rows(floor) if by_authors else iterate.solve(tolerance, limit)
        run.certify(iterate.g)
        if iterate.error <= floor and not run.certified:
            run.try_potentials(iterate.g - gamma * np.log(iterate.q))
        return iterate.error

    return until_certified(run, advance, gamma, floor)


def until_certified(
    run: Run, advance: Callable[[float, int], float], gamma: float, floor: float
) -> Ending:
    """Certify as the error falls, and at log-spaced iterations in case it lingers.

    Args:
        advance: Iterates to a marginal error or for a number of iterations, has the run certified,
            and returns the error.
        floor: The error at which it is solved. Unless the gap is the rule, it must get there.
    """
    run.outer_iterations, by_gap, tolerance = 1, run.settings.stop == "gap", max(0.5, floor)
    while True:
        error = advance(tolerance, max(run.budget.iterations // 2, FIRST_CHECK))
        run.note(error, gamma)
        if run.certified and (error <= floor or by_gap):
            return Ending("ok")
        if error <= floor:
            too_large = gamma > run.working.smallest_gamma and run.primal.rounding < run.gap / 2
            reason = f"gamma = {gamma:.3g} is too large for this accuracy"
            return run.beyond_float64() or Ending(
                "unconverged", reason if too_large else run.obstacle()
            )
        if ending := run.interrupted():
            return ending
        shrink = min(max(run.target / run.gap, 0.25), 0.9) if by_gap else 0.25
        tolerance = max(shrink * error, floor)
