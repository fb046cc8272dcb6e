"""The compiled search that finds, for each point x, the points y at which c(x, y) - g(y) is small.

It is branch and bound on the k-d tree of the y. A packet of up to eight neighbouring x goes down
the tree together, one in each SIMD lane, and opens every node that any of them needs. The envelope
of g bounds c - g from below on a node. Where nothing can be pruned, as in high dimension, the
search computes all costs, block by block.

The three public functions start at a given packet and stop after a bounded amount of work. Each
returns the next packet and the number of costs that it has computed.

Indices are cast to `np.uint64` to spare Numba's test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats, Integers
from kernels._numeric.jit import inlined, kernel, lean_kernel
from kernels._numeric.lanes import (
    LANES,
    absolute,
    broadcast,
    first_lane,
    less_mask,
    load,
    minimum,
    store,
)
from kernels._numeric.simd import exponentiate
from kernels._transport.geometry.cost import PRICING_NOISE
from kernels._transport.geometry.envelope import Envelope
from kernels._transport.geometry.kd_tree import Nodes
from kernels._transport.geometry.metric import gradient_scale, packet_costs, partial_derivative

_WORK_PER_CALL = 40_000_000  # differences of coordinates, between looks at the clock
_WIDER, _WIDEST = 2.5, 200  # a short Gibbs row's width grows by this factor, up to so many gammas
_GOLDEN = 0.6180339887498949  # its multiples spread the rows' sampling offsets evenly

# The rows of the scratch array. `_LIMITS` holds the value below which each lane wants a node, and
# `_PRUNED` the least bound among the nodes that were skipped.
_LIMITS, _PRUNED, _VALUES, _COSTS, _SHIFTS, SCRATCH_ROWS = range(6)


class Traversal(NamedTuple):
    """The y with their potentials, tree and envelope; the x; and the arrays to work in."""

    y: Floats
    g: Floats
    nodes: Nodes
    envelope: Envelope
    metric: int  # its code
    rounding: float  # the share of a bound's terms that covers its rounding
    x: Floats
    packets: Integers  # where each packet of the x starts
    packet: Floats  # (d, LANES) the coordinates of the present one
    pending: Integers  # the stack of nodes still to be opened
    bounds: Floats  # (depth, LANES) the lower bounds of those nodes
    scratch: Floats  # (SCRATCH_ROWS, LANES)


@inlined
def _decrease(s: Traversal, node: Any, axis: Any, scale: Any) -> Any:
    """Return how far the bound on c - g can fall from a node's centre, along one axis."""
    differences = s.nodes.centre[node, axis] - load(s.packet, axis)
    cost_slope = partial_derivative(s.metric, differences, scale)
    slope, bend = absolute(cost_slope - s.envelope.slopes[node, axis]), s.envelope.bends[node, axis]
    distance = minimum(slope * (0.5 / bend), s.nodes.half[node, axis])
    return distance * (slope - distance * bend)


@inlined
def _lower_bound(s: Traversal, index: int) -> Any:
    """Return a lower bound on c - g over a node: the cost's tangent plane less the envelope."""
    node, cost = np.uint64(index), packet_costs(s.metric, s.packet, s.nodes.centre, index)
    scale = gradient_scale(s.metric, cost)
    bound = cost * (1 - s.rounding) - s.envelope.top[node]
    bound = bound - _decrease(s, node, 0, scale) - _decrease(s, node, 1, scale)
    for axis in range(2, len(s.packet)):
        bound = bound - _decrease(s, node, np.uint64(axis), scale)
    return bound


@inlined
def _load_packet(s: Traversal, packet: int) -> tuple[int, int]:
    """Start a packet at the root, and return the number of its first point and its size.

    Its last point fills any lanes that are left over.
    """
    first, count = s.packets[packet], s.packets[packet + 1] - s.packets[packet]
    for lane in range(LANES):
        for axis in range(len(s.packet)):
            s.packet[axis, lane] = s.x[first + min(lane, count - 1), axis]
    s.pending[0] = 0
    store(s.bounds, 0, broadcast(-np.inf))
    store(s.scratch, _PRUNED, broadcast(np.inf))
    return first, count


