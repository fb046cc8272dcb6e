"""Presolve for problems whose exact answer needs no iteration.

These are measures of one point, a constant cost, a single column, and equal measures that can stay
where they are. A shortcut only proposes plans and potentials. `Bounds.add_if_optimal` judges them
like any others, so a wrong proposal costs nothing but time.
"""

from typing import NamedTuple

import numpy as np

from kernels._numeric.arrays import Floats
from kernels._transport.bounds import primal
from kernels._transport.bounds.primal import UpperBound
from kernels._transport.bounds.repair import build_cheap_plans, repair_plans
from kernels._transport.bounds.tree_matching import complete_by_neighbours
from kernels._transport.geometry.coo_plan import CooPlan, empty_plan, marginal_residuals
from kernels._transport.geometry.point_cost import PointCost
from kernels._transport.geometry.problem import DenseProblem, PointProblem, Problem

_SAME_MASS = 1e-14  # the relative difference within which two masses count as equal


class Proposal(NamedTuple):
    """Feasible plans, and column potentials that may prove them optimal."""

    plans: UpperBound
    guess: Floats


def find_shortcut(problem: Problem) -> Proposal | None:
    """Return a proposal if the problem looks like one of the module's cases, and else None."""
    if isinstance(problem.cost, PointCost):
        return _stay_in_place(problem) if _has_equal_masses(problem) else None
    if len(problem.stack.p) == problem.m and not problem.cost.forbids:
        return _from_single_points(problem)
    if problem.spread == 0 or problem.n == 1 or _has_equal_masses(problem):
        return use_cheapest_pairs(problem)
    return None


def use_cheapest_pairs(problem: DenseProblem) -> Proposal | None:
    """Propose plans in which each row goes only to its cheapest columns, if there are any."""
    found = build_cheap_plans(problem, 0.0, widen=False)[0]
    return None if found.failure else Proposal(found.bound, problem.zero_potentials())


def _from_single_points(problem: DenseProblem) -> Proposal:
    """Propose the only plans there are. A barycenter goes to the cheapest column."""
    C, q = problem.cost.stacked(), problem.q
    if q is None:
        q = np.zeros(problem.n)
        q[(problem.stack.weights @ C).argmin()] = 1.0
    found = repair_plans(problem, [empty_plan()] * problem.m, q, np.zeros(problem.m), C, 0.0)
    return Proposal(found.bound, C)


def _stay_in_place(problem: PointProblem) -> Proposal | None:
    """If the equal masses lie on equal points too, propose that each goes to its nearest column."""
    cost, p, q, zeros = problem.cost, problem.measures[0], problem.q, problem.zero_potentials()
    x, others = cost.xs[0], cost.xs[1:] if q is None else [cost.y]
    if not all(np.array_equal(x.coordinates, other.coordinates) for other in others):
        return None
    rows = columns = np.arange(len(x))
    if q is None:
        nearest = cost.search.cheapest(x, cost.y, np.full(len(x), np.inf), zeros[0], 1)
        columns = nearest.heads.astype(np.int64)
        q = np.abs(marginal_residuals(columns, p, zeros[0]))
    plan = CooPlan(rows, columns, p)
    plans = [complete_by_neighbours(plan, own, q, cost.y.separations) for own in problem.measures]
    return Proposal(primal.from_feasible(problem, plans, q), zeros)


def _has_equal_masses(problem: Problem) -> bool:
    """Return whether all measures, and any q, are the same vector of masses."""
    other = problem.measures[0] if problem.q is None else problem.q
    slack = _SAME_MASS * other  # `np.allclose` would take a few percent of a small solve
    return all(len(p) == len(other) and (abs(p - other) <= slack).all() for p in problem.measures)
