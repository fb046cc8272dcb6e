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
# The marginal error that a step aims at, and the matrices that it may build for that; then the
# same for the error that it settles for. If it misses that too, gamma goes back up.
_LOOSE, _FIRST_MATRICES, _PASSABLE, _MATRICES = 0.002, 3, 0.01, 6
_SHRINK_MOST, _SHRINK_LEAST, _SHRINK_WITH_CELLS = 2.0, 1.4, 4.0
_CAUTION, _SHRINK_FLOOR = 0.7, 1.2  # each step that fails takes the largest shrink to this power
_REFINE_BELOW, _NEXT_BLUR = 2.0, 0.4  # times the coarseness of the level that is left
_AIM = 0.7  # of the accuracy
_ROUNDING_SHARE = 0.2  # of the accuracy, or of the blur if that is more
_PATIENCE = 8  # certificates in a row that may leave the gap as it was


class Step(NamedTuple):
    gamma: float
    g: Floats

    def extended(self, earlier: "Step", gamma: float) -> Floats:
        """The potentials are nearly linear in gamma."""
        lever = (gamma - self.gamma) / (self.gamma - earlier.gamma or math.inf)
        return self.g + lever * (self.g - earlier.g)


def solve(run: Run) -> Ending:
    return Climb(run).carry_out(lambda climb: descend(climb, first_step(climb)))


def first_step(climb: Climb) -> Step:
    g, scale = climb.ladder.start()
    return Step(climb.run.settings.L or _FIRST_GAMMA * scale, g)


def descend(
    climb: Climb,
    step: Step,
    allowance: Callable[[], float] = lambda: math.inf,
    is_hopeless: Callable[[Survey], bool] = lambda _survey: False,
) -> Ending:
    """Ends early, with no message, once a level has had its allowance of iterations."""
    run, smallest = climb.run, climb.run.problem.smallest_gamma
    run.methods.append("prox_sinkhorn" if run.problem.q is not None else "prox_ibp")
    gamma, g = step
    run.L, stop = gamma, run.budget.iterations + allowance()
    shrink_most, idle, earlier = _SHRINK_MOST, 0, None  # the step before, if it was on this level
    while True:
        level = _solved(climb, gamma := max(gamma, smallest), g, stop)
        is_solved, survey, is_finest = (
            level.error <= _PASSABLE,
            level.survey(),
            climb.ladder.is_finest,
        )
        aim, forecast = (
            climb.aim(survey.cost),
            partial(climb.forecast, survey.blur, survey.coarseness),
        )
        if is_hopeless(survey):
            return Ending("unconverged")
        if forecast() <= aim or (is_finest and earlier) or gamma <= smallest:
            gap = run.gap
            _certify(climb, level, earlier, stop)
            if run.certified:
                return Ending("ok")
            idle = idle + 1 if run.gap >= gap else 0
        if ending := run.interrupted():
            return ending
        if idle == _PATIENCE or (is_finest and gamma <= smallest):
            return Ending("unconverged", "further steps do not narrow the gap")
        is_sharp = survey.blur <= _REFINE_BELOW * survey.coarseness or gamma <= smallest
        step, g = Step(gamma, level.g), level.g
        if is_solved and is_sharp and not is_finest:
            coarse, climb.ladder, earlier = climb.ladder, climb.ladder.refined(), None
            g = climb.ladder.facing(coarse.rows, level.f, gamma)
            enough = max(_NEXT_BLUR * survey.coarseness, _AIM / 2 * aim)
            shrink = min(max(survey.blur / enough, 1), _SHRINK_WITH_CELLS)
            stop = run.budget.iterations + allowance()
        elif run.budget.iterations > stop:
            return Ending("unconverged")
        elif is_solved:
            shrink = min(max(forecast() / (_AIM * aim), _SHRINK_LEAST), shrink_most)
            if earlier and run.settings.warm_start:
                g = step.extended(earlier, gamma / shrink)
            earlier = step
        else:  # the potentials have far to go, and move faster at a larger gamma
            shrink, shrink_most, earlier = 0.5, max(shrink_most**_CAUTION, _SHRINK_FLOOR), None
        run.L, gamma = gamma / (shrink - 1) if shrink > 1 else math.nan, gamma / shrink


def _solved(climb: Climb, gamma: float, g: Floats, stop: float) -> Level:
    run = climb.run
    level = Level(climb.ladder, run.budget, gamma, g, _LOOSE)
    climb.latest = partial(_rounded, level)
    run.outer_iterations += 1
    level.solve(_LOOSE, _FIRST_MATRICES, stop)
    level.solve(_PASSABLE, _MATRICES, stop)
    climb.g = level.cautious_g
    return level


def _rounded(level: Level) -> Answer:
    ladder, survey, cost = level.ladder, level.survey(), 0.0
    columns, plans = ladder.columns.points, []
    for weight, cells, plan in zip(ladder.weights, ladder.rows, level.plans(), strict=True):
        plans.append(plan := completed(plan, cells.masses, level.q, columns.gaps))
        cost += weight * (plan.masses @ ladder.ruler.between(cells.points, columns, *plan[:2]))
    blur = cost - survey.floor
    return Answer(ladder, plans, level.q, level.f, level.cautious_g, survey.coarseness, blur)


def _certify(climb: Climb, level: Level, earlier: Step | None, stop: float) -> None:
    """First iterate until making the plans feasible costs little."""
    budget = climb.run.budget
    for tries_left in reversed(range(_MATRICES)):
        survey, answer = level.survey(), _rounded(level)
        aim, rounding = climb.aim(survey.cost), answer.blur - survey.blur
        room = aim - climb.forecast(survey.blur, survey.coarseness)
        allowed = max(_ROUNDING_SHARE * max(aim, survey.blur), _AIM * room)
        if rounding <= allowed or level.error <= SMALLEST_TOLERANCE or budget.exhausted():
            break
        if budget.iterations > stop:
            return
        if tries_left:
            del answer
            level.solve(level.error * min(max(allowed / rounding / 2, 0.01), 0.4), 2, stop)
            climb.g = level.cautious_g
    if earlier:
        extended = Step(level.gamma, level.g).extended(earlier, 0.0)
        answer = answer._replace(g=answer.g + extended - level.g)
    climb.certify(answer)
    climb.run.note(level.error, level.gamma)
