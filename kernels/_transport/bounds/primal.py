"""Upper bounds on the optimum: the cost sum_l w_l <C_l, plan_l> of feasible plans.

An iteration's plans miss their marginals a little, and are rounded onto them here. Most plans are
never looked at, so a bound holds only what it takes to build them.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels._numeric.arrays import Floats, finite_or_zero
from kernels._numeric.summation import total, weighted_sum
from kernels._transport.bounds import dual
from kernels._transport.bounds.dual import LowerBound
from kernels._transport.geometry.coo_plan import CooPlan, from_dense
from kernels._transport.geometry.problem import DenseProblem, Problem
from kernels._transport.scaling import matrix
from kernels._transport.scaling.fused_pass import PassOutput
from kernels._transport.scaling.matrix import GibbsMatrix, Rebuild, ScaledPlans

_ROWS_AT_A_TIME = 256  # of a rank-one correction, which spares a second dense matrix


class UpperBound(NamedTuple):
    """Feasible plans and their cost. `plan(l)` builds that of measure l as a new dense matrix."""

    cost: float
    q: Floats  # their column sums
    plan: Callable[[int], Floats]
    rounding: float = 0.0  # the part of the gap that making them feasible has added

    def coo_plan(self, measure: int) -> CooPlan:
        """Return one measure's plan in sparse form."""
        if isinstance(self.plan, _SparsePlans):
            return self.plan.plans[measure]
        return from_dense(self.plan(measure))


NO_UPPER_BOUND = UpperBound(math.inf, np.empty(0), lambda _measure: np.empty((0, 0)), math.inf)


@dataclass(eq=False)
class RoundedPlans:
    """The plans diag(u) K diag(v), plus the outer product of what their rows and columns lack."""

    problem: Problem
    K: GibbsMatrix | None  # None while it is freed, to save memory
    rebuild: Rebuild | None
    u: Floats
    v: Floats
    row_residuals: Floats
    column_shares: Floats  # each plan's column residuals, scaled to a total of 1

    def free_matrix(self) -> None:
        """Let go of K, if it can be built again."""
        if self.rebuild:
            self.K = None

    def restore_matrix(self) -> GibbsMatrix:
        """Build K again if it was freed, and return it."""
        if self.K is None:
            assert self.rebuild
            self.K = self.rebuild()[0]
        return self.K

    def __call__(self, measure: int) -> Floats:
        rows = self.problem.rows_of(measure)
        plan = matrix.to_dense(self.restore_matrix(), rows, self.u[rows], self.v[measure])
        for start in range(0, len(plan), _ROWS_AT_A_TIME):
            part = slice(start, start + _ROWS_AT_A_TIME)
            plan[part] += np.outer(self.row_residuals[rows][part], self.column_shares[measure])
        return plan


def round_scaled(
    problem: DenseProblem, plans: ScaledPlans, guess: Floats
) -> tuple[UpperBound, LowerBound]:
    """Round diag(u) K diag(v) to feasible plans and, in the same pass, bound them from `guess`.

    This is Algorithm 2 of Altschuler, Weed and Rigollet (2017): scale rows down, scale columns
    down, and add the rank-one product of what is missing. No pair may be forbidden.
    """
    stack, owner, cost, K = problem.stack, problem.owner, problem.cost, plans.K
    u, sums = np.empty_like(plans.u), np.empty_like(plans.v)
    matrix.scale_rows(stack, K, plans.u, u, plans.v, sums)
    columns, q = plans.v * sums, problem.q
    if q is None:
        q = stack.weights @ columns
        q = q / q.sum()
    v = plans.v * np.divide(q, columns, out=np.ones_like(columns), where=columns > q)
    masses, costs = np.empty_like(u), np.empty_like(u)
    matrix.sum_masses_and_costs(stack, cost.C, cost.rows, K, v, masses, costs)
    residuals, shares = np.maximum(stack.p - u * masses, 0.0), np.maximum(q - v * sums, 0.0)
    # The two totals differ by rounding. Sharing that out by mass leaves the lightest bins whole.
    excess = np.bincount(owner, residuals) - shares.sum(axis=1)
    residuals += np.maximum(-excess, 0)[owner] * stack.p
    shares += np.maximum(excess, 0)[:, None] * q
    totals = shares.sum(axis=1, keepdims=True)
    np.divide(shares, totals, out=shares, where=totals > 0)
    f, g, products = cost.c_transforms_and_products(finite_or_zero(guess), shares)
    weights = stack.weights[owner]
    reduced = products - f - (g * shares).sum(axis=1)[owner]
    upper = UpperBound(
        cost=weighted_sum(weights, u * costs + residuals * products)[0],
        q=q,
        plan=RoundedPlans(problem, K, plans.rebuild, u, v, residuals, shares),
        rounding=float(weights @ (residuals * reduced)),
    )
    return upper, dual.from_c_transforms(problem, f, g)


