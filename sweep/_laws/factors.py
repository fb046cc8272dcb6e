"""The ways in which y may depend on one variable.

A factor gives its logarithm as a function of v = ln(x / x at the hard end), for a whole batch of
parameter vectors at once. Its first parameter is always the leading exponent.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sweep._laws.sample import Floats
from sweep._laws.steps import Variable

STEEPEST = 30.0
FAINTEST = -80.0  # the logarithm of a lesser term's weight
# A power over a constant still leads where it is a fifth of y at the hard end.
HEAVIEST_CONSTANT = math.log(4)
_BEYOND = 1.0  # how far an exponent may lie outside the measured slopes
_STEEPEST_STEP = 3.0  # or else by how much its term's logarithm may change in the last step
_PLACES = 8  # tried for a jump or a knee
# Near x = 1, ln x acts as a power that depends on x's unit. It must be this large at either end.
_LEAST_LOGARITHMS = 0.4, 4.0

Logs = tuple[Floats, Sequence[Floats | float]]  # values, and their derivative in each parameter
Rows = list[list[float]]


def number(logarithm: float) -> str:
    return f"{math.exp(min(logarithm, 700)):.3g}"


def power(name: str, exponent: float) -> str:
    return f"{name}^{exponent:z.2f}"


def added(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The logarithm of a sum of two terms, and the first one's share."""
    total = np.logaddexp(first, second)
    return total, np.exp(first - total)


