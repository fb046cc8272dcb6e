"""Splits the cells into a profile for each variable, and an interaction between the variables.

    y(cell) = c + sum_j g_j(u_j) + interaction(u) + noise

Each g_j has a free value at every value of its variable. The interaction is a Gaussian process
that is zero where all variables but one are at their hard ends. Its size is estimated by
restricted maximum likelihood. If y is a product of a factor for each variable, that size is zero,
and all cells inform the profiles. The larger it is, the more they rest on the hardest cells alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._laws.cells import Cells
from sweep._laws.sample import Floats
from sweep._laws.variables import Variable

# The variances of the interaction that are tried, relative to that of the noise.
_RATIOS = np.r_[0, np.geomspace(1e-4, 1e4, 9)]
# What an interaction must gain in -2 ln(likelihood). With less, noise would often pass for one,
# and the easy cells would be wasted.
_INTERACTION_GAIN = 3.0
_RIDGE = 1e-10  # keeps the equations regular where the cells leave a value of a profile open
_LEAST_VARIANCE = 1e-4  # in the weights of a slope; with less, one quiet value would decide it


class Profile(NamedTuple):
    """The values of ln y along one variable, up to a constant, and the covariance of their noise.

    `scatter` has the variance of that noise's independent part at each value, and `instance_slope`
    is the variance of one instance's own slope.
    """

    variable: Variable
    y: Floats
    noise: Floats
    scatter: Floats
    instance_slope: float = 0.0


class Decomposition:
    """The `profiles` of some cells, and what is needed to predict the rest of y."""

    def __init__(self, cells: Cells, variables: Sequence[Variable]) -> None:
        self._cells, self._variables = cells, variables
        self.u = np.column_stack([v.u_at(x) for v, x in zip(variables, cells.x.T, strict=True)])
        # Each of these says at which of a variable's values each cell lies.
        self.indicators = [
            1.0 * (u[:, None] == v.u) for v, u in zip(variables, self.u.T, strict=True)
        ]
        if len(variables) == 1:
            self._ratio, self._scale, self._precision = 0.0, 0.0, np.diag(cells.counts)
            weights = self.indicators[0].T
            unknown = np.zeros((len(weights), len(weights)))
            self.profiles = [self._profile(0, weights @ cells.y, weights, unknown)]
        else:
            self.profiles = self._separate()

    def _separate(self) -> list[Profile]:
        """Return the profiles of several variables, by generalised least squares."""
        cells, kernel = self._cells, interaction_kernel(self.u, self.u)
        # Without its plain power, y is near zero, to which the ridge pulls what is left open.
        slopes = np.linalg.lstsq(self.u - self.u.mean(axis=0), cells.y)[0]
        y = cells.y - self.u @ slopes
        y -= y.mean()
        design = np.hstack([np.ones((len(y), 1)), *(each[:, :-1] for each in self.indicators)])
        self._ratio, self._scale, self._precision = _estimate_interaction(cells, design, kernel, y)
        weighted = design.T @ self._precision
        ridge = _RIDGE * np.eye(design.shape[1])
        solution = np.linalg.solve(weighted @ design + ridge, weighted)
        left_open = np.eye(design.shape[1]) - solution @ design
        profiles, first = [], 1
        for index, variable in enumerate(self._variables):
            rows = slice(first, first := first + len(variable.t) - 1)
            # The hard end's value is zero by definition.
            weights, gaps = (np.pad(each[rows], [(0, 1), (0, 0)]) for each in (solution, left_open))
            unknown = self.interaction * weights @ kernel @ weights.T + gaps @ gaps.T
            values = weights @ y + slopes[index] * variable.u
            profiles.append(self._profile(index, values, weights, unknown))
        return profiles

    def _profile(self, index: int, y: Floats, weights: Floats, unknown: Floats) -> Profile:
        """Return the profile `y = weights @ cells.y`. `unknown` is covariance other than noise."""
        cells, variable = self._cells, self._variables[index]
        if not cells.freedom:
            noise = self._scale * (weights / cells.counts) @ weights.T
            return Profile(variable, y, noise + unknown, np.zeros(len(y)))
        counts = cells.counts @ self.indicators[index]
        single, slope = _noise(variable.u, cells.covariance(weights), counts, cells.freedom)
        noise = np.diag(single) + slope * np.outer(variable.u, variable.u)
        return Profile(variable, y, noise + unknown, single, slope * np.median(cells.counts))

    @property
    def interaction(self) -> float:
        """The factor by which `interaction_kernel` gives the interaction's covariance."""
        return self._scale * self._ratio

    def remainder(self, profiles: Sequence[Floats], u: Floats) -> tuple[Floats, Floats]:
        """Return the mean and variance of y less these profiles, at points of shape (points, V).

        This is ordinary kriging of the constant, the interaction and the noise. Beyond a hard end
        the interaction's mean stays as it is there, while its variance grows.
        """
        rest = self._cells.y - sum(at @ g for at, g in zip(self.indicators, profiles, strict=True))
        totals = self._precision.sum(axis=0)
        constant = totals @ rest / totals.sum()
        within = np.clip(u, self.u.min(axis=0), 0)
        mean = (
            self._ratio * interaction_kernel(within, self.u) @ self._precision @ (rest - constant)
        )
        across = self._ratio * interaction_kernel(u, self.u)
        own = np.abs(u) + u**2
        prior = self._ratio * ((1 + own).prod(axis=1) - 1 - own.sum(axis=1))
        variance = prior - ((across @ self._precision) * across).sum(axis=1)
        noise = 1 / np.median(self._cells.counts)
        return constant + mean, self._scale * (np.maximum(variance, 0) + noise)


