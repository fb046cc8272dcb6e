"""Growth classes such as n log n: their names, and how probable each is before any run."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from sweep._laws.sample import Floats
from sweep._laws.variables import Variable

_CONSTANT, _EXPONENTIALS = "constant", ("exponential", "exponential decay")


class GrowthClass(NamedTuple):
    """The growth e^(power t) t^log_power, where t is ln x, or ln(1/x) if small x are hard.

    An infinite power stands for an exponential, which decays if the power is negative.
    """

    power: float
    log_power: int = 0

    @property
    def is_exponential(self) -> bool:
        """Whether it is an exponential."""
        return math.isinf(self.power)

    def name(self, variable: Variable) -> str:
        """Return text such as "n log n", "1/eps^2", "n^1.37" or "exponential"."""
        if self.is_exponential:
            return _EXPONENTIALS[int(self.power < 0)]
        x, exponent = variable.name, variable.sign * self.power
        above: list[str] = []
        below: list[str] = []
        if exponent:
            size = exponent_text(abs(exponent))
            (above if exponent > 0 else below).append(
                {"1": x, "0.5": f"sqrt({x})"}.get(size, f"{x}^{size}")
            )
        if self.log_power:
            log = "log" if abs(self.log_power) == 1 else f"log^{abs(self.log_power)}"
            argument = f" {x}" if variable.sign > 0 else f"(1/{x})"
            (above if self.log_power > 0 else below).append(log + argument)
        if not below:
            return " ".join(above) or _CONSTANT
        numerator = " ".join(above) or "1"
        if " " in numerator:
            numerator = f"({numerator})"
        return f"{numerator}/{below[0] if len(below) == 1 else '(' + ' '.join(below) + ')'}"


def product_name(names: Mapping[str, str]) -> str:
    """Return one name for the classes of several variables, such as "kappa · log(1/eps)"."""
    known = {variable: name for variable, name in names.items() if name}
    if len(known) < 2:
        return "".join(known.values())
    factors = (
        f"{name} in {variable}" if name in _EXPONENTIALS else name
        for variable, name in known.items()
        if name != _CONSTANT
    )
    return " · ".join(factors) or _CONSTANT


def exponent_text(exponent: float) -> str:
    """Return an exponent with up to two decimals, or as a fraction such as "(4/3)"."""
    thirds = Fraction(round(3 * exponent), 3)
    if thirds.denominator == 3 and math.isclose(thirds, exponent):
        return f"({thirds})"
    return f"{round(exponent, 2):zg}"


class ClassPrior(NamedTuple):
    """A prior over growth classes. Its three kinds of class have a total probability of one.

    Attributes:
        named: The probability of each class that has a simple power.
        free: For each power of the logarithm, the probability of a power that is any real number.
            Such a power has a Cauchy distribution with this `centre` and `scale`.
        exponential: The probabilities of exponential growth and of exponential decay.
        slow_lesser: The weight, among the lesser terms of a class with no logarithm, of one that is
            smaller by only a logarithm.
    """

    named: dict[GrowthClass, float]
    free: dict[int, float]
    centre: float
    scale: float
    exponential: tuple[float, float]
    slow_lesser: float

    def density(self, powers: Floats) -> Floats:
        """Return the density of a free power."""
        return np.asarray(
            1 / (math.pi * self.scale * (1 + ((powers - self.centre) / self.scale) ** 2))
        )


# Relative weights of the simple powers, by how often the analysis of algorithms meets them. A
# greater weight names a class from noisier runs, but also takes more of its neighbours for it.
_POWERS: dict[float, float] = {0: 0.6, 1: 1, 2: 1, 3: 0.6, 4: 0.25, 5: 0.08, 6: 0.05}
_POWERS_OF_ROOTS = {1 / 2: 0.6, 3 / 2: 0.35, 5 / 2: 0.15, 7 / 2: 0.04, 1 / 4: 0.05, 3 / 4: 0.03}
_POWERS_OF_ROOTS |= {1 / 3: 0.08, 2 / 3: 0.08, 4 / 3: 0.04, 5 / 3: 0.02}
# The weights of log x and of its square, relative to the power alone.
_LOGARITHMS: dict[float, tuple[float, float]] = {0: (1.0, 0.15), 1: (0.6, 0.06)}
_OTHER_LOGARITHMS, _LOGARITHMS_OF_ROOTS = (0.2, 0.01), (0.012, 0.001)


def _simple_classes(rising: float, falling: float) -> dict[GrowthClass, float]:
    """Return the named classes, with these total probabilities for growth and for decay."""
    weights = {}
    for power, weight in {**_POWERS, **_POWERS_OF_ROOTS}.items():
        usual = _OTHER_LOGARITHMS if power in _POWERS else _LOGARITHMS_OF_ROOTS
        for log_power, factor in enumerate([1, *_LOGARITHMS.get(power, usual)]):
            weights[GrowthClass(power, log_power)] = weight * factor
    decays = {GrowthClass(-a): w for (a, b), w in weights.items() if a and not b}
    return {
        growth: total * weight / sum(group.values())
        for group, total in [(weights, rising), (decays, falling)]
        for growth, weight in group.items()
    }


# For an output such as iterations or seconds, which most often rises with hardness.
OUTPUT = ClassPrior(_simple_classes(0.72, 0.08), {0: 0.165, 1: 0.005}, 1, 2, (0.025, 0.005), 0.02)
# For an error along a solver's steps, which falls as a power or at a linear rate.
TRACE = ClassPrior(_simple_classes(0.1, 0.35), {0: 0.2}, -1, 2, (0.05, 0.3), 0.02)
# For the best value of a parameter, which is as likely to fall as to rise.
BEST_VALUE = ClassPrior(_simple_classes(0.4, 0.3), {0: 0.298}, 0, 1, (0.001, 0.001), 0.02)
# For y over a claim, which is constant if the claim is tight.
RATIO = ClassPrior(
    {GrowthClass(0, b): p for b, p in {0: 0.4, 1: 0.05, -1: 0.05, 2: 0.005, -2: 0.005}.items()}
    | {GrowthClass(side * a): 0.01 for a in (0.5, 1, 2) for side in (1, -1)},
    {0: 0.34, 1: 0.025, -1: 0.025},
    centre=0,
    scale=0.5,
    exponential=(0.02, 0.02),
    slow_lesser=0.08,
)
