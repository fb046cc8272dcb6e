"""The posterior over growth classes for one profile, and predictions from it.

A *component* is one shape h (`lesser_terms`) with one misfit (`misfit`). Given a component, the
profile y is Gaussian:

    y = c + a z + h + e J + misfit + noise

z is u, or e^u for an exponential. J is the derivative of h in the logarithm of the lesser term's
weight, and the Gaussian e fills the gaps in the grid of those weights. With a flat prior for c, the
likelihood of a is proportional to a normal density. So each component has a closed-form estimate of
a, its variance, and its evidence (Rasmussen and Williams, Gaussian Processes for Machine Learning,
2006, section 2.7). A class's probability is a sum over components of evidence times prior.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._laws.classes import ClassPrior, GrowthClass
from sweep._laws.lesser_terms import STEP, Shapes, shapes_for
from sweep._laws.misfit import Break, MisfitPrior, Misfits
from sweep._laws.profiles import Profile
from sweep._laws.sample import Codes, Floats

_WEIGHT_VARIANCE = (math.log(STEP) / 2) ** 2  # of e
# Components are dropped if they are this far below the best in ln(evidence), or not among the best
# so many. Keeping more is slower, and changes only the far tails.
_NEGLIGIBLE, _MOST_COMPONENTS = 12.0, 1500
# An exponential changes ln y by a from x = 0 to the hard end. Its |a| is log-uniform between these.
_LEAST_RISE, _MOST_RISE = 4.0, 400.0
_EXPONENTIALS_POWER = 1.0  # the standard deviation of the power of x that may multiply it
_LEVEL_VARIANCE = 100.0  # stands in for the flat prior of c in predictions
_SLOPE_BELOW_EASY_END = 0.3  # the standard deviation of the slope where runs are easier than any


class Prior(NamedTuple):
    """All that is assumed of a profile before it is seen."""

    classes: ClassPrior
    misfit: MisfitPrior


class Components(NamedTuple):
    """The components that matter. Each field has a value for each."""

    shape: Codes
    misfit: Codes
    is_exponential: np.ndarray
    estimate: Floats  # of a
    deviation: Floats  # its standard error
    log_evidence: Floats  # under a flat prior for a, and with the priors of the shape and misfit


class Draws(NamedTuple):
    """Draws from a posterior. Given one draw, y is normal at each point.

    Attributes:
        power: The class's power in each draw, which is infinite for an exponential.
        mean: The mean of the profile, of shape (draws, points).
        variance: Its variance, of the same shape.
    """

    power: Floats
    log_power: Codes
    mean: Floats
    variance: Floats


class Posterior:
    """The probability of every pair of a component and a class.

    Attributes:
        named: The classes with a simple power.
        weights: The probabilities, of shape (components, 1 + named classes). The first column is
            for a free power, or for an exponential if the component is one.
    """

    def __init__(self, profile: Profile, prior: Prior) -> None:
        self.profile, self.variable, self._prior = profile, profile.variable, prior.classes
        self._shapes = shapes_for(self.variable, prior.classes)
        self._misfits = Misfits(self.variable, prior.misfit)
        self.components = found = _components(profile, self._shapes, self._misfits)
        self.log_power = self._shapes.log_power[found.shape]
        self.named = list(prior.classes.named)
        powers, log_powers = np.array(self.named).T
        # Most pairs have the wrong logarithm, or a power too far away to matter.
        z = (powers - found.estimate[:, None]) / found.deviation[:, None]
        own_logs = np.where(found.is_exponential, np.nan, self.log_power)
        i, j = np.nonzero((own_logs[:, None] == log_powers) & (np.abs(z) < 7))
        named, chances = np.zeros_like(z), np.array(list(prior.classes.named.values()))
        named[i, j] = chances[j] * np.exp(-(z[i, j] ** 2) / 2) / found.deviation[i]
        named /= math.sqrt(2 * math.pi)
        free = self._continuous_prior(prior.classes.free)
        self._evidence = np.exp(found.log_evidence - found.log_evidence.max())
        weights = np.column_stack([free, named]) * self._evidence[:, None]
        self.weights = weights / weights.sum()

    def _continuous_prior(self, shares: dict[int, float]) -> Floats:
        """Return the prior density at each component's estimate, given shares by power of log."""
        found, prior = self.components, self._prior
        share = np.sum([p * (self.log_power == b) for b, p in shares.items()], axis=0)
        size = np.hypot(found.estimate, found.deviation)
        rise = special.ndtr((np.abs(found.estimate) - _LEAST_RISE) / found.deviation)
        rise *= np.where(found.estimate > 0, *prior.exponential)
        rise /= np.maximum(size, _LEAST_RISE) * math.log(_MOST_RISE / _LEAST_RISE)
        return np.where(found.is_exponential, rise, share * prior.density(found.estimate)) + 1e-300

    def probability(self, low: float, high: float, log_powers: range = range(-9, 9)) -> float:
        """Return the probability that low <= power <= high, with one of these powers of log."""
        named = [low <= a <= high and b in log_powers for a, b in self.named]
        free = self.weights[:, 0] * np.isin(self.log_power, log_powers)
        within = self._below(high, inclusive=True) - self._below(low, inclusive=False)
        return float(self.weights[:, 1:].sum(axis=0) @ named + free @ within)

    def _below(self, power: float, *, inclusive: bool) -> Floats:
        """Return, for each component, the probability that its free power lies below this one."""
        found = self.components
        infinite = np.copysign(np.inf, found.estimate)
        exponential = infinite <= power if inclusive else infinite < power
        normal = special.ndtr((power - found.estimate) / found.deviation)
        return np.where(found.is_exponential, exponential, normal)

    def ranking(self, tolerance: float) -> list[tuple[GrowthClass, float]]:
        """Return the classes with their probabilities, the most probable first.

        All free powers with one power of the logarithm count as one class, at their median. Those
        within `tolerance` of the most probable simple power count towards that one instead.
        """
        found, chances = self.components, self.weights.sum(axis=0)[1:]
        ranked = dict(zip(self.named, chances.tolist(), strict=True))
        for sign in 1, -1:
            rows = found.is_exponential & (sign * found.estimate > 0)
            ranked[GrowthClass(sign * math.inf)] = self.weights[rows, 0].sum()
        simplest = self.named[int(chances.argmax())]
        for b in self._prior.free:
            weights = self.weights[:, 0] * ((self.log_power == b) & ~found.is_exponential)
            if weights.sum() < 1e-6:
                continue
            powers, mass = self._histogram(weights)
            if b == simplest.log_power:
                near = np.abs(powers - simplest.power) <= tolerance
                ranked[simplest] += mass[near].sum()
                mass[near] = 0
            median = powers[np.searchsorted(mass.cumsum(), mass.sum() / 2)]
            free = GrowthClass(round(float(median), 2), b)
            ranked[free] = ranked.get(free, 0) + mass.sum()
        return sorted(ranked.items(), key=lambda item: -item[1])

    def _histogram(self, weights: Floats) -> tuple[Floats, Floats]:
        """Return sorted powers and their masses, which stand for a mixture of the components."""
        rows = np.flatnonzero(weights > 1e-6 * weights.max())
        found, nodes = self.components, special.ndtri((np.arange(12) + 0.5) / 12)
        powers = (found.estimate[rows, None] + found.deviation[rows, None] * nodes).ravel()
        order = np.argsort(powers)
        return powers[order], np.repeat(weights[rows] / len(nodes), len(nodes))[order]

    def interval(self) -> tuple[float, float]:
        """Return a 95% interval for the power, under a prior that prefers no simple power.

        With that preference an interval would shrink to a point, and miss a power such as 1.55.
        """
        found, shares = self.components, dict(self._prior.free)
        for growth, chance in self._prior.named.items():
            shares[growth.log_power] = shares.get(growth.log_power, 0) + chance
        weights = self._evidence * self._continuous_prior(shares)
        weights /= weights.sum()
        decaying = weights[found.is_exponential & (found.estimate < 0)].sum()
        rows = ~found.is_exponential & (weights > 1e-7)
        mean, deviation, weights = found.estimate[rows], found.deviation[rows], weights[rows]

        def quantile(share: float) -> float:
            if not 0 < share - decaying < weights.sum():
                return math.copysign(math.inf, share - decaying)
            low, high = (mean - 5 * deviation).min(), (mean + 5 * deviation).max()
            while high - low > 1e-3:
                middle = (low + high) / 2
                if decaying + weights @ special.ndtr((middle - mean) / deviation) < share:
                    low = middle
                else:
                    high = middle
            return float((low + high) / 2)

        return quantile(0.025), quantile(0.975)

    def roughness(self) -> Floats:
        """Return the typical variances of the misfit's scatter, and of its random walk."""
        logs = np.log(self._misfits.variances[self.components.misfit, :2])
        return np.asarray(np.exp(self.weights.sum(axis=1) @ logs))

    def likeliest_break(self) -> tuple[Break | None, float]:
        """Return the most probable break, and the probability that there is one of its kind."""
        breaks = self._misfits.breaks
        index = self._misfits.break_index[self.components.misfit]
        chances = np.bincount(index + 1, self.weights.sum(axis=1), len(breaks) + 1)[1:]
        if not breaks:
            return None, 0.0
        best = breaks[int(chances.argmax())]
        return best, float(chances @ [each.kind is best.kind for each in breaks])

    def draw(self, u: Floats, count: int, random: np.random.Generator) -> Draws:
        """Return so many independent draws of the profile at these values of u.

        Below the easy end, where lesser terms mean nothing, each goes on as a straight line. If
        that line runs against the profile as a whole, it is level instead.
        """
        known, found = self.variable.u, self.components
        chosen = np.searchsorted(self._cumulative, (np.arange(count) + random.random()) / count)
        rows, column = np.divmod(random.permutation(chosen), self.weights.shape[1])
        free = found.estimate[rows] + found.deviation[rows] * random.normal(size=count)
        a = np.where(column > 0, np.array(self.named)[column - 1, 0], free)
        exponential = found.is_exponential[rows]

        points = np.r_[known, np.maximum(u, known[0])]
        shape, tangent = self._shapes.part(found.shape[rows]).at(self.variable, points)
        trend = shape + a[:, None] * np.where(exponential[:, None], np.exp(points), points)
        # These are the Gaussian parts of rank one, besides the level.
        lines = math.sqrt(_WEIGHT_VARIANCE) * tangent
        lines += _EXPONENTIALS_POWER * np.outer(exponential, points)
        variances, size = self._misfits.variances[found.misfit[rows]], len(known)
        across = np.tensordot(variances, self._misfits.parts(known[:, None], points), 1)
        across += _LEVEL_VARIANCE + lines[:, :size, None] * lines[:, None]
        own = variances @ self._misfits.parts(points, points) + _LEVEL_VARIANCE + lines**2
        residuals = self.profile.y - trend[:, :size]
        level = residuals.mean(axis=1, keepdims=True)
        gains = np.linalg.solve(across[:, :, :size] + self.profile.noise, across)
        mean = trend + level + np.einsum("dk,dkp->dp", residuals - level, gains)
        variance = np.maximum(own - (gains * across).sum(axis=1), 0)

        slope = (mean[:, 1] - mean[:, 0]) / (known[1] - known[0])
        slope *= slope * (mean[:, size - 1] - mean[:, 0]) > 0
        below = np.minimum(u - known[0], 0)
        mean = mean[:, size:] + np.outer(slope, below)
        variance = variance[:, size:] + (_SLOPE_BELOW_EASY_END * below) ** 2
        power = np.where(exponential, np.copysign(np.inf, a), a)
        return Draws(power, self.log_power[rows], mean, variance)

    @cached_property
    def _cumulative(self) -> Floats:
        total = self.weights.ravel().cumsum()
        return total / total[-1]


