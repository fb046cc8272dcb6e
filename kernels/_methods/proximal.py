"""The paper's proximal methods, with a fixed or an adaptive L.

A step multiplies the plans by exp(-C / L) and scales them back. From exp((f + g - C) / gamma),
that gives the same form with 1 / gamma raised by 1 / L, so the plans never underflow.
"""

import math

import numpy as np

from kernels._arrays import Floats
from kernels._budget import Ending
from kernels._certificate.primal import Primal
from kernels._certificate.run import Run
from kernels._methods import theory
from kernels._methods.pilot import absolute_accuracy

_HARDER = 10  # the adaptive L stops halving once a step costs this many times the first
_THEORY_FLOOR = 1e-10


def solve(run: Run) -> Ending:
    iterate, settings = run.iterate, run.settings
    problem = iterate.problem
    run.methods.append("prox_sinkhorn" if problem.q is not None else "prox_ibp")
    if isinstance(eps := absolute_accuracy(run), Ending):
        return eps
    inner_eps = eps
    L = max(settings.L or problem.spread, problem.smallest_gamma)
    by_theory = settings.stop == "theory"
    halving = settings.schedule == "adaptive"
    # The plans as log-scalings of exp(-C / gamma): at first p q', with 1 / gamma = 0.
    rows, columns = np.log(problem.stack.p), np.tile(np.log(iterate.q), (problem.m, 1))
    step_f, step_g = np.zeros_like(rows), np.zeros_like(columns)  # the last step's potentials
    inverse_gamma, first_effort = 0.0, 0
    average = _Average(run)
    while True:
        inverse_gamma += 1 / L
        gamma, run.L = 1 / inverse_gamma, L
        warm = 1 / L if settings.warm_start else 0.0
        run.release_plans()
        if problem.q is None:
            iterate.start_from_rows(gamma, gamma * (rows + warm * step_f))
        else:
            iterate.start_from_columns(gamma, gamma * (columns + warm * step_g))
        before = run.budget.iterations
        if settings.inner_iterations:
            iterate.solve(-1.0, limit=settings.inner_iterations)
        else:
            # The step's own cost is C - L ln(plan), and this bounds its spread.
            spread = L * (problem.spread / gamma + np.ptp(rows) + np.ptp(columns))
            iterate.solve(_inner_tolerance(run, inner_eps, L, float(spread)))
        run.outer_iterations += 1
        f, g = iterate.f, iterate.g
        step_f, step_g = L * (f / gamma - rows), L * (g / gamma - columns)
        rows, columns = f / gamma, g / gamma

        run.certify(step_g)
        if gamma <= eps and not run.certified:
            run.try_potentials(g)  # slower to tighten than the step's, but sure to
        if run.tamed and run.primal.rounding > eps / 2:
            inner_eps /= 2  # rounding around forbidden pairs can cost more than the spread
        if by_theory:
            run.primal = average.add(run.primal, 1 / L)
        run.note(iterate.error, gamma)
        due = not by_theory or gamma <= theory.final_gamma(problem, eps) * (1 + 1e-9)
        if due and run.certified:
            return Ending("ok")
        if ending := run.interrupted():
            return ending
        if due and by_theory:
            return Ending("unconverged", "the theorem's steps are done, but prove less than eps")
        if gamma <= problem.smallest_gamma:
            return Ending("unconverged", "float64 cannot resolve a further step")
        effort = run.budget.iterations - before
        first_effort = first_effort or effort
        halving = halving and effort < _HARDER * first_effort
        if halving:
            L /= 2


def _inner_tolerance(run: Run, eps: float, L: float, spread: float) -> float:
    problem = run.iterate.problem
    if run.settings.inner_tol is not None:
        return run.reachable(run.settings.inner_tol)
    if run.settings.stop == "gap":
        # Rounding then costs at most eps / 4.
        return run.reachable(eps / (8 * problem.spread))
    residual = theory.inner_residual(problem, eps, L)
    floor = min(_THEORY_FLOOR, max(eps / (8 * problem.spread), math.ulp(1e3)))
    return run.reachable(theory.marginal_tolerance(problem, residual, L, spread), floor)


class _Average:
    """The weighted mean of the rounded iterates, which the theorems speak of."""

    def __init__(self, run: Run) -> None:
        self._blocks = range(run.problem.m)
        self._weight = self._cost = 0.0
        self._q = np.zeros(run.problem.n)
        self._plans: list[Floats] = []

    def add(self, primal: Primal, weight: float) -> Primal:
        self._weight += weight
        share = weight / self._weight
        self._cost += share * (primal.cost - self._cost)
        self._q = self._q + share * (primal.q - self._q)
        for block in self._blocks:
            plan = primal.plan(block)
            if block == len(self._plans):
                self._plans.append(plan)
            else:
                self._plans[block] += share * (plan - self._plans[block])
        return Primal(self._cost, self._q, self._plan)

    def _plan(self, block: int) -> Floats:
        return self._plans[block].copy()
