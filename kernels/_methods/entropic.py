"""One entropic problem, solved to a marginal error. A ladder of larger gammas gives the start."""

import copy
import math
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats, read_only
from kernels._budget import Ending
from kernels._certificate.run import Run
from kernels._problem import Problem
from kernels._scaling.accelerated import Accelerator
from kernels._scaling.iterate import FAITHFUL, Iterate
from kernels._scaling.matrix import to_dense

_FIRST_GAMMA, _SHRINK = 0.02, 3.0  # of the costs' spread; and from rung to rung
_RUNG_TOLERANCE, _RUNG_ITERATIONS = 1e-3, 300
_ROUND = 2000  # accelerated iterations, after which plain ones restore their descent
_PATIENCE = 5  # rounds in a row that may leave the error as it was
_UNDERFLOW = 1000.0  # gammas, above which a cost gives an entry of exactly 0
_RESOLVED = 2.0**-36  # of the potentials: with a smaller gamma, rounding distorts the entries


class Solved(NamedTuple):
    ending: Ending
    plans: list[Floats]
    error: float  # of the plans' marginals, as it is measured on them, in the weighted mean
    f: Floats
    g: Floats
    work: int


def solve(run: Run, gamma: float, tolerance: float, start: Floats | None) -> Solved:
    problem, budget = _conditioned(run, gamma), run.budget
    iterate, weights = Iterate(problem, budget, FAITHFUL), problem.stack.weights
    if start is None or not _is_good_start(iterate, gamma, start):
        g = run.tamed.g if run.tamed else np.zeros((problem.m, problem.n))
        rung = _FIRST_GAMMA * run.working.spread
        while rung > gamma * math.sqrt(_SHRINK) and not budget.exhausted():
            iterate.start_from_columns(rung, g)
            Accelerator(iterate).solve(_RUNG_TOLERANCE, _RUNG_ITERATIONS, math.inf)
            g, rung = iterate.g, rung / _SHRINK
        iterate.start_from_columns(gamma, g)
    least, idle, aim = math.inf, 0, tolerance / 2
    while not budget.exhausted() and idle < _PATIENCE:
        Accelerator(iterate).solve(aim, _ROUND, math.inf)
        iterate.solve(aim, limit=_ROUND / 10)
        least, idle = min(least, iterate.error), idle + 1 if iterate.error >= least else 0
        if iterate.error <= aim:
            break
    # The plans have every entry, however small, and end on the rows.
    iterate.truncation = None
    iterate.start_from_columns(gamma, _balanced(problem, iterate.g))
    iterate.fit_rows()
    plans = [_plan(run.problem, iterate, block) for block in range(problem.m)]
    columns = np.array([plan.sum(axis=0) for plan in plans])
    rows = np.concatenate([plan.sum(axis=1) for plan in plans])
    target = weights @ columns if problem.q is None else problem.q
    error = weights @ np.abs(columns - target).sum(axis=1)
    error = float(error + weights[problem.owner] @ np.abs(rows - problem.stack.p))
    if gamma < _RESOLVED * (weights @ (np.abs(iterate.g) @ target)):
        ending = Ending("unconverged", "float64 cannot resolve so small a gamma")
    elif error <= tolerance:
        ending = Ending("ok")
    else:
        status, why = budget.exhausted() or Ending("unconverged", "further iterations gain nothing")
        ending = Ending(status, f"{why}; the marginal error is {error:.3g}")
    f = iterate.f + (run.problem.low - problem.low)
    return Solved(ending, plans, error, f, iterate.g, iterate.work)


def _balanced(problem: Problem, g: Floats) -> Floats:
    """Plans with equal columns give the barycenter only if the weighted potentials cancel."""
    return g - problem.stack.weights @ g if problem.q is None else g


def _is_good_start(iterate: Iterate, gamma: float, start: Floats) -> bool:
    """Iterates from it for as long as one rung may take. At a small gamma a poor start stalls."""
    if not np.isfinite(start).any(axis=1).all():
        return False
    g = np.maximum(start, np.where(np.isfinite(start), start, np.inf).min(axis=1, keepdims=True))
    g = g - np.median(g, axis=1, keepdims=True)
    iterate.start_from_columns(gamma, _balanced(iterate.problem, g))
    Accelerator(iterate).solve(_RUNG_TOLERANCE, _RUNG_ITERATIONS, math.inf)
    return iterate.error <= _RUNG_TOLERANCE or bool(iterate.budget.exhausted())


def _conditioned(run: Run, gamma: float) -> Problem:
    """Without a large offset, and with a prohibitive cost for forbidden pairs.

    Raises ValueError if no plan is feasible.
    """
    problem = run.problem
    is_capped = problem.forbids and run.tamed is not None
    offset = problem.low if abs(problem.low) > problem.spread else 0.0
    if not is_capped and not offset:
        return problem
    changed, C = copy.copy(problem), problem.dense.C - offset
    changed.cost = copy.copy(problem.dense)
    changed.low, changed.high = problem.low - offset, problem.high - offset
    if is_capped:
        detour = 2 * (problem.side + problem.n) * problem.spread / problem.stack.weights.min()
        changed.high, changed.forbids = changed.high + detour + _UNDERFLOW * gamma, False
        np.minimum(C, changed.high, out=C)
    changed.dense.C = read_only(C)
    vars(changed.dense).pop("least_in_rows", None)
    return changed


def _plan(problem: Problem, iterate: Iterate, block: int) -> Floats:
    rows = problem.block(block)
    plan = to_dense(iterate.K, rows, problem.n)
    plan *= iterate.scalings.v[block]
    plan *= iterate.scalings.u[rows, None]
    if problem.forbids:
        plan[np.isinf(problem.dense.C[problem.dense.rows[rows]])] = 0
    return plan
