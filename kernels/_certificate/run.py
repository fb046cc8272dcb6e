"""One run of any method: its target, its best bounds so far, and its trace."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from kernels._arrays import Floats
from kernels._budget import Budget, Ending
from kernels._certificate import dual, primal, taming
from kernels._certificate.dual import NO_BOUND, Dual
from kernels._certificate.primal import NO_PLANS, Primal, RankOne
from kernels._certificate.settings import Settings
from kernels._entries import Entries
from kernels._problem import Problem
from kernels._scaling.iterate import FAITHFUL, Iterate
from kernels._scaling.matrix import Matrix
from kernels._simplex import program

SMALLEST_TOLERANCE = 1e-13  # a marginal error that float64 still reaches reliably
_DEFAULT_MAX_ITER = 1_000_000
_NEAR_ZERO = 2.0**-40  # of the costs' spread
# Where float64 rules the target out, a run ends after this many iterations or entries read.
_FUTILE_ITERATIONS, _FUTILE_WORK = 10_000, 2_000_000_000


class Run:
    """Works at unit mass, so `eps` is the caller's divided by the mass.

    Attributes:
        primal: The present plans, which the paper's methods are judged by.
        best: The cheapest plans so far.
    """

    def __init__(self, problem: Problem, settings: Settings, mass: float) -> None:
        self.problem, self.settings, self.mass = problem, settings, mass
        self.eps, self.rtol = (settings.eps or 0.0) / mass, settings.rtol or 0.0
        self.budget = Budget(settings.max_iter or _DEFAULT_MAX_ITER, settings.timeout)
        self.methods: list[str] = []
        self.outer_iterations = self._work = 0
        self.floored = False
        self.L = math.nan
        self.trace: list[tuple[float, ...]] = []
        self.barycenters: list[Floats] = []
        self.primal = self.best = NO_PLANS
        self.dual = NO_BOUND
        self._tried_zeros = False

    @cached_property
    def tamed(self) -> taming.Tamed | None:
        """Raises ValueError if no plan is feasible."""
        problem = self.problem
        if not problem.is_wide:
            return None
        found, f, g = taming.cheap_plans(problem, taming.FIRST_LIMIT * problem.typical)
        if found.stuck:
            block, stuck = found.stuck
            if problem.q is not None or not (stuck.flipped or len(stuck.targets)):
                raise taming.infeasible(problem, self.mass, block, stuck)
            plans, q = program.feasible_plans(problem)
            found = primal.routed(problem, plans, q, f, g, found.limit)
            if found.stuck:
                raise ValueError(
                    "no barycenter is feasible: the masses that C ties together differ"
                )
        return taming.tamed(problem, found, f, g)

    @property
    def working(self) -> Problem:
        """What an iteration is given."""
        return self.tamed.problem if self.tamed else self.problem

    @cached_property
    def iterate(self) -> Iterate:
        return Iterate(self.working, self.budget, FAITHFUL if self.settings.truncate else None)

    @property
    def work(self) -> int:
        return self._work + (self.iterate.work if "iterate" in vars(self) else 0)

    def count(self, entries: int) -> None:
        self._work += entries

    @property
    def bound(self) -> float:
        """Rounding can put a plan's cost below the dual value. That shows error, and no proof."""
        under = self.dual.bound + self.dual.allowance - self.primal.cost
        return self.dual.bound - 2 * under if under > 0 else self.dual.bound

    @property
    def gap(self) -> float:
        return self.primal.cost - self.bound

    @property
    def least_size(self) -> float:
        """That the optimum can have."""
        return max(self.bound, -self.primal.cost, 0.0)

    @property
    def target(self) -> float:
        return max(self.eps, self.rtol * self.least_size)

    @property
    def certified(self) -> bool:
        return self.gap <= self.target

    def reachable(self, tolerance: float, floor: float = SMALLEST_TOLERANCE) -> float:
        """An inner tolerance, raised to the floor if it must be; the result records that."""
        self.floored |= tolerance < floor
        return max(tolerance, floor)

    def certify(self, guess: Floats) -> None:
        """Round the iterate to feasible plans, and bound the optimum from the potentials given."""
        iterate, s = self.iterate, self.iterate.scalings
        self._certify(iterate.K, iterate.rebuild, (s.u, s.v), iterate.q, guess, iterate.error)

    def certify_plan(self, K: Matrix, u: Floats, v: Floats, guess: Floats, error: float) -> None:
        """The same for a transport plan diag(u) K diag(v) that nobody will change."""
        assert self.problem.q is not None
        self._certify(K, partial(Matrix, *K), (u, v), self.problem.q, guess, error)

    def _certify(
        self,
        K: Matrix,
        rebuild: Callable[[], Matrix],
        scalings: tuple[Floats, Floats],
        columns: Floats,
        guess: Floats,
        error: float,
    ) -> None:
        problem, tamed, (u, v) = self.problem, self.tamed, scalings
        self.count(problem.size + 2 * K.entries)
        if tamed is None:
            guess = dual.centred(problem, guess, columns)
            plans, bound = primal.rounded(problem, K, rebuild, u, v, guess)
        else:
            bound = dual.lower_bound(problem, dual.centred(problem, guess + tamed.g, columns))
            entries = tamed.entries(K, u, v, columns, error)
            f, g, q = bound.f, bound.g, problem.q
            if q is None:
                f, g, q = tamed.f, tamed.g, program.mean_columns(problem, entries)
            plans = primal.routed(problem, entries, q, f, g, tamed.problem.spread).primal
            plans = tamed.first._replace(rounding=math.inf) if plans is NO_PLANS else plans
        self.offer(plans, bound)

    def certify_entries(self, plans: Sequence[Entries], q: Floats, guess: Floats) -> None:
        """The same for sparse plans from anywhere, and potentials for the true cost."""
        problem = self.problem
        bound = dual.lower_bound(problem, dual.centred(problem, guess, q))
        self.count(problem.size)
        f, g = bound.f, bound.g
        if problem.q is None:  # a column's potential would hide what moving q there costs
            g = g - np.maximum(problem.stack.weights @ g - (problem.stack.weights @ g).min(), 0)
        self.offer(primal.routed(problem, plans, q, f, g, problem.typical).primal, bound)

    def try_potentials(self, guess: Floats) -> None:
        """The iterate's, for the bound alone."""
        guess = dual.centred(
            self.problem, guess + (self.tamed.g if self.tamed else 0), self.iterate.q
        )
        self.count(self.problem.size)
        self.offer(self.primal, dual.lower_bound(self.problem, guess))

    def offer(self, plans: Primal, bound: Dual) -> None:
        problem, self.primal = self.problem, plans
        self.best = plans if plans.cost <= self.best.cost else self.best
        self.dual = bound if bound.bound > self.dual.bound else self.dual
        if self.rtol and self.dual.bound <= 0 <= problem.low and not self._tried_zeros:
            self._tried_zeros = True  # they prove 0 with no allowance, and often a little more
            self.offer(plans, dual.lower_bound(problem, np.zeros((problem.m, problem.n))))
        if self.target < self.gap <= 2 * self.dual.allowance:
            self.dual = dual.without_allowance(problem, self.dual)

    def offer_plans(self, plans: Primal) -> None:
        """For a method that is judged by its best."""
        self.primal = self.best = plans if plans.cost <= self.best.cost else self.best

    def take_best(self) -> None:
        self.primal = self.best

    def keep_plans(self) -> None:
        """Build the matrix of the present plans now, since the caller may go on to change C."""
        if isinstance(plans := self.primal.plan, RankOne) and plans.K is None:
            if "iterate" in vars(self):
                self.iterate.release()
            plans.matrix()

    def release_plans(self) -> None:
        """Let go of the certificates' dense matrices, so that a rebuild does not hold two."""
        for plans in self.primal.plan, self.best.plan:
            if isinstance(plans, RankOne) and plans.K is not None and plans.K.dense.size:
                plans.K = None

    def note(self, error: float = 0.0, gamma: float = 0.0) -> None:
        """Add a line to the trace."""
        budget, bounds = self.budget, (self.primal.cost, self.bound)
        self.trace.append((budget.iterations, budget.seconds, *bounds, error, gamma, self.L))
        if self.settings.trace_barycenter:
            self.barycenters.append(self.primal.q)
        if self.settings.progress:
            self.settings.progress(self.mass * self.bound, self.mass * self.best.cost)

    def beyond_float64(self) -> Ending | None:
        """The ending, if it is rounding error that keeps the target out of reach."""
        gap, spread = self.best.cost - self.dual.bound, self.problem.spread
        if self.rtol and self.dual.bound <= 0 <= self.best.cost + self.dual.allowance:
            scale = min(spread, taming.FIRST_LIMIT * self.problem.typical)
            if not self.eps and gap <= max(_NEAR_ZERO * scale, 4 * self.dual.allowance):
                return Ending(
                    "unconverged", "the optimum may be 0, where rtol cannot be met; give eps"
                )
        elif self.target < self.dual.allowance and gap <= 2**10 * self.dual.allowance:
            return self.too_fine(self.dual.allowance)
        return None

    def obstacle(self) -> str:
        """Why an iteration that has converged leaves a gap."""
        if self.primal.rounding > self.gap / 2:
            return "float64 leaves a marginal error that is too costly to round away"
        return "float64 cannot resolve a smaller gamma"

    def too_fine(self, finest: float) -> Ending:
        finest *= self.mass
        return Ending(
            "unconverged", f"float64 cannot certify a gap below {finest:.1e} for this cost"
        )

    def interrupted(self) -> Ending | None:
        """The ending, if a limit has been reached."""
        if self.outer_iterations == self.settings.max_outer:
            return Ending("unconverged", f"max_outer = {self.outer_iterations} was reached")
        if ending := self.budget.exhausted() or self.beyond_float64():
            return ending
        # No potentials have a smaller allowance than the optimum's own size gives.
        finest = dual.ALLOWANCE * self.least_size
        futile = self.budget.iterations > _FUTILE_ITERATIONS or self.work > _FUTILE_WORK
        if self.target < finest and futile and self.settings.max_iter is None:
            return self.too_fine(finest)
        return None
