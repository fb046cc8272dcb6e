"""The one source of upper bounds: plans that are feasible, and what they cost."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats
from kernels._certificate import routing
from kernels._certificate.dual import Dual, with_products
from kernels._certificate.routing import Prices, Stuck
from kernels._entries import Entries, trimmed
from kernels._levels.matching import completed
from kernels._problem import Problem
from kernels._scaling.matrix import Matrix, scale_rows, to_dense, weigh_rows
from kernels._sums import total, weighted_sum

_WIDENING = 4  # of the limit on a pair's cost, each time that it leaves no way


class Primal(NamedTuple):
    """Feasible plans: `plan(l)` builds the non-empty rows of the l-th, with column sums `q`."""

    cost: float
    q: Floats
    plan: Callable[[int], Floats]
    rounding: float = 0.0  # the part of its gap that making it feasible has added

    def entries(self, block: int) -> Entries:
        if isinstance(self.plan, Listed):
            return self.plan.plans[block]
        plan = self.plan(block)
        rows, columns = np.nonzero(plan)
        return Entries(rows, columns, plan[rows, columns])


NO_PLANS = Primal(math.inf, np.empty(0), lambda _block: np.empty((0, 0)), math.inf)


@dataclass(eq=False)
class RankOne:
    """diag(u) K diag(v), plus the product of what its rows and columns lack."""

    problem: Problem
    K: Matrix | None  # let go to save memory, while `rebuild` can make it again
    rebuild: Callable[[], Matrix]
    u: Floats
    v: Floats
    short_rows: Floats
    short_columns: Floats

    def matrix(self) -> Matrix:
        self.K = self.K or self.rebuild()
        return self.K

    def __call__(self, block: int) -> Floats:
        rows = self.problem.block(block)
        plan = to_dense(self.matrix(), rows, self.problem.n)
        plan *= self.v[block]
        plan *= self.u[rows, None]
        short = self.short_rows[rows]
        for start in range(0, len(plan), 256):  # in bands, to spare a second dense array
            band = slice(start, start + 256)
            plan[band] += np.outer(short[band], self.short_columns[block])
        return plan


def rounded(
    problem: Problem, K: Matrix, rebuild: Callable[[], Matrix], u: Floats, v: Floats, guess: Floats
) -> tuple[Primal, Dual]:
    """Round diag(u) K diag(v) to feasible plans and, in the same pass, bound them from `guess`.

    This is Algorithm 2 of Altschuler, Weed and Rigollet (2017): scale rows down, scale columns
    down, and add the rank-one product of what is missing.
    """
    stack = problem.stack
    cap, u, sums = u, np.empty_like(u), np.empty_like(v)
    scale_rows(stack, K, cap, u, v, sums)
    columns = v * sums
    q = problem.q
    if q is None:
        q = stack.weights @ columns
        q = q / q.sum()
    v = v * np.divide(q, columns, out=np.ones_like(v), where=columns > q)
    masses, costs = np.empty_like(u), np.empty_like(u)
    weigh_rows(stack, problem.dense.C, problem.dense.rows, K, v, masses, costs)
    short_rows = np.maximum(stack.p - u * masses, 0.0)
    short_columns = np.maximum(q - v * sums, 0.0)
    # The two totals differ by rounding. Sharing that out by mass leaves the lightest bins whole.
    excess = np.bincount(problem.owner, short_rows) - short_columns.sum(axis=1)
    short_rows += np.maximum(-excess, 0)[problem.owner] * stack.p
    short_columns += np.maximum(excess, 0)[:, None] * q
    totals = short_columns.sum(axis=1, keepdims=True)
    np.divide(short_columns, totals, out=short_columns, where=totals > 0)
    dual, products = with_products(problem, guess, short_columns)
    weights = stack.weights[problem.owner]
    cost = weighted_sum(weights, u * costs + short_rows * products)[0]
    reduced = products - dual.f - (dual.g * short_columns).sum(axis=1)[problem.owner]
    plans = RankOne(problem, K, rebuild, u, v, short_rows, short_columns)
    return Primal(cost, q, plans, float(weights @ (short_rows * reduced))), dual


@dataclass(eq=False)
class Listed:
    """Plans that are held as their entries."""

    plans: Sequence[Entries]
    sizes: Sequence[int]
    n: int

    def __call__(self, block: int) -> Floats:
        return self.plans[block].dense((self.sizes[block], self.n))


def listed(problem: Problem, plans: Sequence[Entries], q: Floats) -> Primal:
    """Of plans that are feasible already."""
    costs = [
        weighted_sum(plan.masses, problem.cost.at(block, plan.rows, plan.columns))[0]
        for block, plan in enumerate(plans)
    ]
    build = Listed(plans, np.diff(problem.stack.starts).tolist(), problem.n)
    return Primal(weighted_sum(problem.stack.weights, np.array(costs))[0], q, build)


def matched(problem: Problem, plans: Sequence[Entries], q: Floats) -> Primal:
    """Complete sparse plans between points."""
    p, gaps = problem.stack.p, problem.points.y.gaps
    plans = [completed(plan, p[problem.block(at)], q, gaps) for at, plan in enumerate(plans)]
    return listed(problem, plans, q)


class Routed(NamedTuple):
    primal: Primal
    limit: float  # on the reduced costs of the pairs that were added
    stuck: tuple[int, Stuck] | None = None  # with the measure, where there are no plans


def routed(
    problem: Problem,
    plans: Sequence[Entries],
    q: Floats,
    f: Floats,
    g: Floats,
    limit: float,
    *,
    widen: bool = True,
) -> Routed:
    """Complete sparse plans by pairs whose C - f - g is within a limit, raised as it must be.

    A barycenter's q is first moved to where the measures can reach it.
    """
    stack, given, plans = problem.stack, plans, list(plans)
    moves = most_moves = 0 if problem.q is not None else 4 + 2 * problem.m
    block = settled = 0
    while settled < problem.m:
        p, own = stack.p[problem.block(block)], problem.block(block)
        prices = Prices(problem.dense.C, problem.dense.rows[own], f[own], g[block])
        entries = trimmed(plans[block], p, q)
        plans[block], stuck = routing.route(entries, p, q, prices, limit)
        if stuck is None:
            block, settled = (block + 1) % problem.m, settled + 1
        elif moves and (moved := _moved(q, p, stuck)) is not None:
            q, moves, settled = moved, moves - 1, 0
        elif widen and math.isfinite(stuck.next_limit):
            limit, moves = max(_WIDENING * limit, stuck.next_limit), most_moves
        else:
            return Routed(NO_PLANS, limit, (block, stuck))
    added = np.zeros(problem.m)
    for block, (before, after) in enumerate(zip(given, plans, strict=True)):
        own = problem.block(block)
        costs = problem.cost.at(block, after.rows, after.columns)
        change = after.masses.copy()
        change[: len(before.masses)] -= before.masses
        added[block] = np.abs(change) @ np.abs(costs - f[own][after.rows] - g[block][after.columns])
    return Routed(listed(problem, plans, q)._replace(rounding=float(stack.weights @ added)), limit)


def _moved(q: Floats, p: Floats, stuck: Stuck) -> Floats | None:
    """Give the columns in question just the mass of the rows in question."""
    rows, columns = stuck[:2][:: -1 if stuck.flipped else 1]
    inside = np.zeros(len(q), bool)
    inside[columns] = True
    moved = q.copy()
    for part, mass in (inside, total(p[rows])), (~inside, total(np.delete(p, rows))):
        if mass and not part.any():
            return None
        shape = q[part] if q[part].any() else np.ones(part.sum())
        moved[part] = shape * (mass / total(shape)) if part.any() else 0
    return moved
