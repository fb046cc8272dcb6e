"""Upper bounds from sparse plans on a matrix, which are made feasible along cheap pairs only.

`augmenting_paths` completes one plan, using pairs whose reduced cost C - f - g is within a limit.
This module does so for all plans of a problem. Where those pairs do not suffice, it moves a
barycenter's column sums q to where the measures can reach them, or else raises the limit.

Shapes are for m plans of n columns, with R rows in all.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernels._numeric.arrays import Floats
from kernels._numeric.summation import total
from kernels._transport.bounds import primal
from kernels._transport.bounds.augmenting_paths import (
    HallViolation,
    ReducedCosts,
    complete_along_paths,
)
from kernels._transport.bounds.primal import NO_UPPER_BOUND, UpperBound
from kernels._transport.geometry.coo_plan import CooPlan, empty_plan
from kernels._transport.geometry.problem import DenseProblem

_WIDENING = 4  # of the limit at a time; more would take fewer searches, and dearer pairs
_MOVES, _MOVES_PER_MEASURE = 4, 2  # of q that are tried at one limit, since they may go in circles


class Repair(NamedTuple):
    """The outcome of a repair. If it failed, `bound` is `NO_UPPER_BOUND`."""

    bound: UpperBound
    limit: float  # on the reduced costs of the pairs that were added
    failure: tuple[int, HallViolation] | None = None  # with the measure that it belongs to


def repair_plans(
    problem: DenseProblem,
    given: Sequence[CooPlan],
    q: Floats,
    f: Floats,
    g: Floats,
    limit: float,
    *,
    widen: bool = True,
) -> Repair:
    """Make the plans feasible, adding only pairs with C - f - g <= `limit`.

    Args:
        given: A plan for each measure, which may be empty.
        q: The column sums, shape (n,). A barycenter's may be moved.
        f, g: Potentials, of shapes (R,) and (m, n).
        widen: Whether the limit may rise where those pairs do not suffice.
    """
    cost, plans = problem.cost, list(given)
    moves = max_moves = _MOVES + _MOVES_PER_MEASURE * problem.m if problem.q is None else 0
    measure = feasible = 0
    while feasible < problem.m:
        p, rows = problem.measures[measure], problem.rows_of(measure)
        reduced = ReducedCosts(cost.C, cost.rows[rows], f[rows], g[measure])
        plan = plans[measure].scale_down(p, q)
        plans[measure], violation = complete_along_paths(plan, p, q, reduced, limit)
        if violation is None:
            measure, feasible = (measure + 1) % problem.m, feasible + 1
        elif moves and (moved := _move_barycenter(q, p, violation)) is not None:
            q, moves, feasible = moved, moves - 1, 0
        elif widen and math.isfinite(violation.next_limit):
            limit, moves = max(_WIDENING * limit, violation.next_limit), max_moves
        else:
            return Repair(NO_UPPER_BOUND, limit, (measure, violation))
    added = np.zeros(problem.m)  # what the changes cost, in reduced costs
    for measure, (before, (i, j, masses)) in enumerate(zip(given, plans, strict=True)):
        change = masses.copy()
        change[: len(before.masses)] -= before.masses
        own_f = f[problem.rows_of(measure)]
        added[measure] = np.abs(change) @ np.abs(cost.at(measure, i, j) - own_f[i] - g[measure][j])
    bound = primal.from_feasible(problem, plans, q)
    return Repair(bound._replace(rounding=float(problem.stack.weights @ added)), limit)


def build_cheap_plans(
    problem: DenseProblem, limit: float, *, widen: bool = True
) -> tuple[Repair, Floats, Floats]:
    """Build feasible plans from nothing, on pairs that cost at most `limit` more than the least.

    Also returns the potentials f and g, the least costs of rows and columns, that this refers to.
    """
    q, zeros = problem.q, problem.zero_potentials()
    f, g = problem.feasible_potentials(zeros)
    if q is None:  # start from the barycenter to which every row goes by its cheapest pair
        cheapest = problem.cost.C.argmin(axis=1)[problem.cost.rows]
        q, g = np.bincount(cheapest, problem.weighted_p, problem.n).astype(np.float64), zeros
    return repair_plans(problem, [empty_plan()] * problem.m, q, f, g, limit, widen=widen), f, g


def _move_barycenter(q: Floats, p: Floats, violation: HallViolation) -> Floats | None:
    """Return q rescaled so that the violation's columns have just the mass of its rows.

    Returns None if some mass would have no column to go to.
    """
    inside = np.zeros(len(q), bool)
    inside[violation.columns] = True
    masses = total(p[violation.rows]), total(np.delete(p, violation.rows))
    moved = q.copy()
    for part, mass in zip((inside, ~inside), masses, strict=True):
        if part.any():
            shares = q[part] if q[part].any() else np.ones(part.sum())
            moved[part] = shares * (mass / total(shares))
        elif mass:
            return None
    return moved
