"""A cost with forbidden pairs or huge outliers, recast as one that the iteration can take.

The iteration sees offsets removed and the outliers capped. Both bounds still read the true cost.
"""

import copy
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats, read_only
from kernels._certificate.dual import lower_bound
from kernels._certificate.primal import Primal, Routed, routed
from kernels._certificate.routing import Stuck
from kernels._entries import NO_ENTRIES, Entries
from kernels._problem import Problem
from kernels._scaling.matrix import Matrix, to_entries
from kernels._sums import total

FIRST_LIMIT = 4  # typical costs
_LISTED = 8


class Tamed(NamedTuple):
    problem: Problem  # what the iteration works on
    f: Floats  # the offsets that were taken off
    g: Floats
    cap: float
    first: Primal  # a feasible plan, for when rounding finds none

    def entries(self, K: Matrix, u: Floats, v: Floats, q: Floats, error: float) -> list[Entries]:
        """The iterate's plans, without capped pairs and those too light to add to its error."""
        problem, plans = self.problem, []
        stack, share = problem.stack, 0.05 * min(error, 1) / max(problem.side, problem.n)
        for block in range(problem.m):
            own = problem.block(block)
            floors = share * stack.p[own], share * q
            rows, columns, masses = to_entries(K, own, u[own], v[block], *floors)
            kept = problem.cost.at(block, rows, columns) < self.cap
            plans.append(Entries(rows, columns, masses).take(kept))
        return plans


def cheap_plans(
    problem: Problem, limit: float, *, widen: bool = True
) -> tuple[Routed, Floats, Floats]:
    """Plans from nothing, on pairs within a limit of the least; and the offsets that set that."""
    stack, zeros = problem.stack, np.zeros((problem.m, problem.n))
    _, f, g, _ = lower_bound(problem, zeros)
    if problem.q is not None:
        q = problem.q
    else:
        masses = stack.weights[problem.owner] * stack.p
        cheapest = problem.dense.C.argmin(axis=1)[problem.dense.rows]
        q, g = np.bincount(cheapest, masses, problem.n).astype(np.float64), zeros
    return routed(problem, [NO_ENTRIES] * problem.m, q, f, g, limit, widen=widen), f, g


def tamed(problem: Problem, found: Routed, f: Floats, g: Floats) -> Tamed | None:
    """Given `cheap_plans`. None if every plan needs the outliers, which are then no outliers."""
    if not problem.forbids and found.limit > problem.spread / FIRST_LIMIT:
        return None
    # Some plan stays within the limit. A cycle that leads there from a pair above this gains.
    cap = found.limit * 2 * (problem.side + problem.n) / problem.stack.weights.min()
    offsets = np.zeros(len(problem.dense.C))
    offsets[problem.dense.rows] = f
    C = problem.dense.C - offsets[:, None]
    C -= g[0]
    working = copy.copy(problem)
    working.cost = copy.copy(problem.dense)
    working.dense.C = read_only(np.clip(C, 0, cap, out=C))
    working.spread = min(found.limit, float(np.max(C, where=cap > C, initial=0))) or found.limit
    working.low, working.high, working.forbids = 0.0, cap, False
    working.smallest_gamma = max(2.0**-48 * working.spread, 1e-300)
    return Tamed(working, f, g, cap, found.primal)


def infeasible(problem: Problem, mass: float, block: int, stuck: Stuck) -> ValueError:
    """Names a set that breaks Hall's condition."""
    places, own = problem.places, problem.block(block)
    sides = [("row", places.rows[own], problem.stack.p[own]), ("column", places.columns, problem.q)]
    (kind, names, masses), (other, others, room) = sides[:: -1 if stuck.flipped else 1]
    whose = "" if problem.q is not None else f" of P[{places.measures[block]}]"
    sources = listed(kind, names[stuck.sources]) + whose
    if not len(stuck.targets):
        return ValueError(f"no plan is feasible: C is inf for every {other} with mass in {sources}")
    assert masses is not None
    assert room is not None
    return ValueError(
        f"no plan is feasible: C allows {sources}, of mass "
        f"{mass * total(masses[stuck.sources]):.15g}, only {listed(other, others[stuck.targets])}, "
        f"of mass {mass * total(room[stuck.targets]):.15g}"
    )


def listed(kind: str, places: np.ndarray) -> str:
    more = f" and {len(places) - _LISTED:,} more" * (len(places) > _LISTED)
    return f"{kind}{'s' * (len(places) > 1)} {', '.join(map(str, places[:_LISTED]))}{more}"
