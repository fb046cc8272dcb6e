"""The ways in which a profile may depart from any law, as covariances of a Gaussian process.

A *misfit* is a weighted sum of these independent parts, where u <= 0 is as in `sweep._laws`:

- scatter, which is independent at each value;
- a random walk in u;
- a disturbance that fades from the easy end on;
- further lesser terms, smaller by x and by x^2, as the last two of a polynomial count are;
- a drift of the slope, which is a random walk that ends only beyond the hard end;
- a small error of the slope, so that no interval is narrower than real algorithms warrant;
- at most one break.
"""

import itertools
from enum import Enum
from typing import NamedTuple

import numpy as np

from sweep._laws.sample import Floats
from sweep._laws.variables import Variable


class BreakKind(Enum):
    """What changes at a break. Each value is the standard deviation of that change in ln y."""

    JUMP = 0.8  # the level, as at the edge of a cache
    KNEE = 0.9  # the slope
    START = 1.0  # below it, each value departs from the law by itself


class Break(NamedTuple):
    """A break at some value of u."""

    kind: BreakKind
    u: float

    def effect(self, u: Floats) -> Floats:
        """Return the change in ln y at u, for a break of size one. It is 0 on the hard side."""
        return (
            np.minimum(u - self.u, 0) if self.kind is BreakKind.KNEE else (u < self.u).astype(float)
        )


class MisfitPrior(NamedTuple):
    """The prior probabilities of each size in `_ROUGHNESS`, and of each kind of break."""

    roughness: tuple[float, ...]
    breaks: dict[BreakKind, float]


# The standard deviations of the scatter.
_ROUGHNESS = 0.0015, 0.005, 0.015, 0.04, 0.11, 0.3
# The other parts, with their prior probability: the random walk over one unit of u, relative to the
# scatter; the fading disturbance and the further terms, at the easy end; and the drift of the slope
# over one unit of u. To save time, only the first two entries are tried with a break.
_SMOOTH = {
    (0.3, 0, 0, 0): 0.2,
    (0.3, 0.3, 0, 0): 0.1,
    (0.3, 0, 0.12, 0): 0.27,
    (0.1, 0.05, 0, 0): 0.13,
    (1.5, 0, 0, 0): 0.13,
    (0.3, 0.02, 0, 0.012): 0.11,
    (0.3, 0.05, 0, 0.06): 0.06,
}
_FADING_RATE = 0.5  # the disturbance falls as x^-0.5
_DRIFT_END = 1.5  # the u at which the slope stops drifting; a greater one widens intervals
_SLOPE_ERROR = 0.009
# Among fewer values than these, any odd step would pass for a break.
_VALUES_FOR_BREAKS = {BreakKind.KNEE: 4, BreakKind.JUMP: 6, BreakKind.START: 7}
_AFTER_START = 5  # values that follow an irregular start
_PLACES = 10  # tried for each kind of break; more are slower

COUNTS = MisfitPrior(
    (0.25, 0.25, 0.22, 0.16, 0.08, 0.04),
    {BreakKind.JUMP: 0.003, BreakKind.KNEE: 0.003, BreakKind.START: 0.01},
)
# Caches, and libraries that switch algorithms, give timings both roughness and breaks.
TIMINGS = MisfitPrior(
    (0.04, 0.08, 0.25, 0.35, 0.2, 0.08),
    {BreakKind.JUMP: 0.15, BreakKind.KNEE: 0.1, BreakKind.START: 0.03},
)
# A trace often begins with a transient.
TRACES = MisfitPrior(COUNTS.roughness, {BreakKind.START: 0.3})
# A best value is only known to within the spacing of the values that were tried.
BEST_VALUES = MisfitPrior((0.02, 0.03, 0.1, 0.25, 0.35, 0.25), {})


class Misfits:
    """All the misfits that are tried for one variable.

    Attributes:
        breaks: The breaks that are tried.
        break_index: For each misfit, the index of its break, or -1.
        log_prior: For each misfit, the logarithm of its prior probability.
        variances: The variance of each part in each misfit, of shape (misfits, parts).
    """

    def __init__(self, variable: Variable, prior: MisfitPrior) -> None:
        self._easy_end = variable.u[0]
        places = {kind: _places(variable.u, kind) for kind in prior.breaks}
        self.breaks = [Break(kind, u) for kind in places for u in places[kind]]
        chances = [prior.breaks[each.kind] / len(places[each.kind]) for each in self.breaks]
        rows = []
        for index, chance in enumerate([1 - sum(chances), *chances], -1):
            smooth = list(_SMOOTH.items())[: None if index < 0 else 2]
            total = sum(share for _, share in smooth)
            roughness = zip(_ROUGHNESS, prior.roughness, strict=True)
            for (size, weight), ((walk, *others), share) in itertools.product(roughness, smooth):
                deviations = size, walk * size, *others, _SLOPE_ERROR
                rows.append([index, chance * weight * share / total, *deviations])
        table = np.array(rows)
        self.break_index, self.log_prior = table[:, 0].astype(int), np.log(table[:, 1])
        sizes = (self.break_index[:, None] == np.arange(len(self.breaks))) * [
            each.kind.value for each in self.breaks
        ]
        self.variances = np.hstack([table[:, 2:], sizes]) ** 2

    def parts(self, u: Floats, v: Floats) -> Floats:
        """Return each part's covariance between u and v, which are broadcast against each other."""
        u, v = np.broadcast_arrays(u, v)
        same, distance = 1.0 * (u == v), np.abs(u - v)
        walk = (np.abs(u) + np.abs(v) - distance) / 2
        fading = np.exp(-distance - _FADING_RATE * (u + v - 2 * self._easy_end))
        further = np.exp(2 * self._easy_end - u - v)
        near, far = (np.maximum(_DRIFT_END - each(u, v), 0) for each in (np.maximum, np.minimum))
        drift = near**2 * (3 * far - near) / 6
        breaks = (
            each.effect(u) * (same if each.kind is BreakKind.START else each.effect(v))
            for each in self.breaks
        )
        return np.array([same, walk, fading, further + further**2, drift, u * v, *breaks])


def _places(u: Floats, kind: BreakKind) -> Floats:
    """Return the values of u at which a break of this kind is tried."""
    if len(u) < _VALUES_FOR_BREAKS[kind]:
        return u[:0]
    middles = (u[1:] + u[:-1]) / 2
    if kind is BreakKind.JUMP:  # unlike the others, it cannot stand in for one nearby
        return middles
    if kind is BreakKind.START:
        places = middles[: len(u) - _AFTER_START]
    else:
        places = u[1:-1] if len(u) > 6 else np.sort(np.r_[u[1:-1], middles[1:-1]])
    return places[np.unique(np.linspace(0, len(places) - 1, _PLACES).round().astype(int))]
