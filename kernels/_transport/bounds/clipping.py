"""Presolve for a cost with forbidden pairs or huge outliers, which no scaling iteration can take.

It first builds feasible plans on cheap pairs, or shows that there are none. Those plans bound the
costs that an optimal plan can use. The iteration then gets a copy of C with the least cost of each
row and column taken off, and the rest clipped above that bound. Both bounds on the optimum still
read the true cost, so clipping cannot make a result wrong.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kernels._numeric.arrays import Floats, Integers
from kernels._numeric.summation import total
from kernels._transport.bounds.augmenting_paths import HallViolation
from kernels._transport.bounds.primal import UpperBound
from kernels._transport.bounds.repair import build_cheap_plans, repair_plans
from kernels._transport.geometry.coo_plan import CooPlan
from kernels._transport.geometry.problem import DenseProblem, Problem, resolvable_gamma
from kernels._transport.scaling.matrix import ScaledPlans, to_coo
from kernels._transport.simplex import barycenter_lp

FIRST_LIMIT = 4  # in typical costs: the reduced cost up to which pairs are tried first
_DROPPED_SHARE = 0.05  # of an iterate's marginal error, which dropping its light entries may add
_INFEASIBLE_MASS = 1e-13  # on forbidden pairs, beyond which the linear program shows infeasibility
_DUAL_NOISE = 1e-9  # its multipliers count as equal within this
_NAMED = 8  # rows or columns that a message lists


class Clipping(NamedTuple):
    """The problem whose cost is C - f - g, clipped at its `cost.high`, and what goes with it."""

    problem: DenseProblem
    f: Floats
    g: Floats
    feasible: UpperBound  # plans of the true problem, for when rounding finds none

    def sparsify(self, scaled: ScaledPlans) -> list[CooPlan]:
        """Return an iterate's plans, without clipped pairs and those too light to matter."""
        problem, plans = self.problem, []
        share = _DROPPED_SHARE * min(scaled.error, 1) / max(problem.side, problem.n)
        for measure, p in enumerate(problem.measures):
            rows, floors = problem.rows_of(measure), (share * p, share * scaled.q)
            plan = to_coo(scaled.K, rows, scaled.u[rows], scaled.v[measure], floors)
            costs = problem.cost.at(measure, plan.rows, plan.columns)
            plans.append(plan.take(costs < problem.cost.high))
        return plans


def clip_costs(problem: DenseProblem) -> Clipping | None:
    """Return the clipped problem, or None if the cost has no outliers that plans can avoid.

    Raises ValueError, naming rows or columns, if no plan is feasible.
    """
    if not problem.has_outliers:
        return None
    found, f, g = build_cheap_plans(problem, FIRST_LIMIT * problem.typical_cost)
    if found.failure:
        measure, violation = found.failure
        has_closed_rows = not violation.flipped and not len(violation.columns)
        if problem.q is not None or has_closed_rows:
            raise ValueError(f"no plan is feasible: {_explain(problem, measure, violation)}")
        plans, q = _find_feasible_barycenter(problem)
        found = repair_plans(problem, plans, q, f, g, found.limit)
        if found.failure:
            raise ValueError("no barycenter is feasible: the masses that C ties together differ")
    if not problem.cost.forbids and found.limit > problem.spread / FIRST_LIMIT:
        return None
    cap = detour_cost(problem, found.limit)
    cost = problem.cost.reduce(f, g[0], 0.0, cap)
    spread = min(found.limit, float(cost.C.max(where=cap > cost.C, initial=0))) or found.limit
    clipped = replace(problem, cost=cost, spread=spread, smallest_gamma=resolvable_gamma(spread))
    return Clipping(clipped, f, g, found.bound)


def detour_cost(problem: Problem, limit: float) -> float:
    """Return a cost that no optimal plan uses, given that some plan stays within `limit`.

    Moving mass off a dearer pair, around a cycle towards that plan, would lower the cost. The
    factor allows for the length of such a cycle, and for the least weight of a measure.
    """
    return limit * 2 * (problem.side + problem.n) / problem.stack.weights.min()


def _find_feasible_barycenter(problem: DenseProblem) -> tuple[list[CooPlan], Floats]:
    """Return plans that avoid the forbidden pairs, and their q, by minimising the mass on those."""
    # With the true weights, a light measure's use of a forbidden pair would not show.
    even = replace(problem, stack=problem.stack._replace(weights=np.full(problem.m, 1 / problem.m)))
    forbidden = np.isinf(problem.cost.stacked()).ravel()
    found = barycenter_lp.solve(even, np.arange(problem.size), forbidden.astype(np.float64))
    if found is None:
        raise RuntimeError("the linear program that looks for a feasible barycenter failed")
    if found.value > _INFEASIBLE_MASS:
        # By Farkas's lemma, the rows with the greatest multipliers are those in conflict.
        parts = []
        for measure, g in enumerate(found.g):
            f = found.f[problem.rows_of(measure)]
            if max(np.ptp(f), np.ptp(g)) > _DUAL_NOISE:
                rows = np.flatnonzero(f > f.max() - _DUAL_NOISE)
                parts.append(_name_rows(problem, measure, rows))
        conflict = " and ".join(parts)
        raise ValueError(f"no barycenter is feasible: C allows none that serves {conflict}")
    plans = [
        plan.take(np.isfinite(problem.cost.at(measure, plan.rows, plan.columns)))
        for measure, plan in enumerate(found.plans)
    ]
    return plans, found.q


def _explain(problem: Problem, measure: int, violation: HallViolation) -> str:
    """Say which rows or columns violate Hall's condition, in the user's numbers."""
    assert problem.user_indices
    rows = _name_rows(problem, measure, violation.rows)
    columns = _name("column", problem.user_indices.columns[violation.columns])
    if not len(violation.columns):
        return f"C is inf for every column with mass in {rows}"
    if not len(violation.rows):
        return f"C is inf for every row with mass in {columns}"
    assert problem.q is not None
    rows += f", of mass {problem.mass * total(problem.stack.p[violation.rows]):.15g}"
    columns += f", of mass {problem.mass * total(problem.q[violation.columns]):.15g}"
    if violation.flipped:
        return f"C allows {columns}, only {rows}"
    return f"C allows {rows}, only {columns}"


def _name_rows(problem: Problem, measure: int, rows: Integers) -> str:
    """Return a phrase such as "rows 0, 2 of P[1]", or for transport "rows 0, 2"."""
    assert problem.user_indices
    text = _name("row", problem.user_indices.rows[measure][rows])
    if problem.q is None:
        text += f" of P[{problem.user_indices.measures[measure]}]"
    return text


def _name(noun: str, indices: Integers) -> str:
    """Return a phrase such as "row 3" or "columns 0, 1", which lists only the first few."""
    text = ", ".join(map(str, indices[:_NAMED]))
    if len(indices) > _NAMED:
        text += f" and {len(indices) - _NAMED:,} more"
    return f"{noun}s {text}" if len(indices) > 1 else f"{noun} {text}"
