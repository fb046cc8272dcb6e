"""A cost that is held as a matrix."""

from functools import cached_property

import numpy as np

from kernels._arrays import Floats, Integers, read_only
from kernels._costs import pricing
from kernels._costs.cost import Priced
from kernels._jit import kernel, ordered_kernel
from kernels._simd import larger, smaller

WIDE_BITS = 10  # costs this many binary places above the typical ones are outliers
_SAMPLED_ROWS = 32


@kernel
def _extremes(C: Floats) -> tuple[float, float, bool]:
    """The least and the greatest finite cost, and whether any is infinite."""
    low, high, top = np.inf, -np.inf, -np.inf
    for i in range(C.shape[0]):
        for j in range(C.shape[1]):
            low, top = smaller(low, C[i, j]), larger(top, C[i, j])
            high = larger(high, C[i, j] if C[i, j] < np.inf else -np.inf)
    return low, high, top == np.inf


@ordered_kernel
def _typical_excess(C: Floats, rows: Integers) -> float:
    """The median excess of a cost over its row's least, below the first wide gap in their sizes."""
    counts, sampled = np.zeros(2048, np.int64), 0
    excess = np.empty(C.shape[1])
    bits = excess.view(np.int64)
    for r in range(0, rows.size, (rows.size // _SAMPLED_ROWS) | 1):
        row, sampled = C[rows[r]], sampled + 1
        lowest = row.min()
        for j in range(row.size):
            excess[j] = row[j] - lowest
            if 1e-9 * abs(lowest) < excess[j] < np.inf:  # not a tie that rounding has split
                counts[bits[j] >> 52] += 1
    below = empty = 0
    for count in counts:
        empty = 0 if count else empty + 1
        below += int(count)
        if empty >= WIDE_BITS and 2 * below >= sampled:
            break
    for exponent in range(counts.size):
        below -= 2 * int(counts[exponent])
        if below <= 0 < counts[exponent]:
            return 2.0 ** (exponent - 1022)
    return 0.0


@kernel
def _read_cost(
    C: Floats,
    rows: Integers,
    starts: Integers,
    guess: Floats,
    missing: Floats,
    f: Floats,
    g: Floats,
    products: Floats,
) -> None:
    """In one pass over all of C: f = guess^c, g = f^c and products = C missing."""
    n = g.shape[1]
    for block in range(g.shape[0]):
        for j in range(n):
            g[block, j] = np.inf
        for r in range(starts[block], starts[block + 1]):
            i = rows[r]
            lowest, product = np.inf, 0.0
            for j in range(n):
                lowest = smaller(lowest, C[i, j] - guess[block, j])
                product += C[i, j] * missing[block, j]
            lowest = lowest if lowest < np.inf else 0.0
            f[r], products[r] = lowest, product
            for j in range(n):
                g[block, j] = smaller(g[block, j], C[i, j] - lowest)


class DenseCost:
    """A `Cost` whose rows point into `C`, so that plans can share it. Row r is `C[rows[r]]`."""

    error = 0.0

    def __init__(self, C: Floats, rows: list[Integers]) -> None:
        self.C, self.n, self.rows = read_only(C), C.shape[1], np.concatenate(rows)
        self._blocks, self._starts = rows, np.cumsum([0, *map(len, rows)])
        self.low, self.high, self.forbids = _extremes(self.C)

    @cached_property
    def least_in_rows(self) -> Floats:
        return np.asarray(self.C.min(axis=1)[self.rows])

    def typical(self) -> float:
        return _typical_excess(self.C, self.rows)

    def at(self, block: int, rows: Integers, columns: Integers) -> Floats:
        return self.C[self._blocks[block][rows], columns]

    def transforms(self, guess: Floats) -> tuple[Floats, Floats]:
        return self.read(guess, np.zeros_like(guess))[:2]

    def read(self, guess: Floats, missing: Floats) -> tuple[Floats, Floats, Floats]:
        """The transforms and, in the same pass, each row's cost against `missing`, shape (m, n)."""
        f, products, g = np.empty(len(self.rows)), np.empty(len(self.rows)), np.empty_like(guess)
        _read_cost(self.C, self.rows, self._starts, guess, missing, f, g, products)
        return f, g, products

    def cheapest(self, block: int, f: Floats, g: Floats, each: int, turn: int = 0) -> Priced:
        return pricing.cheapest(self.C, self._blocks[block], f, g, each, turn)
