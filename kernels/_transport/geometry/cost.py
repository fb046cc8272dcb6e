"""The operations that a solver may ask of any cost, whether it is a matrix or lies on points.

A cost serves m plans, one for each measure, which have the same n columns. Their R rows in all are
numbered one below another. Row potentials f have shape (R,), and column potentials g shape (m, n).
A pair is a row i and a column j. Its reduced cost is C_ij - f_i - g_j, and pricing is the search
for pairs whose reduced cost is negative.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats, Integers

PRICING_NOISE = 2.0**-51  # a reduced cost below this share of its potentials is rounding error


class Arcs(NamedTuple):
    """Pairs as the arcs of a network: arc k goes from row `tails[k]` to column `heads[k]`."""

    tails: NDArray[np.int32]
    heads: NDArray[np.int32]
    costs: Floats

    def take(self, which: slice | NDArray[np.intp]) -> "Arcs":
        """Return the arcs that an index selects."""
        return Arcs(self.tails[which], self.heads[which], self.costs[which])

    def join(self, *others: "Arcs") -> "Arcs":
        """Return these arcs followed by the others."""
        return Arcs(*map(np.concatenate, zip(self, *others, strict=True)))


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
        """Return the cost of each pair (rows[k], columns[k]), with the measure's rows from 0."""

    def c_transforms(self, guess: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """Return f_i = min_j (C_ij - guess_j), and then g_j = min_i (C_ij - f_i), over all pairs.

        Each may be up to `tolerance` too low, if that saves time. They are feasible all the same.
        """

    def cheapest(self, measure: int, f: Floats, g: Floats, per_row: int, seed: int = 0) -> Arcs:
        """Return about `per_row` pairs of each row with the most negative reduced costs.

        f, g and the returned rows are those of this one measure, numbered from 0. Where f is inf,
        every pair of finite cost qualifies. On a matrix, each `seed` breaks ties differently.
        """
