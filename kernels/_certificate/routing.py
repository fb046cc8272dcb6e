"""Completes a sparse plan along augmenting paths, so that no crumb takes a costly pair.

This is a maximum flow. It prefers cheap pairs, but does not optimise what it was given.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats, Integers
from kernels._entries import Entries, shortfalls
from kernels._jit import inlined, ordered_kernel
from kernels._simd import smaller
from kernels._sums import ROUNDING

_DONE, _FULL = -1, -2  # else a search returns the source that is stuck
_THINNER = 2.0**-10  # paths through thin entries are tried only once those through thick ones fail


class Prices(NamedTuple):
    """Row r may use column j if C[rows[r], j] - f[r] - g[j] is finite and at most a limit."""

    C: Floats
    rows: Integers
    f: Floats
    g: Floats


class Stuck(NamedTuple):
    """These rows have more mass than the columns that they may use; or the reverse, if flipped."""

    sources: Integers
    targets: Integers
    flipped: bool
    next_limit: float  # below which no further pair opens to them


class _Side(NamedTuple):
    places: Integers  # of each entry
    short: Floats
    slack: Floats  # how far its sums may miss
    reached: Integers  # by the last search: a source's entry or a target's source, else -1


@inlined
def _reduced(prices: Prices, flipped: bool, source: int, target: int) -> float:
    r, j = np.uint64(target if flipped else source), np.uint64(source if flipped else target)
    return prices.C[np.uint64(prices.rows[r]), j] - prices.f[r] - prices.g[j]


@ordered_kernel
def _list_open(
    prices: Prices, flipped: bool, source: int, limit: float, listed: NDArray[np.int32]
) -> tuple[int, float]:
    """Count a source's open pairs and list those that fit. Also finds its cheapest closed one."""
    count, beyond = 0, np.inf
    for target in range(prices.f.size if flipped else prices.g.size):
        reduced = _reduced(prices, flipped, source, target)
        if reduced <= limit and count < listed.size:
            listed[count] = target
        count += reduced <= limit
        beyond = smaller(beyond, np.inf if reduced <= limit else reduced)
    return count, beyond


@ordered_kernel
def _augment(
    prices: Prices,
    flipped: bool,
    limit: float,
    sources: _Side,
    targets: _Side,
    masses: Floats,
    count: int,
) -> tuple[int, int, float]:
    """Serve each source in turn. Returns how it ended, the entries in use, and the next limit."""
    # A source with few open pairs gets a list of them when it is first searched from.
    lists = np.empty((sources.short.size, targets.short.size // 8), np.int32)
    known, degrees = np.zeros(len(lists), np.bool_), np.empty(len(lists), np.int64)
    beyond = np.empty(len(lists))
    first, following = np.full(targets.short.size, -1), np.empty(masses.size, np.int64)
    for entry in range(count):
        following[entry], first[targets.places[entry]] = first[targets.places[entry]], entry
    queue, opened = np.empty(sources.short.size, np.int64), np.empty(first.size, np.int64)
    for start in range(sources.short.size):
        thickness, overfill = 0.25, 0.0
        while sources.short[start] > sources.slack[start]:
            if count + queue.size > masses.size:
                return _FULL, count, 0.0
            # 1. Search in breadth for the cheapest target with room.
            sources.reached[:], targets.reached[:] = -1, -1
            queue[0], sources.reached[start] = start, masses.size
            done, waiting, sink, next_limit, thin = 0, 1, -1, np.inf, False
            while done < waiting and sink < 0:
                s, found, lowest, done = queue[done], 0, np.inf, done + 1
                if not known[s]:
                    known[s] = True
                    degrees[s], beyond[s] = _list_open(prices, flipped, s, limit, lists[s])
                next_limit, listed = min(next_limit, beyond[s]), degrees[s] <= lists.shape[1]
                for place in range(degrees[s] if listed else first.size):
                    t = lists[s, place] + 0 if listed else place
                    if targets.reached[t] >= 0:
                        continue
                    reduced = _reduced(prices, flipped, s, t)
                    if not reduced <= limit:
                        continue
                    targets.reached[t], opened[found], found = s, t, found + 1
                    room = targets.short[t] + overfill * targets.slack[t]
                    if reduced < lowest and room > (0.25 if overfill else 1) * targets.slack[t]:
                        sink, lowest = t, reduced
                for place in range(found if sink < 0 else 0):
                    entry = first[opened[place]]
                    while entry >= 0:
                        other = sources.places[entry]
                        if sources.reached[other] < 0 and masses[entry] > 0:
                            if masses[entry] > thickness * sources.short[start]:
                                sources.reached[other], queue[waiting] = entry, other
                                waiting += 1
                            else:
                                thin = True
                        entry = following[entry]
            if sink < 0:
                if thin and thickness > ROUNDING:
                    thickness *= _THINNER
                elif not overfill:  # what is left may be rounding, which the targets can share
                    thickness, overfill = 0.25, 0.9
                else:
                    return start, count, next_limit
                continue
            # 2. Move what the path can take.
            amount = min(sources.short[start], targets.short[sink] + overfill * targets.slack[sink])
            s = targets.reached[sink]
            while s != start:
                amount = min(amount, masses[sources.reached[s]])
                s = targets.reached[targets.places[sources.reached[s]]]
            sources.short[start] -= amount
            targets.short[sink] -= amount
            t = sink
            while True:
                s, entry = targets.reached[t], first[t]
                while entry >= 0 and sources.places[entry] != s:
                    entry = following[entry]
                if entry < 0:
                    entry, count = count, count + 1
                    sources.places[entry], targets.places[entry], masses[entry] = s, t, 0.0
                    following[entry], first[t] = first[t], entry
                masses[entry] += amount
                if s == start:
                    break
                masses[sources.reached[s]] -= amount
                t = targets.places[sources.reached[s]]
    return _DONE, count, 0.0


def route(
    entries: Entries, p: Floats, q: Floats, prices: Prices, limit: float
) -> tuple[Entries, Stuck | None]:
    """From entries with no sum too large, to a plan; or as far as the limit allows."""
    for flipped in False, True:
        outcome = _FULL
        while outcome == _FULL:
            pairs = list(zip(entries[:2], (p, q), strict=True))[:: -1 if flipped else 1]
            shorts = [shortfalls(places, entries.masses, wanted) for places, wanted in pairs]
            if (shorts[0] <= 2 * ROUNDING * pairs[0][1]).all():
                break
            count, more = len(entries.masses), 4 * (len(p) + len(q))
            sources, targets = (
                _Side(
                    np.resize(places, count + more),
                    short,
                    ROUNDING * wanted,
                    np.empty(len(short), np.int64),
                )
                for (places, wanted), short in zip(pairs, shorts, strict=True)
            )
            masses = np.resize(entries.masses, count + more)
            outcome, count, next_limit = _augment(
                prices, flipped, min(limit, 1e308), sources, targets, masses, count
            )
            rows, columns = (targets, sources) if flipped else (sources, targets)
            entries = Entries(rows.places[:count], columns.places[:count], masses[:count])
            if outcome >= 0:
                reached = (np.flatnonzero(side.reached >= 0) for side in (sources, targets))
                return entries, Stuck(next(reached), next(reached), flipped, next_limit)
    return entries, None
