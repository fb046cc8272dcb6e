"""The basis of a network simplex: a spanning tree of the rows, the columns and a root.

Rows are the nodes from 0, columns follow, and the root is last. A row's arc to its parent points
up and a column's down. Arcs have no upper limits, so those outside the tree hold no state, and the
list of candidates may change between any two pivots. Flows are integers, which keeps ties exact.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats, Integers
from kernels._costs.cost import NOISE
from kernels._jit import ordered_kernel
from kernels._sums import ROUNDING, two_sum

UNITS = 2.0**61  # of flow in a mass of 1
_LEAST_BLOCK, _MOST_BLOCK = 16, 256  # arcs priced for a pivot; in a long list each misses the cache
Nodes = NDArray[np.int32]


class Tree(NamedTuple):
    rows: int
    parent: Nodes
    after: Nodes  # the next node on a closed tour that lists parents first
    before: Nodes
    last: Nodes  # of the subtree on that tour
    size: Nodes  # of the subtree
    flow: Integers  # on the arc to the parent
    cost: Floats
    potential: Floats  # f for a row, and -g for a column


class Arcs(NamedTuple):
    tails: Nodes
    heads: Nodes
    costs: Floats

    def take(self, which: slice | NDArray[np.intp]) -> "Arcs":
        return Arcs(self.tails[which], self.heads[which], self.costs[which])

    def joined(self, other: "Arcs") -> "Arcs":
        tails, heads = np.concatenate([self[:2], other[:2]], axis=1)
        return Arcs(tails, heads, np.concatenate([self.costs, other.costs]))


def star(p: Floats, q: Floats) -> Tree:
    """All mass goes through the root. Every flow is positive, so the tree is strongly feasible."""
    root = len(p) + len(q)
    parent, after, before, last, size = np.empty((5, root + 1), np.int32)
    last[:] = np.arange(root + 1)
    parent[:], after[:], before[:], size[:] = root, last + 1, last - 1, 1
    parent[root], after[root], before[0], last[root], size[root] = -1, 0, root, root - 1, root + 1
    flow = np.maximum(UNITS * np.concatenate([p, q, [0]]), 1).astype(np.int64)
    return Tree(
        len(p), parent, after, before, last, size, flow, np.zeros(root + 1), np.zeros(root + 1)
    )


@ordered_kernel
def set_potentials(tree: Tree, tolls: Floats) -> int:
    """Afresh, given the cost of each node's arc to the root. Returns the flow through the root."""
    root, through = tolls.size, 0
    errors = np.zeros(root + 1)
    tree.potential[root], node = 0.0, root
    for _ in range(root):
        node = tree.after[node]
        parent = tree.parent[node]
        if parent == root:
            tree.cost[node] = tolls[node]
            through += tree.flow[node]
        step = tree.cost[node] if node < tree.rows else -tree.cost[node]
        total, error = two_sum(tree.potential[parent], step)
        tree.potential[node], errors[node] = two_sum(total, error + errors[parent])
    return through


@ordered_kernel
def _rehang(tree: Tree, inner: int, outer: int, leaving: int, flow: int, cost: float) -> None:
    """Hang the subtree of `leaving` from `outer` by its node `inner`, turning over the path."""
    parent, after, before, last, size = tree.parent, tree.after, tree.before, tree.last, tree.size
    moved, end, previous, node = size[leaving], last[leaving], before[leaving], parent[leaving]
    after[previous], before[after[end]] = after[end], previous
    while node >= 0 and last[node] == end:
        last[node], node = previous, parent[node]
    # Each node of the path follows on the tour with what it has on either side of its old child.
    left, end, right = before[inner], last[inner], after[last[inner]]
    node, above, below, tail = inner, outer, 0, last[inner]
    while True:
        following, held = parent[node], size[node]
        parent[node], size[node] = above, moved - below
        tree.flow[node], flow = flow, tree.flow[node]
        tree.cost[node], cost = cost, tree.cost[node]
        if node == leaving:
            break
        node, above, below, previous = following, node, held, before[following]
        after[tail], before[node], tail = node, tail, left
        if last[node] != end:
            after[tail], before[right], tail = right, tail, last[node]
            end, right = tail, after[tail]
        left = previous
    while node != outer:
        last[node], node = tail, parent[node]
    after[tail], before[after[outer]] = after[outer], tail
    after[outer], before[inner] = inner, outer
    while node >= 0 and last[node] == outer:
        last[node], node = tail, parent[node]


