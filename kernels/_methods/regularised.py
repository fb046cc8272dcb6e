"""Sinkhorn's algorithm and IBP: one entropic problem at a fixed gamma."""

import numpy as np

from kernels._budget import Ending
from kernels._certificate.run import SMALLEST_TOLERANCE, Run
from kernels._methods import theory
from kernels._methods.pilot import absolute_accuracy


def solve(run: Run) -> Ending:
    iterate, settings = run.iterate, run.settings
    problem = iterate.problem
    run.methods.append("sinkhorn" if problem.q is not None else "ibp")
    by_theory, eps = settings.stop == "theory", run.eps
    if by_theory or settings.gamma is None:
        if isinstance(found := absolute_accuracy(run), Ending):
            return found
        eps = found
    gamma = max(settings.gamma or theory.default_gamma(problem, eps), problem.smallest_gamma)
    if problem.q is None:
        iterate.start_from_rows(gamma, np.zeros(len(problem.owner)))
    else:
        iterate.start_from_columns(gamma, gamma * np.log(problem.q)[None])
    floor = SMALLEST_TOLERANCE
    if by_theory:
        wanted = theory.marginal_tolerance(problem, eps / 2, gamma, problem.spread)
        floor = run.reachable(wanted)
    run.outer_iterations = 1
    tolerance = max(0.5, floor)
    while True:
        # Certify as the error falls, and at log-spaced iterations in case it lingers.
        run.release_plans()
        iterate.solve(tolerance, limit=max(run.budget.iterations // 2, 20))
        run.certify(iterate.g)
        solved = iterate.error <= floor
        if solved and not run.certified:
            run.try_potentials(iterate.g - gamma * np.log(iterate.q))
        run.note(iterate.error, gamma)
        if run.certified and (solved or not by_theory):
            return Ending("ok")
        if solved:
            too_large = gamma > problem.smallest_gamma and run.primal.rounding < run.gap / 2
            reason = f"gamma = {gamma:.3g} is too large for this accuracy"
            return run.beyond_float64() or Ending(
                "unconverged", reason if too_large else run.obstacle()
            )
        if ending := run.interrupted():
            return ending
        shrink = 0.25 if by_theory else min(max(run.target / run.gap, 0.25), 0.9)
        tolerance = max(shrink * iterate.error, floor)
