"""A barycenter on a matrix by linear programming, over all pairs or by column generation.

    minimise sum_l w_l <C_l, plan_l>   over plans with row sums p_l and equal column sums

From a guess at the potentials, the program holds only some pairs, and pricing adds those with
negative reduced costs. HiGHS has absolute tolerances, so it sees the costs in a unit near the
optimum, and capped, which keeps a lower bound. If its answer is not certified and no pair is
missing, the unit or the cap is changed and it is asked again.
"""

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats
from kernels._numeric.budget import Termination
from kernels._transport.methods import network_simplex
from kernels._transport.methods.run import Run
from kernels._transport.simplex import barycenter_lp

_MAX_PROGRAMS = 40  # after which the run ends with the bounds that it has
_PER_ROW = 12  # pairs that a row adds in one round; more mean fewer but larger programs
_FIRST_VALUE = 16  # the most that the optimum can be in the first unit
_SMALL_VALUE = 1e-2  # an optimum below so many units is solved for again, as the new unit
# The greatest cost that HiGHS sees, in units. When a plan uses a capped pair, the cap rises by the
# second factor, up to its own square.
_CAP, _RISE = 1e6, 1e3


def solve(run: Run, guess: Floats | None = None) -> Termination:
    """Solve programs until one is certified. Without a `guess`, they hold all pairs."""
    problem, bounds, spread = run.problem, run.bounds, run.clipped.spread
    minima = problem.feasible_potentials(problem.zero_potentials())[0]  # of the rows
    excess = (problem.cost.stacked() - minima[:, None]).ravel()
    if guess is None:
        is_listed = np.isfinite(excess)
    else:  # the pairs of some feasible plans, and the cheapest against the guess
        plan = bounds.any_feasible_plans().plan
        is_listed = np.concatenate([plan(measure).ravel() > 0 for measure in range(problem.m)])
        _add_pairs(run, is_listed, np.full(len(minima), np.inf), guess)
    base = float(problem.weighted_p @ minima)  # the cost that `excess` leaves out
    unit = (min(spread, bounds.best.cost - base) or spread or 1.0) / _FIRST_VALUE
    cap = _CAP * unit
    for _ in range(_MAX_PROGRAMS):
        pairs, seconds = np.flatnonzero(is_listed), run.budget.timeout - run.budget.seconds
        costs = excess[pairs]
        found = barycenter_lp.solve(problem, pairs, np.minimum(costs, cap) / unit, seconds)
        if found is None:
            break
        bounds.add_sparse_plans(found.plans, found.q, unit * found.g)
        bounds.use_best()
        if bounds.certified or run.precision_reached() or run.budget.out_of_time:
            break
        f, g = minima + unit * found.f, unit * found.g
        if guess is not None and _add_pairs(run, is_listed, f, g):
            run.trace.record()
        elif bounds.upper.cost - base > 2 * unit * found.value and costs.max() > cap:
            cap *= _RISE  # the plans took a capped pair
            unit = max(unit, cap / _CAP**2)
        elif 0 < found.value < _SMALL_VALUE:
            unit, cap = unit * found.value, min(cap, _CAP**2 * unit * found.value)
        else:
            break
    return network_simplex.record_and_finish(run)


def _add_pairs(run: Run, is_listed: NDArray[np.bool_], f: Floats, g: Floats) -> bool:
    """List the pairs with the most negative reduced costs, and return whether any was new."""
    problem, before = run.problem, is_listed.sum()
    for measure in range(problem.m):
        rows = problem.rows_of(measure)
        arcs = problem.cost.cheapest(measure, f[rows], g[measure], _PER_ROW)
        is_listed.reshape(-1, problem.n)[rows][arcs.tails, arcs.heads] = True
    run.budget.spend(work=problem.size)
    return bool(is_listed.sum() > before)
