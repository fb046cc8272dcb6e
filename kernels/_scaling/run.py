"""One run of a scaling method: its settings, its best certificate so far, and its trace."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from kernels._arrays import Floats, count, one_of, positive
from kernels._budget import Budget, Ending
from kernels._scaling import certificate
from kernels._scaling.certificate import Dual, Primal
from kernels._scaling.iterate import FAITHFUL, Iterate
from kernels._scaling.problem import Problem

Stop = Literal["gap", "theory"]
Schedule = Literal["fixed", "adaptive", "auto"]

SMALLEST_TOLERANCE = 1e-13  # a marginal error that float64 still reaches reliably
_DEFAULT_MAX_ITER = 1_000_000
_NO_PLANS = Primal(math.inf, np.empty(0), lambda _block: np.empty((0, 0)))


@dataclass(frozen=True)
class Settings:
    """The options of all four solvers, checked."""

    eps: float
    stop: Stop
    max_iter: int | None
    timeout: float | None
    truncate: bool
    gamma: float | None = None
    L: float | None = None
    schedule: Schedule | None = None
    warm_start: bool | None = None
    max_outer: int | None = None
    inner_iterations: int | None = None
    inner_tol: float | None = None
    trace_barycenter: bool = False

    def __post_init__(self) -> None:
        for name in ("eps", "timeout", "gamma", "L", "inner_tol"):
            if name == "eps" or getattr(self, name) is not None:
                object.__setattr__(self, name, positive(name, getattr(self, name)))
        for name in ("max_iter", "max_outer", "inner_iterations"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, count(name, getattr(self, name)))
        one_of("stop", self.stop, ("gap", "theory"))
        one_of("schedule", self.schedule, ("fixed", "adaptive", "auto", None))
        one_of("warm_start", self.warm_start, (True, False, None))
        one_of("truncate", self.truncate, (True, False))
        one_of("trace_barycenter", self.trace_barycenter, (True, False))
        inner_rule = self.inner_iterations is not None or self.inner_tol is not None
        papers_own = self.stop == "theory" or inner_rule
        if self.schedule == "auto" and papers_own:
            raise ValueError(
                'schedule="auto" has its own stopping rules: stop="theory", inner_iterations and '
                'inner_tol need schedule="fixed" or "adaptive"'
            )
        if self.inner_iterations is not None and self.inner_tol is not None:
            raise ValueError("inner_iterations and inner_tol exclude each other; give one")
        if self.schedule is None:
            automatic = self.L is None and not papers_own
            object.__setattr__(self, "schedule", "auto" if automatic else "fixed")
        if self.warm_start is None:
            object.__setattr__(self, "warm_start", self.stop == "gap")


class Run:
    """Works at unit mass, so `eps` is the caller's divided by the mass."""

    def __init__(self, problem: Problem, settings: Settings, mass: float) -> None:
        self.problem, self.settings, self.mass = problem, settings, mass
        self.eps = settings.eps / mass
        max_iter = settings.max_iter or _DEFAULT_MAX_ITER
        if self.eps < 100 * problem.resolution and settings.max_iter is None:
            # At the edge of float64, more iterations are unlikely to help: give up soon.
            max_iter = min(max(2_000_000_000 // problem.size, 300), 20_000)
        self.budget = Budget(max_iter, settings.timeout)
        self.iterate = Iterate(problem, self.budget, FAITHFUL if settings.truncate else None)
        self.outer_iterations = 0
        self.floored = False
        self.L = math.nan
        self.trace: list[tuple[float, ...]] = []
        self.barycenters: list[Floats] = []
        self.primal = _NO_PLANS
        self.dual = Dual(-math.inf, np.empty(0), np.empty(0))

    @property
    def gap(self) -> float:
        return max(self.primal.cost - self.dual.bound, 0.0)

    @property
    def certified(self) -> bool:
        return self.gap <= self.eps

    def reachable(self, tolerance: float, floor: float = SMALLEST_TOLERANCE) -> float:
        """An inner tolerance, raised to the floor if it must be; the result records that."""
        self.floored |= tolerance < floor
        return max(tolerance, floor)

    def certify(self, guess: Floats, *, keep_better: bool = False) -> float:
        """Round the present plans, and bound the optimum from `guess`. Returns their own gap."""
        iterate = self.iterate
        scalings = iterate.scalings
        primal, dual = certificate.certify(self.problem, iterate.K, scalings.u, scalings.v, guess)
        iterate.work += self.problem.size + 2 * iterate.K.entries
        self._offer(dual)
        if not (keep_better and self.primal.cost < primal.cost):
            self.primal = primal
        return primal.cost - self.dual.bound

    def try_potentials(self, guess: Floats) -> None:
        self.iterate.work += self.problem.size
        self._offer(certificate.lower_bound(self.problem, guess))

    def _offer(self, dual: Dual) -> None:
        if dual.bound > self.dual.bound:
            self.dual = dual

    def release_plans(self) -> None:
        """Let go of the last certificate's matrix, so that a rebuild does not hold two."""
        self.primal = _NO_PLANS

    def note(self) -> None:
        """Add a line to the trace."""
        budget, iterate = self.budget, self.iterate
        bounds = self.primal.cost, self.dual.bound
        self.trace.append(
            (budget.iterations, budget.seconds, *bounds, iterate.error, iterate.gamma, self.L)
        )
        if self.settings.trace_barycenter:
            self.barycenters.append(self.primal.q)

    def interrupted(self) -> Ending | None:
        """The ending, if a limit has been reached."""
        if self.outer_iterations == self.settings.max_outer:
            return Ending("unconverged", f"max_outer = {self.outer_iterations} was reached")
        return self.budget.exhausted()
