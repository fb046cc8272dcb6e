"""A cost between points, computed as it is needed."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats, Integers
from kernels._budget import OutOfTime
from kernels._costs import envelope, search
from kernels._costs.cost import NOISE, Priced
from kernels._costs.dense import DenseCost
from kernels._costs.lanes import LANES
from kernels._costs.tree import Points
from kernels._jit import kernel

_SAMPLED_ROWS, _SAMPLED_COLUMNS = 31, 127
_GIBBS_LEEWAY = 0.25  # of gamma
_FEWEST = 5  # entries that a row looks further for, so that the scalings can move
_EACH_COLUMN = 2
_LIGHT = 0.01  # of the mean mass
_PADDING = 24  # keeps the lanes' lists from sharing cache lines' places


class Gibbs(NamedTuple):
    """Compressed rows of K = q_j exp((lowest_i + g_j - c_ij) / gamma), and their sums."""

    lowest: Floats
    sums: Floats
    indptr: NDArray[np.uint64]
    indices: NDArray[np.uint32]
    values: Floats


@kernel
def _squared_distances(
    x: Floats, y: Floats, rows: Integers, columns: Integers, out: Floats
) -> None:
    for k in range(out.size):
        i, j, total = np.uint64(rows[k]), np.uint64(columns[k]), 0.0
        for axis in range(x.shape[1]):
            total += (x[i, axis] - y[j, axis]) ** 2
        out[k] = total


def discounted(g: Floats, q: Floats, gamma: float) -> tuple[Floats, Floats]:
    """The same q exp(g / gamma), with no q far below the mean.

    A stray potential on a very light point then cannot hide the heavy points from a search.
    """
    raised = np.maximum(q, _LIGHT * q.mean())
    return g + gamma * np.log(q / raised), raised


class Ruler:
    """Measures costs between any two sets of points.

    Attributes:
        work: The number of costs computed so far.
        deadline: After it, a search raises OutOfTime.
    """

    def __init__(self, squared: bool) -> None:
        self.squared, self.work, self.deadline = squared, 0, math.inf

    def _note(self, work: int) -> None:
        self.work += work
        if time.perf_counter() > self.deadline:
            raise OutOfTime

    def between(self, x: Points, y: Points, rows: Integers, columns: Integers) -> Floats:
        out = np.empty(len(rows))
        _squared_distances(x.coordinates, y.coordinates, rows, columns, out)
        return out if self.squared else np.sqrt(out, out)

    def minima(self, x: Points, y: Points, g: Floats, leeway: float = 0.0) -> Floats:
        """For each x, min_y (c - g), or up to the leeway less."""
        self._complete(search.minima, self._search(x, y, g), leeway, out := np.empty(len(x)))
        return out

    def cheapest(self, x: Points, y: Points, f: Floats, g: Floats, each: int) -> Priced:
        ceilings = np.where(f > 0, 1 - NOISE, 1 + NOISE) * f
        shape = len(x), each
        found = search.Shortlist(
            np.full(shape, -1, np.int32), ceilings.repeat(each).reshape(shape), np.empty(shape)
        )
        self._complete(search.cheapest, self._search(x, y, g), found)
        taken = np.flatnonzero(found.columns >= 0)
        rows = (taken // each).astype(np.int32)
        return Priced(rows, found.columns.ravel()[taken], found.costs.ravel()[taken])

    def gibbs(
        self,
        x: Points,
        y: Points,
        g: Floats,
        masses: tuple[Floats, Floats],
        gamma: float,
        cutoff: float,
        quota: int = 0,
    ) -> Gibbs:
        """Entries down to exp(-cutoff) of a row's densest, and about `quota` for each point."""
        g, q = discounted(g, masses[1], gamma)
        s, lowest = self._search(x, y, g), np.empty(len(x))
        self._complete(search.minima, s, _GIBBS_LEEWAY * gamma, lowest)
        rule = search.Weighing(
            gamma, cutoff * gamma, quota, quota and _FEWEST, masses[0], q, lowest
        )
        room, lists = quota * len(x) + LANES * len(y), (LANES, len(y) + _PADDING)
        rows = search.Rows(  # untouched pages cost nothing
            np.empty(len(x)),
            np.zeros(len(x) + 1, np.uint64),
            np.empty(room, np.uint32),
            np.empty(room),
            np.empty(LANES, np.int64),
            np.empty(lists, np.uint32),
            np.empty(lists),
        )
        packet = 0
        while packet < len(s.packets) - 1:
            packet, work = search.weighed(s, packet, rule, rows)
            self._note(work)
            if not work:
                for array in rows.indices, rows.values:
                    array.resize(2 * len(array), refcheck=False)
        used = int(rows.indptr[-1])
        return Gibbs(lowest, rows.sums, rows.indptr, rows.indices[:used], rows.values[:used])

    def _search(self, x: Points, y: Points, g: Floats) -> search.Search:
        (nodes, depth), d = y.nodes, y.coordinates.shape[1]
        above = envelope.Envelope(np.empty(len(nodes.centre)), *np.empty((2, *nodes.centre.shape)))
        g, slack = np.array(g), (d + 8) * 2.0**-51
        envelope.fit(y.coordinates, nodes, g, self.squared, slack, above)
        return search.Search(
            y.coordinates,
            g,
            nodes,
            above,
            self.squared,
            slack,
            x.coordinates,
            x.packets,
            np.empty((d, LANES)),
            np.empty(depth + 2, np.int64),
            np.empty((depth + 2, LANES)),
            np.empty((search.SPARE_ROWS, LANES)),
        )

    def _complete(
        self, advance: Callable[..., tuple[int, int]], s: search.Search, *more: Any
    ) -> None:
        packet = 0
        while packet < len(s.packets) - 1:
            packet, work = advance(s, packet, *more)
            self._note(work)