def _components(profile: Profile, shapes: Shapes, misfits: Misfits) -> Components:
    """Return the components that have more than negligible evidence."""
    u = profile.variable.u
    covariances = np.tensordot(misfits.variances, misfits.parts(u[:, None], u), 1) + profile.noise
    precisions, log_determinants = _without_level(covariances)
    log_prior = misfits.log_prior - log_determinants / 2
    offsets, tangents = shapes.at(profile.variable, u)
    residuals = profile.y - offsets
    # Taking out a rough line first keeps the sums of squares from cancelling.
    rough = (residuals[:, -1] - residuals[:, 0]) / -u[0]
    residuals -= residuals[:, -1:] + np.outer(rough, u)
    unbroken = misfits.break_index < 0
    plain = np.flatnonzero((shapes.weight == 0) & (shapes.log_power == 0))
    # To save time, a break is not tried beside a lesser term that is negative or fades slowly.
    overheads = (shapes.weight >= 0) & (shapes.gap % 1 == 0) & np.isin(shapes.log_power, (0, 1))
    blocks = []
    for masks in (unbroken, np.ones_like(overheads)), (~unbroken, overheads):
        rows, columns = map(np.flatnonzero, masks)
        fit = _regress(precisions[rows], residuals[columns], tangents[columns], _WEIGHT_VARIANCE, u)
        log_evidence = fit.log_evidence + log_prior[rows, None] + shapes.log_prior[columns]
        blocks.append((rows, columns, False, fit.estimate + rough[columns], fit, log_evidence))
    y = profile.y[None] - profile.y[-1]
    fit = _regress(precisions, y, u[None], _EXPONENTIALS_POWER**2, np.exp(u))
    every = np.arange(len(precisions))
    blocks.append((every, plain, True, fit.estimate, fit, fit.log_evidence + log_prior[:, None]))

    # An exponential's prior may be far smaller than a power's, so each is pruned by itself.
    best = max(block[-1].max(initial=-np.inf) for block in blocks[:2])
    parts = []
    for rows, columns, is_exponential, estimate, fit, log_evidence in blocks:
        floor = max(best, log_evidence.max(initial=-np.inf)) - _NEGLIGIBLE
        kept = np.flatnonzero(log_evidence > floor)
        if len(kept) > _MOST_COMPONENTS:
            kept = kept[
                np.argpartition(-log_evidence.flat[kept], _MOST_COMPONENTS)[:_MOST_COMPONENTS]
            ]
        i, j = np.divmod(kept, len(columns))
        kind, deviation = np.full(len(i), is_exponential), fit.information[i, j] ** -0.5
        parts.append((columns[j], rows[i], kind, estimate[i, j], deviation, log_evidence[i, j]))
    return Components(*map(np.concatenate, zip(*parts, strict=True)))


