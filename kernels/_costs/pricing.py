"""One pass over a dense cost, for the entries that are cheapest against given potentials."""

import numpy as np

from kernels._arrays import Floats, Integers
from kernels._costs.cost import NOISE, Priced
from kernels._jit import kernel, ordered_kernel
from kernels._simd import smaller

_LANES = 32


@kernel
def _lane_minima(costs: Floats, g: Floats, lanes: Floats) -> None:
    """Of costs - g, over the entries whose places are equal modulo the number of lanes."""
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
    C: Floats, rows: Integers, f: Floats, g: Floats, each: int, width: int, turn: int, found: Priced
) -> int:
    lanes, used = np.empty(_LANES), 0
    for r in range(rows.size):
        for start in range(0, g.size, width):
            costs, own = C[rows[r], start : start + width], g[start : start + width]
            _lane_minima(costs, own, lanes)
            # Among equal entries each row begins elsewhere, or all would crowd the same columns.
            first, depth = (r * 40503 + turn * 7919) % costs.size, -(-costs.size // _LANES)
            for _ in range(each):
                lane, lowest = -1, f[r]
                for step in range(_LANES):
                    other = (first + step) % _LANES
                    if lanes[other] < lowest:
                        lane, lowest = other, lanes[other]
                if lane < 0:
                    break
                lanes[lane], level = np.inf, first // _LANES
                for _ in range(depth):
                    j, level = lane + _LANES * level, level + 1 if level + 1 < depth else 0
                    if j < costs.size and costs[j] - own[j] == lowest:
                        if not lowest - f[r] > -NOISE * (abs(f[r]) + abs(own[j])):
                            found.rows[used], found.columns[used] = r, start + j
                            found.costs[used] = costs[j]
                            used += 1
                        break
    return used


def cheapest(C: Floats, rows: Integers, f: Floats, g: Floats, each: int, turn: int) -> Priced:
    """A row that is longer than the columns are is taken in parts, each of which gives `each`."""
    width = max(2 * len(rows), _LANES)
    room = len(rows) * each * -(-len(g) // width)
    found = Priced(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room))
    used = _fill(C, rows, f, g, each, width, turn, found)
    return Priced(found.rows[:used], found.columns[:used], found.costs[:used])
