"""A sparse transport plan in coordinate (COO) form, and the errors of its marginals.

A pair is a row and a column, and an entry is a mass on a pair. The marginals are the plan's row
sums and column sums, which should be the masses p and q.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._numeric.arrays import Floats, Integers
from kernels._numeric.jit import ordered_kernel
from kernels._numeric.summation import two_sum

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A plan's marginals hold to this share of each mass. Masses are taken to be no more exact, so that
# 0.1 and 0.2 can go to 0.3 without a last bit that must take a forbidden pair.
MASS_ROUNDING = 2.0**-49


class CooPlan(NamedTuple):
    """Entry k moves `masses[k]` from `rows[k]` to `columns[k]`. A pair may come twice."""

    rows: Integers
    columns: Integers
    masses: Floats

    def take(self, which: NDArray[np.bool_] | slice) -> "CooPlan":
        """Return the entries that an index selects."""
        return CooPlan(self.rows[which], self.columns[which], self.masses[which])

    def join(self, *others: "CooPlan") -> "CooPlan":
        """Return the sum of this plan and the others, with their entries in that order."""
        return CooPlan(*map(np.concatenate, zip(self, *others, strict=True)))

    def transpose(self) -> "CooPlan":
        """Return the plan with rows and columns exchanged."""
        return CooPlan(self.columns, self.rows, self.masses)

    def to_sparse(self, shape: tuple[int, int]) -> "csr_array":
        """Return the plan as a SciPy array with no explicit zeros."""
        from scipy.sparse import csr_array

        plan = csr_array((self.masses, (self.rows, self.columns)), shape)
        plan.eliminate_zeros()
        return plan

    def to_dense(self, shape: tuple[int, int]) -> Floats:
        """Return the plan as a new matrix."""
        flat = np.bincount(self.rows * shape[1] + self.columns, self.masses, math.prod(shape))
        return np.asarray(flat, np.float64).reshape(shape)

    def residuals(self, p: Floats, q: Floats) -> Floats:
        """Return p less the row sums, followed by q less the column sums."""
        sides = (self.rows, p), (self.columns, q)
        return np.concatenate([marginal_residuals(at, self.masses, wanted) for at, wanted in sides])

    def scale_down(self, p: Floats, q: Floats) -> "CooPlan":
        """Scale down the rows whose sums exceed p, and then the columns whose sums exceed q."""
        masses = self.masses
        for indices, wanted in (self.rows, p), (self.columns, q):
            residuals = marginal_residuals(indices, masses, wanted)
            is_over = residuals < -MASS_ROUNDING * wanted
            if is_over.any():
                factors = np.divide(wanted, wanted - residuals, np.ones(len(wanted)), where=is_over)
                masses = masses * factors[indices]
        return self._replace(masses=masses)


def empty_plan(size: int = 0) -> CooPlan:
    """Return a plan with this many uninitialised entries, for compiled code to fill."""
    return CooPlan(np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size))


def from_dense(plan: Floats) -> CooPlan:
    """Return the entries of a matrix that are positive."""
    used = np.flatnonzero(plan > 0)
    return CooPlan(*np.divmod(used, plan.shape[1]), plan.flat[used])


@ordered_kernel
def marginal_residuals(indices: Integers, masses: Floats, wanted: Floats) -> Floats:
    """Return `wanted` less the sum of the masses at each index, by compensated summation."""
    residuals, errors = wanted.copy(), np.zeros(wanted.size)
    for entry in range(masses.size):
        index = indices[entry]
        residuals[index], error = two_sum(residuals[index], -masses[entry])
        errors[index] += error
    for index in range(residuals.size):
        residuals[index] += errors[index]
    return residuals
