"""Takes a run to its optimum by a simplex method, and has the answer certified."""

import math

import numpy as np

from kernels._arrays import Floats
from kernels._budget import Ending
from kernels._certificate import dual, taming
from kernels._certificate.primal import Primal
from kernels._certificate.run import Run
from kernels._simplex import program
from kernels._simplex.network import NetworkSimplex
from kernels._simplex.program import Pairs

_PROGRAMS = 40
_DEAREST = 1e6  # in units of the optimum: HiGHS sees no greater cost, unless a plan needs it
_EACH = 12  # pairs that a row adds to the program in one round


def transport(run: Run, simplex: NetworkSimplex) -> None:
    """Raises ValueError if no plan is feasible."""
    assert run.problem.q is not None
    while True:
        ended = simplex.has_ended
        if ended or 2 * simplex.gap <= max(run.eps, run.rtol * abs(simplex.cost)):
            run.certify_entries([simplex.entries()], run.problem.q, simplex.g)
            if ended or run.certified:
                break
        simplex.advance()
    run.count(simplex.work)
    _conclude(run)


def ending(run: Run) -> Ending:
    if run.certified:
        return Ending("ok")
    limit = run.budget.out_of_time or run.beyond_float64()
    return limit or Ending("unconverged", "the simplex has ended, and float64 proves no more")


def _any_plans(run: Run) -> Primal:
    """Raises ValueError if there are none."""
    return run.tamed.first if run.tamed else taming.cheap_plans(run.problem, math.inf)[0].primal


def _conclude(run: Run) -> None:
    if math.isinf(run.best.cost):
        zeros = np.zeros((run.problem.m, run.problem.n))
        run.offer(_any_plans(run), dual.lower_bound(run.problem, zeros))
    run.take_best()
    run.methods.append("simplex")
    run.note()


def barycenter(run: Run, guess: Floats | None = None) -> None:
    """Over all pairs or, from potentials, over those that pricing brings in.

    Costs are scaled to the optimum as far as it is known, and capped, which keeps a lower bound.
    """
    problem = run.problem
    stack, dense, tamed = problem.stack, problem.dense, run.tamed
    least = dual.lower_bound(problem, np.zeros((problem.m, problem.n))).f
    if guess is None:
        listed = np.isfinite(dense.C[dense.rows]).ravel()
    else:
        # The pairs of some feasible plans, and the cheapest against the potentials.
        plans = _any_plans(run).plan
        listed = np.concatenate([plans(block).ravel() > 0 for block in range(problem.m)])
        _add_cheapest(run, listed, np.full(len(least), np.inf), guess)
    floor = float((stack.weights[problem.owner] * stack.p) @ least)
    unit = tamed.problem.spread if tamed else problem.spread
    unit = (min(unit, run.best.cost - floor) or unit or 1.0) / 16
    dearest = _DEAREST * unit
    for _ in range(_PROGRAMS):
        pairs = Pairs(*np.divmod(np.flatnonzero(listed), problem.n))
        costs = dense.C[dense.rows[pairs.rows], pairs.columns] - least[pairs.rows]
        seconds = run.budget.timeout - run.budget.seconds
        found = program.solve(problem, pairs, np.minimum(costs, dearest) / unit, seconds)
        if found is None:
            break
        run.certify_entries(found.plans, found.q, unit * found.g)
        run.take_best()
        if run.certified or run.beyond_float64() or run.budget.out_of_time:
            break
        if guess is not None and _add_cheapest(run, listed, least + unit * found.f, unit * found.g):
            run.note()
        elif run.primal.cost - floor > 2 * unit * found.value and costs.max() > dearest:
            dearest *= 1e3  # the plans took a capped pair
            unit = max(unit, dearest / _DEAREST**2)
        elif 0 < found.value < 1e-2:
            unit, dearest = unit * found.value, min(dearest, _DEAREST**2 * unit * found.value)
        else:
            break
    _conclude(run)


def _add_cheapest(run: Run, listed: np.ndarray, f: Floats, g: Floats) -> bool:
    """Whether any pair was new."""
    problem, before = run.problem, listed.sum()
    for block, start in enumerate(problem.stack.starts[:-1]):
        rows, columns, _ = problem.cost.cheapest(block, f[problem.block(block)], g[block], _EACH)
        listed[(start + rows.astype(np.int64)) * problem.n + columns] = True
    run.count(problem.size)
    return bool(listed.sum() > before)
