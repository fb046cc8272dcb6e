"""The automatic schedule: proximal steps that shrink gamma geometrically, each solved loosely.

The constants were chosen over images, point clouds, random costs and barycenters together.
"""

import math

import numpy as np

from kernels._arrays import Floats
from kernels._budget import Ending
from kernels._scaling.accelerated import Accelerator
from kernels._scaling.iterate import Truncation
from kernels._scaling.run import SMALLEST_TOLERANCE, Run

_FIRST_GAMMA = 0.01  # of the spread of C
_SHRINK_MOST, _SHRINK_LEAST = 3.0, 1.3
_AIM = 0.75  # of eps, for the part of the gap that is due to gamma
_PATIENCE = 8  # steps in a row that may leave the gap as it was


def solve(run: Run) -> Ending:
    problem, iterate = run.problem, run.iterate
    eps = max(run.eps, problem.resolution)
    gamma = run.L = max(run.settings.L or _FIRST_GAMMA * problem.spread, problem.smallest_gamma)
    g = start = np.tile(gamma * np.log(iterate.q), (problem.m, 1))
    best_gap, idle_steps = math.inf, 0
    # The marginal error is weighted, and must not hide the lightest measure's.
    lightest = problem.m * problem.stack.weights.min()
    while True:
        slack = max(lightest * gamma, min(eps, 4 * gamma))
        tolerance = max(slack / problem.spread, SMALLEST_TOLERANCE)
        if run.settings.truncate:
            iterate.truncation = _truncation(tolerance, problem.n)
        if run.outer_iterations and iterate.K.dense.size:
            run.release_plans()
        iterate.start_from_columns(gamma, start)
        run.outer_iterations += 1
        step = _solve_step(run, g, tolerance, eps)
        run.note()
        if run.certified:
            return Ending("ok")
        if ending := run.interrupted():
            return ending
        idle_steps = 0 if run.gap < best_gap else idle_steps + 1
        best_gap = min(best_gap, run.gap)
        if gamma <= problem.smallest_gamma or idle_steps == _PATIENCE:
            return Ending("unconverged", "further steps do not narrow the gap in float64")
        shrink = min(max(run.gap / (_AIM * eps), _SHRINK_LEAST), _SHRINK_MOST)
        g = iterate.g
        start = step + (g - step) / shrink if run.settings.warm_start else g / shrink
        run.L, gamma = gamma / (shrink - 1), gamma / shrink


def _truncation(tolerance: float, n: int) -> Truncation:
    """Drop what is small beside the tolerance: the certificate reads all of C in any case."""
    cutoff = 4 - math.log(min(tolerance, 0.01))
    return Truncation(cutoff, drift=10.0, starved=cutoff + 4, floor=1e-3 * min(tolerance, 1) / n)


def _solve_step(run: Run, previous_g: Floats, tolerance: float, eps: float) -> Floats:
    """Iterate until a smaller gamma would help more. Returns the step's own potentials."""
    iterate = run.iterate
    accelerator = Accelerator(iterate)
    # g is nearly linear in gamma, and the step's potentials are its extrapolation to gamma = 0.
    lever = run.L / iterate.gamma - 1
    while True:
        accelerator.solve(tolerance, limit=max(run.budget.iterations, 500))
        g = iterate.g
        step: Floats = g + lever * (g - previous_g)
        gap = run.certify(step, keep_better=True)
        if run.certified or run.budget.exhausted():
            return step
        if iterate.error <= tolerance:
            due_to_rounding = iterate.error * run.problem.spread / 4
            if gap - due_to_rounding > 0.8 * eps or tolerance <= SMALLEST_TOLERANCE:
                return step
            tolerance = max(iterate.error / 2, SMALLEST_TOLERANCE)
