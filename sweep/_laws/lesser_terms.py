"""The logarithms and lesser terms that a profile may have beside its power, on a grid.

With s = t / t(hard end), and u and t as in `sweep._laws`, one *shape* is

    h(u) = ln(s^b + w e^(-d u) s^m)

The lesser term is smaller than the leading one by the power d, and has no logarithm (m = 0); or it
has the same power (d = 0) and one logarithm fewer (m = b - 1). Its weight w, of either sign, is
its size relative to the leading term at the hard end.
"""

import math
from typing import NamedTuple

import numpy as np

from sweep._laws.classes import ClassPrior
from sweep._laws.sample import Codes, Floats
from sweep._laws.variables import Variable

# The powers d, with their prior weights.
GAPS = {1 / 3: 0.08, 1 / 2: 0.17, 1: 0.35, 3 / 2: 0.08, 2: 0.17, 3: 0.12, 4: 0.03}
_NO_LESSER = 0.25  # the prior probability of no lesser term
_SLOW_LESSER = 1.0  # the weight, beside those of `GAPS`, of d = 0 in a class with a logarithm
# The grid of a lesser term's size relative to the leading term at the easy end. Neighbours differ
# by the factor `STEP`; a smaller one is slower, and follows exact counts more closely.
STEP = 1.6
_NEGATIVE = -np.array([0.03, 0.05, 0.08, 0.13, 0.2, 0.3, 0.42, 0.55, 0.68, 0.8, 0.9])
_POSITIVE = 0.03 * STEP ** np.arange(50)
# The prior of a size falls as this power of it. A greater one makes a large overhead less likely.
_SIZE_DECAY = 0.15
# A lesser term may be this large at the hard end, though it is unlikely above `_FADED`. Greater
# values find a leading term that is only emerging, but widen every interval.
_HEAVIEST, _FADED = 4.0, 0.2
# Near x = 1, ln x acts as a power that depends on the unit of x. So it is held above the first of
# these, and it is considered only if it reaches the second.
LEAST_LOGARITHM, _LEAST_HARD_LOGARITHM = 0.4, 1.5


def allows_logarithms(variable: Variable) -> bool:
    """Return whether ln x, or ln(1/x), is positive throughout and large enough to mean anything."""
    return bool(variable.t[0] > -1e-9 and variable.t[-1] > _LEAST_HARD_LOGARITHM)


class Shapes(NamedTuple):
    """Many shapes, each with its b, w, d and m, and the logarithm of its prior given b."""

    log_power: Codes
    weight: Floats
    gap: Floats
    lesser_log_power: Codes
    log_prior: Floats

    def part(self, rows: Codes) -> "Shapes":
        """Return these shapes alone."""
        return Shapes(*(field[rows] for field in self))  # type: ignore[arg-type]

    def at(self, variable: Variable, u: Floats) -> tuple[Floats, Floats]:
        """Return h and its derivative in ln |w|, both of shape (shapes, points)."""
        t = np.maximum(np.r_[u, 0] + variable.t[-1], LEAST_LOGARITHM)
        log_s = np.log(t[:-1] / t[-1])
        fewer = self.lesser_log_power - self.log_power
        log_ratio = np.outer(fewer, log_s) - np.outer(self.gap, u)
        ratio = self.weight[:, None] * np.exp(np.minimum(log_ratio, 300))
        return np.outer(self.log_power, log_s) + np.log1p(ratio), ratio / (1 + ratio)


def shapes_for(variable: Variable, prior: ClassPrior) -> Shapes:
    """Return the shapes for every power of the logarithm that the prior and the variable allow."""
    has_logarithms = allows_logarithms(variable)
    log_powers = {*prior.free, *(each.log_power for each in prior.named)} if has_logarithms else {0}
    easy, hard = np.maximum(variable.t[[0, -1]], LEAST_LOGARITHM)
    sizes = np.r_[_NEGATIVE, _POSITIVE]
    blocks = []
    for b in sorted(log_powers):
        # A negative b occurs only in y over a claim, whose lesser terms are divided by it too.
        terms = [(gap, min(b, 0), share) for gap, share in GAPS.items()]
        if has_logarithms:
            terms.append((0, b - 1, _SLOW_LESSER if b else prior.slow_lesser))
        total = sum(share for *_, share in terms)
        blocks.append(np.array([[b, 0, 0, 0, _NO_LESSER]]).T)
        for gap, m, share in terms:
            weights = sizes * math.exp(gap * variable.u[0]) * (easy / hard) ** (b - m)
            chances = (1 + np.abs(sizes)) ** -_SIZE_DECAY / (1 + (weights / _FADED) ** 2)
            kept = weights < _HEAVIEST
            chances *= (1 - _NO_LESSER) * share / total / chances[kept].sum()
            blocks.append(np.array(np.broadcast_arrays(b, weights, gap, m, chances))[:, kept])
    log_power, weight, gaps, lesser_log_power, chance = np.hstack(blocks)
    return Shapes(log_power.astype(int), weight, gaps, lesser_log_power.astype(int), np.log(chance))