class PointCost:
    """A `Cost` from each plan's own points to the points `y`.

    Attributes:
        leeway: How far below the true ones the transforms may be. They are feasible all the same.
    """

    low, forbids = 0.0, False

    def __init__(self, xs: list[Points], y: Points, ruler: Ruler) -> None:
        self.xs, self.y, self.n, self.ruler, self.leeway = xs, y, len(y), ruler, 0.0
        self.error = (y.coordinates.shape[1] + 4) * 2.0**-53
        reach = 0.0
        for x in xs:
            a, b = x.nodes[0], y.nodes[0]
            apart = np.abs(a.centre[0] - b.centre[0]) + a.half[0] + b.half[0]
            reach = max(reach, math.hypot(*apart) * (1 + 4 * self.error))
        self.high = reach * reach if ruler.squared else reach

    def typical(self) -> float:
        sampled = [
            np.linspace(0, size - 1, min(size, most)).astype(np.int64)
            for size, most in ((len(self.xs[0]), _SAMPLED_ROWS), (self.n, _SAMPLED_COLUMNS))
        ]
        rows, columns = np.meshgrid(*sampled, indexing="ij")
        sample = self.at(0, rows.ravel(), columns.ravel()).reshape(rows.shape)
        return DenseCost(sample, [np.arange(len(sample))]).typical()

    def at(self, block: int, rows: Integers, columns: Integers) -> Floats:
        return self.ruler.between(self.xs[block], self.y, rows, columns)

    def transforms(self, guess: Floats) -> tuple[Floats, Floats]:
        minima, y, leeway = self.ruler.minima, self.y, self.leeway
        f = [minima(x, y, g, leeway) for x, g in zip(self.xs, guess, strict=True)]
        g = [minima(y, x, own, leeway) for x, own in zip(self.xs, f, strict=True)]
        return np.concatenate(f), np.array(g)

    def cheapest(self, block: int, f: Floats, g: Floats, each: int, turn: int = 0) -> Priced:
        """Columns bring a few of their own, or a light one beside a heavy row would have none."""
        x, each = self.xs[block], min(each, self.n)
        ours = self.ruler.cheapest(x, self.y, f, g, each)
        if np.isinf(f).all():
            f, g = ours.costs[::each] - g[ours.columns[::each]], g + np.inf
        elif not self.y.prunes and self.n <= 2 * len(x):
            return ours  # it is not worth a second pass over all pairs
        columns, rows, costs = self.ruler.cheapest(self.y, x, g, f, min(_EACH_COLUMN, len(x)))
        return Priced(
            np.r_[ours.rows, rows], np.r_[ours.columns, columns], np.r_[ours.costs, costs]
        )
