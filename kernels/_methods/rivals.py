"""Greenkhorn, APDAGD and accelerated Sinkhorn, certified and stopped as Sinkhorn's algorithm is."""

import math

from kernels._budget import Ending
from kernels._certificate.run import SMALLEST_TOLERANCE, Run
from kernels._methods import theory
from kernels._methods.pilot import absolute_accuracy
from kernels._methods.regularised import FIRST_CHECK, until_certified
from kernels._rivals.greedy import Greedy
from kernels._rivals.momentum import Constants, Momentum
from kernels._scaling.iterate import FAITHFUL

_SPENT = 1e-4  # of eps: what the marginal error may still cost when iterating is given up


def greenkhorn(run: Run) -> Ending:
    run.methods.append("greenkhorn")
    if isinstance(eps := run.eps if run.settings.gamma else absolute_accuracy(run), Ending):
        return eps
    problem = run.working
    gamma = problem.resolvable(run.settings.gamma or theory.default_gamma(problem, eps))
    greedy = Greedy(problem, run.budget, gamma)
    if run.settings.max_iter is None:
        run.budget.max_iter *= greedy.lines
    return _drive(run, greedy, gamma)


def apdagd(run: Run) -> Ending:
    run.methods.append("apdagd")
    return _with_momentum(run, is_alternating=False)


def accelerated_sinkhorn(run: Run) -> Ending:
    run.methods.append("accelerated_sinkhorn")
    return _with_momentum(run, is_alternating=True)


def _with_momentum(run: Run, *, is_alternating: bool) -> Ending:
    if isinstance(eps := absolute_accuracy(run), Ending):
        return eps
    problem, settings = run.working, run.settings
    gamma = problem.resolvable(settings.gamma or eps / (3 * math.log(problem.side)))
    mixing = eps / max(8 * problem.spread, eps) / 8
    constants = Constants(gamma, settings.L or gamma, mixing, is_alternating)
    truncation = FAITHFUL if settings.truncate else None
    # The average's error falls slowly for ever, and cannot make up for too large a gamma.
    floor = _SPENT * eps / max(problem.spread, eps) if settings.gamma and not run.tamed else 0.0
    return _drive(run, Momentum(problem, run.budget, truncation, constants), gamma, floor)


def _drive(run: Run, method: Greedy | Momentum, gamma: float, floor: float = 0.0) -> Ending:
    counted = 0

    def advance(tolerance: float, limit: int) -> float:
        nonlocal counted
        method.solve(tolerance, max(limit, FIRST_CHECK * method.lines))
        run.count(method.work - counted)
        counted = method.work
        run.certify_plan(*method.plan(), method.g, method.error)
        return method.error

    return until_certified(run, advance, gamma, max(floor, SMALLEST_TOLERANCE))
