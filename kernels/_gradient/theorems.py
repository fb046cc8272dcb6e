"""What the paper's theorems promise after the steps taken so far."""

import math
from typing import Literal

Method = Literal["fixed", "adaptive", "adaptive_strong"]


class Theorem:
    """Bounds on f - min f and on V(x*, x), updated with each accepted L."""

    def __init__(self, method: Method, mu: float, R2: float) -> None:
        self.method, self.mu, self.R2 = method, mu, R2
        self.steps = 0
        self.S = 0.0  # the sum of 1 / L
        self.contraction = 1.0  # the product of 1 - mu / L
        self._largest_L = 0.0

    @property
    def iterate(self) -> Literal["average", "best", "last"]:
        """The iterate whose objective the theorem bounds."""
        if self.mu == 0:
            return "average"
        return "best" if self.method == "fixed" else "last"

    def accept(self, L: float) -> None:
        self.steps += 1
        self.S += 1 / L
        self.contraction *= 1 - self.mu / L
        self._largest_L = max(self._largest_L, L)

    def bounds(self, error: float) -> tuple[float, float]:
        """For the objective and the distance, given the total inexactness of a step."""
        if math.isinf(self.R2):
            return math.inf, math.inf
        if self.mu == 0:
            return self.R2 / self.S + error, self.R2 + self.S * error
        # The paper writes 2L for the largest L_k, which is all that its proof uses.
        L, mu, decayed = self._largest_L, self.mu, self.contraction * self.R2
        if self.method == "fixed":
            return L * decayed + error, decayed + error / mu
        distance = decayed + L * error / mu**2 * (1 - (1 - mu / L) ** self.steps)
        return L * distance, distance