@dataclass(frozen=True, eq=False)
class Power:
    """x^p. `slopes` are the measured ones, easy end first, and seed the search."""

    variable: Variable
    slopes: Floats

    # What a factor must gain in chi-squared before it is preferred to a pure power. Each is set
    # so that noise alone brings it in once or twice in a hundred fits.
    penalty: ClassVar[float] = 0.0
    constants: ClassVar[int] = 1
    description: ClassVar[str] = "a power"
    takes_overhead: ClassVar[bool] = False  # whether it is also tried with a constant beside it

    @property
    def is_possible(self) -> bool:
        return True

    @property
    def _last_slope(self) -> float:
        return float(self.slopes[-max(len(self.slopes) // 4, 1) :].mean())

    def shows(self, exponent: float) -> bool:
        """Whether the data can show it. A steeper term would be seen at the last value alone."""
        near = self.slopes.min() - _BEYOND <= exponent <= self.slopes.max() + _BEYOND
        return bool(near or abs(exponent * self.variable.depths[-2]) <= _STEEPEST_STEP)

    def starts(self) -> Rows:
        return [[self._last_slope]]

    def bounds(self) -> Rows:
        return [[-STEEPEST, STEEPEST]]

    def logs(self, theta: Floats, v: Floats) -> Logs:
        """`theta` is (parameters, batch, 1), and `v` is (cells,)."""
        return theta[0] * v, [v]

    def formula(self, theta: Floats) -> tuple[float, str]:
        """The logarithm of a constant, and the text that it multiplies."""
        return -theta[0] * self.variable.hard, power(self.variable.name, theta[0])

    def lasting_slope(self, theta: Floats, start: float, end: float) -> float:
        """Between two values of v, of the part that lasts: without lesser terms or a break."""
        return float(theta[0])


def _logarithm(variable: Variable) -> str:
    return f"ln({'' if variable.sign > 0 else '1/'}{variable.name})"


class PowerLogarithm(Power):
    """x^p ln x, or x^p ln(1/x) where small values are the hard ones. It also mixes into others."""

    penalty, description = 3.5, "a power with a logarithm"
    order: ClassVar[int] = 1
    takes_overhead = True

    @property
    def is_possible(self) -> bool:
        ends = self.variable.sign * self.variable.levels[[0, -1]]
        return super().is_possible and bool((ends > _LEAST_LOGARITHMS).all())

    def _own_logs(self, v: Floats) -> Floats:
        return self.order * np.log(np.maximum(1 + v / self.variable.hard, 1e-9))

    def logs(self, theta: Floats, v: Floats) -> Logs:
        logs, derivatives = super().logs(theta, v)
        return logs + self._own_logs(v), derivatives

    def lasting_slope(self, theta: Floats, start: float, end: float) -> float:
        return float(theta[0] + np.diff(self._own_logs(np.array([start, end])))[0] / (end - start))

    def formula(self, theta: Floats) -> tuple[float, str]:
        constant, text = super().formula(theta)
        constant -= self.order * math.log(abs(self.variable.hard))
        return constant, f"{text}·{_logarithm(self.variable)}{'^2' * (self.order == 2)}"


class PowerSquaredLogarithm(PowerLogarithm):
    penalty, order = 8.0, 2


class Logarithm(Power):
    """a + b ln x. Its exponent is held at 0."""

    penalty, description = 3.0, "a logarithmic law"

    def starts(self) -> Rows:
        return [[0, share / -self.variable.depths[0]] for share in (0.3, 0.9)]

    def bounds(self) -> Rows:
        return [[0, 0], [1e-6, (1 - 1e-6) / -self.variable.depths[0]]]

    def logs(self, theta: Floats, v: Floats) -> Logs:
        inner = np.maximum(1 + theta[1] * self.variable.sign * v, 1e-9)
        return np.log(inner), [0.0, self.variable.sign * v / inner]

    def lasting_slope(self, theta: Floats, start: float, end: float) -> float:
        return float(np.diff(self.logs(theta, np.array([start, end]))[0])[0] / (end - start))

    def formula(self, theta: Floats) -> tuple[float, str]:
        shift = 1 / theta[1] - self.variable.sign * self.variable.hard
        if abs(shift) < 0.005:
            return math.log(theta[1]), _logarithm(self.variable)
        return math.log(
            theta[1]
        ), f"({_logarithm(self.variable)} {'+-'[int(shift < 0)]} {abs(shift):.3g})"


class ConstantAndPower(Power):
    """x^p + e^w."""

    penalty, constants, description = 6.0, 2, "a constant plus a power"

    def starts(self) -> Rows:
        p, span = self._last_slope, -self.variable.depths[0]
        return [[p, -abs(p) * span - 1], [1.2 * p, -abs(p) * span / 2], [2 * p, 0]]

    def bounds(self) -> Rows:
        return [*super().bounds(), [FAINTEST, HEAVIEST_CONSTANT]]

    def logs(self, theta: Floats, v: Floats) -> Logs:
        total, share = added(theta[0] * v, theta[1])
        return total, [share * v, 1 - share]

    def formula(self, theta: Floats) -> tuple[float, str]:
        constant, text = super().formula(theta)
        return constant, f"({text} + {number(theta[1] - constant)})"


class TwoPowers(Power):
    """x^p + e^w x^q, of which the first is the greater at the hard end."""

    penalty, constants, description = 10.0, 3, "a sum of two powers"
    takes_overhead = True

    def starts(self) -> Rows:
        p, sign, span = self._last_slope, self.variable.sign, -self.variable.depths[0]
        fading = [(0.5, 0), (1, -span / 2), (1, -span), (2.5, -1.8 * span)]
        return [[p, w, p - sign * gap] for gap, w in (*fading, (-1.5, -1.5))]

    def bounds(self) -> Rows:
        # Unbounded, a steep lesser term would explain away any one odd point at either end.
        lesser = [self.slopes.min() - _BEYOND, self.slopes.max() + _BEYOND]
        return [*super().bounds(), [FAINTEST, 0], lesser]

    def logs(self, theta: Floats, v: Floats) -> Logs:
        total, share = added(theta[0] * v, theta[1] + theta[2] * v)
        return total, [share * v, 1 - share, (1 - share) * v]

    def formula(self, theta: Floats) -> tuple[float, str]:
        constant, text = super().formula(theta)
        lesser = number(theta[1] - theta[2] * self.variable.hard - constant)
        return constant, f"({text} + {lesser}·{power(self.variable.name, theta[2])})"


class _Broken(Power):
    """Its parameters are p, the size of the break, and its depth below the hard end."""

    constants = 3

    @property
    def is_possible(self) -> bool:
        return len(self.variable.levels) > 2

    def _place(self, theta: Floats) -> tuple[str, str]:
        """The value at the break, and the condition that holds on its hard side."""
        name, sign = self.variable.name, self.variable.sign
        value = f"{float(number(self.variable.hard + sign * theta[2])):g}"
        return value, f"{name} {'>' if sign > 0 else '<'} {value}"

    @property
    def _gaps(self) -> Floats:
        return (self.variable.depths[1:] + self.variable.depths[:-1]) / 2


class Jump(_Broken):
    """x^p, times a constant from some value on."""

    penalty, description = 10.5, "a power with a jump"

    @property
    def is_possible(self) -> bool:
        return len(self.variable.levels) > 5  # among fewer, any odd step would pass for one

    def starts(self) -> Rows:
        odd = np.abs((self.slopes - np.median(self.slopes)) * np.diff(self.variable.depths))
        return [[self._last_slope, 0, gap] for gap in self._gaps[np.argsort(-odd)[:_PLACES]]]

    def bounds(self) -> Rows:
        return [*super().bounds(), [-np.inf, np.inf], [-np.inf, 0]]

    def logs(self, theta: Floats, v: Floats) -> Logs:
        before = 1.0 * (self.variable.sign * v < theta[2])
        return theta[0] * v - theta[1] * before, [v, -before, 0.0]

    def formula(self, theta: Floats) -> tuple[float, str]:
        constant, text = super().formula(theta)
        return constant - theta[1], f"{text}·({number(theta[1])} if {self._place(theta)[1]} else 1)"


class Knee(_Broken):
    """One power up to some value, and x^p from there on."""

    penalty, description = 11.0, "a power with a knee"

    def starts(self) -> Rows:
        chosen = np.unique(np.linspace(0, len(self._gaps) - 1, _PLACES).round().astype(int))
        return [[self._last_slope, 0, gap] for gap in self._gaps[chosen]]

    def bounds(self) -> Rows:
        return [*super().bounds(), [-np.inf, np.inf], list(self.variable.depths[[1, -2]])]

    def logs(self, theta: Floats, v: Floats) -> Logs:
        before = np.minimum(self.variable.sign * v - theta[2], 0)
        return theta[0] * v + theta[1] * before, [v, before, -theta[1] * (before < 0)]

    def formula(self, theta: Floats) -> tuple[float, str]:
        (value, beyond), sign = self._place(theta), self.variable.sign
        exponents = f"{theta[0]:z.2f} if {beyond} else {theta[0] + sign * theta[1]:z.2f}"
        return theta[0] * sign * theta[2], f"({self.variable.name}/{value})^({exponents})"


# After a break, few values are left to tell n^1.08 from n ln n, so both must be on offer.
class JumpLogarithm(PowerLogarithm, Jump):
    penalty, description = Jump.penalty + PowerLogarithm.penalty, Jump.description
    takes_overhead = False


class KneeLogarithm(PowerLogarithm, Knee):
    penalty, description = Knee.penalty + PowerLogarithm.penalty, Knee.description
    takes_overhead = False

    @property
    def is_possible(self) -> bool:
        return super().is_possible and len(self.variable.levels) > 5


FACTORS = (
    Power,
    Logarithm,
    PowerLogarithm,
    ConstantAndPower,
    PowerSquaredLogarithm,
    TwoPowers,
    Jump,
    Knee,
    JumpLogarithm,
    KneeLogarithm,
)
