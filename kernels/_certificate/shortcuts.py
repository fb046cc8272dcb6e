"""Problems whose exact answer needs no iteration. It is certified like any other."""

import numpy as np

from kernels._arrays import Floats
from kernels._certificate import dual, primal, taming
from kernels._certificate.primal import Primal
from kernels._certificate.run import Run
from kernels._costs.points import PointCost
from kernels._entries import NO_ENTRIES, Entries, shortfalls
from kernels._problem import Problem


def solve(run: Run) -> bool:
    """Whether the problem is one of these. Its gap is then rounding error alone."""
    problem = run.problem
    if isinstance(problem.cost, PointCost):
        return _are_equal(problem) and _stay(run)
    C, rows, (_, p, weights) = problem.dense.C, problem.dense.rows, problem.stack
    if len(rows) == problem.m and not problem.forbids:  # every measure is one point
        q = 1.0 * (np.arange(problem.n) == (weights @ C[rows]).argmin())
        q = q if problem.q is None else problem.q
        found = primal.routed(problem, [NO_ENTRIES] * problem.m, q, 0 * p, C[rows], 0.0)
        return _accept(run, found.primal, C[rows])
    is_plain = problem.spread == 0 or problem.n == 1 or _are_equal(problem)
    return is_plain and by_cheapest_pairs(run)


def by_cheapest_pairs(run: Run) -> bool:
    """Whether each row can simply go to its cheapest columns."""
    problem = run.problem
    found = taming.cheap_plans(problem, 0.0, widen=False)[0]
    return found.stuck is None and _accept(run, found.primal, np.zeros((problem.m, problem.n)))


def _stay(run: Run) -> bool:
    """Whether equal masses lie on equal points too, so that each goes to its nearest column."""
    problem, cost = run.problem, run.problem.points
    x, others = cost.xs[0], cost.xs[1:] if problem.q is None else [cost.y]
    if not all(np.array_equal(x.coordinates, other.coordinates) for other in others):
        return False
    p, zeros = problem.stack.p[problem.block(0)], np.zeros((problem.m, problem.n))
    rows = columns = np.arange(len(x))
    if (q := problem.q) is None:
        nearest = cost.ruler.cheapest(x, cost.y, np.full(len(x), np.inf), zeros[0], 1)
        columns = nearest.columns.astype(np.int64)
        q = np.abs(shortfalls(columns, p, zeros[0]))
    return _accept(run, primal.matched(problem, [Entries(rows, columns, p)] * problem.m, q), zeros)


def _are_equal(problem: Problem) -> bool:
    masses = [problem.stack.p[problem.block(block)] for block in range(problem.m)]
    other = masses[0] if problem.q is None else problem.q
    return all(len(a) == len(other) and np.allclose(a, other, 1e-14, 0) for a in masses)


def _accept(run: Run, plans: Primal, guess: Floats) -> bool:
    bound = dual.lower_bound(run.problem, guess)
    run.count(run.problem.per_pass)
    if not plans.cost - bound.bound <= 2 * bound.allowance:
        return False
    run.offer(plans, bound)
    run.methods.append("shortcut")
    run.note()
    return True