@inlined
def _next_leaf(s: Traversal, depth: int, in_order: bool) -> tuple[int, int, int]:
    """Return the start and stop of the next leaf that some lane needs, and the new depth.

    The depth counts the pending nodes, and is negative at the end. A node is skipped if no lane's
    bound is below its limit. The more promising child comes first, unless the leaves must come
    `in_order`.
    """
    limits, pruned = load(s.scratch, _LIMITS), load(s.scratch, _PRUNED)
    while depth > 0:
        depth -= 1
        node, bound = s.pending[np.uint64(depth)], load(s.bounds, depth)
        while less_mask(bound, limits):
            child = s.nodes.child[np.uint64(node)]
            if not child:
                store(s.scratch, _PRUNED, pruned)
                return s.nodes.start[node], s.nodes.stop[node], depth
            left, right = _lower_bound(s, child), _lower_bound(s, child + 1)
            wanted = less_mask(bound, limits)
            # `wanted & -wanted` is the first lane that needs this node, and it decides the order.
            right_first = not in_order and (less_mask(right, left) & wanted & -wanted) != 0
            s.pending[np.uint64(depth)], node = child + 1 - right_first, child + right_first
            store(s.bounds, depth, left if right_first else right)
            bound, depth = right if right_first else left, depth + 1
        pruned = minimum(pruned, bound)
    store(s.scratch, _PRUNED, pruned)
    return 0, 0, -1


@lean_kernel
def find_minima(s: Traversal, packet: int, tolerance: float, out: Floats) -> tuple[int, int]:
    """Set `out` to min_y (c - g) for each x, or up to `tolerance` less.

    The tolerance spares a visit to every near tie.
    """
    work = 0
    while packet < s.packets.size - 1 and work * len(s.packet) < _WORK_PER_CALL:
        first, count = _load_packet(s, packet)
        best, depth = broadcast(np.inf), 1
        while depth >= 0:
            store(s.scratch, _LIMITS, best - tolerance)
            start, stop, depth = _next_leaf(s, depth, False)
            for j in range(start, stop):
                best = minimum(best, packet_costs(s.metric, s.packet, s.y, j) - s.g[np.uint64(j)])
            work += (stop - start) * count
        store(s.scratch, _VALUES, minimum(best, load(s.scratch, _PRUNED)))
        for lane in range(count):
            out[first + lane] = s.scratch[_VALUES, lane]
        packet += 1
    return packet, work


class Shortlist(NamedTuple):
    """The best pairs of each x, in rising order. An empty slot has the column -1."""

    columns: NDArray[np.int32]  # (n, per_row)
    values: Floats  # c - g, or the row's ceiling in an empty slot
    costs: Floats


@lean_kernel
def find_cheapest(s: Traversal, packet: int, found: Shortlist) -> tuple[int, int]:
    """Fill the shortlist with the least c - g that are below their ceiling beyond rounding."""
    work, last = 0, found.values.shape[1] - 1
    while packet < s.packets.size - 1 and work * len(s.packet) < _WORK_PER_CALL:
        first, count = _load_packet(s, packet)
        for lane in range(LANES):
            s.scratch[_LIMITS, lane] = found.values[first + lane, last] if lane < count else -np.inf
        depth = 1
        while depth >= 0:
            start, stop, depth = _next_leaf(s, depth, False)
            for j in range(start, stop):
                costs, g = packet_costs(s.metric, s.packet, s.y, j), s.g[np.uint64(j)]
                mask = less_mask(costs - (g - PRICING_NOISE * abs(g)), load(s.scratch, _LIMITS))
                store(s.scratch, _COSTS, costs)
                while mask:
                    lane, mask = first_lane(mask), mask & (mask - 1)  # clears that lane's bit
                    i, slot, cost = first + lane, last, s.scratch[_COSTS, lane]
                    while slot and found.values[i, slot - 1] > cost - g:
                        found.columns[i, slot] = found.columns[i, slot - 1]
                        found.values[i, slot] = found.values[i, slot - 1]
                        found.costs[i, slot] = found.costs[i, slot - 1]
                        slot -= 1
                    found.columns[i, slot], found.values[i, slot] = j, cost - g
                    found.costs[i, slot] = cost
                    s.scratch[_LIMITS, lane] = found.values[i, last]
            work += (stop - start) * count
        packet += 1
    return packet, work


class GibbsRule(NamedTuple):
    """Which entries of q_j exp((shifts_i + g_j - c_ij) / gamma) to keep."""

    gamma: float
    width: float  # an entry is kept if c - g is at most this far above its row's shift
    max_entries: int  # a row with more entries keeps a sample; 0 for the sums alone
    min_entries: int  # a row with fewer entries looks further
    p: Floats
    q: Floats
    shifts: Floats


