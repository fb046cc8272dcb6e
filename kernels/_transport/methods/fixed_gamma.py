"""What the methods share that solve one entropic problem: its gamma, and when to check the gap.

    minimise <C, plan> + gamma sum plan ln(plan)

Sinkhorn's algorithm, IBP and the three baselines differ only in their iteration. Each is stopped in
the same way, by a certificate for the unregularised cost, so that their counts can be compared.

The gap is the cost of the rounded plan less a lower bound on the optimum. The marginal error is the
l1 distance of the unrounded plan's sums from the masses, and the `floor` is the error at which the
entropic problem counts as solved.
"""

from collections.abc import Callable

import numpy as np

from kernels._numeric.budget import Termination
from kernels._transport.methods import theory
from kernels._transport.methods.run import Run
from kernels._transport.methods.theory import absolute_accuracy
from kernels._transport.scaling.accelerated_gradient import AcceleratedGradient
from kernels._transport.scaling.greedy_updates import GreedyUpdates
from kernels._transport.scaling.updates import SMALLEST_TOLERANCE

_FIRST_TOLERANCE = 0.5  # the marginal error at which the gap is first checked
_FIRST_CHECK = 20  # or after so many iterations; later after half as many more as have been made
# The share of its marginal error at which the next check is due, at least and at most. A check
# costs a few iterations, and a late one lets the iteration run on after it is good enough.
_SHRINK_MOST, _SHRINK_LEAST = 0.25, 0.9


def choose_gamma(run: Run) -> tuple[float, float]:
    """Return gamma, and the marginal error at which the entropic problem counts as solved."""
    problem, gamma = run.clipped, run.settings.gamma
    if gamma and run.settings.stop == "gap":
        return problem.clamp_gamma(gamma), SMALLEST_TOLERANCE
    eps = absolute_accuracy(run)
    gamma = problem.clamp_gamma(gamma or theory.default_gamma(problem, eps))
    if run.settings.stop == "gap":
        return gamma, SMALLEST_TOLERANCE
    tolerance = theory.marginal_tolerance(problem, eps / 2, gamma, problem.spread)
    return gamma, run.trace.floor_tolerance(tolerance)


def run_iterate(run: Run, advance: Callable[[float, int], None], floor: float) -> Termination:
    """Iterate `run.iterate` by `advance(tolerance, limit)`, until certified or at a limit."""
    iterate, bounds = run.iterate, run.bounds

    def advance_and_certify(tolerance: float, limit: int) -> float:
        bounds.free_matrices()
        advance(tolerance, limit)
        bounds.add_scaled_plans(iterate.plans(), iterate.g)
        if iterate.error <= floor and not bounds.certified:
            run.try_potentials(iterate.g - iterate.gamma * np.log(iterate.q))
        return iterate.error

    return _until_certified(run, advance_and_certify, iterate.gamma, floor)


def run_baseline(
    run: Run,
    iteration: GreedyUpdates | AcceleratedGradient,
    gamma: float,
    floor: float,
    per_pass: int = 1,
) -> Termination:
    """Iterate until certified or at a limit. `per_pass` iterations read the matrix about once."""

    def advance_and_certify(tolerance: float, limit: int) -> float:
        iteration.solve(tolerance, max(limit, _FIRST_CHECK * per_pass))
        run.bounds.add_scaled_plans(iteration.plans(), iteration.g)
        return iteration.error

    return _until_certified(run, advance_and_certify, gamma, floor)


def _until_certified(
    run: Run, advance: Callable[[float, int], float], gamma: float, floor: float
) -> Termination:
    """Check the gap as the marginal error falls, and at log-spaced iterations in case it lingers.

    Args:
        advance: Iterates to a marginal error or for a number of iterations, updates the bounds,
            and returns the error.
        floor: The error at which the problem is solved. Unless the gap is the stopping rule, the
            iteration must get there.
    """
    bounds, by_gap, tolerance = run.bounds, run.settings.stop == "gap", max(_FIRST_TOLERANCE, floor)
    run.trace.begin_step()
    while True:
        error = advance(tolerance, max(run.budget.iterations // 2, _FIRST_CHECK))
        run.trace.record(error, gamma)
        if bounds.certified and (error <= floor or by_gap):
            return Termination("ok")
        if error <= floor:
            reason = run.explain_gap()
            if gamma > run.clipped.smallest_gamma and bounds.upper.rounding < bounds.gap / 2:
                reason = f"gamma = {gamma:.3g} is too large for this accuracy"
            return run.precision_reached() or Termination("unconverged", reason)
        if termination := run.limit_reached():
            return termination
        shrink = bounds.target / bounds.gap if by_gap else 0.0
        tolerance = max(min(max(shrink, _SHRINK_MOST), _SHRINK_LEAST) * error, floor)
