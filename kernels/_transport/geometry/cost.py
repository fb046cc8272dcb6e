"""The operations that a solver may ask of any cost, whether it is a matrix or lies on points.

A cost serves m plans, one for each measure, which have the same n columns. Their R rows in all are
numbered one below another. Row potentials f have shape (R,), and column potentials g shape (m, n).
The reduced cost of a pair is C_ij - f_i - g_j, and pricing is the search for negative ones.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats, Integers

PRICING_NOISE = 2.0**-51  # a reduced cost below this share of its potentials is rounding error


class Arcs(NamedTuple):
    """Pairs with their costs, as arcs of a network: each from a row to a column."""

    tails: NDArray[np.int32]
    heads: NDArray[np.int32]
    costs: Floats

    def take(self, which: slice | NDArray[np.intp]) -> "Arcs":
        """Return the arcs that an index selects."""
        return Arcs(self.tails[which], self.heads[which], self.costs[which])

    def join(self, other: "Arcs") -> "Arcs":
        """Return these arcs followed by the others."""
        tails, heads = np.concatenate([self[:2], other[:2]], axis=1)
        return Arcs(tails, heads, np.concatenate([self.costs, other.costs]))


class Cost(Protocol):
    """The costs of all pairs of all m plans.

    Attributes:
        low, high: No finite cost lies outside these.
        forbids: Whether any cost is infinite, which forbids its pair.
        relative_error: The share by which a cost as computed may exceed the true one.
        work_per_pass: The entries that a pass over all pairs reads. It is 0 on points, where the
            search counts the costs that it computes.
    """

    n: int
    low: float
    high: float
    forbids: bool
    relative_error: float
    work_per_pass: int

    def typical(self) -> float:
        """Return the scale of the costs that a good plan chooses among, or 0 if there is none."""

    def at(self, measure: int, rows: Integers, columns: Integers) -> Floats:
        """Return the costs of these pairs of one measure's plan."""

    def c_transforms(self, guess: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """Return f_i = min_j (C_ij - guess_j), and then g_j = min_i (C_ij - f_i), over all pairs.

        Each may be up to `tolerance` too low, if that saves time. They are feasible all the same.
        """

    def cheapest(self, measure: int, f: Floats, g: Floats, per_row: int, seed: int = 0) -> Arcs:
        """Return about `per_row` pairs of each row with the most negative reduced costs.

        f and g are those of this one measure. Each `seed` breaks ties differently.
        """
