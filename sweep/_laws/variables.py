"""The variables of a law, and which end of each is the hard one."""

import math
from typing import NamedTuple

import numpy as np

from sweep._common.columns import ACCURACIES
from sweep._laws.sample import Floats


def is_hard_when_large(name: str, values: Floats, slope: float) -> bool:
    """Return whether the large values of a variable are the hard ones.

    Accuracies are hard when small, and n and other whole numbers when large. Any other variable is
    hard where y is greater, as the `slope` of ln y in ln x tells.
    """
    if name.lower() in ACCURACIES:
        return False
    return name == "n" or slope >= 0 or bool(np.allclose(values, values.round(), 1e-9, 0))


class Variable(NamedTuple):
    """A variable x and the values at which y is known.

    Attributes:
        sign: 1 if large values are the hard ones, and else -1.
        t: `sign * ln x` at those values, in ascending order, so that the hard end is last.
    """

    name: str
    sign: int
    t: Floats

    @classmethod
    def of(cls, name: str, sign: int, logs: Floats) -> "Variable":
        """Return the variable that has these values of ln x, which may repeat."""
        return cls(name, sign, np.unique(sign * logs))

    @property
    def u(self) -> Floats:
        """The values of t relative to the hard end, which rise to 0."""
        return self.t - self.t[-1]

    @property
    def range(self) -> float:
        """The factor between its ends."""
        return round(math.exp(min(-self.u[0], 700)), 9)

    @property
    def ends(self) -> tuple[float, float]:
        """The values of x at the easy end and at the hard one."""
        return self.value_at(self.u[0]), self.value_at(0)

    def u_at(self, logs: Floats) -> Floats:
        """Return u at any values of ln x."""
        return self.sign * logs - self.t[-1]

    def value_at(self, u: float) -> float:
        """Return x at a value of u."""
        return as_written(self.sign * (u + self.t[-1]))


def as_written(logarithm: float) -> float:
    """Return a value from its logarithm, with 12 digits, and so as the study gave it."""
    return float(f"{math.exp(logarithm):.12g}")