def interaction_kernel(u: Floats, v: Floats) -> Floats:
    """Return the interaction's covariance between two sets of points, up to a factor.

    Each variable has the kernel k_j of a Brownian motion with a random drift, which starts at its
    hard end. The covariance is the sum of all products of two or more of them, as in a smoothing
    spline ANOVA (Wahba, Spline Models for Observational Data, 1990, chapter 10).
    """
    a, b = u[:, None], v[None]
    kernels = (np.abs(a) + np.abs(b) - np.abs(a - b)) / 2 + a * b
    return np.asarray((1 + kernels).prod(axis=2) - 1 - kernels.sum(axis=2))


def _estimate_interaction(
    cells: Cells, design: Floats, kernel: Floats, y: Floats
) -> tuple[float, float, Floats]:
    """Return r, s and V^-1, where y has the covariance s V and V = diag(1 / counts) + r kernel.

    r and s maximise the restricted likelihood (Patterson and Thompson, 1971).
    """
    roots = np.sqrt(cells.counts)
    eigenvalues, vectors = np.linalg.eigh(kernel * np.outer(roots, roots))
    rotation = vectors.T * roots
    design, y = rotation @ design, rotation @ y
    freedom = len(y) - np.linalg.matrix_rank(design)
    fits = []
    for ratio in _RATIOS if freedom else _RATIOS[:1]:
        weights = 1 / (1 + ratio * np.maximum(eigenvalues, 0))
        normal = design.T * weights @ design + _RIDGE * np.eye(design.shape[1])
        residuals = y - design @ np.linalg.solve(normal, design.T * weights @ y)
        scale = max(weights @ residuals**2 / max(freedom, 1), 1e-16)
        deviance = freedom * np.log(scale) - np.log(weights).sum() + np.linalg.slogdet(normal)[1]
        fits.append((deviance + (_INTERACTION_GAIN if ratio else 0), ratio, scale, weights))
    _, ratio, scale, weights = min(fits, key=lambda fit: fit[0])
    return ratio, scale, rotation.T * weights @ rotation


def _noise(u: Floats, covariance: Floats, counts: Floats, freedom: int) -> tuple[Floats, float]:
    """Return the variance of a profile's noise at each value, and that of its slope.

    A few instances cannot determine a whole `covariance`, so it is reduced to these two parts. The
    first comes from how far each value lies from the line through its neighbours (Gasser, Sroka
    and Jennen-Steinmetz, 1986), averaged over nearby values. The second is what that leaves
    unexplained in the least-squares slope, enlarged so that its interval is Student's.
    """
    single = np.zeros(len(u))
    if len(u) > 2:
        rows, share = np.arange(len(u) - 2), (u[1:-1] - u[:-2]) / (u[2:] - u[:-2])
        contrasts = np.zeros((len(rows), len(u)))
        for offset, weight in enumerate(np.broadcast_arrays(share - 1, 1, -share)):
            contrasts[rows, rows + offset] = weight
        variances = ((contrasts @ covariance) * contrasts).sum(axis=1)
        of_one_instance = np.pad(variances / (contrasts**2 @ (1 / counts)), 2, "edge")
        single = np.convolve(of_one_instance, np.full(3, 1 / 3), "valid") / counts
    weights = 1 / (single + _LEAST_VARIANCE)
    slope = weights * (u - np.average(u, weights=weights))
    slope /= slope @ u
    excess = max(slope @ covariance @ slope - slope**2 @ single, 0)
    return single, excess * (special.stdtrit(freedom, 0.975) / special.ndtri(0.975)) ** 2
