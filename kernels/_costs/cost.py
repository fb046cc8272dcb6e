"""What a solver asks of a cost."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats, Integers

NOISE = 2.0**-51  # a reduced cost below this share of its potentials is rounding error


class Priced(NamedTuple):
    """Pairs of one plan, and their costs."""

    rows: NDArray[np.int32]
    columns: NDArray[np.int32]
    costs: Floats


class Cost(Protocol):
    """The costs of m plans with the same n columns. Their R rows are numbered one below another.

    Attributes:
        low, high: No finite cost lies outside these.
        forbids: Whether any cost is infinite.
        error: The share by which a cost as computed may exceed the true one.
    """

    n: int
    low: float
    high: float
    forbids: bool
    error: float

    def typical(self) -> float:
        """The scale of the costs that a good plan chooses among; 0 if there is none."""

    def at(self, block: int, rows: Integers, columns: Integers) -> Floats:
        """The costs of these pairs of one plan."""

    def transforms(self, guess: Floats) -> tuple[Floats, Floats]:
        """Over all pairs, f = min_j (C - guess), shape (R,), then g = min_i (C - f), (m, n)."""

    def cheapest(self, block: int, f: Floats, g: Floats, each: int, turn: int = 0) -> Priced:
        """About the `each` pairs of every row with the least C - g, of those below f.

        Ties are broken differently at each `turn`.
        """
