"""Feasibility repair: completes a sparse plan along augmenting paths of cheap pairs.

Ordinary rounding puts a trace of mass on every pair, which is fatal where some are forbidden or
huge. Here a pair is open only if its reduced cost C - f - g is within a limit, and the missing mass
is a maximum flow over the open pairs, found by breadth-first search. It prefers cheap pairs, but
does not optimise what it was given.

Sources are the rows or, if `flipped`, the columns, and targets are the other side. To serve a
source is to send out the mass that it lacks. An entry is a pair that the plan already lists.

Indices are cast to `np.uint64` to spare Numba's test for negative ones.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats, Integers
from kernels._numeric.jit import inlined, ordered_kernel
from kernels._numeric.simd import smaller
from kernels._transport.geometry.coo_plan import MASS_ROUNDING, CooPlan, marginal_residuals

_DONE, _FULL = -1, -2  # how `_augment` ends, unless it returns a source that it cannot serve
# A path may first take mass only from entries above this share of what its source lacks, which
# keeps paths few. Once those fail, the share falls by the second factor.
_FIRST_THICKNESS, _THINNER = 0.25, 2.0**-10
# As a last resort, targets are overfilled by this share of their slack. A target then counts as
# having room while the second share of its slack is left.
_OVERFILL, _LEAST_ROOM = 0.9, 0.25
_LIST_SHARE = 8  # a source's open pairs are listed if they are at most one in so many
_NEW_ENTRIES = 4  # for each row and column, for which room is made at a time
_LARGEST_LIMIT = 1e308  # is finite, so that forbidden pairs stay closed


class ReducedCosts(NamedTuple):
    """The reduced cost of row r and column j is C[rows[r], j] - f[r] - g[j]."""

    C: Floats
    rows: Integers
    f: Floats
    g: Floats


class HallViolation(NamedTuple):
    """Rows with more mass than all the columns that are open to them; the reverse if flipped.

    By Hall's theorem, no plan on the open pairs is then feasible.
    """

    rows: Integers
    columns: Integers
    flipped: bool
    next_limit: float  # below which no further pair opens to them


class _Side(NamedTuple):
    """The rows or the columns of the plan that is being completed."""

    indices: Integers  # of each entry
    residuals: Floats  # what each still lacks
    slack: Floats  # how far its sums may miss
    reached: Integers  # by the last search: a source's entry or a target's source, else -1


@inlined
def _reduced_cost(costs: ReducedCosts, flipped: bool, source: int, target: int) -> float:
    r, j = np.uint64(target if flipped else source), np.uint64(source if flipped else target)
    return costs.C[np.uint64(costs.rows[r]), j] - costs.f[r] - costs.g[j]


@ordered_kernel
def _list_open(
    costs: ReducedCosts, flipped: bool, source: int, limit: float, listed: NDArray[np.int32]
) -> tuple[int, float]:
    """Return a source's number of open pairs, and the least reduced cost of its closed ones.

    The open targets are written to `listed`, as far as they fit.
    """
    count, least_closed = 0, np.inf
    for target in range(costs.f.size if flipped else costs.g.size):
        reduced = _reduced_cost(costs, flipped, source, target)
        if reduced <= limit and count < listed.size:
            listed[count] = target
        count += reduced <= limit
        least_closed = smaller(least_closed, np.inf if reduced <= limit else reduced)
    return count, least_closed


@ordered_kernel
def _augment(
    costs: ReducedCosts,
    flipped: bool,
    limit: float,
    sources: _Side,
    targets: _Side,
    masses: Floats,
    count: int,
) -> tuple[int, int, float]:
    """Serve each source in turn. The first `count` entries are in use, and more are appended.

    Returns `_DONE`, `_FULL` or a source that cannot be served; the new count; and in the last case
    the least limit that would open another pair.
    """
    # A source with few open pairs gets a list of them when it is first searched from.
    lists = np.empty((sources.residuals.size, targets.residuals.size // _LIST_SHARE), np.int32)
    is_known, degrees = np.zeros(len(lists), np.bool_), np.empty(len(lists), np.int64)
    least_closed = np.empty(len(lists))
    # Each target's entries form a linked list.
    first, following = np.full(targets.residuals.size, -1), np.empty(masses.size, np.int64)
    for entry in range(count):
        following[entry], first[targets.indices[entry]] = first[targets.indices[entry]], entry
    queue, opened = np.empty(sources.residuals.size, np.int64), np.empty(first.size, np.int64)
    for start in range(sources.residuals.size):
        thickness, overfill = _FIRST_THICKNESS, 0.0
        while sources.residuals[start] > sources.slack[start]:
            if count + queue.size > masses.size:
                return _FULL, count, 0.0
            # 1. Search in breadth for the cheapest target with room.
            sources.reached[:], targets.reached[:] = -1, -1
            queue[0], sources.reached[start] = start, masses.size
            done, waiting, sink, next_limit, has_thin_entry = 0, 1, -1, np.inf, False
            while done < waiting and sink < 0:
                s, found, lowest, done = queue[done], 0, np.inf, done + 1
                if not is_known[s]:
                    is_known[s] = True
                    degrees[s], least_closed[s] = _list_open(costs, flipped, s, limit, lists[s])
                next_limit, listed = min(next_limit, least_closed[s]), degrees[s] <= lists.shape[1]
                for position in range(degrees[s] if listed else first.size):
                    t = lists[s, position] + 0 if listed else position  # + 0 widens it to int64
                    if targets.reached[t] >= 0:
                        continue
                    reduced = _reduced_cost(costs, flipped, s, t)
                    if not reduced <= limit:  # a NaN closes the pair too
                        continue
                    targets.reached[t], opened[found], found = s, t, found + 1
                    room = targets.residuals[t] + overfill * targets.slack[t]
                    least_room = (_LEAST_ROOM if overfill else 1) * targets.slack[t]
                    if reduced < lowest and room > least_room:
                        sink, lowest = t, reduced
                # If none has room, go on to the other sources that send mass to these targets.
                for position in range(found if sink < 0 else 0):
                    entry = first[opened[position]]
                    while entry >= 0:
                        other = sources.indices[entry]
                        if sources.reached[other] < 0 and masses[entry] > 0:
                            if masses[entry] > thickness * sources.residuals[start]:
                                sources.reached[other], queue[waiting] = entry, other
                                waiting += 1
                            else:
                                has_thin_entry = True
                        entry = following[entry]
            if sink < 0:
                if has_thin_entry and thickness > MASS_ROUNDING:
                    thickness *= _THINNER
                elif not overfill:  # what is left may be rounding, which the targets can share
                    thickness, overfill = _FIRST_THICKNESS, _OVERFILL
                else:
                    return start, count, next_limit
                continue
            # 2. Move what the path can take.
            room = targets.residuals[sink] + overfill * targets.slack[sink]
            amount = min(sources.residuals[start], room)
            s = targets.reached[sink]
            while s != start:
                amount = min(amount, masses[sources.reached[s]])
                s = targets.reached[targets.indices[sources.reached[s]]]
            sources.residuals[start] -= amount
            targets.residuals[sink] -= amount
            t = sink
            while True:
                s, entry = targets.reached[t], first[t]
                while entry >= 0 and sources.indices[entry] != s:
                    entry = following[entry]
                if entry < 0:
                    entry, count = count, count + 1
                    sources.indices[entry], targets.indices[entry], masses[entry] = s, t, 0.0
                    following[entry], first[t] = first[t], entry
                masses[entry] += amount
                if s == start:
                    break
                masses[sources.reached[s]] -= amount
                t = targets.indices[sources.reached[s]]
    return _DONE, count, 0.0


def complete_along_paths(
    plan: CooPlan, p: Floats, q: Floats, costs: ReducedCosts, limit: float
) -> tuple[CooPlan, HallViolation | None]:
    """Add mass to a plan with no sum too large, until its row sums are p and its column sums q.

    Returns the plan, with the given entries first. If the open pairs do not suffice, it is as full
    as it could be made, and the obstacle is returned with it.
    """
    limit = min(limit, _LARGEST_LIMIT)
    for flipped in False, True:  # serve the rows, and then the columns
        outcome = _FULL
        while outcome == _FULL:
            count = len(plan.masses)
            capacity = count + _NEW_ENTRIES * (len(p) + len(q))
            rows = _make_side(plan.rows, plan.masses, p, capacity)
            columns = _make_side(plan.columns, plan.masses, q, capacity)
            sources, targets = (columns, rows) if flipped else (rows, columns)
            if (sources.residuals <= 2 * sources.slack).all():
                break
            masses = np.resize(plan.masses, capacity)
            outcome, count, next_limit = _augment(
                costs, flipped, limit, sources, targets, masses, count
            )
            plan = CooPlan(rows.indices, columns.indices, masses).take(slice(count))
            if outcome not in (_DONE, _FULL):
                reached = np.flatnonzero(rows.reached >= 0), np.flatnonzero(columns.reached >= 0)
                return plan, HallViolation(*reached, flipped, next_limit)
    return plan, None


def _make_side(indices: Integers, masses: Floats, wanted: Floats, capacity: int) -> _Side:
    """Return one side of a plan, with room for `capacity` entries."""
    residuals, longer = marginal_residuals(indices, masses, wanted), np.empty(capacity, np.int64)
    longer[: len(indices)] = indices
    return _Side(longer, residuals, MASS_ROUNDING * wanted, np.empty(len(wanted), np.int64))
