"""The posterior of a whole law: all its variables together, with unfinished runs as bounds."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._laws.cells import Cells, binned, cells_of
from sweep._laws.posterior import Posterior, Prior
from sweep._laws.profiles import Decomposition
from sweep._laws.sample import Floats, Sample, Usable
from sweep._laws.variables import Variable, is_hard_when_large

# A variable's values are binned down to so many, or to fewer if there would be over so many cells.
# More follow a law more closely, but the time grows as the cube of both.
_MOST_VALUES, _MOST_CELLS = 24, 700
_DRAWS = 400  # behind a prediction; more give steadier quantiles, more slowly
# A cell's bound is taken as its value if the law would fall short of it with the first of these
# probabilities. From the second on, it shows that the law does not last.
_BINDING, _CONTRADICTING = 0.7, 0.975
_LARGEST_LOG = 700  # exp overflows soon after this


class Prediction(NamedTuple):
    """The median of a predicted y, and its 95% interval. The names are those of `sweep.predict`."""

    value: Floats
    low: Floats
    high: Floats


class Law:
    """What a series of runs says about the growth of y.

    Attributes:
        all_cells: The cells of all runs.
        finished: Each variable with the values at which runs finished, before any binning.
        cells: Those that are fitted: the finished ones, and bounds that the law would fall below.
        posteriors: The posterior of each variable's profile.
        interaction: As in `Decomposition`.
        exceeded: For each variable, whether unfinished runs beyond its finished values lie above
            the law of the finished runs. The law is then only a lower bound on the growth.
    """

    def __init__(self, cells: Cells, finished: list[Variable], prior: Prior) -> None:
        self.all_cells, self.finished, self._prior = cells, finished, prior
        self.names, self.signs = [v.name for v in finished], [v.sign for v in finished]
        self.exceeded = [False] * len(finished)
        self._fit(cells.part(cells.exact))
        if cells.exact.all():
            return
        mean, deviation = self._mixture(cells.x, np.random.default_rng(0))
        shortfall = special.ndtr((cells.y - mean) / deviation).mean(axis=0) * ~cells.exact
        for x in cells.x[shortfall > _CONTRADICTING]:
            self.exceeded = list(self.exceeded | self._is_beyond(x))
        if (shortfall > _BINDING).any():
            self._fit(cells.part(cells.exact | (shortfall > _BINDING)))

    def _fit(self, cells: Cells) -> None:
        self.cells = cells
        self.variables = list(map(Variable.of, self.names, self.signs, cells.x.T))
        self._parts = Decomposition(cells, self.variables)
        self.interaction = self._parts.interaction
        self.posteriors = [Posterior(profile, self._prior) for profile in self._parts.profiles]

    def _is_beyond(self, x: Floats) -> np.ndarray:
        """Return the variables in which a cell is harder than the nearest finished cells.

        Those are the finished cells that differ from it in the fewest variables.
        """
        steps = (x - self.cells.x) * self.signs
        differences = (steps != 0).sum(axis=1)
        nearest = steps[differences == differences.min()]
        return np.asarray((nearest > 0).any(axis=0) & ~(nearest < 0).any(axis=0))

    def _mixture(
        self, x: Floats, random: np.random.Generator, count: int = _DRAWS
    ) -> tuple[Floats, Floats]:
        """Return the means and deviations, (count, points), of the normals that make up ln y."""
        u = np.column_stack([v.u_at(logs) for v, logs in zip(self.variables, x.T, strict=True)])
        mean, variance = np.zeros((2, count, len(x)))
        smoothed = []
        for posterior, column in zip(self.posteriors, u.T, strict=True):
            known = posterior.variable.u
            points, place = np.unique(np.r_[known, column], return_inverse=True)
            draws = posterior.draw(points, count, random)
            smoothed.append(draws.mean[:, place[: len(known)]].mean(axis=0))
            mean += draws.mean[:, place[len(known) :]]
            variance += draws.variance[:, place[len(known) :]] + posterior.profile.scatter[-1]
        if len(self.variables) > 1:
            rest, rest_variance = self._parts.remainder(smoothed, u)
            mean, variance = mean + rest, variance + rest_variance
        return mean, np.sqrt(variance + 1e-12)

    def draw(self, x: Floats, count: int, random: np.random.Generator) -> Floats:
        """Return draws of ln y, of shape (count, points), at ln x of shape (points, variables).

        The errors of one draw have the same sign at all points, so that sums err on the wide side.
        """
        mean, deviation = self._mixture(x, random, count)
        return mean + deviation * random.normal(size=(count, 1))

    def predict(self, x: Floats) -> Prediction:
        """Return y as these instances would give it at ln x, of shape (points, variables)."""
        mean, deviation = self._mixture(x, np.random.default_rng(0))
        shares = np.array([0.5, 0.025, 0.975])[:, None]
        low, high = (mean - 4 * deviation).min(axis=0), (mean + 4 * deviation).max(axis=0)
        for _ in range(32):  # bisection for the quantiles of the mixture
            middle = (low + high) / 2 + 0 * shares
            is_low = special.ndtr((middle[:, None] - mean) / deviation).mean(axis=1) < shares
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        logs = (low + high) / 2
        for bound_x, bound in zip(*self.all_cells.part(~self.all_cells.exact)[:2], strict=True):
            at_bound = np.isclose(x, bound_x).all(axis=1)
            logs[:, at_bound] = np.maximum(logs[:, at_bound], bound)
        finished = self.all_cells.x[self.all_cells.exact] * self.signs
        for point in np.flatnonzero(any(self.exceeded) & np.ones(len(x), bool)):
            if not (finished >= x[point] * self.signs - 1e-9).all(axis=1).any():
                logs[2, point] = math.inf  # no finished cell is as hard, so nothing caps y there
        return Prediction(
            *np.where(logs < _LARGEST_LOG, np.exp(np.minimum(logs, _LARGEST_LOG)), np.inf)
        )


def find_law(
    usable: Usable, prior: Prior, *, median: bool = False, signs: dict[str, int] | None = None
) -> Law | None:
    """Return the law of some runs, or None if their variables do not vary apart.

    Args:
        median: Whether the law is that of the median over instances, or of the geometric mean.
        signs: Each variable's `Variable.sign`, where y itself should not decide it.
    """
    if not usable.names:
        return None
    sample = usable.sample
    signs = hard_signs(usable) | (signs or {})
    # The survivors of a cell are bounds, unless that would leave too little to fit.
    for exact in sample.exact & ~usable.survivors, sample.exact:
        if exact.any():
            cells = cells_of(_coarsened(sample._replace(exact=exact)), median=median)
            x = cells.x[cells.exact]
            if len(x) and np.linalg.matrix_rank(x - x.mean(axis=0), tol=1e-8) == x.shape[1]:
                columns = zip(usable.names, sample.x[exact].T, strict=True)
                finished = [Variable.of(name, signs[name], logs) for name, logs in columns]
                return Law(cells, finished, prior)
    return None


def _coarsened(sample: Sample) -> Sample:
    """Return the runs with their values binned as far as is needed for a quick fit."""
    for most in _MOST_VALUES, 16, 12, 8, 6, 4:
        coarse = binned(sample, most)
        if len(coarse.y) <= _MOST_CELLS or len(np.unique(coarse.x, axis=0)) <= _MOST_CELLS:
            break
    return coarse


def hard_signs(usable: Usable) -> dict[str, int]:
    """Return each variable's `Variable.sign`, by name."""
    if not usable.names:
        return {}
    x, y = (each[usable.sample.exact] for each in (usable.sample.x, usable.sample.y))
    slopes = np.linalg.lstsq(x - x.mean(axis=0), y - y.mean())[0].round(9)
    return {
        name: 1 if is_hard_when_large(name, np.exp(logs), slope) else -1
        for name, logs, slope in zip(usable.names, x.T, slopes, strict=True)
    }
