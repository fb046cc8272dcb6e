"""The results of the certified transport and barycenter solvers, at the user's mass and shapes.

A result is frozen, and holds a certificate: feasible plans of cost `cost`, and potentials that
prove `lower_bound`. Plans can be large, so they are built only when they are first asked for.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from kernels._numeric.arrays import Floats, Integers, check_room
from kernels._numeric.budget import Status

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class ScalingTrace:
    """One entry for each proximal step or, in Sinkhorn and IBP, each check of the gap."""

    iterations: Integers  # so far
    inner_iterations: Integers  # since the entry before
    seconds: Floats
    cost: Floats
    lower_bound: Floats
    gap: Floats
    marginal_error: Floats  # l1, before rounding, at unit mass
    gamma: Floats  # the regularisation that the steps so far add up to
    L: Floats  # NaN where there is no proximal step
    barycenter: Floats | None  # (entries, n), on request


@dataclass(frozen=True, eq=False)
class Certified:
    """The optimum lies between `lower_bound` and `cost`, however the run ended."""

    status: Status  # "ok" if `gap` proves the accuracy
    message: str  # why the run ended otherwise
    cost: float
    lower_bound: float
    gap: float
    iterations: int
    outer_iterations: int
    work: int  # the matrix entries read, and the costs computed
    tolerance_floored: bool  # an inner tolerance was too small for float64, and was raised
    trace: ScalingTrace = field(repr=False)
    method: str = field(kw_only=True, default="")  # those that ran, joined by " + "

    @property
    def relative_gap(self) -> float:
        """The gap over the least absolute value that the optimum can have."""
        magnitude = max(self.lower_bound, -self.cost)
        if magnitude > 0:
            return self.gap / magnitude
        return np.inf if self.gap else 0.0


class Plans(Protocol):
    """Builds each measure's plan on request, at the user's mass and in the user's order."""

    def dense(self, index: int, /) -> Floats: ...

    def sparse(self, index: int, /) -> "csr_array": ...


@dataclass(frozen=True, eq=False)
class TransportResult(Certified):
    """A feasible plan of cost `cost`, and potentials (f, g) that prove `lower_bound`."""

    potentials: tuple[Floats, Floats] = field(repr=False)
    _plans: Plans = field(repr=False)

    @cached_property
    def plan(self) -> Floats:
        """The dense plan, shaped like C. It is built on first use, if it can fit."""
        return self._plans.dense(0)

    @cached_property
    def sparse_plan(self) -> "csr_array":
        """The same plan, as a SciPy array."""
        return self._plans.sparse(0)


@dataclass(frozen=True, eq=False)
class BarycenterResult(Certified):
    """A barycenter, feasible plans to it, and potentials (f, g) that prove `lower_bound`.

    `plans` and f have a first axis over the measures, or are tuples if their sizes differ.
    """

    barycenter: Floats = field(repr=False)
    potentials: tuple[Floats | tuple[Floats, ...], Floats] = field(repr=False)
    _plans: Plans = field(repr=False)

    @cached_property
    def plans(self) -> Floats | tuple[Floats, ...]:
        """The dense plans, each shaped like its cost. They are built on first use, if they fit."""
        f, g = self.potentials
        shape = sum(map(len, f)), g.shape[1]
        check_room("the stack of dense plans", shape, copies=2, advice="; use sparse_plans")
        return stack_if_even([self._plans.dense(index) for index in range(len(g))])

    @cached_property
    def sparse_plans(self) -> tuple["csr_array", ...]:
        """The same plans, as SciPy arrays."""
        return tuple(map(self._plans.sparse, range(len(self.potentials[1]))))


def stack_if_even(arrays: Sequence[Floats]) -> Floats | tuple[Floats, ...]:
    """Return the arrays as one if they have the same shape, and otherwise as a tuple."""
    return np.array(arrays) if len({array.shape for array in arrays}) == 1 else tuple(arrays)
