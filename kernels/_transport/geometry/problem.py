"""The common form of a transport problem and a barycenter problem.

    minimise sum_l w_l <C_l, plan_l>   over m plans, where plan l has the row sums p_l

Transport has one plan, and fixes its column sums to q. A barycenter problem only asks that the
column sums of all plans agree; its `q` is None. So one piece of code can solve both. Inside a
problem every measure has a total of 1, and no row is empty.

"The paper" is Stonyakin et al. (2019). Shapes are for m plans of n columns, with R rows in all.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from kernels._numeric.arrays import Floats, Integers, finite_or_zero, starts_of
from kernels._numeric.summation import total
from kernels._transport.geometry.cost import Cost
from kernels._transport.geometry.dense_cost import OUTLIER_BITS, DenseCost
from kernels._transport.geometry.point_cost import PointCost

# Smaller shares of the mass count as empty bins, which keeps every product a normal number.
NEGLIGIBLE_MASS = 1e-100
_LARGEST = 1e290  # of a cost or a gamma, with room for sums and for logarithms of masses
_GAMMA_RESOLUTION = 2.0**-48  # of the costs; below it, potentials cannot resolve exp(-C / gamma)
TINY = 1e-300  # stands in for 0 where a number must be positive

CostT = TypeVar("CostT", bound=Cost)


class Stack(NamedTuple):
    """The R rows of all m plans, one below another, in a form that compiled code can take."""

    starts: Integers  # (m + 1,) measure l owns the rows from starts[l] to starts[l + 1]
    p: Floats  # (R,) the row sums, which total 1 for each measure
    weights: Floats  # (m,) positive, with a total of 1


class UserIndices(NamedTuple):
    """The user's numbers for a problem's measures, rows and columns, for error messages."""

    measures: list[int]
    rows: list[Integers]  # of each measure
    columns: Integers


@dataclass(frozen=True, eq=False)
class Problem(Generic[CostT]):
    """A problem at unit mass. `make_problem` builds one.

    Attributes:
        q: The column sums, shape (n,), or None for a barycenter.
        spread: The range of the costs, max C - min C, which stands for the paper's max C.
        smallest_gamma: The least entropic regularisation that float64 can resolve.
        mass: The user's total mass, by which results are multiplied.
        user_indices: None where no pair can be forbidden, so that no message names one.
    """

    cost: CostT
    stack: Stack
    q: Floats | None
    spread: float
    smallest_gamma: float
    mass: float
    user_indices: UserIndices | None

    @property
    def m(self) -> int:
        """The number of measures."""
        return len(self.stack.weights)

    @property
    def n(self) -> int:
        """The number of columns."""
        return self.cost.n

    @property
    def size(self) -> int:
        """The number of pairs in all plans together."""
        return len(self.stack.p) * self.n

    @cached_property
    def side(self) -> float:
        """The side of a square with as many pairs as the largest plan: the paper's n."""
        return max(math.sqrt(max(map(len, self.measures)) * self.n), 2.0)

    @cached_property
    def measures(self) -> list[Floats]:
        """The row sums of each plan."""
        return [self.stack.p[self.rows_of(measure)] for measure in range(self.m)]

    @cached_property
    def owner(self) -> Integers:
        """The measure that each row belongs to, shape (R,)."""
        return np.arange(self.m).repeat([len(p) for p in self.measures])

    @cached_property
    def weighted_p(self) -> Floats:
        """Each row's mass times the weight of its measure, shape (R,)."""
        return self.stack.weights[self.owner] * self.stack.p

    @cached_property
    def typical_cost(self) -> float:
        """The scale of the costs that a good plan chooses among. It is never 0."""
        return self.cost.typical() or min(self.spread, 1.0) or 1.0

    @property
    def has_outliers(self) -> bool:
        """Whether a trace of mass on the wrong pair could cost more than the rest of a plan."""
        return self.cost.forbids or self.spread > 2**OUTLIER_BITS * self.typical_cost

    def rows_of(self, measure: int) -> slice:
        """Return the rows of the stack that belong to a measure."""
        return slice(self.stack.starts[measure], self.stack.starts[measure + 1])

    def zero_potentials(self) -> Floats:
        """Return column potentials that are all 0, shape (m, n)."""
        return np.zeros((self.m, self.n))

    def clamp_gamma(self, gamma: float) -> float:
        """Return the nearest gamma, or proximal weight L, that float64 can work with."""
        return min(max(gamma, self.smallest_gamma), _LARGEST)

    def feasible_potentials(self, guess: Floats, tolerance: float = 0.0) -> tuple[Floats, Floats]:
        """Return finite f and g with f_i + g_j <= C_ij, by c-transforms of any guess at g.

        NaN and infinities in the guess are read as 0. `tolerance` is that of `Cost.c_transforms`.
        """
        f, g = self.cost.c_transforms(finite_or_zero(guess), tolerance)
        if self.cost.forbids and (closed := np.isinf(g)).any():
            # Any potential is feasible for a column whose pairs are all forbidden. This one keeps
            # the column from setting a barycenter's lower bound.
            g[closed] = (2 * np.abs(g[~closed]).max(initial=0) + 1) / self.stack.weights.min()
        return f, g


DenseProblem = Problem[DenseCost]
PointProblem = Problem[PointCost]


def support(masses: Floats) -> Integers:
    """Return the indices of the masses that are not negligible."""
    return np.flatnonzero(masses > NEGLIGIBLE_MASS * masses.sum())


def stack_measures(measures: Sequence[Floats], weights: Floats) -> Stack:
    """Return the stack of these measures, as they are."""
    return Stack(starts_of(measures), np.concatenate(measures), weights)


def resolvable_gamma(magnitude: float) -> float:
    """Return the least gamma that float64 can resolve beside costs of this magnitude."""
    return max(_GAMMA_RESOLUTION * magnitude, TINY)


def make_problem(
    cost: CostT,
    measures: Sequence[Floats],
    weights: Floats,
    q: Floats | None,
    mass: float = 1.0,
    user_indices: UserIndices | None = None,
) -> Problem[CostT]:
    """Return the problem in which the measures, the weights and q are scaled to totals of 1."""
    magnitude = max(cost.high, -cost.low)
    if magnitude >= _LARGEST:
        raise ValueError(
            f"C is too large for float64: it runs from {cost.low:g} to {cost.high:g}; "
            "write inf for a forbidden pair"
        )
    stack = stack_measures([p / total(p) for p in measures], weights / total(weights))
    q = None if q is None else q / total(q)
    spread = max(cost.high - cost.low, 0.0)
    return Problem(cost, stack, q, spread, resolvable_gamma(magnitude), mass, user_indices)
