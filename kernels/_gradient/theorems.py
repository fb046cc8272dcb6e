"""The convergence bounds that Stonyakin et al. (2019) prove for their three gradient methods.

With R2 >= V(x*, x0), the constants L_1, ..., L_k of the accepted steps, and the inexactness
e = delta + delta_tilde of each step, let S = sum 1 / L_i, c = prod (1 - mu / L_i), L = max L_i.

    mu = 0 (Theorem 1, appendix A):      f(average) - f* <= R2 / S + e
                                         V(x*, x_k) <= R2 + S e
    mu > 0, fixed L (appendix C):        f(best) - f* <= L c R2 + e
                                         V(x*, x_k) <= c R2 + e / mu
    mu > 0, adaptive L (Theorem 2):      V(x*, x_k) <= c R2 + L e / mu^2 (1 - (1 - mu / L)^k)
                                         f(x_k) - f* <= L times that
"""

import math
from typing import Literal

Method = Literal["fixed", "adaptive", "adaptive_strong"]


class ConvergenceBounds:
    """The sums and products from which those bounds follow, updated with each accepted L.

    Attributes:
        S: The sum of 1 / L.
        contraction: The product of 1 - mu / L.
    """

    def __init__(self, method: Method, mu: float, R2: float) -> None:
        self.method, self.mu, self.R2 = method, mu, R2
        self.steps = 0
        self.S = 0.0
        self.contraction = 1.0
        self._largest_L = 0.0

    @property
    def iterate(self) -> Literal["average", "best", "last"]:
        """The iterate whose objective the theorem bounds."""
        if self.mu == 0:
            return "average"
        return "best" if self.method == "fixed" else "last"

    def accept(self, L: float) -> None:
        """Record a step that was accepted with this constant."""
        self.steps += 1
        self.S += 1 / L
        self.contraction *= 1 - self.mu / L
        self._largest_L = max(self._largest_L, L)

    def bounds(self, error: float) -> tuple[float, float]:
        """Return the bounds on f - f* and on V(x*, x), given the total inexactness of a step."""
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
