"""The basis of the network simplex, a spanning tree, and the compiled pivots on it.

The tree is held by parent and thread indices, as in Ahuja, Magnanti and Orlin, "Network Flows"
(1993). Rows are the nodes from 0, columns follow, and an artificial root is last. A row's arc to
its parent points up and a column's down. Arcs have no upper limits, so those outside the tree hold
no state, and the list of candidates may change between any two pivots. Flows are integers, which
keeps ties exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats, Integers
from kernels._numeric.jit import ordered_kernel
from kernels._numeric.summation import two_sum
from kernels._transport.geometry.coo_plan import MASS_ROUNDING
from kernels._transport.geometry.cost import PRICING_NOISE, Arcs

FLOW_UNITS = 2.0**61  # of flow in a mass of 1
_LEAST_BLOCK, _MOST_BLOCK = 16, 256  # arcs priced for a pivot; in a long list each misses the cache
_NodeArray = NDArray[np.int32]


class SpanningTree(NamedTuple):
    """The basis. Each array has an entry for every node."""

    rows: int  # their number
    parent: _NodeArray
    thread: _NodeArray  # the next node in preorder; the last leads back to the root
    reverse_thread: _NodeArray  # the node before
    last: _NodeArray  # the last node of the subtree, in preorder
    size: _NodeArray  # of the subtree
    flow: Integers  # on the arc to the parent
    cost: Floats  # of that arc
    potential: Floats  # f for a row, and -g for a column


def make_star(p: Floats, q: Floats) -> SpanningTree:
    """Return the tree in which all mass goes through the root.

    Every flow is positive, so the tree is strongly feasible.
    """
    root = len(p) + len(q)
    nodes = np.arange(root + 1, dtype=np.int32)
    parent, size, last = np.full_like(nodes, root), np.ones_like(nodes), nodes.copy()
    parent[root], size[root], last[root] = -1, root + 1, root - 1
    flow = np.maximum(FLOW_UNITS * np.concatenate([p, q, [0]]), 1).astype(np.int64)
    thread, reverse_thread = nodes + 1, nodes - 1
    thread[root], reverse_thread[0] = 0, root
    cost, potential = np.zeros((2, root + 1))
    return SpanningTree(len(p), parent, thread, reverse_thread, last, size, flow, cost, potential)


@ordered_kernel
def set_potentials(tree: SpanningTree, artificial_costs: Floats) -> int:
    """Compute all potentials afresh, and return the flow through the root.

    `artificial_costs` holds the cost of each node's arc to the root.
    """
    root, through = artificial_costs.size, 0
    errors = np.zeros(root + 1)
    tree.potential[root], node = 0.0, root
    for _ in range(root):
        node = tree.thread[node]
        parent = tree.parent[node]
        if parent == root:
            tree.cost[node] = artificial_costs[node]
            through += tree.flow[node]
        step = tree.cost[node] if node < tree.rows else -tree.cost[node]
        total, error = two_sum(tree.potential[parent], step)
        tree.potential[node], errors[node] = two_sum(total, error + errors[parent])
    return through


@ordered_kernel
def _reattach(
    tree: SpanningTree, inner: int, outer: int, leaving: int, flow: int, cost: float
) -> None:
    """Hang the subtree of `leaving` from `outer` by its node `inner`, through the entering arc.

    That arc has this flow and cost. The path from `inner` up to `leaving` is reversed.
    """
    parent, last, size = tree.parent, tree.last, tree.size
    thread, reverse_thread = tree.thread, tree.reverse_thread
    # Cut the subtree out of the thread.
    moved, end = size[leaving], last[leaving]
    previous, node = reverse_thread[leaving], parent[leaving]
    thread[previous], reverse_thread[thread[end]] = thread[end], previous
    while node >= 0 and last[node] == end:
        last[node], node = previous, parent[node]
    # Each node of the path follows on the thread with what it has on either side of its old child.
    left, end, right = reverse_thread[inner], last[inner], thread[last[inner]]
    node, above, below, tail = inner, outer, 0, last[inner]
    while True:
        following, held = parent[node], size[node]
        parent[node], size[node] = above, moved - below
        tree.flow[node], flow = flow, tree.flow[node]
        tree.cost[node], cost = cost, tree.cost[node]
        if node == leaving:
            break
        node, above, below, previous = following, node, held, reverse_thread[following]
        thread[tail], reverse_thread[node], tail = node, tail, left
        if last[node] != end:
            thread[tail], reverse_thread[right], tail = right, tail, last[node]
            end, right = tail, thread[tail]
        left = previous
    # Splice it in after `outer`.
    while node != outer:
        last[node], node = tail, parent[node]
    thread[tail], reverse_thread[thread[outer]] = thread[outer], tail
    thread[outer], reverse_thread[inner] = inner, outer
    while node >= 0 and last[node] == outer:
        last[node], node = tail, parent[node]


@ordered_kernel
def _shift_potentials(tree: SpanningTree, first: int, last: int, count: int, shift: float) -> None:
    """Add `shift` to the potentials of the `count` nodes of the thread from first to last.

    Going from both ends at once halves the wait for each next node.
    """
    thread, reverse_thread, potential = tree.thread, tree.reverse_thread, tree.potential
    a, b = np.uint32(first), np.uint32(last)
    for _ in range(count // 2):
        potential[a] += shift
        potential[b] += shift
        a, b = np.uint32(thread[a]), np.uint32(reverse_thread[b])
    if count % 2:
        potential[a] += shift


@ordered_kernel
def _pivot(tree: SpanningTree, tail: int, head: int, cost: float) -> int:
    """Bring an arc into the tree, and return the number of nodes whose potentials moved."""
    parent, size, flow, rows = tree.parent, tree.size, tree.flow, tree.rows
    # 1. Around the cycle, the last arc that blocks leaves: Cunningham's rule against cycling.
    a, b, bottleneck, leaving, at_tail = tail, head, np.int64(2**63 - 1), -1, False
    while a != b:
        if size[a] < size[b]:
            if a < rows and flow[a] < bottleneck:
                bottleneck, leaving, at_tail = flow[a], a, True
            a = parent[a]
        else:
            if b >= rows and flow[b] <= bottleneck:
                bottleneck, leaving, at_tail = flow[b], b, False
            b = parent[b]
    apex, moved = a, size[leaving]
    inner, outer = (tail, head) if at_tail else (head, tail)
    # 2. Send flow around it, and note the sizes that change.
    for start, push, growth in ((inner, bottleneck, 0), (outer, -bottleneck, np.int64(moved))):
        node, push = start, push if at_tail else -push
        while node != apex:
            flow[node] += -push if node < rows else push
            size[node] += growth
            growth = -moved if node == leaving else growth
            node = parent[node]
    # 3. Exchange the arcs, and shift the potentials of the smaller side.
    shift = (cost - tree.potential[tail] + tree.potential[head]) * (1 if at_tail else -1)
    _reattach(tree, inner, outer, leaving, int(bottleneck), cost)
    if 2 * moved <= size.size:
        _shift_potentials(tree, inner, tree.last[inner], moved, shift)
    else:
        _shift_potentials(tree, tree.thread[tree.last[inner]], outer, size.size - moved, -shift)
    return min(moved, size.size - moved)


@ordered_kernel
def pivot_on_list(
    tree: SpanningTree, arcs: Arcs, max_pivots: int, max_work: int
) -> tuple[int, int, bool]:
    """Go through the arcs block by block, and pivot on the best arc of each block.

    Returns the pivots made, the work done, and whether no arc with a negative reduced cost is left.
    """
    tails, heads, costs, potential = arcs.tails, arcs.heads, arcs.costs, tree.potential
    block = min(max(int(np.sqrt(costs.size)), _LEAST_BLOCK), _MOST_BLOCK)
    start = idle = pivots = work = 0
    while idle < costs.size:
        if pivots >= max_pivots or work >= max_work:
            return pivots, work, False
        stop, lowest, best = min(start + block, costs.size), 0.0, -1
        for arc in range(start, stop):
            at = np.uint64(arc)  # which spares a test for negative indices
            f, g = potential[np.uint32(tails[at])], potential[np.uint32(heads[at])]
            reduced = costs[at] - f + g
            if reduced < lowest and reduced < -PRICING_NOISE * (abs(f) + abs(g)):
                lowest, best = reduced, arc
        work, idle = work + stop - start, idle + stop - start
        if best >= 0:
            # Adding 0 widens the nodes to int64.
            work += _pivot(tree, tails[best] + 0, heads[best] + 0, costs[best])
            pivots, idle = pivots + 1, 0
        start = stop if stop < costs.size else 0
    return pivots, work, True


@ordered_kernel
def exact_flows(tree: SpanningTree, masses: Floats) -> Floats:
    """Return the flow on each node's arc to its parent, from the masses before their rounding.

    Arcs to the root get 0. A connected part of the plan whose totals differ by rounding shares that
    difference out among all its nodes.
    """
    root, rows = masses.size, tree.rows
    # `top` is the highest node that positive flows connect a node with.
    flows, top, node = np.zeros(root), np.arange(root + 1), root
    for _ in range(root):
        node = tree.thread[node]
        if tree.parent[node] != root and tree.flow[node] > 0:
            top[node] = top[tree.parent[node]]
    net, errors, weight = np.zeros(root + 1), np.zeros(root + 1), np.zeros(root + 1)
    node = root
    for _ in range(root):
        node = tree.reverse_thread[node]
        net[node], error = two_sum(net[node], masses[node] if node < rows else -masses[node])
        errors[node] += error
        weight[node] += masses[node]
        if top[node] != node:
            parent = tree.parent[node]
            net[parent], error = two_sum(net[parent], net[node])
            errors[parent] += errors[node] + error
            weight[parent] += weight[node]
    for node in range(root):
        if top[node] != node:
            share = (net[top[node]] + errors[top[node]]) / weight[top[node]]
            shared = share * weight[node] if abs(share) < MASS_ROUNDING else 0
            surplus = net[node] + (errors[node] - shared)
            flows[node] = max(surplus if node < rows else -surplus, 0.0)
    return flows
