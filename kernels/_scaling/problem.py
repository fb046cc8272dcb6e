"""The common form of a transport or barycenter problem."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats, Integers, read_only

# Smaller masses count as empty bins, which keeps every product in the loops a normal number.
NEGLIGIBLE = 1e-100


class Stack(NamedTuple):
    """The non-empty rows of all m plans, one below another. They point into `C`, so share it."""

    C: Floats  # (any, n)
    rows: Integers  # (R,) the row of C that each row of the stack uses
    starts: Integers  # (m + 1,) plan l owns rows starts[l] to starts[l + 1]
    p: Floats  # (R,) row sums, totalling 1 in each plan
    weights: Floats  # (m,) positive, totalling 1


def support(masses: Floats) -> Integers:
    return np.flatnonzero(masses > NEGLIGIBLE * masses.sum())


class Problem:
    """min sum_l w_l <C_l, pi_l> with unit mass; column sums are `q`, or free if that is None."""

    def __init__(
        self,
        C: Floats,
        rows: Sequence[Integers],
        masses: Sequence[Floats],
        weights: Floats,
        q: Floats | None,
    ) -> None:
        sizes = [len(block) for block in rows]
        self.stack = Stack(
            read_only(C),
            np.concatenate(rows),
            np.cumsum([0, *sizes]),
            np.concatenate([block / block.sum() for block in masses]),
            weights / weights.sum(),
        )
        self.q = None if q is None else q / q.sum()
        self.m, self.n = len(sizes), C.shape[1]
        self.owner = np.repeat(np.arange(self.m), sizes)
        self.size = len(self.owner) * self.n
        self.side = max(math.sqrt(max(sizes) * self.n), 2.0)  # the paper's n, for any shape
        low, high = float(C.min()), float(C.max())
        self.spread = high - low
        if not max(high, -low) < 1e290:
            raise ValueError(f"C is too large for float64: it runs from {low:g} to {high:g}")
        # What rounding may add to a computed gap; every certificate allows for it.
        terms = 16 + math.sqrt(len(self.owner) + self.n)
        self.resolution = terms * 2.0**-52 * max(high, -low)
        # Below this, float64 potentials cannot resolve exp(-C / gamma).
        self.smallest_gamma = max(2.0**-48 * max(high, -low), 1e-300)

    def block(self, index: int) -> slice:
        return slice(self.stack.starts[index], self.stack.starts[index + 1])
