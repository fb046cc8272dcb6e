"""Pricing on a dense cost: one pass that finds each row's most negative reduced costs C - f - g.

The simplex methods add those pairs to their lists. An exact selection would not vectorise. So the
columns are dealt into lanes by their number modulo `_LANES`, and a row gives the best pair of each
of its best lanes. A row's very best pair is always among them.
"""

import numpy as np

from kernels._numeric.arrays import Floats, Integers
from kernels._numeric.jit import kernel, ordered_kernel
from kernels._numeric.simd import smaller
from kernels._transport.geometry.cost import PRICING_NOISE, Arcs

_LANES = 32  # more lanes hide fewer good pairs behind a better one, and take longer to scan
_ROW_STRIDE, _SEED_STRIDE = 40503, 7919  # scatter the columns at which rows start to break ties


@kernel
def _lane_minima(costs: Floats, g: Floats, lanes: Floats) -> None:
    """Set each lane to the least of costs - g over the columns that belong to it."""
    lanes[:] = np.inf
    whole = costs.size - costs.size % _LANES
    for start in range(0, whole, _LANES):
        for lane in range(_LANES):
            place = np.uint64(start + lane)
            lanes[lane] = smaller(lanes[lane], costs[place] - g[place])
    for lane in range(costs.size - whole):
        lanes[lane] = smaller(lanes[lane], costs[whole + lane] - g[whole + lane])


@ordered_kernel
def _fill(
    C: Floats,
    rows: Integers,
    f: Floats,
    g: Floats,
    per_row: int,
    width: int,
    seed: int,
    found: Arcs,
) -> int:
    """Write the chosen pairs to `found`, and return their number."""
    lanes, used = np.empty(_LANES), 0
    for r in range(rows.size):
        for start in range(0, g.size, width):
            costs, own_g = C[rows[r], start : start + width], g[start : start + width]
            _lane_minima(costs, own_g, lanes)
            # Among equal entries each row begins elsewhere, or all would crowd the same columns.
            first = (r * _ROW_STRIDE + seed * _SEED_STRIDE) % costs.size
            depth = -(-costs.size // _LANES)  # columns in a lane, rounded up
            for _ in range(per_row):
                lane, lowest = -1, f[r]
                for step in range(_LANES):
                    other = (first + step) % _LANES
                    if lanes[other] < lowest:
                        lane, lowest = other, lanes[other]
                if lane < 0:
                    break
                # Find the lane's column that has this value, and retire the lane.
                lanes[lane], level = np.inf, first // _LANES
                for _ in range(depth):
                    j, level = lane + _LANES * level, level + 1 if level + 1 < depth else 0
                    if j < costs.size and costs[j] - own_g[j] == lowest:
                        if not lowest - f[r] > -PRICING_NOISE * (abs(f[r]) + abs(own_g[j])):
                            found.tails[used], found.heads[used] = r, start + j
                            found.costs[used] = costs[j]
                            used += 1
                        break
    return used


def price_matrix(C: Floats, rows: Integers, f: Floats, g: Floats, per_row: int, seed: int) -> Arcs:
    """Return up to `per_row` pairs with negative reduced costs from each row of `C[rows]`.

    Where columns far outnumber rows, a row is taken in parts, and each part gives that many.
    """
    width = max(2 * len(rows), _LANES)
    capacity = len(rows) * per_row * -(-len(g) // width)
    found = Arcs(np.empty(capacity, np.int32), np.empty(capacity, np.int32), np.empty(capacity))
    used = _fill(C, rows, f, g, per_row, width, seed, found)
    return found.take(slice(used))
