"""The common form of a transport or barycenter problem."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats, Integers, read_only
from kernels._jit import kernel, ordered_kernel
from kernels._simd import larger, smaller
from kernels._sums import total

# Smaller masses count as empty bins, which keeps every product in the loops a normal number.
NEGLIGIBLE = 1e-100
_WIDE_BITS = 10  # costs this many binary places above the typical ones are outliers
_SAMPLED_ROWS = 32


class Stack(NamedTuple):
    """The non-empty rows of all m plans, one below another. They point into `C`, so share it."""

    C: Floats  # (any, n)
    rows: Integers  # (R,) the row of C that each row of the stack uses
    starts: Integers  # (m + 1,) plan l owns rows starts[l] to starts[l + 1]
    p: Floats  # (R,) row sums, totalling 1 in each plan
    weights: Floats  # (m,) positive, totalling 1


class Places(NamedTuple):
    """Where a problem's parts lie among the caller's, for messages."""

    measures: Integers
    rows: Integers
    columns: Integers


def support(masses: Floats) -> Integers:
    return np.flatnonzero(masses > NEGLIGIBLE * masses.sum())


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
        if empty >= _WIDE_BITS and 2 * below >= sampled:
            break
    for exponent in range(counts.size):
        below -= 2 * int(counts[exponent])
        if below <= 0 < counts[exponent]:
            return 2.0 ** (exponent - 1022)
    return 0.0


class Problem:
    """min sum_l w_l <C_l, pi_l> with unit mass; column sums are `q`, or free if that is None."""

    def __init__(
        self,
        C: Floats,
        rows: Sequence[Integers],
        masses: Sequence[Floats],
        weights: Floats,
        q: Floats | None,
        places: Places,
    ) -> None:
        sizes = [len(block) for block in rows]
        self.stack = Stack(
            read_only(C),
            np.concatenate(rows),
            np.cumsum([0, *sizes]),
            np.concatenate([block / total(block) for block in masses]),
            weights / total(weights),
        )
        self.q, self.places = None if q is None else q / total(q), places
        self.m, self.n = len(sizes), C.shape[1]
        self.owner = np.repeat(np.arange(self.m), sizes)
        self.size = len(self.owner) * self.n
        self.side = max(math.sqrt(max(sizes) * self.n), 2.0)  # the paper's n, for any shape
        self.low, self.high, self.forbids = _extremes(self.stack.C)
        self.spread = max(self.high - self.low, 0.0)
        if not (magnitude := max(self.high, -self.low)) < 1e290:
            raise ValueError(
                f"C is too large for float64: it runs from {self.low:g} to {self.high:g}; "
                "write inf for a forbidden pair"
            )
        # Below this, float64 potentials cannot resolve exp(-C / gamma).
        self.smallest_gamma = max(2.0**-48 * magnitude, 1e-300)

    def block(self, index: int) -> slice:
        return slice(self.stack.starts[index], self.stack.starts[index + 1])

    @cached_property
    def typical(self) -> float:
        """The scale of the costs that a good plan chooses among."""
        return _typical_excess(self.stack.C, self.stack.rows) or min(self.spread, 1.0) or 1.0

    @property
    def is_wide(self) -> bool:
        """Whether a stray crumb of mass could cost more than the rest of a plan."""
        return self.forbids or self.spread > 2**_WIDE_BITS * self.typical
