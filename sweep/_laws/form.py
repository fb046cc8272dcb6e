"""A law's form: a constant times a factor for each variable, and perhaps a term beside them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from sweep._laws import factors
from sweep._laws.factors import ConstantAndPower, Power, TwoPowers, added, number, power
from sweep._laws.sample import Floats

Beside = Literal["", "constant", "power"]
_VISIBLE, _GAINING = -4.0, 0.2  # the logarithm of a term's weight, and its lead in exponent


@dataclass(frozen=True)
class Form:
    """Its parameters are the logarithm of the constant, each factor's, and the added term's."""

    factors: tuple[Power, ...]
    beside: Beside = ""

    @cached_property
    def places(self) -> list[int]:
        """Where each factor's parameters begin, and then the added term's."""
        return np.cumsum([1] + [len(factor.bounds()) for factor in self.factors]).tolist()

    @property
    def _beside_count(self) -> int:
        return {"": 0, "constant": 1, "power": 1 + len(self.factors)}[self.beside]

    @property
    def constants(self) -> int:
        return 1 + sum(factor.constants for factor in self.factors) + self._beside_count

    def penalty(self, weights: Floats) -> float:
        """With a weight for each factor."""
        beside = {"": 0, "constant": ConstantAndPower.penalty, "power": TwoPowers.penalty + 2}
        return float(weights @ [factor.penalty for factor in self.factors] + beside[self.beside])

    @cached_property
    def bounds(self) -> Floats:
        """(2, parameters)."""
        heaviest = factors.HEAVIEST_CONSTANT if self.beside == "constant" else 0
        steepest = [[-factors.STEEPEST, factors.STEEPEST]] * len(self.factors)
        beside = [[factors.FAINTEST, heaviest], *steepest][: self._beside_count]
        own = [pair for factor in self.factors for pair in factor.bounds()]
        return np.array([[-np.inf, np.inf], *own, *beside]).T

    def own(self, theta: Floats, index: int) -> Floats:
        """The parameters of one factor."""
        return theta[self.places[index] : self.places[index + 1]]

    def starts(self, known: dict[Power, Floats]) -> Floats:
        """Parameter vectors to search from. A factor that has been fitted starts from there."""
        parts = [[list(known[f])] if f in known else f.starts() for f in self.factors]
        if self.beside:
            parts.append(self._beside_starts(np.array([part[0][0] for part in parts])))
        count = max(map(len, parts))
        rows = [[0, *(v for part in parts for v in part[i % len(part)])] for i in range(count)]
        return np.asarray(np.clip(rows, *self.bounds))

    def _beside_starts(self, exponents: Floats) -> list[list[float]]:
        signs = np.array([factor.variable.sign for factor in self.factors])
        spans = np.array([-factor.variable.depths[0] for factor in self.factors])
        if self.beside == "constant":
            return [[-share * np.abs(exponents) @ spans] for share in (1, 0.5, 0.1)]
        # Lesser in one variable, in all but one, or in all.
        gaps = [*np.eye(len(signs)), *(1 - np.eye(len(signs))), np.ones(len(signs))]
        gaps = list(np.unique(gaps, axis=0))
        return [[-gap @ spans / 2, *(exponents - signs * gap)] for gap in gaps]

    def logs(self, theta: Floats, x: Floats) -> tuple[Floats, Floats]:
        """ln y as (batch, cells), and its derivatives as (batch, parameters, cells)."""
        v = x.T - np.array([[factor.variable.hard] for factor in self.factors])
        derivatives = np.ones((*theta.shape, len(x)))
        theta, total, last = theta.T[:, :, None], np.zeros((len(theta), len(x))), self.places[-1]
        for index, factor in enumerate(self.factors):
            logs, columns = factor.logs(self.own(theta, index), v[index])
            total += logs
            for place, column in enumerate(columns, self.places[index]):
                derivatives[:, place] = column
        if self.beside:
            exponents = theta[last + 1 :, :, 0].T
            total, share = added(total, theta[last] + exponents @ v[: exponents.shape[1]])
            derivatives[:, 1:last] *= share[:, None]
            derivatives[:, last:] = (1 - share)[:, None]
            derivatives[:, last + 1 :] *= v[: exponents.shape[1]]
        return theta[0] + total, derivatives

    def overtaking(self, theta: Floats, index: int) -> float | None:
        """The exponent of a lesser term that shows at the hard end, and is gaining there."""
        own, beside = self.own(theta, index), theta[self.places[-1] :]
        lesser = [(own[1], own[2])] if isinstance(self.factors[index], TwoPowers) else []
        if self.beside:
            lesser.append((beside[0], beside[1 + index] if self.beside == "power" else 0.0))
        sign = self.factors[index].variable.sign
        gaining = [q for w, q in lesser if w > _VISIBLE and sign * (q - own[0]) > _GAINING]
        return float(gaining[0]) if gaining else None

    def formula(self, theta: Floats) -> str:
        parts = [factor.formula(self.own(theta, i)) for i, factor in enumerate(self.factors)]
        constant = theta[0] + sum(constant for constant, _ in parts)
        text = "·".join([number(constant), *(text for _, text in parts)])
        first = self.factors[0]
        if len(parts) == 1 and isinstance(first, ConstantAndPower | TwoPowers):
            lesser = self._term(theta[0], self.own(theta, 0)[1:])
            text = f"{lesser} + {number(constant)}·{power(first.variable.name, theta[1])}"
        return f"{self._term(theta[0], theta[self.places[-1] :])} + {text}" if self.beside else text

    def _term(self, level: float, theta: Floats) -> str:
        """A lesser term, from the logarithm of its weight and its exponents, if it has any."""
        pairs = list(zip((factor.variable for factor in self.factors), theta[1:], strict=False))
        constant = level + theta[0] - sum(q * variable.hard for variable, q in pairs)
        return "·".join([number(constant), *(power(variable.name, q) for variable, q in pairs)])
