"""Says how much a further run would tell about the exponents, by Bayesian experimental design.

The posterior of `sweep._laws` is a mixture, and too slow to update for every run that might be
made. This is a Gaussian approximation of the same model, with the noise and the misfit that the
runs so far have shown. At a point u,

    f(u) = c + sum_j (a_j u_j + a logarithm + lesser terms + misfit) + interaction(u)

and the mean of k instances has the further variance noise(u) / k. Observing it lowers Var(a_j) by

    Cov(a_j, f(u))^2 / (Var f(u) + noise(u) / k)

whatever its value turns out to be (Chaloner and Verdinelli, Bayesian experimental design: a review,
1995). So runs that are still in progress can be counted as made.
"""

import numpy as np

from sweep._laws.law import Law
from sweep._laws.lesser_terms import LEAST_LOGARITHM
from sweep._laws.profiles import interaction_kernel
from sweep._laws.sample import Floats

# Prior standard deviations: of the level, of a power, of the power of a logarithm, and of a lesser
# term at the easy end. Greater ones for the last two favour harder runs over more instances.
_LEVEL, _POWER, _LOG_POWER, _LESSER = 10.0, 2.0, 0.5, 0.7
_LESSER_GAPS = 0.5, 1.0
# The least standard deviations of the misfit and of the interaction. They keep a design from
# resting on a law that the easy runs only seem to follow exactly.
_LEAST_MISFIT, _LEAST_INTERACTION = 0.005, 0.01


class Design:
    """The approximate posterior at some points, given a number of instances at each.

    Args:
        x: The logarithms of the variables, of shape (points, variables).

    Attributes:
        noise: The variance of one instance at each point.
        variances: The variance of each variable's power.
    """

    def __init__(self, law: Law, x: Floats) -> None:
        u = np.column_stack([v.u_at(logs) for v, logs in zip(law.variables, x.T, strict=True)])
        covariance = np.full((len(x), len(x)), _LEVEL**2)
        self.noise = law.cells.instance_variances(x)
        for posterior, own in zip(law.posteriors, u.T, strict=True):
            variable, (scatter, walk) = posterior.variable, posterior.roughness()
            logarithm = np.log(np.maximum(own + variable.t[-1], LEAST_LOGARITHM))
            lesser = [_LESSER * np.exp(-gap * (own - variable.u[0])) for gap in _LESSER_GAPS]
            basis = np.array([_POWER * own, _LOG_POWER * logarithm, *lesser])
            distances = np.abs(own[:, None] - own)
            covariance += basis.T @ basis + (scatter + _LEAST_MISFIT**2) * (distances == 0)
            covariance += walk * (np.abs(own[:, None]) + np.abs(own) - distances) / 2
            self.noise += posterior.profile.instance_slope * (own - variable.u.mean()) ** 2
        if u.shape[1] > 1:
            covariance += (law.interaction + _LEAST_INTERACTION**2) * interaction_kernel(u, u)
            covariance += _LEAST_MISFIT**2 * np.eye(len(x))
        self.noise += 1e-8
        self._covariance, self._with_powers = covariance, _POWER**2 * u.T
        self.variances = np.full(u.shape[1], _POWER**2)
        self._counts = np.zeros(len(x))

    def observe(self, counts: Floats) -> None:
        """Condition on so many instances at each point in all, which is no fewer than before."""
        if not len(new := np.flatnonzero(counts > self._counts)):
            return
        noise = np.diag(self.noise[new] / (counts - self._counts)[new])
        rows, powers = self._covariance[new], self._with_powers[:, new]
        solved = np.linalg.solve(rows[:, new] + noise, np.hstack([rows, powers.T]))
        gains, of_powers = solved[:, : len(counts)], solved[:, len(counts) :]
        self.variances = self.variances - (powers * of_powers.T).sum(axis=1)
        self._with_powers = self._with_powers - powers @ gains
        self._covariance = self._covariance - rows.T @ gains
        self._counts = np.maximum(counts, self._counts)

    def gains(self, more: Floats) -> Floats:
        """Return ln(Var(a_j) before / after) for `more` instances, as (variables, points)."""
        total = np.maximum(np.diag(self._covariance), 0) + self.noise / more
        shares = self._with_powers**2 / total / self.variances[:, None]
        return -np.log1p(-np.clip(shares, 0, 0.99))
