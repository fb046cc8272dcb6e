"""One entropic problem, solved to a marginal error. A ladder of larger gammas gives the start."""

import copy
import math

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


def solve(
    run: Run, gamma: float, tolerance: float, start: Floats | None
) -> tuple[Ending, list[Floats], float, Iterate]:
    """Also the plans, and their marginal error as it is measured on them."""
    problem, budget = _capped(run, gamma), run.budget
    iterate, rung = Iterate(problem, budget, FAITHFUL), _FIRST_GAMMA * run.working.spread
    if start is None or not np.isfinite(start).any(axis=1).all():
        g = run.tamed.g if run.tamed else np.zeros((problem.m, problem.n))
        while rung > gamma * math.sqrt(_SHRINK) and not budget.exhausted():
            iterate.start_from_columns(rung, g)
            Accelerator(iterate).solve(_RUNG_TOLERANCE, _RUNG_ITERATIONS, math.inf)
            g, rung = iterate.g, rung / _SHRINK
    else:
        lowest = np.where(np.isfinite(start), start, np.inf).min(axis=1, keepdims=True)
        g = np.maximum(start, lowest)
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
    iterate.start_from_columns(gamma, iterate.g)
    iterate.fit_rows()
    plans = [_plan(run.problem, iterate, block) for block in range(problem.m)]
    columns, weights = np.array([plan.sum(axis=0) for plan in plans]), problem.stack.weights
    rows = np.concatenate([plan.sum(axis=1) for plan in plans])
    target = weights @ columns if problem.q is None else problem.q
    error = weights @ np.abs(columns - target).sum(axis=1)
    error = float(error + weights[problem.owner] @ np.abs(rows - problem.stack.p))
    if gamma < _RESOLVED * (weights @ (np.abs(iterate.g) @ target)):
        return (
            Ending("unconverged", "float64 cannot resolve so small a gamma"),
            plans,
            error,
            iterate,
        )
    if error <= tolerance:
        return Ending("ok"), plans, error, iterate
    status, why = budget.exhausted() or Ending("unconverged", "further iterations gain nothing")
    return Ending(status, f"{why}; the marginal error is {error:.3g}"), plans, error, iterate


def _capped(run: Run, gamma: float) -> Problem:
    """With a prohibitive cost for forbidden pairs. Raises ValueError if no plan is feasible."""
    problem = run.problem
    if not problem.forbids or run.tamed is None:
        return problem
    detour = 2 * (problem.side + problem.n) * problem.spread / problem.stack.weights.min()
    capped = copy.copy(problem)
    capped.cost = copy.copy(problem.dense)
    capped.high = problem.high + detour + _UNDERFLOW * gamma
    capped.dense.C, capped.forbids = read_only(np.minimum(problem.dense.C, capped.high)), False
    return capped


def _plan(problem: Problem, iterate: Iterate, block: int) -> Floats:
    rows = problem.block(block)
    plan = to_dense(iterate.K, rows, problem.n)
    plan *= iterate.scalings.v[block]
    plan *= iterate.scalings.u[rows, None]
    if problem.forbids:
        plan[np.isinf(problem.dense.C[problem.dense.rows[rows]])] = 0
    return plan
