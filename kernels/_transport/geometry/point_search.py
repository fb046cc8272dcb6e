"""Minima and Gibbs matrices over all pairs of two sets of points, without forming their costs.

Each operation asks, for every point x_i, about the values c(x_i, y_j) - g_j over the points y_j,
which carry potentials g. This module prepares the arrays and drives the compiled `traversal` of
the tree of the y, in calls short enough for time limits and Ctrl-C to work.

Indices are cast to `np.uint64` to spare Numba's test for negative ones.
"""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats, Integers
from kernels._numeric.budget import OutOfTime
from kernels._numeric.jit import kernel
from kernels._numeric.lanes import LANES
from kernels._transport.geometry import traversal
from kernels._transport.geometry.cost import PRICING_NOISE, Arcs
from kernels._transport.geometry.envelope import Envelope, fit_envelope
from kernels._transport.geometry.kd_tree import Points
from kernels._transport.geometry.metric import Metric, pair_cost

_SHIFT_TOLERANCE = 0.25  # in gammas: how far a Gibbs row's shift may be from its true minimum
_MIN_ENTRIES = 5  # a Gibbs row with fewer looks further, so that the scalings can move
_LIGHT = 0.01  # of the mean mass: a lighter point has its mass moved into its potential
_PADDING = 24  # entries between the lanes' lists, which keeps them off the same cache sets


class GibbsRows(NamedTuple):
    """The compressed sparse rows of K_ij = q_j exp((shifts_i + g_j - c_ij) / gamma)."""

    shifts: Floats  # about min_j (c_ij - g_j), so that no row overflows or vanishes
    sums: Floats  # of each row, before any sampling
    indptr: NDArray[np.uint64]
    indices: NDArray[np.uint32]
    values: Floats


@kernel
def _fill_costs(
    code: int, x: Floats, y: Floats, rows: Integers, columns: Integers, out: Floats
) -> None:
    for k in range(out.size):
        out[k] = pair_cost(code, x, np.uint64(rows[k]), y, np.uint64(columns[k]))[0]


def raise_light_masses(g: Floats, q: Floats, gamma: float) -> tuple[Floats, Floats]:
    """Return g and q with the same product q exp(g / gamma), and no q far below the mean.

    A stray potential on a very light point then cannot hide the heavy points from a search.
    """
    raised = np.maximum(q, _LIGHT * q.mean())
    return g + gamma * np.log(q / raised), raised


