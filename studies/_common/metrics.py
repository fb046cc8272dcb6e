"""The costs c(x, y) between points, as the problems and the scorer compute them.

The kernels have metrics of their own. These share no code with them, so that a bug in a kernel
cannot vouch for itself. To add a metric, subclass `Metric`, and add its name to `MetricName` and to
`METRICS`. Every cost depends on x - y alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Literal

import numpy as np
from scipy.spatial.distance import cdist

from studies._common.parameters import Floats

# The relative rounding error that bounds allow for: 128 units, far more than a few sums can make.
# A larger value only weakens the bounds.
ROUNDING = 2.0**-46
_LEAST_DISTANCE = 1e-150  # stands in for 0 as a divisor


class Metric(ABC):
    """A cost between points, with the bounds on it that spare the scorer a matrix."""

    scipy_name: str

    def matrix(self, x: Floats, y: Floats) -> Floats:
        """Return the costs, shape (n, k), between points of shapes (n, d) and (k, d)."""
        return np.asarray(cdist(x, y, self.scipy_name))

    @abstractmethod
    def cost(self, differences: Iterable[Floats]) -> Floats:
        """Return c(x, y) elementwise, given an array of x - y for each coordinate."""

    @abstractmethod
    def mean_cost_bound(self, x: Floats, y: Floats, weights: Floats) -> Floats:
        """Return for each x_i an upper bound on the weighted mean of c(x_i, y_j) over j.

        It must take O(n + k) operations for n points x and k points y.
        """

    @abstractmethod
    def curvature(self, z: Floats) -> Floats | float:
        """Return the term s(z) of `minorant`, for offsets z whose axis 1 is the coordinate."""

    @abstractmethod
    def minorant(self, shift: Floats, half_x: Floats, half_y: Floats) -> tuple[Floats, Floats]:
        """Return `value` and `slope` of a separable lower bound on the cost between two boxes.

            c(a + z, b + w) >= value + slope . (z - w) + s(z) + s(w)

        It holds in spite of rounding for all offsets |z| <= half_x and |w| <= half_y from the
        centres a and b, where shift = a - b. The arguments and `slope` have the shape (pairs, d),
        and `value` has the shape (pairs,).
        """


class Squared(Metric):
    """The squared Euclidean distance, |x - y|^2."""

    scipy_name = "sqeuclidean"

    def cost(self, differences: Iterable[Floats]) -> Floats:
        return np.asarray(sum(difference**2 for difference in differences))

    def mean_cost_bound(self, x: Floats, y: Floats, weights: Floats) -> Floats:
        """Return the mean itself: the cost to the centre of y, plus the variance of y."""
        centre = np.average(y, 0, weights)
        return self.cost((x - centre).T) + np.average(self.cost((y - centre).T), 0, weights)

    def curvature(self, z: Floats) -> Floats:
        return self.cost(z.swapaxes(0, 1))

    def minorant(self, shift: Floats, half_x: Floats, half_y: Floats) -> tuple[Floats, Floats]:
        """Expand |shift + z - w|^2, and bound its one mixed term, -2 z . w."""
        return self.cost(shift.T) * (1 - ROUNDING) - 2 * (half_x * half_y).sum(axis=1), 2 * shift


class Euclidean(Metric):
    """The Euclidean distance, |x - y|."""

    scipy_name = "euclidean"

    def cost(self, differences: Iterable[Floats]) -> Floats:
        return np.sqrt(Squared().cost(differences))

    def mean_cost_bound(self, x: Floats, y: Floats, weights: Floats) -> Floats:
        """Return the root mean square, which is at least the mean by Jensen's inequality."""
        return np.sqrt(Squared().mean_cost_bound(x, y, weights))

    def curvature(self, z: Floats) -> float:
        return 0.0

    def minorant(self, shift: Floats, half_x: Floats, half_y: Floats) -> tuple[Floats, Floats]:
        """Return the tangent plane at `shift`, which lies below the cost as that is convex."""
        distance = self.cost(shift.T)
        return distance * (1 - ROUNDING), shift / np.maximum(distance, _LEAST_DISTANCE)[:, None]


class Cityblock(Metric):
    """The cityblock distance: the sum of |x - y| over the coordinates."""

    scipy_name = "cityblock"

    def cost(self, differences: Iterable[Floats]) -> Floats:
        return np.asarray(sum(map(np.abs, differences)))

    def mean_cost_bound(self, x: Floats, y: Floats, weights: Floats) -> Floats:
        """Return the sum of each coordinate's root mean square."""
        axes = range(x.shape[1])
        return self.cost(Euclidean().mean_cost_bound(x[:, [k]], y[:, [k]], weights) for k in axes)

    def curvature(self, z: Floats) -> float:
        return 0.0

    def minorant(self, shift: Floats, half_x: Floats, half_y: Floats) -> tuple[Floats, Floats]:
        """Return a tangent plane at `shift`, which lies below the cost as that is convex."""
        return self.cost(shift.T) * (1 - ROUNDING), np.sign(shift)


MetricName = Literal["euclidean", "squared", "cityblock"]
METRICS: dict[str, Metric] = {
    "euclidean": Euclidean(),
    "squared": Squared(),
    "cityblock": Cityblock(),
}
