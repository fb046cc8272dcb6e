"""The quickest way to a certified transport plan on points, by whichever method suits each level.

The entropic iteration costs about the same for every cell, but crawls where gamma is small beside
the cells or mass must jump. The simplex is exact and steady, but costs more for each cell as the
levels grow. So on each level the iteration gets about the time that the simplex would take.
"""

import math

import numpy as np

from kernels._budget import Ending
from kernels._certificate import primal
from kernels._certificate.run import Run
from kernels._levels.ladder import added_cost
from kernels._levels.level import Survey
from kernels._levels.matching import completed
from kernels._methods import multiscale, simplex
from kernels._methods.climb import Answer, Climb
from kernels._simplex.network import NetworkSimplex

_ALLOWANCE = 60  # iterations on any level, and one more for each root of its size
_EUCLIDEAN = 3  # times as many, since the near ties along its rays slow the simplex
_HOPELESS = 5  # times the accuracy: a blur beyond it, on the points themselves, is for the simplex
_GAMMA = 4.0  # on the level after a simplex, in units of the coarseness
_SIMPLEX_SHARE = 0.3  # of the accuracy


def transport(run: Run) -> Ending:
    return Climb(run).carry_out(_transport)


def _transport(climb: Climb) -> Ending:
    run = climb.run
    if _along_a_line(climb):
        return Ending("ok")

    def allowance() -> float:
        ladder = climb.ladder
        return _ALLOWANCE + math.sqrt(ladder.size) * (1 if ladder.ruler.squared else _EUCLIDEAN)

    def is_hopeless(survey: Survey) -> bool:
        return climb.ladder.is_finest and survey.blur > _HOPELESS * climb.aim(survey.cost)

    step = multiscale.first_step(climb)
    while True:
        ending = multiscale.Descent(climb, allowance, is_hopeless).run(step)
        if ending.status != "unconverged":
            return ending
        ladder, answer = climb.ladder, _by_simplex(climb)
        if run.certified or ladder.is_finest or run.budget.out_of_time:
            return simplex.ending(run)
        climb.ladder, gamma = ladder.refined(), _GAMMA * answer.coarseness
        g = climb.ladder.facing(ladder.rows, answer.f, gamma / 2)
        finer = climb.ladder.variance / (ladder.variance or math.inf)
        step = multiscale.Step(gamma * max(finer, 0.25), g)


def _along_a_line(climb: Climb) -> bool:
    """There the tree's order is sorted, and the plan that keeps it is optimal for both costs."""
    run, problem = climb.run, climb.run.problem
    cost = problem.points
    if any(side.coordinates[:, 1:].any() for side in (*cost.xs, cost.y)):
        return False
    plans = primal.listed(problem, *climb.ladder.any_plans())
    # Each column and the next have a row in common, which is indifferent between them.
    rows = np.searchsorted(problem.stack.p.cumsum()[:-1], plans.q.cumsum()[:-1])
    columns = np.arange(len(rows))
    g = np.r_[0, (cost.at(0, rows, columns + 1) - cost.at(0, rows, columns)).cumsum()]
    run.methods.append("sorting")
    climb.offer(plans, lambda: g[None])
    run.note()
    return run.certified


def _by_simplex(climb: Climb) -> Answer:
    """Solve the present level, and have that certified if it may be enough."""
    run, ladder = climb.run, climb.ladder
    network = NetworkSimplex(ladder.problem(), climb.g, run.budget)
    run.methods.append("simplex")
    while True:
        network.advance()
        if not network.has_ended and network.gap > _SIMPLEX_SHARE * climb.aim(network.cost):
            continue
        answer = _answer(climb, network)
        climb.latest = answer.itself
        forecast = climb.forecast(answer.blur, answer.coarseness)
        if ladder.is_finest or forecast <= climb.aim(network.cost):
            climb.certify(answer)
            run.note()
        if run.certified or network.has_ended or not ladder.is_finest:
            run.count(network.work)
            return answer


def _answer(climb: Climb, network: NetworkSimplex) -> Answer:
    ladder = climb.ladder
    (rows,), columns, ruler = ladder.rows, ladder.columns, ladder.ruler
    plan = completed(network.entries(), rows.masses, columns.masses, columns.points.gaps)
    squares = ruler.between(rows.points, columns.points, *plan[:2]) ** (1 if ruler.squared else 2)
    variances = rows.variances[plan.rows] + columns.variances[plan.columns]
    coarseness = float(plan.masses @ added_cost(ruler.squared, squares, variances))
    return Answer(ladder, [plan], columns.masses, network.f, network.g, coarseness, network.gap)
