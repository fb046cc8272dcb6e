"""Writes a law down: its growth classes, with the constants and lesser terms that fit the cells.

The classes are given, and only the rest is fitted here, by least squares of ln y. A
formula is a constant times a factor for each variable. Some variables' factors may have a lesser
term added, or else the whole product may have one, such as an overhead. A formula is valid Python
once · is read as *, ^ as ** and ln as the natural logarithm.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sweep._laws.classes import GrowthClass, exponent_text
from sweep._laws.lesser_terms import GAPS, LEAST_LOGARITHM
from sweep._laws.misfit import Break, BreakKind
from sweep._laws.sample import Floats
from sweep._laws.variables import Variable

# A lesser term is written if it lowers (cells) ln(sum of squares) by this much, and if the formula
# would miss by over `_EXACT` without it. With less, noise would often earn one.
_TERM_GAIN, _EXACT = 11.0, 0.002
_FRACTION_COST = 2.0  # added for a term whose power is neither zero nor a whole number below
# The sizes tried for a lesser term, relative to the leading one where it is largest.
_SIZES = np.r_[-np.geomspace(0.99, 0.005, 20), np.geomspace(0.005, 1e10, 80)]
_FINALISTS = 3  # terms whose sizes are refined; more are slower, and seldom win
_MOST_JOINT_TERMS = 60  # if there are more to try, only the least is
_HEAVIEST = 4.0  # at the hard end


class Factor(NamedTuple):
    """A variable with its growth class, and the jump or knee that it has, if any."""

    variable: Variable
    growth: GrowthClass
    at_break: Break | None


class Formula(NamedTuple):
    """A formula's text, and ln y less its logarithm in each cell."""

    text: str
    residuals: Floats


class _Term(NamedTuple):
    """A lesser term: its class in some variables, by index, and its weight at the hard end."""

    classes: dict[int, GrowthClass]
    weight: float
    logs: Floats  # ln(1 + the term / the leading one) in each cell


def write_formula(factors: Sequence[Factor], u: Floats, y: Floats, weights: Floats) -> Formula:
    """Return the formula for cells with these u, (cells, variables), ln y and weights."""
    roots = np.sqrt(weights / weights.mean())
    plain = _fit(factors, u, y, roots, with_powers=False)
    if not any(factor.growth.is_exponential for factor in factors):
        return plain
    fuller = _fit(factors, u, y, roots, with_powers=True)
    gain = _deviance(roots * plain.residuals) - _deviance(roots * fuller.residuals)
    return fuller if gain > _TERM_GAIN and len(y) > 4 else plain


def _deviance(residuals: Floats) -> Floats:
    """Return -2 ln(likelihood) for residuals along the last axis, up to a constant."""
    return np.asarray(residuals.shape[-1] * np.log((residuals**2).mean(axis=-1) + _EXACT**2))


def _fit(
    factors: Sequence[Factor], u: Floats, y: Floats, roots: Floats, *, with_powers: bool
) -> Formula:
    """Fit the constants, given the square roots of the cells' weights.

    With `with_powers`, a power of its variable multiplies an exponential.
    """
    leading = sum(_logs(f.variable, f.growth, u[:, j]) for j, f in enumerate(factors))
    columns = [np.ones(len(y))]
    for j, (_, growth, at_break) in enumerate(factors):
        if growth.is_exponential:
            columns += [np.exp(u[:, j]), u[:, j] if with_powers else np.zeros(len(y))]
        if at_break:
            columns.append(at_break.effect(u[:, j]))
    design = np.column_stack(columns) * roots[:, None]
    inverse = np.linalg.pinv(design)

    def residuals(rows: Floats) -> Floats:
        """Return what these columns leave of each row of values, with the cells' weights."""
        return np.asarray(rows * roots - (rows * roots) @ inverse.T @ design.T)

    has_freedom = len(y) - np.linalg.matrix_rank(design) > 1
    terms = _lesser_terms(factors, u, y - leading, residuals) if has_freedom else []
    rest = y - leading - sum(term.logs for term in terms)
    level, *others = (inverse @ (roots * rest)).tolist()
    return Formula(_text(factors, terms, level, iter(others)), residuals(rest) / roots)


def _logs(variable: Variable, growth: GrowthClass, u: Floats) -> Floats:
    """Return ln(a class / its value at the hard end), or 0 for an exponential."""
    if growth.is_exponential:
        return np.zeros(len(u))
    t = np.maximum(np.r_[u, 0] + variable.t[-1], LEAST_LOGARITHM)
    return growth.power * u + growth.log_power * np.log(t[:-1] / t[-1])


def _lesser_classes(growth: GrowthClass) -> dict[GrowthClass, float]:
    """Return the classes that a lesser term may have, with their costs.

    Beside a leading term that rises, none falls, since such a term would mean nothing.
    """
    a, b = growth
    if growth.is_exponential:
        return {}
    found = {GrowthClass(a - gap): _FRACTION_COST * bool(gap % 1) for gap in GAPS}
    if a > 0 or b:
        found = {each: cost for each, cost in found.items() if each.power > 1e-9}
        found[GrowthClass(0)] = 0
    return found | ({GrowthClass(a, b - 1): 0} if b else {})


