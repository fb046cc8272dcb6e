"""The automatic schedule: proximal steps that shrink gamma geometrically, each solved loosely.

The constants were chosen over images, point clouds, random costs and barycenters together.
"""

import math

import numpy as np

from kernels._arrays import Floats
from kernels._budget import Ending
from kernels._certificate import shortcuts
from kernels._certificate.run import SMALLEST_TOLERANCE, Run
from kernels._scaling.accelerated import Accelerator
from kernels._scaling.iterate import Truncation

_FIRST_GAMMA = 0.01  # of the spread of C
_SHRINK_MOST, _SHRINK_LEAST = 3.0, 1.3
_AIM = 0.75  # of eps, for the part of the gap that is due to gamma
_MOSTLY_ROUNDING = 0.75  # of the gap: a smaller gamma would not help then, and would be slower
_TIGHTEN = 4.0
_PATIENCE = 8  # steps in a row that may leave the gap as it was, at the smallest tolerance
_ITERATIONS_PER_CHECK = 500  # at first; later as many as have been made
_LOOSEST = 4  # in gammas: what a step's marginal error may cost, since more would spoil the next
_ROUNDING_SHARE = 0.25  # of the marginal error times the spread: what rounding typically costs
_DUE_TO_GAMMA = 0.8  # of the aim: with so much of the gap not from rounding, iterating cannot do
# The truncation, in logarithms: how far below the tolerance entries are dropped, and how far a
# scaling may move before the matrix is built anew. Then a barycenter's floor, as a share of it.
_MARGIN, _DRIFT, _FLOOR = 4, 10.0, 1e-3
_COARSEST = 0.01  # tolerance by which to truncate


def solve(run: Run, passes: float = math.inf) -> Ending:
    """Ends early, unconverged, once its work comes to so many passes over the cost."""
    # No iterate costs exactly 0, so an rtol alone could never be met at that optimum.
    may_be_free = not run.eps and run.problem.low == 0 and passes == math.inf
    if may_be_free and shortcuts.by_cheapest_pairs(run) and run.certified:
        return Ending("ok")
    iterate, most_work = run.iterate, run.work + passes * run.problem.size
    problem = iterate.problem
    run.methods.append("prox_sinkhorn" if problem.q is not None else "prox_ibp")
    gamma = run.L = problem.resolvable(run.settings.L or _FIRST_GAMMA * problem.spread)
    g = start = np.tile(gamma * np.log(iterate.q), (problem.m, 1))
    best_gap, idle_steps, tolerance = math.inf, 0, math.inf
    # The marginal error is weighted, and must not hide the lightest measure's.
    lightest = problem.m * problem.stack.weights.min()
    while True:
        slack = max(lightest * gamma, min(_aim(run), _LOOSEST * gamma))
        tolerance = max(min(slack / problem.spread, tolerance), SMALLEST_TOLERANCE)
        _restart(run, gamma, start, tolerance)
        run.outer_iterations += 1
        step, tolerance = _solve_step(run, g, tolerance, most_work)
        run.note(iterate.error, gamma)
        if run.certified:
            return Ending("ok")
        if ending := run.interrupted():
            return ending
        if run.work >= most_work:
            return Ending("unconverged")
        idle = run.gap >= best_gap and tolerance <= SMALLEST_TOLERANCE
        best_gap, idle_steps = min(best_gap, run.gap), idle_steps + 1 if idle else 0
        if gamma <= problem.smallest_gamma or idle_steps == _PATIENCE:
            return Ending("unconverged", f"further steps do not narrow the gap: {run.obstacle()}")
        shrink = min(max(run.gap / (_AIM * _aim(run)), _SHRINK_LEAST), _SHRINK_MOST)
        g = iterate.g
        start = step + (g - step) / shrink if run.settings.warm_start else g / shrink
        run.L, gamma = gamma / (shrink - 1), gamma / shrink


def _aim(run: Run) -> float:
    """The absolute accuracy to work towards. Under an rtol it follows the bounds."""
    size = abs(run.best.cost) / 2 if math.isfinite(run.best.cost) else 0.0
    return max(run.target, run.rtol * size, run.dual.allowance, 1e-300)


def _restart(run: Run, gamma: float, g: Floats, tolerance: float, f: Floats | None = None) -> None:
    """Drop what is small beside the tolerance: the certificate reads all of C in any case."""
    if run.settings.truncate:
        cutoff = _MARGIN - math.log(min(tolerance, _COARSEST))
        floor = _FLOOR * min(tolerance, 1) / run.problem.n
        run.iterate.truncation = Truncation(cutoff, _DRIFT, cutoff + _MARGIN, floor)
    run.release_plans()
    run.iterate.start_from_columns(gamma, g, f)


def _solve_step(
    run: Run, previous_g: Floats, tolerance: float, most_work: float
) -> tuple[Floats, float]:
    """Iterate until a smaller gamma would help more.

    Returns the step's own potentials, and the tolerance that later steps must not exceed.
    """
    iterate, built_for, ceiling = run.iterate, tolerance, tolerance
    accelerator, spread = Accelerator(iterate), iterate.problem.spread
    # g is nearly linear in gamma, and the step's potentials are its extrapolation to gamma = 0.
    lever = run.L / iterate.gamma - 1
    while True:
        limit = max(run.budget.iterations, _ITERATIONS_PER_CHECK)
        accelerator.solve(tolerance, limit, most_work - run.work)
        g = iterate.g
        step: Floats = g + lever * (g - previous_g)
        run.certify(step)
        gap, rounding = run.gap, run.primal.rounding
        run.take_best()
        if run.certified or run.budget.exhausted() or run.beyond_float64() or run.work >= most_work:
            return step, ceiling
        if iterate.error > tolerance:
            continue
        if tolerance <= SMALLEST_TOLERANCE:
            return step, tolerance
        if rounding > _MOSTLY_ROUNDING * gap:
            ceiling = tolerance = max(iterate.error / _TIGHTEN, SMALLEST_TOLERANCE)
        elif gap - _ROUNDING_SHARE * iterate.error * spread > _DUE_TO_GAMMA * _aim(run):
            return step, ceiling
        else:
            tolerance = max(iterate.error / 2, SMALLEST_TOLERANCE)
        if tolerance < built_for / _TIGHTEN**2:
            _restart(run, iterate.gamma, g, built_for := tolerance, iterate.f)
