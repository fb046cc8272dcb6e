"""What the methods on points share: a ladder of levels, and certificates from any rung of it."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats
from kernels._budget import Ending, OutOfTime
from kernels._certificate import dual, primal
from kernels._certificate.primal import Primal
from kernels._certificate.run import Run
from kernels._entries import Entries
from kernels._levels.ladder import Ladder

_LEEWAY = 0.02  # of the accuracy aimed at, which a lower bound may give up to be found sooner
_SOFTNESS = 4.0  # the gamma at which potentials pass from cells to points, over the coarseness
_BOTH_BOUNDS = 1.6  # times the coarseness: the cells cost the lower bound something too
_FIRST_LUCK, _BEST_LUCK, _WORST_LUCK = 0.8, 0.2, 3.0  # the true gap over the estimated one
_GRACE, _GRACE_SHARE = 3.0, 0.25  # seconds or a share of the time limit, for a last bound


class Answer(NamedTuple):
    """Between the cells of one level."""

    ladder: Ladder
    plans: list[Entries]  # feasible
    q: Floats
    f: Floats
    g: Floats
    coarseness: float  # what spreading the plans over the cells' points may add
    blur: float  # the gap between the cells themselves
    gamma: float = 0.0

    def itself(self) -> "Answer":
        return self

    def potentials(self) -> Floats:
        """Of the columns' points."""
        ladder = self.ladder
        if ladder.is_finest:
            return self.g
        gamma = max(self.gamma, _SOFTNESS * self.coarseness)
        return ladder.facing(ladder.rows, self.f, gamma, finest=True)


class Climb:
    """A run's way up its ladder.

    Attributes:
        g: The last column potentials on the present level.
        latest: Gives the answer to fall back on, if a limit is reached.
    """

    g: Floats

    def __init__(self, run: Run) -> None:
        problem, self.run = run.problem, run
        self.ladder, self._luck = Ladder(problem), _FIRST_LUCK
        self.latest: Callable[[], Answer] | None = None
        zeros = np.zeros_like(problem.stack.p), np.zeros((problem.m, problem.n))
        run.dual = dual.Dual(0.0, *zeros, 0.0)  # no cost is negative

    def aim(self, cost: float) -> float:
        """The absolute accuracy to work towards, if the optimum is about this cost."""
        return max(self.run.eps, self.run.rtol * cost, self.run.dual.allowance, 1e-300)

    def forecast(self, blur: float, coarseness: float) -> float:
        """Of the gap between the points, going by the last certificate."""
        return self._luck * (blur + _BOTH_BOUNDS * coarseness)

    def offer(self, plans: Primal, potentials: Callable[[], Floats]) -> float:
        """Returns their own gap. The plans count even if time runs out on the bound."""
        run, problem = self.run, self.run.problem
        run.offer_plans(plans)
        problem.points.leeway = _LEEWAY * self.aim(run.best.cost)
        bound = dual.lower_bound(problem, dual.centred(problem, potentials(), plans.q))
        run.offer(run.best, bound)
        return plans.cost - bound.bound

    def certify(self, answer: Answer) -> float:
        plans = primal.listed(self.run.problem, *answer.ladder.lifted(answer.plans, answer.q))
        gap = self.offer(plans, answer.potentials)
        if forecast := self.forecast(answer.blur, answer.coarseness):
            self._luck = min(max(self._luck * gap / forecast, _BEST_LUCK), _WORST_LUCK)
        return gap

    def carry_out(self, method: Callable[["Climb"], Ending]) -> Ending:
        """However the method ends, the run has plans and a bound."""
        run, ruler = self.run, self.ladder.ruler
        ruler.deadline = run.budget.deadline
        try:
            ending = method(self)
        except OutOfTime:
            ending = run.budget.out_of_time or Ending("timeout")
        if not run.certified:
            ruler.deadline += max(_GRACE, _GRACE_SHARE * run.budget.timeout)
            if self.latest:
                with contextlib.suppress(OutOfTime):
                    self.certify(self.latest())
            if math.isinf(run.best.cost):
                run.offer_plans(primal.listed(run.problem, *self.ladder.any_plans()))
            run.note()
        elif not run.trace:
            run.note()
        run.count(ruler.work)
        return ending
