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
from kernels._methods import authors, theory
from kernels._methods.pilot import absolute_accuracy
from kernels._methods.stepping import Multiplier

_HARDER = 10  # the adaptive L stops halving once a step costs this many times the first
_THEORY_FLOOR = 1e-10


def solve(run: Run) -> Ending:
    iterate, settings = run.iterate, run.settings
    problem = iterate.problem
    run.methods.append("prox_sinkhorn" if problem.q is not None else "prox_ibp")
    if isinstance(eps := absolute_accuracy(run), Ending):
        return eps
    if settings.stop == "authors":
        authors.learn_optimum(run)
    rule = _ByTheory(run, eps) if settings.stop == "theory" else _ByGap(run)
    weights, inner, multiplier = _Weights(run), _Inner(run, eps), Multiplier(run)
    # The plans as log-scalings of exp(-C / gamma): at first p q', with 1 / gamma = 0.
    rows, columns = np.log(problem.stack.p), np.tile(np.log(iterate.q), (problem.m, 1))
    if settings.stop == "authors":  # the uniform plan
        rows, columns = 0 * rows, 0 * columns
    step_f, step_g = np.zeros_like(rows), np.zeros_like(columns)  # the last step's potentials
    cold = np.log(iterate.q) if settings.inner_start == "marginals" else np.zeros(problem.n)
    inverse_gamma, is_multiplied = 0.0, False
    while True:
        # 1. Multiply the plans by exp(-C / L).
        L = run.L = weights.L
        inverse_gamma += 1 / L
        gamma, warm = 1 / inverse_gamma, 1 / L if settings.warm_start else 0.0
        if not is_multiplied:
            run.release_plans()
            if problem.q is None:
                iterate.start_from_rows(gamma, gamma * (rows + warm * step_f))
            else:
                iterate.start_from_columns(gamma, gamma * (columns + warm * step_g + cold))
        # 2. Scale them back onto their marginals.
        weights.follow(inner.solve(L, rows, columns))
        run.outer_iterations += 1
        f, g, error, gamma = iterate.f, iterate.g, iterate.error, iterate.gamma
        step_f, step_g = L * (f / gamma - rows), L * (g / gamma - columns)
        rows, columns = f / gamma, g / gamma
        # 3. Certify them. That pass can make the next step's product too.
        cold = 0 * cold if settings.warm_start else cold
        start = None if settings.warm_start else cold
        is_multiplied = weights.L == L and multiplier.step(f, g, (step_f, step_g), start)
        if not is_multiplied:
            run.certify(step_g)
        if gamma <= eps * (1 + 1e-9) and not run.certified:
            run.try_potentials(g)  # slower to tighten than the step's, but sure to
        if is_multiplied and run.certified:
            multiplier.settle(run.primal)
            is_multiplied = False
        inner.learn()
        # 4. Stop, or go on.
        ending = rule.ending(gamma, L)
        run.note(error, gamma)
        if ending:
            multiplier.settle(run.best)
            return ending


class _Weights:
    """L, which is fixed, or is halved until a step gets hard."""

    def __init__(self, run: Run) -> None:
        self.L = run.working.resolvable(run.settings.L or run.working.spread)
        self._is_halving, self._first_effort = run.settings.schedule == "adaptive", 0

    def follow(self, effort: int) -> None:
        self._first_effort = self._first_effort or effort
        self._is_halving = self._is_halving and effort < _HARDER * self._first_effort
        self.L /= 2 if self._is_halving else 1


class _Inner:
    """Solves a step as far as the settings ask."""

    def __init__(self, run: Run, eps: float) -> None:
        self._run, self._eps, self._aim = run, eps, eps

    def solve(self, L: float, rows: Floats, columns: Floats) -> int:
        """Returns its iterations."""
        run, iterate, settings = self._run, self._run.iterate, self._run.settings
        before, spread = run.budget.iterations, iterate.problem.spread
        if settings.inner_iterations:
            iterate.solve(-1.0, limit=settings.inner_iterations)
        elif settings.stop == "authors":
            given = settings.inner_tol
            iterate.solve_by_rows(run.reachable(given) if given else authors.tolerance(run))
        elif settings.inner_tol is not None:
            iterate.solve(run.reachable(settings.inner_tol))
        elif settings.stop == "gap":  # rounding then costs at most eps / 4
            iterate.solve(run.reachable(self._aim / (8 * spread)))
        else:
            # The step's own cost is C - L ln(plan), and this bounds its spread.
            own = float(L * (spread / iterate.gamma + np.ptp(rows) + np.ptp(columns)))
            residual = theory.inner_residual(iterate.problem, self._aim, L)
            floor = min(_THEORY_FLOOR, max(self._aim / (8 * spread), math.ulp(1e3)))
            wanted = theory.marginal_tolerance(iterate.problem, residual, L, own)
            iterate.solve(run.reachable(wanted, floor))
        return run.budget.iterations - before

    def learn(self) -> None:
        """Rounding around forbidden pairs can cost more than the spread."""
        if self._run.tamed and self._run.primal.rounding > self._eps / 2:
            self._aim /= 2


class _ByGap:
    def __init__(self, run: Run) -> None:
        self._run = run

    def ending(self, gamma: float, _L: float) -> Ending | None:
        return Ending("ok") if self._run.certified else _limit(self._run, gamma)


def _limit(run: Run, gamma: float) -> Ending | None:
    if (ending := run.interrupted()) or gamma > run.working.smallest_gamma:
        return ending
    return Ending("unconverged", "float64 cannot resolve a further step")


class _ByTheory:
    """The theorems speak of the weighted mean of the rounded iterates, after N steps."""

    def __init__(self, run: Run, eps: float) -> None:
        self._run, self._last_gamma = run, theory.final_gamma(run.working, eps) * (1 + 1e-9)
        self._blocks = range(run.problem.m)
        self._weight = self._cost = 0.0
        self._q = np.zeros(run.problem.n)
        self._plans: list[Floats] = []

    def ending(self, gamma: float, L: float) -> Ending | None:
        run = self._run
        run.primal = self._with(run.primal, 1 / L)
        if gamma > self._last_gamma:
            return _limit(run, gamma)
        short = Ending("unconverged", "the theorem's steps are done, but prove less than eps")
        return Ending("ok") if run.certified else run.interrupted() or short

    def _with(self, primal: Primal, weight: float) -> Primal:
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