@ordered_kernel
def _shift(tree: Tree, first: int, last: int, count: int, shift: float) -> None:
    """Walking a stretch of the tour from both ends halves the wait for each next node."""
    after, before, potential = tree.after, tree.before, tree.potential
    a, b = np.uint32(first), np.uint32(last)
    for _ in range(count // 2):
        potential[a] += shift
        potential[b] += shift
        a, b = np.uint32(after[a]), np.uint32(before[b])
    if count % 2:
        potential[a] += shift


@ordered_kernel
def _pivot(tree: Tree, tail: int, head: int, cost: float) -> int:
    """Bring an arc into the tree. Returns the number of nodes that moved."""
    parent, size, flow, rows = tree.parent, tree.size, tree.flow, tree.rows
    # 1. Around the cycle, the last arc that blocks leaves: Cunningham's rule against cycling.
    a, b, most, leaving, at_tail = tail, head, np.int64(2**63 - 1), -1, False
    while a != b:
        if size[a] < size[b]:
            if a < rows and flow[a] < most:
                most, leaving, at_tail = flow[a], a, True
            a = parent[a]
        else:
            if b >= rows and flow[b] <= most:
                most, leaving, at_tail = flow[b], b, False
            b = parent[b]
    apex, moved = a, size[leaving]
    inner, outer = (tail, head) if at_tail else (head, tail)
    # 2. Send flow around it, and note the sizes that change.
    for start, push, growth in ((inner, most, 0), (outer, -most, np.int64(moved))):
        node, push = start, push if at_tail else -push
        while node != apex:
            flow[node] += -push if node < rows else push
            size[node] += growth
            growth = -moved if node == leaving else growth
            node = parent[node]
    # 3. Exchange the arcs, and shift the potentials of the smaller side.
    shift = (cost - tree.potential[tail] + tree.potential[head]) * (1 if at_tail else -1)
    _rehang(tree, inner, outer, leaving, int(most), cost)
    if 2 * moved <= size.size:
        _shift(tree, inner, tree.last[inner], moved, shift)
    else:
        _shift(tree, tree.after[tree.last[inner]], outer, size.size - moved, -shift)
    return min(moved, size.size - moved)


@ordered_kernel
def improve(tree: Tree, arcs: Arcs, most_pivots: int, most_work: int) -> tuple[int, int, bool]:
    """Pivot on the best arc of each block. Returns pivots, work, and whether none is left."""
    tails, heads, costs, potential = arcs.tails, arcs.heads, arcs.costs, tree.potential
    block = min(max(int(np.sqrt(costs.size)), _LEAST_BLOCK), _MOST_BLOCK)
    start = idle = pivots = work = 0
    while idle < costs.size:
        if pivots >= most_pivots or work >= most_work:
            return pivots, work, False
        stop, lowest, best = min(start + block, costs.size), 0.0, -1
        for arc in range(start, stop):
            at = np.uint64(arc)  # which spares a test for negative indices
            f, g = potential[np.uint32(tails[at])], potential[np.uint32(heads[at])]
            reduced = costs[at] - f + g
            if reduced < lowest and reduced < -NOISE * (abs(f) + abs(g)):
                lowest, best = reduced, arc
        work, idle = work + stop - start, idle + stop - start
        if best >= 0:
            work += _pivot(tree, tails[best] + 0, heads[best] + 0, costs[best])
            pivots, idle = pivots + 1, 0
        start = stop if stop < costs.size else 0
    return pivots, work, True


@ordered_kernel
def true_flows(tree: Tree, masses: Floats) -> Floats:
    """On each node's arc to its parent, from the masses as given and not as rounded to units.

    A part of the plan whose totals differ by rounding shares that out among all its nodes.
    """
    root, rows = masses.size, tree.rows
    flows, top, node = np.zeros(root), np.arange(root + 1), root
    for _ in range(root):
        node = tree.after[node]
        if tree.parent[node] != root and tree.flow[node] > 0:
            top[node] = top[tree.parent[node]]
    net, errors, weight = np.zeros(root + 1), np.zeros(root + 1), np.zeros(root + 1)
    node = root
    for _ in range(root):
        node = tree.before[node]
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
            surplus = net[node] + (
                errors[node] - (share * weight[node] if abs(share) < ROUNDING else 0)
            )
            flows[node] = max(surplus if node < rows else -surplus, 0.0)
    return flows
