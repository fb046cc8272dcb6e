"""The common form of a transport or barycenter problem.

Both are a stack of m plans with fixed row sums. Transport has one plan and fixes its column sums
too; a barycenter only asks that the column sums of all plans agree.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kernels._arrays import Floats, Integers
from kernels._costs.cost import Cost
from kernels._costs.dense import WIDE_BITS, DenseCost
from kernels._costs.points import PointCost
from kernels._sums import total

# Smaller masses count as empty bins, which keeps every product in the loops a normal number.
NEGLIGIBLE = 1e-100
_LARGEST = 1e290  # of a cost or a gamma, with room for sums and for logarithms of masses


class Stack(NamedTuple):
    """The non-empty rows of all m plans, one below another."""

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


class Problem:
    """min sum_l w_l <C_l, pi_l> with unit mass; column sums are `q`, or free if that is None."""

    def __init__(
        self,
        cost: Cost,
        masses: Sequence[Floats],
        weights: Floats,
        q: Floats | None,
        places: Places,
    ) -> None:
        sizes = [len(block) for block in masses]
        self.stack = Stack(
            np.cumsum([0, *sizes]),
            np.concatenate([block / total(block) for block in masses]),
            weights / total(weights),
        )
        self.q, self.places = None if q is None else q / total(q), places
        self.cost, self.m, self.n = cost, len(sizes), cost.n
        self.owner = np.repeat(np.arange(self.m), sizes)
        self.size = len(self.owner) * self.n
        # Entries that a pass reads. A cost on points counts those that it computes itself.
        self.per_pass = self.size if isinstance(cost, DenseCost) else 0
        self.side = max(math.sqrt(max(sizes) * self.n), 2.0)  # the paper's n, for any shape
        self.low, self.high, self.forbids = cost.low, cost.high, cost.forbids
        self.spread = max(self.high - self.low, 0.0)
        if not (magnitude := max(self.high, -self.low)) < _LARGEST:
            raise ValueError(
                f"C is too large for float64: it runs from {self.low:g} to {self.high:g}; "
                "write inf for a forbidden pair"
            )
        # Below this, float64 potentials cannot resolve exp(-C / gamma).
        self.smallest_gamma = max(2.0**-48 * magnitude, 1e-300)

    @property
    def dense(self) -> DenseCost:
        """For the methods that read every entry, and so are given a matrix."""
        assert isinstance(self.cost, DenseCost)
        return self.cost

    @property
    def points(self) -> PointCost:
        """For the methods that work from coarse to fine."""
        assert isinstance(self.cost, PointCost)
        return self.cost

    def resolvable(self, gamma: float) -> float:
        """The nearest gamma, or L, that float64 can work with."""
        return min(max(gamma, self.smallest_gamma), _LARGEST)

    def block(self, index: int) -> slice:
        return slice(self.stack.starts[index], self.stack.starts[index + 1])

    @cached_property
    def typical(self) -> float:
        """The scale of the costs that a good plan chooses among."""
        return self.cost.typical() or min(self.spread, 1.0) or 1.0

    @property
    def is_wide(self) -> bool:
        """Whether a stray crumb of mass could cost more than the rest of a plan."""
        return self.forbids or self.spread > 2**WIDE_BITS * self.typical
