"""The barycenter's linear program over some of its pairs, by HiGHS. SciPy loads on first use."""

import copy
import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kernels._arrays import Floats, Integers
from kernels._certificate.taming import listed
from kernels._entries import Entries
from kernels._problem import Problem
from kernels._sums import total

# HiGHS's tolerances are absolute, and at least 1e-10. Masses this large make them finer.
_MASS = 2.0**13
_SMALL, _INTERIOR_STEPS = 2000, 1000
_OPTIONS = {
    "presolve": False,  # it calls a problem infeasible when masses lie below the tolerance
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


class Pairs(NamedTuple):
    rows: Integers  # of the stack
    columns: Integers


class Solution(NamedTuple):
    plans: list[Entries]
    q: Floats
    f: Floats
    g: Floats
    value: float


def mean_columns(problem: Problem, plans: Sequence[Entries]) -> Floats:
    sums = [np.bincount(plan.columns, plan.masses, problem.n) for plan in plans]
    q = problem.stack.weights @ np.array(sums, np.float64)
    return q / total(q) if q.any() else np.full(problem.n, 1 / problem.n)


def solve(
    problem: Problem, pairs: Pairs, costs: Floats, seconds: float = math.inf
) -> Solution | None:
    """None if it fails or runs out of time. `costs` should make the optimum about 1."""
    from scipy import optimize, sparse

    stack, m, n, count = problem.stack, problem.m, problem.n, len(costs)
    owners, height = problem.owner[pairs.rows], len(problem.owner)
    rows = np.concatenate(
        [pairs.rows, height + n * owners + pairs.columns, height + np.arange(m * n)]
    )
    columns = np.concatenate([np.tile(np.arange(count), 2), count + np.tile(np.arange(n), m)])
    signs = np.repeat([1.0, -1.0], [2 * count, m * n])
    arguments: dict[str, Any] = {
        "c": np.concatenate([m * stack.weights[owners] * costs, np.zeros(n)]),
        "A_eq": sparse.csc_array((signs, (rows, columns)), (height + m * n, count + n)),
        "b_eq": np.concatenate([_MASS * stack.p, np.zeros(m * n)]),
    }
    # The interior method is quicker on large programs, but may fail or circle on any.
    methods = {"highs-ipm": _INTERIOR_STEPS} if count > _SMALL else {}
    deadline = time.monotonic() + seconds
    for method, steps in (methods | {"highs-ds": 100 * (count + height)}).items():
        limits = {"maxiter": steps, "time_limit": max(deadline - time.monotonic(), 0.0)}
        if (
            found := optimize.linprog(method=method, options=_OPTIONS | limits, **arguments)
        ).success:
            break
    else:
        return None
    masses, plans = found.x[:count] / _MASS, []
    for block, start in enumerate(stack.starts[:-1]):
        own = (owners == block) & (masses > 0)
        plans.append(Entries(pairs.rows[own] - start, pairs.columns[own], masses[own]))
    f = found.eqlin.marginals[:height] / (m * stack.weights[problem.owner])
    g = found.eqlin.marginals[height:].reshape(m, n) / (m * stack.weights[:, None])
    return Solution(plans, mean_columns(problem, plans), f, g, found.fun / (m * _MASS))


def feasible_plans(problem: Problem) -> tuple[list[Entries], Floats]:
    """Any that avoid the forbidden pairs. Raises ValueError, naming rows, if there are none."""
    problem = copy.copy(problem)  # with equal weights, or a light measure's breach would not show
    problem.stack = problem.stack._replace(weights=np.full(problem.m, 1 / problem.m))
    forbidden = np.isinf(problem.dense.C[problem.dense.rows]).ravel()
    pairs = Pairs(*np.divmod(np.arange(problem.size), problem.n))
    if (found := solve(problem, pairs, 1.0 * forbidden)) is None:
        raise RuntimeError("the linear program that looks for a feasible barycenter failed")
    if found.value > 1e-13:
        # By Farkas's lemma, the rows with the greatest multipliers are those in conflict.
        places, parts = problem.places, []
        for block in range(problem.m):
            f = found.f[problem.block(block)]
            if np.ptp(f) > 1e-9 or np.ptp(found.g[block]) > 1e-9:
                rows = places.rows[problem.block(block)][f > f.max() - 1e-9]
                parts.append(f"{listed('row', rows)} of P[{places.measures[block]}]")
        raise ValueError(
            f"no barycenter is feasible: C allows none that serves {' and '.join(parts)}"
        )
    plans = [
        plan.take(~forbidden[(start + plan.rows) * problem.n + plan.columns])
        for start, plan in zip(problem.stack.starts, found.plans, strict=False)
    ]
    return plans, found.q