class GibbsBuffers(NamedTuple):
    """The rows' sums, the compressed sparse rows so far, and a list of entries for each lane."""

    sums: Floats
    indptr: NDArray[np.uint64]
    indices: NDArray[np.uint32]
    values: Floats
    lengths: Integers  # (LANES,)
    lane_indices: NDArray[np.uint32]  # (LANES, k)
    lane_values: Floats


@kernel
def _finish_row(
    rule: GibbsRule, i: int, indices: NDArray[np.uint32], values: Floats
) -> tuple[float, int]:
    """Turn row i's exponents into entries, in place. Return their sum, and how many are kept.

    A long row is sampled systematically. It keeps each entry with a chance in proportion to its
    share of its row's mass or its column's, and divides by that chance. So sums and costs stay
    right on average.
    """
    exponentiate(values)
    total = 0.0
    for k in range(values.size):
        values[k] *= rule.q[indices[k]]
        total += values[k]
    if values.size <= rule.max_entries or not rule.max_entries:
        return total, min(values.size, rule.max_entries)
    kept, accumulated, scale = np.uint64(0), (i * _GOLDEN) % 1.0, rule.max_entries / (2 * total)
    for k in range(values.size):
        chance = min(scale * values[k] * max(rule.p[i] / rule.q[indices[k]], 1.0), 1.0)
        accumulated += chance
        if accumulated >= 1:
            indices[kept], values[kept] = indices[k], values[k] / chance
            kept, accumulated = kept + np.uint64(1), accumulated - 1
    return total, int(kept)


@inlined
def _list_exponents(s: Traversal, packet: int, inverse_gamma: float, rows: GibbsBuffers) -> int:
    """List each lane's exponents in the order of the y, and return how many y were seen."""
    _load_packet(s, packet)
    shifts, limits, lengths = load(s.scratch, _SHIFTS), load(s.scratch, _LIMITS), rows.lengths
    for lane in range(LANES):
        lengths[lane] = 0
    seen, depth = 0, 1
    while depth >= 0:
        start, stop, depth = _next_leaf(s, depth, True)
        for j in range(start, stop):
            values = packet_costs(s.metric, s.packet, s.y, j) - s.g[np.uint64(j)]
            store(s.scratch, _VALUES, (shifts - values) * inverse_gamma)
            mask = less_mask(values, limits)
            while mask:
                at, mask = np.uint64(first_lane(mask)), mask & (mask - 1)
                slot = np.uint64(lengths[at])
                lengths[at] += 1
                rows.lane_indices[at, slot] = j
                rows.lane_values[at, slot] = s.scratch[_VALUES, at]
        seen += stop - start
    return seen


@lean_kernel
def fill_gibbs_rows(
    s: Traversal, packet: int, rule: GibbsRule, rows: GibbsBuffers
) -> tuple[int, int]:
    """Append rows of a truncated Gibbs matrix. It also returns when the buffers are full."""
    work, lengths, inverse_gamma = 0, rows.lengths, 1 / rule.gamma
    while packet < s.packets.size - 1 and work * len(s.packet) < _WORK_PER_CALL:
        first, count = _load_packet(s, packet)
        if rule.max_entries and np.int64(rows.indptr[first]) + count * len(s.y) > rows.values.size:
            break
        for lane in range(LANES):
            s.scratch[_SHIFTS, lane] = rule.shifts[first + lane] if lane < count else -np.inf
            s.scratch[_LIMITS, lane] = s.scratch[_SHIFTS, lane] + rule.width
        width, is_short = rule.width, True
        while is_short:
            work += _list_exponents(s, packet, inverse_gamma, rows) * count
            width, is_short = _WIDER * width, False
            for lane in range(count):
                if lengths[lane] < min(rule.min_entries, len(s.y)) and width < _WIDEST * rule.gamma:
                    s.scratch[_LIMITS, lane], is_short = s.scratch[_SHIFTS, lane] + width, True
        for lane in range(count):
            i, length = first + lane, lengths[lane]
            indices, entries = rows.lane_indices[lane, :length], rows.lane_values[lane, :length]
            rows.sums[i], kept = _finish_row(rule, i, indices, entries)
            used = rows.indptr[i]
            for k in range(np.uint64(kept)):
                rows.indices[used + k], rows.values[used + k] = indices[k], entries[k]
            rows.indptr[i + 1] = used + np.uint64(kept)
        packet += 1
    return packet, work
