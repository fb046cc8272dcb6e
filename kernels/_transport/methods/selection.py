"""Chooses the methods for `solve_transport` and `solve_barycenter`, to be certified soonest.

A scaling iteration reaches a loose accuracy quickly, but may crawl towards a fine one. A simplex is
exact and steady, but its time grows faster with the size. So the iteration gets about the time that
the simplex would take, and the simplex finishes from its potentials. On points this choice is made
anew on each level, since the iteration crawls where gamma is small beside the cells or mass must
jump.
"""

import math
from functools import partial

import numpy as np

from kernels._numeric.arrays import Floats
from kernels._numeric.budget import Termination
from kernels._transport.methods import (
    auto_schedule,
    column_generation,
    multiscale,
    network_simplex,
    presolved,
)
from kernels._transport.methods.coarse_to_fine import CoarseToFine, LevelSolution, round_simplex
from kernels._transport.methods.epsilon_scaling import Stage
from kernels._transport.methods.multiscale import Multiscale, first_stage
from kernels._transport.methods.run import Run
from kernels._transport.multiscale.level import Level
from kernels._transport.simplex.network import NetworkSimplex

DEFAULT_RTOL = 1e-3  # where neither eps nor rtol is given

# On a matrix.
_SMALL_TRANSPORT, _SMALL_BARYCENTER = 50**2, 1_000  # pairs, up to which a simplex starts at once
_NEARLY_ROUTED = 0.1  # the network simplex also goes on if its first round leaves less mass over
_HEAD_START = 20  # passes over the cost that the iteration may make before the simplex takes over
_BARYCENTER_HEAD_START = 3_000  # a linear program costs far more than a network simplex
_MANY, _LOPSIDED = 10_000, 100  # points on one side, and times those on the other
# On points.
_LEVEL_ITERATIONS = 60  # on any level, and more in proportion to the square root of its size
_MAX_BIAS = 5  # times the accuracy: an entropic bias beyond it, on the points, is for the simplex
_SIMPLEX_SHARE = 0.3  # of the accuracy, to which the simplex solves a level
# On the level after a simplex, gamma is so many of its quantisation errors, times the share of the
# cells' variance that is left, or the second number if that is more.
_GAMMA_AFTER, _LEAST_SHARE = 4.0, 0.25


def is_lopsided(rows: int, columns: int) -> bool:
    """Return whether many points go to a few, or come from a few.

    A pivot then moves the potentials of all the points at one of the few, so the simplex takes a
    time in the square of their number. The iteration has only the few potentials to find.
    """
    few, many = sorted((rows, columns))
    return many >= max(_MANY, _LOPSIDED * few)


def solve_transport(run: Run) -> Termination:
    """Solve transport on a matrix by the network simplex, after a short iteration if it helps."""
    problem, rows = run.problem, len(run.problem.stack.p)
    may_iterate = problem.size > _SMALL_TRANSPORT and not problem.has_outliers
    if may_iterate and is_lopsided(rows, problem.n):
        passes = _HEAD_START * math.sqrt(max(rows / problem.n, problem.n / rows))
    else:
        simplex = NetworkSimplex(problem, problem.zero_potentials(), run.budget)
        simplex.advance()
        if not may_iterate or simplex.artificial_flow <= _NEARLY_ROUTED:
            return network_simplex.solve(run, simplex)
        passes = _HEAD_START
    auto_schedule.solve(run, passes)
    if run.bounds.certified:
        return Termination("ok")
    return network_simplex.solve(run, NetworkSimplex(problem, run.bounds.lower.g, run.budget))


def solve_barycenter(run: Run) -> Termination:
    """Solve a barycenter on a matrix by linear programs, after an iteration if it is large."""
    if run.problem.size <= _SMALL_BARYCENTER:
        column_generation.solve(run)
    else:
        auto_schedule.solve(run, passes=_BARYCENTER_HEAD_START)
        if not run.bounds.certified and not run.budget.out_of_time:
            column_generation.solve(run, run.bounds.lower.g)
    if run.bounds.certified or run.budget.out_of_time or run.precision_reached():
        return network_simplex.final_termination(run)
    return auto_schedule.solve(run)  # the linear program has failed