def _without_level(covariances: Floats) -> tuple[Floats, Floats]:
    """Integrate a constant out of Gaussians with covariances C, of shape (misfits, L, L).

    Return the precisions P = C^-1 - C^-1 1 1' C^-1 / (1' C^-1 1), and ln(det C * 1' C^-1 1).
    """
    inverses = np.linalg.inv(covariances)
    sums = inverses.sum(axis=2)
    totals = sums.sum(axis=1)
    precisions = inverses - sums[:, :, None] * sums[:, None] / totals[:, None, None]
    return precisions, np.linalg.slogdet(covariances)[1] + np.log(totals)


class _Regression(NamedTuple):
    """The results of `_regress`, each of shape (misfits, shapes)."""

    estimate: Floats
    information: Floats
    log_evidence: Floats


def _regress(
    precisions: Floats, y: Floats, lines: Floats, variance: float, z: Floats
) -> _Regression:
    """Fit y = a z + e J + error, for each precision P of the error and each row y and J of `lines`.

    e is normal with this variance v. By the Sherman-Morrison formula, it turns the inner product
    into <p, q> = p'Pq - (p'PJ)(J'Pq) / (1/v + J'PJ). Then a has the estimate <z, y> / <z, z>, and

        -2 ln(evidence) = <y, y> - <z, y>^2 / <z, z> + ln <z, z> + ln(1 + v J'PJ) + a constant
    """
    flat = precisions.reshape(len(precisions), len(z) ** 2)

    def product(p: Floats, q: Floats) -> Floats:
        return np.asarray(flat @ (p[:, :, None] * q[:, None]).reshape(len(p), -1).T)

    pz = precisions @ z
    spread, jy, jz = 1 / variance + product(lines, lines), product(lines, y), pz @ lines.T
    zz = np.maximum((pz @ z)[:, None] - jz**2 / spread, 1e-12)
    zy = pz @ y.T - jz * jy / spread
    estimate = zy / zz
    squares = product(y, y) - jy**2 / spread - zy * estimate
    return _Regression(estimate, zz, -(squares + np.log(zz * spread * variance)) / 2)
