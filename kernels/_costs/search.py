"""For each point x, the points y at which c(x, y) - g(y) is small.

A packet of neighbouring x goes down the tree of the y together, one in each lane, and opens every
node that any of them needs. Where nothing can be ruled out, that computes the cost block by block.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats, Integers
from kernels._costs.cost import NOISE
from kernels._costs.envelope import Envelope
from kernels._costs.lanes import (
    LANES,
    below,
    filled,
    first_lane,
    least,
    load,
    most,
    root,
    size,
    store,
)
from kernels._costs.tree import Nodes
from kernels._jit import inlined, kernel, lean_kernel
from kernels._simd import exponentiate

_WORK_PER_CALL = 40_000_000  # differences of coordinates, between looks at the clock
# Rows of the spare array.
_LIMITS, _FLOORS, _VALUES, _COSTS, SPARE_ROWS = range(5)
_WIDER, _WIDEST = 2.5, 200  # a short row's width grows by this factor, up to so many gamma
_GOLDEN = 0.6180339887498949


class Search(NamedTuple):
    """The y with their envelope above g, the x, and room to work in."""

    y: Floats
    g: Floats
    nodes: Nodes
    envelope: Envelope
    squared: bool
    slack: float  # the share of a bound's terms that covers its rounding
    x: Floats
    packets: Integers
    packet: Floats  # (d, LANES)
    waiting: Integers  # the nodes still to be opened
    bounds: Floats  # (depth, LANES) theirs
    spare: Floats  # (SPARE_ROWS, LANES)


@inlined
def _squared_distance(packet: Floats, points: Floats, index: int) -> Any:
    at = np.uint64(index)
    a, b = load(packet, 0) - points[at, 0], load(packet, 1) - points[at, 1]
    even, odd = a * a, b * b
    d = len(packet)
    if d > 2:
        for pair in range(np.uint64(1), np.uint64(d // 2)):  # two sums, which need not wait
            axis = pair + pair
            a = load(packet, axis) - points[at, axis]
            b = load(packet, axis + np.uint64(1)) - points[at, axis + np.uint64(1)]
            even, odd = even + a * a, odd + b * b
        if d % 2:
            a = load(packet, d - 1) - points[at, d - 1]
            even = even + a * a
    return even + odd


@inlined
def _cost(s: Search, j: int) -> Any:
    square = _squared_distance(s.packet, s.y, j)
    return square if s.squared else root(square)


@inlined
def _fall(s: Search, node: Any, axis: Any, factor: Any) -> Any:
    """How far the bound falls along one axis, from a node's centre to the lowest point on it."""
    towards = (s.nodes.centre[node, axis] - load(s.packet, axis)) * factor
    slope, bend = size(towards - s.envelope.slopes[node, axis]), s.envelope.bends[node, axis]
    distance = least(slope * (0.5 / bend), s.nodes.half[node, axis])
    return distance * (slope - distance * bend)


@inlined
def _bound(s: Search, index: int) -> Any:
    """Below c - g on a node: the cost's tangent plane at the centre, less the envelope of g."""
    node, centre = np.uint64(index), s.nodes.centre
    cost, factor = _squared_distance(s.packet, centre, index), filled(2.0)
    if not s.squared:
        cost = root(cost)
        factor = 1.0 / most(cost, 1e-150)
    bound = cost * (1 - s.slack) - s.envelope.top[node]
    bound = bound - _fall(s, node, 0, factor) - _fall(s, node, 1, factor)
    for axis in range(2, len(s.packet)):
        bound = bound - _fall(s, node, np.uint64(axis), factor)
    return bound


@inlined
def _begin(s: Search, packet: int) -> tuple[int, int]:
    """Load a packet, whose last point fills any lanes left over. Returns its start and size."""
    first, count = s.packets[packet], s.packets[packet + 1] - s.packets[packet]
    for lane in range(LANES):
        for axis in range(len(s.packet)):
            s.packet[axis, lane] = s.x[first + min(lane, count - 1), axis]
    s.waiting[0] = 0
    store(s.bounds, 0, filled(-np.inf))
    store(s.spare, _FLOORS, filled(np.inf))
    return first, count


