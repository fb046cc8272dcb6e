"""The entropic plans at a given gamma, solved to a marginal error and not rounded.

    minimise sum_l w_l (<C_l, plan_l> + gamma sum plan_l ln(plan_l))

This is the problem of Cuturi (2013) or, for a barycenter, of Benamou et al. (2015). Epsilon-scaling
gives the start, and L-BFGS alternates with the plain iteration to finish. Nothing is certified.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kernels._numeric.arrays import Floats
from kernels._numeric.budget import Termination
from kernels._transport.bounds.clipping import detour_cost
from kernels._transport.geometry.problem import DenseProblem, Problem
from kernels._transport.methods.epsilon_scaling import Stage, StallCounter, scale_epsilon
from kernels._transport.methods.run import Run
from kernels._transport.scaling.gibbs import MACHINE_PRECISION
from kernels._transport.scaling.iterate import Iterate
from kernels._transport.scaling.lbfgs import Lbfgs
from kernels._transport.scaling.matrix import to_dense

_FIRST_GAMMA, _SHRINK = 0.02, 3.0  # of the costs' spread; and from stage to stage
_STAGE_TOLERANCE, _STAGE_ITERATIONS = 1e-3, 300  # enough for a stage to give the next a good start
# Iterations of L-BFGS in a round, and of the plain iteration after them, which restores descent.
_LBFGS_ITERATIONS, _PLAIN_ITERATIONS = 2000, 200
_PATIENCE = 5  # rounds in a row that may leave the error as it was
_UNDERFLOW = 1000.0  # gammas, above which a cost gives an entry of exactly 0
_RESOLVED = 2.0**-36  # of the potentials: with a smaller gamma, rounding distorts the entries


class EntropicPlans(NamedTuple):
    """The dense plans exp((f + g - C) / gamma) at unit mass, and how the run ended."""

    termination: Termination
    plans: list[Floats]
    error: float  # of their marginals, as measured on them, in the weighted mean
    f: Floats
    g: Floats


def solve(run: Run, gamma: float, tolerance: float, start: Floats | None) -> EntropicPlans:
    """Solve the problem, from the column potentials `start` if they are given and any good."""
    problem, budget, weights = _finite_problem(run, gamma), run.budget, run.problem.stack.weights
    iterate = Iterate(problem, budget, MACHINE_PRECISION)
    if start is None or not _try_start(iterate, gamma, start):
        iterate.start_from_columns(gamma, _find_start(run, iterate, gamma))
    stall = StallCounter(_PATIENCE)
    while not budget.exhausted() and not stall.has_stalled:
        Lbfgs(iterate).solve(tolerance / 2, _LBFGS_ITERATIONS)
        iterate.solve(tolerance / 2, _PLAIN_ITERATIONS)
        stall.add(iterate.error)
        if iterate.error <= tolerance / 2:
            break
    # The plans are dense, down to exp(-250) of their masses, and end on a row update.
    iterate.truncation = None
    iterate.start_from_columns(gamma, _balance(problem, iterate.g))
    iterate.update_rows()
    plans = [_dense_plan(run.problem, iterate, measure) for measure in range(problem.m)]
    columns = np.array([plan.sum(axis=0) for plan in plans])
    rows = np.concatenate([plan.sum(axis=1) for plan in plans])
    q = weights @ columns if problem.q is None else problem.q
    error = weights @ np.abs(columns - q).sum(axis=1)
    error = float(error + weights[problem.owner] @ np.abs(rows - problem.stack.p))
    if gamma < _RESOLVED * (weights @ (np.abs(iterate.g) @ q)):
        termination = Termination("unconverged", "float64 cannot resolve so small a gamma")
    elif error <= tolerance:
        termination = Termination("ok")
    else:
        status, why = budget.exhausted() or ("unconverged", "further iterations gain nothing")
        termination = Termination(status, f"{why}; the marginal error is {error:.3g}")
    f = iterate.f + (run.problem.cost.low - problem.cost.low)
    return EntropicPlans(termination, plans, error, f, iterate.g)


def _solve_stage(iterate: Iterate, stage: Stage) -> float:
    """Solve a stage loosely, and return its gamma."""
    iterate.start_from_columns(stage.gamma, stage.g)
    Lbfgs(iterate).solve(_STAGE_TOLERANCE, _STAGE_ITERATIONS)
    return stage.gamma


def _find_start(run: Run, iterate: Iterate, gamma: float) -> Floats:
    """Return column potentials to start from, by epsilon-scaling down to somewhat above gamma."""
    g = run.bounds.clipping.g if run.bounds.clipping else run.problem.zero_potentials()
    first, last = _FIRST_GAMMA * run.clipped.spread, gamma * math.sqrt(_SHRINK)
    if first <= last:
        return g

    def next_stage(solved: float) -> Stage | Termination:
        return Stage(solved / _SHRINK, iterate.g) if solved / _SHRINK > last else Termination("ok")

    scale_epsilon(run, Stage(first, g), partial(_solve_stage, iterate), next_stage)
    return iterate.g


def _try_start(iterate: Iterate, gamma: float, start: Floats) -> bool:
    """Iterate from the user's potentials for one stage, and return whether to go on from there.

    At a small gamma, a poor start would stall.
    """
    if not np.isfinite(start).any(axis=1).all():
        return False
    g = np.maximum(start, np.where(np.isfinite(start), start, np.inf).min(axis=1, keepdims=True))
    g = g - np.median(g, axis=1, keepdims=True)
    _solve_stage(iterate, Stage(gamma, _balance(iterate.problem, g)))
    return iterate.error <= _STAGE_TOLERANCE or bool(iterate.budget.exhausted())


def _balance(problem: Problem, g: Floats) -> Floats:
    """Make a barycenter's potentials cancel in the weighted mean, as those of its optimum do."""
    return g - problem.stack.weights @ g if problem.q is None else g


def _finite_problem(run: Run, gamma: float) -> DenseProblem:
    """Return the problem without a large offset in C, and with a prohibitive cost for each inf.

    Raises ValueError if no plan is feasible.
    """
    problem, cost = run.problem, run.problem.cost
    offset = cost.low if abs(cost.low) > problem.spread else 0.0
    high = cost.high - offset
    if cost.forbids and run.bounds.clipping:
        high = high + detour_cost(problem, problem.spread) + _UNDERFLOW * gamma
    elif not offset:
        return problem
    return replace(problem, cost=cost.reduce(0.0, offset, cost.low - offset, high))


def _dense_plan(problem: DenseProblem, iterate: Iterate, measure: int) -> Floats:
    """Return one measure's plan, which is exactly 0 on the problem's forbidden pairs."""
    rows, scalings = problem.rows_of(measure), iterate.scalings
    plan = to_dense(iterate.K, rows, scalings.u[rows], scalings.v[measure])
    if problem.cost.forbids:
        plan[np.isinf(problem.cost.of_measure(measure))] = 0
    return plan