@dataclass(frozen=True, eq=False)
class OverwrittenPlan:
    """Stands for the rounding of exp((f + g - C) / gamma), whose matrix has been overwritten.

    A run must build it again, and certify it with the same `guess`, before it ends on it.
    """

    gamma: float
    f: Floats
    g: Floats
    guess: Floats

    def __call__(self, _measure: int) -> Floats:
        raise RuntimeError("a run has ended on a plan that was not restored")


def round_from_sums(
    problem: Problem, sums: PassOutput, v: Floats, plan: OverwrittenPlan
) -> UpperBound:
    """Return the cost that `round_scaled` would give, from the sums of a fused pass.

    The plan has just had its column update, so no column needs to be scaled down.
    """
    assert problem.q is not None
    column_residuals = np.maximum(problem.q - v * sums.sums, 0.0)
    missing = column_residuals.sum()
    added = sums.products @ column_residuals / missing if missing else 0.0
    # The totals differ by rounding alone, and the plan's cost may by as much.
    slack = abs(sums.residuals.sum() - missing) * max(problem.cost.high, -problem.cost.low)
    return UpperBound(float(total(sums.costs) + added + slack), problem.q, plan)


@dataclass(frozen=True, eq=False)
class _SparsePlans:
    """Plans that are held as their entries."""

    plans: Sequence[CooPlan]
    shapes: Sequence[tuple[int, int]]

    def __call__(self, measure: int) -> Floats:
        return self.plans[measure].to_dense(self.shapes[measure])


def from_feasible(problem: Problem, plans: Sequence[CooPlan], q: Floats) -> UpperBound:
    """Return the bound from sparse plans that are feasible already, with the column sums q."""
    costs = [
        weighted_sum(plan.masses, problem.cost.at(measure, plan.rows, plan.columns))[0]
        for measure, plan in enumerate(plans)
    ]
    build = _SparsePlans(plans, [(len(p), problem.n) for p in problem.measures])
    return UpperBound(weighted_sum(problem.stack.weights, np.array(costs))[0], q, build)


class RunningMean:
    """The weighted mean of feasible plans. By convexity it is feasible, and has the mean cost."""

    def __init__(self, problem: Problem) -> None:
        self._weight = self._cost = 0.0
        self._q = np.zeros(problem.n)
        self._plans = [np.zeros((len(p), problem.n)) for p in problem.measures]

    def add(self, bound: UpperBound, weight: float) -> UpperBound:
        """Add plans to the mean, and return it. The bound that was returned before becomes void."""
        self._weight += weight
        share = weight / self._weight
        self._cost += share * (bound.cost - self._cost)
        self._q = self._q + share * (bound.q - self._q)
        for measure, mean in enumerate(self._plans):
            mean += share * (bound.plan(measure) - mean)
        return UpperBound(self._cost, self._q, self._copy_plan)

    def _copy_plan(self, measure: int) -> Floats:
        return self._plans[measure].copy()