def solve_transport_on_points(run: Run) -> Termination:
    """Presolve transport on points, and solve it from coarse to fine."""
    return presolved.solve(
        run, lambda own: CoarseToFine(own, is_anytime=True).complete(_solve_levels)
    )


def solve_barycenter_on_points(run: Run) -> Termination:
    """Presolve a barycenter on points, and solve it from coarse to fine."""
    return presolved.solve(run, partial(multiscale.solve, is_anytime=True))


def _solve_levels(levels: CoarseToFine) -> Termination:
    """Run the multiscale solver, and hand each level on which it gives up to the simplex."""
    run = levels.run
    if _try_sorting(levels):
        return Termination("ok")
    stage = first_stage(levels)
    while True:
        iteration = Multiscale(levels, _iterations_for, _MAX_BIAS)
        termination = iteration.solve(stage)
        if termination.status != "unconverged":
            return termination
        level, solution = levels.level, _solve_by_simplex(levels, iteration.guess)
        if run.bounds.certified or level.is_finest or run.budget.out_of_time:
            return network_simplex.final_termination(run)
        gamma = _GAMMA_AFTER * solution.quantisation_error
        g = levels.refine(solution.f, gamma / 2)
        share = levels.level.variance / (level.variance or math.inf)
        stage = Stage(gamma * max(share, _LEAST_SHARE), g)


def _iterations_for(level: Level) -> float:
    """Return the iterations that take about as long as the simplex would on this level."""
    return _LEVEL_ITERATIONS + math.sqrt(level.size) * level.search.metric.simplex_slowdown


def _try_sorting(levels: CoarseToFine) -> bool:
    """If the points are one-dimensional, match them in order, and return whether that is certified.

    Their trees have sorted them, and the monotone plan is optimal for any convex cost of x - y.
    """
    run, cost = levels.run, levels.run.problem.cost
    if any(side.coordinates[:, 1:].any() for side in (*cost.xs, cost.y)):
        return False
    plans, q = levels.level.north_west_plans()
    run.bounds.add_feasible_plans(plans, q)
    # Each column and the next have a row in common, which is indifferent between them.
    rows = np.searchsorted(run.problem.stack.p.cumsum()[:-1], q.cumsum()[:-1])
    columns = np.arange(len(rows))
    g = np.r_[0, (cost.at(0, rows, columns + 1) - cost.at(0, rows, columns)).cumsum()]
    run.trace.add_method("sorting")
    levels.add_lower_bound(g[None], q)
    run.trace.record()
    return run.bounds.certified


def _solve_by_simplex(levels: CoarseToFine, guess: Floats) -> LevelSolution:
    """Solve the present level by the network simplex, and certify that if it may be enough."""
    run, level = levels.run, levels.level
    simplex = NetworkSimplex(level.as_problem(), guess, run.budget)
    run.trace.add_method("simplex")
    while True:
        levels.certify_if_due()
        simplex.advance()
        aim = run.bounds.aim(simplex.cost)
        if not simplex.has_ended and simplex.gap > _SIMPLEX_SHARE * aim:
            if math.isfinite(simplex.gap) and levels.is_due:
                levels.fallback = round_simplex(level, simplex)
            continue
        solution = round_simplex(level, simplex)
        if math.isfinite(simplex.gap):  # otherwise the solution before is likely the better one
            levels.fallback = solution
        if level.is_finest or levels.forecast(solution.gap, solution.quantisation_error) <= aim:
            levels.certify(solution)
            run.trace.record()
        if run.bounds.certified or simplex.has_ended or not level.is_finest:
            return solution
