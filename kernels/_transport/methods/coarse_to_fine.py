"""What the methods on points share: the present level, and certificates from any level.

A level merges neighbouring points into cells. Its plans are shared out among the points, and its
potentials carried down to them, so both bounds always refer to the original problem. A certificate
costs a search over all points, and so is tried only when a forecast of the gap says it may suffice.
"""

import contextlib
import math
from collections.abc import Callable

from kernels._numeric.arrays import Floats
from kernels._numeric.budget import OutOfTime, Termination
from kernels._transport.methods.run import Run
from kernels._transport.multiscale.level import first_level
from kernels._transport.multiscale.solution import LevelSolution

_SEARCH_TOLERANCE = 0.02  # of the accuracy, which a lower bound may give up to be found sooner
_BOTH_BOUNDS = 1.6  # times the quantisation error: cells cost the lower bound something too
# The true gap over the estimated one: at first, and the range in which it is then learnt.
_FIRST_RATIO, _LEAST_RATIO, _MOST_RATIO = 0.8, 0.2, 3.0
_GRACE, _GRACE_SHARE = 3.0, 0.25  # seconds or a share of the time limit, for a last lower bound


class CoarseToFine:
    """A run's way from the coarsest level towards the points.

    Attributes:
        level: The present level.
        fallback: Gives the solution to certify if the run ends uncertified.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.level, self._ratio = run, first_level(run.problem), _FIRST_RATIO
        self.fallback: Callable[[], LevelSolution] | None = None
        run.bounds.start_at_zero()

    def refine(self, f: Floats, gamma: float) -> Floats:
        """Go to the next finer level, and return its column potentials for this level's f."""
        coarse, self.level = self.level, self.level.refine()
        return self.level.soft_c_transform(coarse, f, gamma)

    def forecast(self, level_gap: float, quantisation_error: float) -> float:
        """Return the gap to expect between the points, going by the last certificate."""
        return self._ratio * (level_gap + _BOTH_BOUNDS * quantisation_error)

    def bound_below(self, guess: Floats, q: Floats) -> float:
        """Add the lower bound from potentials of the columns' points, and return its value."""
        bounds = self.run.bounds
        return bounds.add_potentials(guess, q, _SEARCH_TOLERANCE * bounds.aim(bounds.best.cost))

    def certify(self, solution: LevelSolution) -> float:
        """Add both bounds from a level's solution, and return the gap between those two.

        The plans come first, so that they count even if time runs out on the lower bound.
        """
        plans, q = solution.level.prolong(solution.plans, solution.q)
        cost = self.run.bounds.add_feasible_plans(plans, q)
        gap = cost - self.bound_below(solution.point_potentials(), q)
        if forecast := self.forecast(solution.gap, solution.quantisation_error):
            self._ratio = min(max(self._ratio * gap / forecast, _LEAST_RATIO), _MOST_RATIO)
        return gap

    def complete(self, method: Callable[["CoarseToFine"], Termination]) -> Termination:
        """Run a method under the time limit. However it ends, the run has plans and a bound."""
        run, budget, search = self.run, self.run.budget, self.level.search
        search.stop_at(budget.deadline)
        try:
            termination = method(self)
        except OutOfTime:
            termination = budget.out_of_time or Termination("timeout")
        if not run.bounds.certified:
            search.stop_at(budget.deadline + max(_GRACE, _GRACE_SHARE * budget.timeout))
            if self.fallback:
                with contextlib.suppress(OutOfTime):
                    self.certify(self.fallback())
            if math.isinf(run.bounds.best.cost):
                run.bounds.add_feasible_plans(*self.level.north_west_plans())
            run.trace.record()
        elif not run.trace.records:
            run.trace.record()
        budget.spend(work=search.work)
        return termination
