"""The automatic schedule on points: gamma shrinks, and the cells shrink with it.

A level is left once its cells cost about as much accuracy as gamma does, so that a row keeps a
few dozen entries. The run ends on the first level whose answer is good enough for the points.
The constants were chosen over images, clouds, clusters and barycenters together.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from kernels._arrays import Floats
from kernels._budget import Ending
from kernels._certificate.run import SMALLEST_TOLERANCE, Run
from kernels._levels.level import Level, Survey
from kernels._levels.matching import completed
from kernels._methods.climb import Answer, Climb

_FIRST_GAMMA = 0.25  # of the cost of ignoring where the points lie
_FIRST_TOLERANCE, _FIRST_MATRICES = 0.002, 3  # a step's marginal error, and its effort for that
_PASSABLE, _MATRICES = 0.01, 6  # the same for the error that it settles for
_SHRINK_MOST, _SHRINK_LEAST, _SHRINK_WITH_CELLS = 2.0, 1.4, 4.0
_CAUTION, _SHRINK_FLOOR = 0.7, 1.2  # each step that fails takes the largest shrink to this power
_REFINE_BELOW, _NEXT_BLUR = 2.0, 0.4  # times the coarseness of the level that is left
_AIM = 0.7  # of the accuracy
_ROUNDING_SHARE = 0.2  # of the accuracy, or of the blur if that is more
_UNEXPLAINED = 10  # a gap of so many times the blur and the coarseness is due to neither
_TIGHTEN, _BRIDGED = 30, 10  # the tolerance then; and the cost of a jump, in units of gamma
_PATIENCE = 8  # certificates in a row that may leave the gap as it was


class Step(NamedTuple):
    gamma: float
    g: Floats

    def extended(self, earlier: "Step", gamma: float) -> Floats:
        """The potentials are nearly linear in gamma."""
        lever = (gamma - self.gamma) / (self.gamma - earlier.gamma or math.inf)
        return self.g + lever * (self.g - earlier.g)


def solve(run: Run) -> Ending:
    return Climb(run).carry_out(lambda climb: Descent(climb).run(first_step(climb)))


def first_step(climb: Climb) -> Step:
    g, scale = climb.ladder.start()
    return Step(climb.run.settings.L or _FIRST_GAMMA * scale, g)


class Descent:
    """Steps from one gamma to the next, until the run is certified.

    Args:
        allowance: The iterations that the present level may take. If they do not suffice, or if
            a step `is_hopeless`, it ends unconverged, for another method to go on.
    """

    def __init__(
        self,
        climb: Climb,
        allowance: Callable[[], float] = lambda: math.inf,
        is_hopeless: Callable[[Survey], bool] = lambda _survey: False,
    ) -> None:
        self._climb, self._allowance, self._is_hopeless = climb, allowance, is_hopeless
        self._stop = climb.run.budget.iterations + allowance()
        self._tolerance, self._shrink_most = _FIRST_TOLERANCE, _SHRINK_MOST
        self._matrices = _FIRST_MATRICES
        self._earlier: Step | None = None  # the step before, if it was on this level

    def run(self, step: Step) -> Ending:
        climb, run, problem = self._climb, self._climb.run, self._climb.run.problem
        run.methods.append("prox_sinkhorn" if problem.q is not None else "prox_ibp")
        run.L, idle, narrowest = step.gamma, 0, math.inf
        while True:
            # 1. Solve this level at this gamma.
            level = self._solved(max(step.gamma, problem.smallest_gamma), step.g)
            survey, is_finest = level.survey(), climb.ladder.is_finest
            is_solved = level.error <= _PASSABLE
            is_last = level.gamma <= problem.smallest_gamma
            if self._is_hopeless(survey):
                return Ending("unconverged")
            # 2. Certify it if it may be enough. On the points themselves that costs little.
            forecast, gap = climb.forecast(survey.blur, survey.coarseness), 0.0
            is_due = forecast <= climb.aim(survey.cost) or (is_finest and self._earlier) or is_last
            if is_solved and is_due:
                gap = self._certify(level)
                idle = idle + 1 if gap >= max(narrowest, survey.blur) else 0
                narrowest = min(narrowest, gap or math.inf)
            if run.certified:
                return Ending("ok")
            if ending := run.interrupted():
                return ending
            is_lost = not is_solved and level.gamma > problem.spread
            if idle == _PATIENCE or is_lost or (is_finest and is_last):
                return Ending("unconverged", "further steps do not narrow the gap")
            # 3. Choose the next.
            is_sharp = survey.blur <= _REFINE_BELOW * survey.coarseness or is_last
            hidden = _UNEXPLAINED * level.error * problem.spread  # what misplaced mass can cost
            is_misled = _UNEXPLAINED * (survey.blur + survey.coarseness) < gap < hidden
            if is_misled and min(level.error, self._tolerance) > SMALLEST_TOLERANCE:
                if math.isfinite(self._stop):
                    return Ending("unconverged")
                step, idle, narrowest = self._stricter(level, gap), 0, math.inf
            elif is_solved and is_sharp and not is_finest:
                step = self._finer(level, survey)
            elif run.budget.iterations > self._stop:
                return Ending("unconverged")
            else:
                step = self._sharper(level, survey) if is_solved else self._softer(level)
            inverse = 1 / step.gamma - 1 / level.gamma
            run.L = 1 / inverse if inverse > 0 else math.nan

    def _solved(self, gamma: float, g: Floats) -> Level:
        climb, run = self._climb, self._climb.run
        level = Level(climb.ladder, run.budget, gamma, g, self._tolerance)
        climb.latest = partial(_rounded, level)
        run.outer_iterations += 1
        level.solve(self._tolerance, self._matrices, self._stop)
        level.solve(_PASSABLE, _MATRICES, self._stop)
        climb.g = level.cautious_g
        return level

    def _certify(self, level: Level) -> float:
        """First iterate until making the plans feasible costs little. Returns their own gap."""
        climb, budget = self._climb, self._climb.run.budget
        for tries_left in reversed(range(_MATRICES)):
            survey, answer = level.survey(), _rounded(level)
            aim, rounding = climb.aim(survey.cost), answer.blur - survey.blur
            room = aim - climb.forecast(survey.blur, survey.coarseness)
            allowed = max(_ROUNDING_SHARE * max(aim, survey.blur), _AIM * room)
            if rounding <= allowed or level.error <= SMALLEST_TOLERANCE or budget.exhausted():
                break
            if budget.iterations > self._stop:
                return 0.0
            if tries_left:
                del answer
                share = min(max(allowed / rounding / 2, 0.01), 0.4)
                level.solve(share * level.error, 2, self._stop)
                climb.g = level.cautious_g
        if self._earlier:
            extended = Step(level.gamma, level.g).extended(self._earlier, 0.0)
            answer = answer._replace(g=answer.g + extended - level.g)
        gap = climb.certify(answer)
        climb.run.note(level.error, level.gamma)
        return gap

    def _finer(self, level: Level, survey: Survey) -> Step:
        climb, self._earlier = self._climb, None
        climb.ladder = level.ladder.refined()
        self._stop = climb.run.budget.iterations + self._allowance()
        enough = max(_NEXT_BLUR * survey.coarseness, _AIM / 2 * climb.aim(survey.cost))
        shrink = min(max(survey.blur / enough, 1), _SHRINK_WITH_CELLS)
        return Step(
            level.gamma / shrink, climb.ladder.facing(level.ladder.rows, level.f, level.gamma)
        )

    def _sharper(self, level: Level, survey: Survey) -> Step:
        climb, earlier = self._climb, self._earlier
        self._earlier = step = Step(level.gamma, level.g)
        shrink = climb.forecast(survey.blur, survey.coarseness) / (_AIM * climb.aim(survey.cost))
        gamma = level.gamma / min(max(shrink, _SHRINK_LEAST), self._shrink_most)
        is_warm = climb.run.settings.warm_start
        return Step(gamma, step.extended(earlier, gamma) if earlier and is_warm else step.g)

    def _softer(self, level: Level) -> Step:
        """The potentials have far to go, and move faster at a larger gamma."""
        self._earlier, self._shrink_most = None, max(self._shrink_most**_CAUTION, _SHRINK_FLOOR)
        return Step(2 * level.gamma, level.g)

    def _stricter(self, level: Level, gap: float) -> Step:
        """A little mass must jump far, and the tolerance has hidden it. Go back to where it can."""
        self._earlier, self._shrink_most = None, _SHRINK_MOST
        self._tolerance = max(min(self._tolerance, level.error) / _TIGHTEN, SMALLEST_TOLERANCE)
        self._matrices += _FIRST_MATRICES
        jump = min(gap / level.error, self._climb.run.problem.spread)
        return Step(max(jump / _BRIDGED, 2 * level.gamma), level.g)


def _rounded(level: Level) -> Answer:
    ladder, survey, cost = level.ladder, level.survey(), 0.0
    columns, plans = ladder.columns.points, []
    for weight, cells, plan in zip(ladder.weights, ladder.rows, level.plans(), strict=True):
        plans.append(plan := completed(plan, cells.masses, level.q, columns.gaps))
        cost += weight * (plan.masses @ ladder.ruler.between(cells.points, columns, *plan[:2]))
    blur = cost - survey.floor
    return Answer(
        ladder, plans, level.q, level.f, level.cautious_g, survey.coarseness, blur, level.gamma
    )