def _lesser_terms(
    factors: Sequence[Factor], u: Floats, y: Floats, residuals: Callable[[Floats], Floats]
) -> list[_Term]:
    """Return the terms that best explain y: at most one for each variable, or one for them all."""

    def sized(classes: dict[int, GrowthClass], before: Floats, rounds: int) -> tuple[float, _Term]:
        """Return the deviance with this term at its best size, and the term."""
        ratio = sum(
            _logs(factors[j].variable, growth, u[:, j])
            - _logs(factors[j].variable, factors[j].growth, u[:, j])
            for j, growth in classes.items()
        )
        largest = math.exp(min(np.max(ratio), 600))
        sizes = _SIZES[_HEAVIEST * largest > _SIZES]
        for _ in range(rounds):  # each round searches between the best size's neighbours
            logs = np.log1p(np.outer(sizes, np.exp(ratio - np.max(ratio))))
            at = int((deviances := _deviance(residuals(y - before - logs))).argmin())
            size = sizes[at]
            sizes = np.linspace(sizes[max(at - 1, 0)], sizes[min(at + 1, len(sizes) - 1)], 15)
        return deviances[at], _Term(classes, size / largest, logs[at])

    def best(
        options: Sequence[tuple[dict[int, GrowthClass], float]], before: Floats
    ) -> tuple[float, list[_Term]]:
        """Return what the best of these terms gains on top of `before`, and that term, if any."""
        gain, terms, without = 0.0, [], float(_deviance(residuals(y - before)))
        for classes, cost in sorted(options, key=lambda each: sized(each[0], before, 1)[0])[
            :_FINALISTS
        ]:
            deviance, term = sized(classes, before, 3)
            if (own := without - deviance - _TERM_GAIN - cost) > gain:
                gain, terms = own, [term]
        return gain, terms

    none, options = np.zeros(len(y)), [_lesser_classes(factor.growth) for factor in factors]
    total = 0.0
    separate: list[_Term] = []
    for j, own in enumerate(options):
        before = none + sum(term.logs for term in separate)
        gain, terms = best([({j: growth}, cost) for growth, cost in own.items()], before)
        total, separate = total + gain, separate + terms
    if len(factors) == 1 or not all(options):
        return separate
    # A term beside the whole product has, in each variable, the leading class or a plain lesser
    # one. It may also be steeper in some variables, as n^3 is beside n^2 / eps, but not in all.
    plain = (
        [
            growth,
            growth._replace(power=growth.power + 1),
            *(c for c, cost in own.items() if not cost),
        ]
        for (_, growth, _), own in zip(factors, options, strict=True)
    )
    joint = [
        (dict(enumerate(each)), 0.0)
        for each in itertools.product(*plain)
        if any(growth in own for growth, own in zip(each, options, strict=True))
    ]
    gain, terms = best(joint if len(joint) <= _MOST_JOINT_TERMS else joint[-1:], none)
    return terms if gain > total + _FRACTION_COST else separate


def _text(
    factors: Sequence[Factor], terms: list[_Term], level: float, others: Iterator[float]
) -> str:
    """Return the formula, given ln y at the hard end and the coefficients of the other columns."""
    parts, extras = {}, []
    for j, (variable, growth, at_break) in enumerate(factors):
        if growth.is_exponential:
            rate, power = next(others) * math.exp(-variable.t[-1]), next(others)
            growth = GrowthClass(round(power, 2))
            extras.append(_exponential(variable, rate))
        parts[j] = _monomial(variable, growth)
        level -= _hard_value(variable, growth)
        if at_break:
            extras.append(_broken(variable, at_break, next(others)))
    for term in terms:
        scale, leading, lesser = math.log(abs(term.weight)), [], []
        for j, growth in term.classes.items():
            variable = factors[j].variable
            scale += _hard_value(variable, factors[j].growth) - _hard_value(variable, growth)
            leading += parts.pop(j)
            lesser += _monomial(variable, growth)
        sign = "+" if term.weight > 0 else "-"
        if not parts and not extras:
            return f"{_product(level, leading)} {sign} {_product(level + scale, lesser)}"
        bracket = f"({'·'.join(leading) or '1'} {sign} {_product(scale, lesser)})"
        parts[min(term.classes)] = [bracket]
    return _product(level, [*(text for j in sorted(parts) for text in parts[j]), *extras])


def _hard_value(variable: Variable, growth: GrowthClass) -> float:
    """Return the logarithm of a class at the hard end."""
    hard = variable.t[-1]
    return float(growth.power * hard + growth.log_power * math.log(max(hard, LEAST_LOGARITHM)))


def _product(logarithm: float, factors: list[str]) -> str:
    """Return a constant, given by its logarithm, times some factors."""
    constant = f"{float(f'{math.exp(min(logarithm, 700)):.3g}'):g}"
    return "·".join(factors if factors and constant == "1" else [constant, *factors])


def _monomial(variable: Variable, growth: GrowthClass) -> list[str]:
    """Return the factors of a class, such as ["eps^-2", "ln(1/eps)"]."""
    name, exponent = variable.name, exponent_text(variable.sign * growth.power)
    factors = {"0": [], "1": [name]}.get(exponent, [f"{name}^{exponent}"])
    if growth.log_power:
        logarithm = f"ln({name})" if variable.sign > 0 else f"ln(1/{name})"
        factors.append(logarithm if growth.log_power == 1 else f"{logarithm}^{growth.log_power}")
    return factors


def _exponential(variable: Variable, rate: float) -> str:
    """Return e^(rate x) as a base to the power x, with four significant digits of the rate."""
    digits = min(4 - math.floor(math.log10(min(abs(rate), 1) + 1e-300)), 16)
    argument = variable.name if variable.sign > 0 else f"(1/{variable.name})"
    return f"{math.exp(min(rate, 700)):.{digits}g}^{argument}"


def _broken(variable: Variable, at_break: Break, size: float) -> str:
    """Return the factor that a jump or a knee of this size makes on its easy side."""
    name, value = variable.name, f"{float(f'{variable.value_at(at_break.u):.3g}'):g}"
    factor = _product(size, [])
    if at_break.kind is BreakKind.KNEE:
        factor = f"({name}/{value})^{exponent_text(variable.sign * size)}"
    return f"({factor} if {name} {'<' if variable.sign > 0 else '>'} {value} else 1)"
