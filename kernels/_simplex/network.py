"""A network simplex for transport, on a changing short list of pairs.

Each node also has an arc to the root, at a toll somewhat above its starting potential. The tolls
box the potentials in, and rise only while mass still goes through the root. So potentials stay as
small as the problem lets them, and a huge or infinite cost that no good plan needs never enters.
"""

import math

import numpy as np

from kernels._arrays import Floats
from kernels._budget import Budget
from kernels._certificate import dual
from kernels._entries import Entries
from kernels._problem import Problem
from kernels._simplex import tree
from kernels._simplex.tree import Arcs
from kernels._sums import ROUNDING

_EACH = 8  # pairs that a row may add to the list in one round
_LISTED = 16  # pairs for each node, beyond which the dearer half of the list goes
_PIVOTS = 2  # for each node, before all pairs are priced again
_WORK_PER_CALL = 30_000_000  # some tens of milliseconds, between looks at the clock
_RISE, _ROUNDS_PER_RISE = 16, 3  # of the tolls' margin
_FIRST_MARGIN = 8  # times the listed pairs' median reduced cost
_MOST_ROUNDS = 100_000  # far more than any problem has needed; rounding could make pivots cycle
_STRIDE = 0.618  # neighbours in the list should not compete for the same nodes


class NetworkSimplex:
    def __init__(self, problem: Problem, guess: Floats, budget: Budget) -> None:
        assert problem.q is not None
        self._budget = budget
        self._problem, self._masses = problem, np.concatenate([problem.stack.p, problem.q])
        self._tree = tree.star(problem.stack.p, problem.q)
        rows, root = self._tree.rows, len(self._masses)
        start = dual.lower_bound(problem, guess)
        self._base = np.concatenate([start.f, start.g[0]])
        self._list = self._priced(np.full(rows, np.inf), start.g[0], 0)
        reduced = self._reduced(start.f, start.g[0])
        reduced = np.sort(reduced[reduced > 2.0**-40 * np.abs(self._list.costs)])
        # A low quantile, since most of a row's best pairs may be huge ones.
        self._margin = _FIRST_MARGIN * min([problem.typical, *reduced[len(reduced) // 4 :][:1]])
        nodes = np.arange(root, dtype=np.int32)
        self._to_root = np.where(nodes < rows, nodes, root), np.where(nodes < rows, root, nodes)
        self.rounds, self.work, self.unrouted = 0, 2 * problem.per_pass, 1.0
        self.finished = False
        self.cost, self.gap = 0.0, math.inf  # estimates, once no mass goes through the root

    @property
    def has_ended(self) -> bool:
        return self.finished or self.rounds >= _MOST_ROUNDS or bool(self._budget.out_of_time)

    @property
    def f(self) -> Floats:
        return self._tree.potential[: self._tree.rows].copy()

    @property
    def g(self) -> Floats:
        return -self._tree.potential[None, self._tree.rows : -1]

    def _priced(self, f: Floats, g: Floats, turn: int) -> Arcs:
        rows, columns, costs = self._problem.cost.cheapest(0, f, g, _EACH, turn)
        return Arcs(rows, columns + len(f), costs)

    def _reduced(self, f: Floats, g: Floats) -> Floats:
        return self._list.costs - f[self._list.tails] - g[self._list.heads - len(f)]

    def advance(self) -> None:
        """Pivot on the list, and then price all pairs."""
        basis, tolls, nodes = self._tree, self._base + self._margin, len(self._masses)
        tree.set_potentials(basis, tolls)
        arcs = _shuffled(self._list.joined(Arcs(*self._to_root, tolls)))
        pivots, work, optimal = _PIVOTS * nodes + 100, 0, False
        while pivots and not optimal and not (work and self._budget.out_of_time):
            made, more, optimal = tree.improve(
                basis, arcs, pivots, _WORK_PER_CALL + 2 * len(arcs.costs)
            )
            pivots, work = pivots - made, work + more
        self.unrouted = tree.set_potentials(basis, tolls) / (2 * tree.UNITS)
        self.rounds, self.work = self.rounds + 1, self.work + work + self._problem.per_pass
        f, g = self.f, self.g[0]
        new = self._priced(f, g, self.rounds)
        if self.unrouted <= ROUNDING / 4 + nodes / tree.UNITS:
            self.finished = optimal and not len(new.costs)
            worst = np.zeros(basis.rows)
            np.maximum.at(worst, new.tails, f[new.tails] + g[new.heads - basis.rows] - new.costs)
            self.cost = float(self._masses @ np.concatenate([f, g]))
            self.gap = float(self._problem.stack.p @ worst)
        elif len(new.costs) < basis.rows or self.rounds % _ROUNDS_PER_RISE == 0:
            if self._margin > nodes * (self._problem.spread + self._problem.typical):
                self.finished = optimal and not len(new.costs)  # and no plan is feasible
            else:
                self._margin *= _RISE
        if len(self._list.costs) > _LISTED * nodes:
            kept = np.argpartition(self._reduced(f, g), _LISTED * nodes // 2)
            self._list = self._list.take(kept[: _LISTED * nodes // 2])
        self._list = self._list.joined(new)

    def entries(self) -> Entries:
        """Of the mass that does not go through the root."""
        flows, rows = tree.true_flows(self._tree, self._masses), self._tree.rows
        nodes = np.flatnonzero(flows)
        parents = self._tree.parent[nodes]
        return Entries(np.minimum(nodes, parents), np.maximum(nodes, parents) - rows, flows[nodes])


def _shuffled(arcs: Arcs) -> Arcs:
    count = len(arcs.costs)
    stride = int(_STRIDE * count) or 1
    while math.gcd(stride, count) > 1:
        stride += 1
    return arcs.take(np.arange(count) * stride % count)
