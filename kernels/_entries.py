"""A sparse plan, as a list of its entries."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats, Integers
from kernels._jit import ordered_kernel
from kernels._sums import ROUNDING, two_sum

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Entries(NamedTuple):
    """Of one plan. A pair may come twice."""

    rows: Integers
    columns: Integers
    masses: Floats

    def take(self, which: NDArray[np.bool_] | slice) -> "Entries":
        return Entries(self.rows[which], self.columns[which], self.masses[which])

    def joined(self, *others: "Entries") -> "Entries":
        return Entries(*map(np.concatenate, zip(self, *others, strict=True)))

    @property
    def transposed(self) -> "Entries":
        return Entries(self.columns, self.rows, self.masses)

    def sparse(self, shape: tuple[int, int]) -> "csr_array":
        from scipy.sparse import csr_array

        plan = csr_array((self.masses, (self.rows, self.columns)), shape)
        plan.eliminate_zeros()
        return plan

    def dense(self, shape: tuple[int, int]) -> Floats:
        flat = np.bincount(self.rows * shape[1] + self.columns, self.masses, math.prod(shape))
        return np.asarray(flat, np.float64).reshape(shape)


NO_ENTRIES = Entries(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))


@ordered_kernel
def shortfalls(places: Integers, masses: Floats, wanted: Floats) -> Floats:
    short, errors = wanted.copy(), np.zeros(wanted.size)
    for entry in range(masses.size):
        place = places[entry]
        short[place], error = two_sum(short[place], -masses[entry])
        errors[place] += error
    for place in range(short.size):
        short[place] += errors[place]
    return short


def trimmed(entries: Entries, p: Floats, q: Floats) -> Entries:
    """Scale down the rows, and then the columns, that have too much."""
    masses = entries.masses
    for places, wanted in (entries.rows, p), (entries.columns, q):
        short = shortfalls(places, masses, wanted)
        if (over := short < -ROUNDING * wanted).any():
            masses = (
                masses * np.divide(wanted, wanted - short, np.ones(len(over)), where=over)[places]
            )
    return entries._replace(masses=masses)
