"""The mean of ln y at each point of the grid, free of the instances' own levels."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from sweep._laws.sample import Codes, Floats, Mask, Sample, above, dense, means

_ROUNDS, _SETTLED = 300, 1e-7


@dataclass(frozen=True, eq=False)
class Cells:
    x: Floats  # (cells, variables), logarithms
    y: Floats
    counts: Floats  # instances in each
    exact: Mask  # in the others no instance finished, and y is a lower bound
    noise: float  # the variance of one instance's value about a curve with its own slopes
    freedom: int  # of `noise`
    clumping: Floats  # for each variable, how much noisier than that the means along it are
    _cell: Codes
    _instance: Codes
    _deviations: Floats  # of each instance's value from its cell and its level

    def margin(self, weights: Floats) -> float:
        """Half the 95% interval of weights @ y, from how the instances differ in it."""
        if (count := int(self._instance.max()) + 1) < 2:
            return math.nan
        pulls = np.bincount(self._instance, (weights / self.counts)[self._cell] * self._deviations)
        return float(special.stdtrit(count - 1, 0.975) * math.sqrt(count * pulls.var(ddof=1)))


def cells_of(sample: Sample) -> Cells:
    """Repeats of an instance are averaged first. Bounds enter by EM, as in a Tobit model."""
    # An instance with no finished run has no level, and so says nothing of the shape.
    sample = sample.part(np.isin(sample.instance, sample.instance[sample.exact]))
    x, cell = np.unique(sample.x, axis=0, return_inverse=True)
    pairs, pair = np.unique(sample.instance * len(x) + cell.ravel(), return_inverse=True)
    instance, cell = np.divmod(pairs, len(x))
    y, exact = means(pair, sample.y), np.bincount(pair, sample.exact) > 0
    known = np.bincount(cell, exact) > 0
    used = known[cell]
    levels, filled = _levelled(dense(cell[used]), instance[used], y[used], exact[used])
    y[used] = filled
    y -= levels[instance]
    mean = means(cell, y)
    counts = np.bincount(cell, exact | ~used).astype(np.float64)
    cell, instance, deviations = cell[exact], instance[exact], (y - mean[cell])[exact]
    noise, freedom = _noise(x[cell], instance, deviations, int(known.sum()))
    clumping = np.array([_clumping(v, instance, deviations, noise) for v in x[cell].T])
    return Cells(x, mean, counts, known, noise, freedom, clumping, cell, instance, deviations)


def _levelled(cell: Codes, instance: Codes, y: Floats, exact: Mask) -> tuple[Floats, Floats]:
    """Each instance's level, and y with the expected values in place of its bounds."""
    levels, filled = np.zeros(instance.max() + 1), y.copy()
    freedom, unexplained = max(len(y) - cell.max() - len(levels), 1), 0.0
    for _ in range(_ROUNDS):
        mean, before = means(cell, filled - levels[instance])[cell], filled - levels[instance]
        levels = means(instance, filled - mean)
        if not exact.all():
            misses = filled - (fitted := mean + levels[instance])
            sigma = max(math.sqrt((misses @ misses + unexplained) / freedom), 1e-6)
            filled[~exact], unexplained = above(y[~exact], fitted[~exact], sigma)
        if np.abs(filled - levels[instance] - before).max() < _SETTLED:
            break
    return levels - levels.mean(), filled


def _clumping(x: Floats, instance: Codes, deviations: Floats, noise: float) -> float:
    """An instance that is hard at one n tends to be so at every eps, which can look like a bend."""
    levels = dense(x)
    pair = dense(instance * len(levels) + levels)
    first = np.unique(pair, return_index=True)[1]
    own = _noise(x[first, None], instance[first], means(pair, deviations), int(levels.max()) + 1)
    return max(own[0] * len(pair) / len(first) / noise, 1.0) if noise else 1.0


def _noise(x: Floats, instance: Codes, deviations: Floats, cells: int) -> tuple[float, int]:
    freedom = len(deviations) - cells - (others := int(instance.max()))
    rest = deviations - means(instance, deviations)[instance]
    if freedom > others * x.shape[1]:
        freedom -= others * x.shape[1]
        for column in x.T:
            column = column - means(instance, column)[instance]
            slopes = means(instance, column * rest) / np.maximum(means(instance, column**2), 1e-12)
            rest = rest - slopes[instance] * column
    if freedom <= 0 or rest @ rest < 1e-20:  # instances that differ by a factor show no noise
        return 0.0, 0
    return float(rest @ rest / freedom), freedom