@inlined
def _next_leaf(s: Search, depth: int, in_order: bool) -> tuple[int, int, int]:
    """Its range of points and the new depth, which is negative at the end.

    A node is passed over if no lane's bound is below its limit. The floors note the least of those.
    """
    limits, floors = load(s.spare, _LIMITS), load(s.spare, _FLOORS)
    while depth > 0:
        depth -= 1
        node, bound = s.waiting[np.uint64(depth)], load(s.bounds, depth)
        while below(bound, limits):
            child = s.nodes.child[np.uint64(node)]
            if not child:
                store(s.spare, _FLOORS, floors)
                return s.nodes.start[node], s.nodes.stop[node], depth
            left, right = _bound(s, child), _bound(s, child + 1)
            wanted = below(bound, limits)
            turned = not in_order and (below(right, left) & wanted & -wanted) != 0
            s.waiting[np.uint64(depth)], node = child + 1 - turned, child + turned
            store(s.bounds, depth, left if turned else right)
            bound, depth = right if turned else left, depth + 1
        floors = least(floors, bound)
    store(s.spare, _FLOORS, floors)
    return 0, 0, -1


@lean_kernel
def minima(s: Search, packet: int, leeway: float, out: Floats) -> tuple[int, int]:
    """At most min_y (c - g), and within the leeway of it, which spares a visit to every near tie.

    Like the other searches, it goes on from a packet, and returns the next and the costs computed.
    """
    work = 0
    while packet < s.packets.size - 1 and work * len(s.packet) < _WORK_PER_CALL:
        first, count = _begin(s, packet)
        best, depth = filled(np.inf), 1
        while depth >= 0:
            store(s.spare, _LIMITS, best - leeway)
            start, stop, depth = _next_leaf(s, depth, False)
            for j in range(start, stop):
                best = least(best, _cost(s, j) - s.g[np.uint64(j)])
            work += (stop - start) * count
        store(s.spare, _VALUES, least(best, load(s.spare, _FLOORS)))
        for lane in range(count):
            out[first + lane] = s.spare[_VALUES, lane]
        packet += 1
    return packet, work


class Shortlist(NamedTuple):
    """For each x, in rising order of value. A place that is not taken has the column -1."""

    columns: NDArray[np.int32]  # (n, each)
    values: Floats  # c - g; at first the ceiling
    costs: Floats


@lean_kernel
def cheapest(s: Search, packet: int, found: Shortlist) -> tuple[int, int]:
    """The least c - g of each x, of those that are below its ceiling by more than rounding."""
    work, last = 0, found.values.shape[1] - 1
    while packet < s.packets.size - 1 and work * len(s.packet) < _WORK_PER_CALL:
        first, count = _begin(s, packet)
        for lane in range(LANES):
            s.spare[_LIMITS, lane] = found.values[first + lane, last] if lane < count else -np.inf
        depth = 1
        while depth >= 0:
            start, stop, depth = _next_leaf(s, depth, False)
            for j in range(start, stop):
                costs, g = _cost(s, j), s.g[np.uint64(j)]
                lanes = below(costs - (g - NOISE * abs(g)), load(s.spare, _LIMITS))
                store(s.spare, _COSTS, costs)
                while lanes:
                    lane, lanes = first_lane(lanes), lanes & (lanes - 1)
                    i, place, cost = first + lane, last, s.spare[_COSTS, lane]
                    while place and found.values[i, place - 1] > cost - g:
                        found.columns[i, place] = found.columns[i, place - 1]
                        found.values[i, place] = found.values[i, place - 1]
                        found.costs[i, place] = found.costs[i, place - 1]
                        place -= 1
                    found.columns[i, place], found.values[i, place] = j, cost - g
                    found.costs[i, place] = cost
                    s.spare[_LIMITS, lane] = found.values[i, last]
            work += (stop - start) * count
        packet += 1
    return packet, work


class Weighing(NamedTuple):
    """Which entries of q_j exp((lowest_i + g_j - c_ij) / gamma) to keep."""

    gamma: float
    width: float  # above `lowest`, up to which c - g counts
    quota: int  # a row with more entries keeps a sample; 0 for the sums alone
    fewest: int  # a row with fewer entries looks further
    p: Floats
    q: Floats
    lowest: Floats