class PointSearch:
    """Searches any two sets of points under one metric. All levels of a problem share one.

    Attributes:
        work: The costs computed so far, and the entries read of the matrices made from them.
    """

    def __init__(self, metric: Metric) -> None:
        self.metric, self.work, self._deadline = metric, 0, math.inf

    def stop_at(self, deadline: float) -> None:
        """Make searches raise OutOfTime once `time.perf_counter` has passed the deadline."""
        self._deadline = deadline

    def add_work(self, work: int) -> None:
        """Add to the count of work."""
        self.work += work

    def costs(self, x: Points, y: Points, rows: Integers, columns: Integers) -> Floats:
        """Return the cost from `x[rows[k]]` to `y[columns[k]]`, for each k."""
        out = np.empty(len(rows))
        _fill_costs(self.metric.code, x.coordinates, y.coordinates, rows, columns, out)
        return out

    def c_transform(self, x: Points, y: Points, g: Floats, tolerance: float = 0.0) -> Floats:
        """Return min_j (c(x_i, y_j) - g_j) for each x_i, or up to `tolerance` less."""
        minima = np.empty(len(x))
        self._traverse(traversal.find_minima, self._prepare(x, y, g), tolerance, minima)
        return minima

    def cheapest(self, x: Points, y: Points, f: Floats, g: Floats, per_row: int) -> Arcs:
        """Return for each x_i up to `per_row` pairs with c - g below f_i, the least first."""
        ceilings = np.where(f > 0, 1 - PRICING_NOISE, 1 + PRICING_NOISE) * f
        shape = len(x), per_row
        found = traversal.Shortlist(
            np.full(shape, -1, np.int32), ceilings.repeat(per_row).reshape(shape), np.empty(shape)
        )
        self._traverse(traversal.find_cheapest, self._prepare(x, y, g), found)
        taken = np.flatnonzero(found.columns >= 0)
        rows = (taken // per_row).astype(np.int32)
        return Arcs(rows, found.columns.ravel()[taken], found.costs.ravel()[taken])

    def gibbs(
        self,
        x: Points,
        y: Points,
        g: Floats,
        masses: tuple[Floats, Floats],
        gamma: float,
        cutoff: float,
        max_entries: int = 0,
    ) -> GibbsRows:
        """Return the Gibbs matrix, truncated at exp(-cutoff) of each row's greatest density.

        Args:
            g: The potentials of the y.
            masses: Those of the x and of the y, called p and q. A density is an entry over its q.
            max_entries: A row with more keeps an unbiased sample of about half as many. With 0,
                only the shifts and the sums are computed.
        """
        g, q = raise_light_masses(g, masses[1], gamma)
        state, shifts = self._prepare(x, y, g), np.empty(len(x))
        self._traverse(traversal.find_minima, state, _SHIFT_TOLERANCE * gamma, shifts)
        min_entries = _MIN_ENTRIES if max_entries else 0
        rule = traversal.GibbsRule(
            gamma, cutoff * gamma, max_entries, min_entries, masses[0], q, shifts
        )
        capacity = max_entries * len(x) + LANES * len(y)  # untouched pages cost nothing
        lists = LANES, len(y) + _PADDING
        out = traversal.GibbsBuffers(
            sums=np.empty(len(x)),
            indptr=np.zeros(len(x) + 1, np.uint64),
            indices=np.empty(capacity, np.uint32),
            values=np.empty(capacity),
            lengths=np.empty(LANES, np.int64),
            lane_indices=np.empty(lists, np.uint32),
            lane_values=np.empty(lists),
        )

        def fill_rows(state: traversal.Traversal, packet: int) -> tuple[int, int]:
            packet, work = traversal.fill_gibbs_rows(state, packet, rule, out)
            if not work:  # the next packet might not fit
                for array in out.indices, out.values:
                    array.resize(2 * len(array), refcheck=False)
            return packet, work

        self._traverse(fill_rows, state)
        used = int(out.indptr[-1])
        return GibbsRows(shifts, out.sums, out.indptr, out.indices[:used], out.values[:used])

    def _prepare(self, x: Points, y: Points, g: Floats) -> traversal.Traversal:
        """Fit the envelope of g on the tree of the y, and allocate what a traversal needs."""
        nodes, d = y.nodes, y.coordinates.shape[1]
        envelope = Envelope(np.empty(len(nodes.centre)), *np.empty((2, *nodes.centre.shape)))
        g, rounding = np.array(g), (d + 8) * 2.0**-51  # 4 roundings for each axis, and 32 to spare
        fit_envelope(y.coordinates, nodes, g, self.metric.curvature, rounding, envelope)
        return traversal.Traversal(
            y=y.coordinates,
            g=g,
            nodes=nodes,
            envelope=envelope,
            metric=self.metric.code,
            rounding=rounding,
            x=x.coordinates,
            packets=x.packets,
            packet=np.empty((d, LANES)),
            pending=np.empty(nodes.depth + 2, np.int64),
            bounds=np.empty((nodes.depth + 2, LANES)),
            scratch=np.empty((traversal.SCRATCH_ROWS, LANES)),
        )

    def _traverse(
        self, advance: Callable[..., tuple[int, int]], state: traversal.Traversal, *arguments: Any
    ) -> None:
        """Call one of the compiled traversals until it has dealt with every packet of the x."""
        packet = 0
        while packet < len(state.packets) - 1:
            packet, work = advance(state, packet, *arguments)
            self.work += work
            if time.perf_counter() > self._deadline:
                raise OutOfTime