class Rows(NamedTuple):
    """The sums, the compressed rows so far, and a list of entries for each lane."""

    sums: Floats
    indptr: NDArray[np.uint64]
    indices: NDArray[np.uint32]
    values: Floats
    lengths: Integers  # (LANES,)
    lane_indices: NDArray[np.uint32]  # (LANES, k)
    lane_values: Floats


@kernel
def _weigh(
    rule: Weighing, i: int, indices: NDArray[np.uint32], values: Floats
) -> tuple[float, int]:
    """Turn a row's exponents into entries, in place. Returns their sum, and how many are kept.

    A long row keeps each entry with a chance in proportion to its share of its row's mass or its
    column's, and divides by that chance. So sums and costs stay right on average.
    """
    exponentiate(values)
    total = 0.0
    for k in range(values.size):
        values[k] *= rule.q[indices[k]]
        total += values[k]
    if values.size <= rule.quota or not rule.quota:
        return total, min(values.size, rule.quota)
    kept, due, scale = np.uint64(0), (i * _GOLDEN) % 1.0, rule.quota / (2 * total)
    for k in range(values.size):
        chance = min(scale * values[k] * max(rule.p[i] / rule.q[indices[k]], 1.0), 1.0)
        due += chance
        if due >= 1:
            indices[kept], values[kept] = indices[k], values[k] / chance
            kept, due = kept + np.uint64(1), due - 1
    return total, int(kept)


@inlined
def _gather(s: Search, packet: int, inverse: float, rows: Rows) -> int:
    """List each lane's exponents, in the order of the y. Returns how many y it has looked at."""
    _begin(s, packet)
    lowest, limits, lengths = load(s.spare, _COSTS), load(s.spare, _LIMITS), rows.lengths
    for lane in range(LANES):
        lengths[lane] = 0
    seen, depth = 0, 1
    while depth >= 0:
        start, stop, depth = _next_leaf(s, depth, True)
        for j in range(start, stop):
            values = _cost(s, j) - s.g[np.uint64(j)]
            store(s.spare, _VALUES, (lowest - values) * inverse)
            lanes = below(values, limits)
            while lanes:
                at, lanes = np.uint64(first_lane(lanes)), lanes & (lanes - 1)
                place, lengths[at] = np.uint64(lengths[at]), lengths[at] + 1
                rows.lane_indices[at, place] = j
                rows.lane_values[at, place] = s.spare[_VALUES, at]
        seen += stop - start
    return seen


@lean_kernel
def weighed(s: Search, packet: int, rule: Weighing, rows: Rows) -> tuple[int, int]:
    """The rows of a truncated Gibbs matrix. It also returns when they have no more room."""
    work, lengths, inverse = 0, rows.lengths, 1 / rule.gamma
    while packet < s.packets.size - 1 and work * len(s.packet) < _WORK_PER_CALL:
        first, count = _begin(s, packet)
        if rule.quota and np.int64(rows.indptr[first]) + count * len(s.y) > rows.values.size:
            break
        for lane in range(LANES):
            s.spare[_COSTS, lane] = rule.lowest[first + lane] if lane < count else -np.inf
            s.spare[_LIMITS, lane] = s.spare[_COSTS, lane] + rule.width
        width, is_short = rule.width, True
        while is_short:
            work += _gather(s, packet, inverse, rows) * count
            width, is_short = _WIDER * width, False
            for lane in range(count):
                if lengths[lane] < min(rule.fewest, len(s.y)) and width < _WIDEST * rule.gamma:
                    s.spare[_LIMITS, lane], is_short = s.spare[_COSTS, lane] + width, True
        for lane in range(count):
            i, length = first + lane, lengths[lane]
            indices, entries = rows.lane_indices[lane, :length], rows.lane_values[lane, :length]
            rows.sums[i], kept = _weigh(rule, i, indices, entries)
            used = rows.indptr[i]
            for k in range(np.uint64(kept)):
                rows.indices[used + k], rows.values[used + k] = indices[k], entries[k]
            rows.indptr[i + 1] = used + np.uint64(kept)
        packet += 1
    return packet, work
