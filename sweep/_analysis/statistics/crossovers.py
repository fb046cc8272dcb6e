"""Finds the size at which a solver overtakes the baseline, or is overtaken by it.

The data are ratios r_k of the solver's y to the baseline's, each with a 95% interval, at sizes
x_k. One side has a *clear lead* at x_k if that interval excludes 1. The *crossover* is the last x,
on the way from easy problems to hard ones, where a clear lead passes to the other side. The model
is that r is a power of x between neighbouring sizes, so that it equals 1 at

    x = x_k (x_{k+1} / x_k)^s,    s = ln r_k / (ln r_k - ln r_{k+1})

The same formula on the ends of the intervals gives the crossover's interval, which thus spans the
sizes at which r = 1 is not rejected. This inverts a pointwise confidence band, as is done in
inverse regression (Draper and Smith, Applied Regression Analysis).
"""

import math
from typing import NamedTuple

import numpy as np

from sweep._analysis.statistics.ratios import Ratio

# With one instance there is no interval, and a lead is clear from this factor on. A smaller one
# would find more crossovers, and take more noise for one.
_CLEAR_FACTOR = 1.15

UNCLEAR_ELSEWHERE = ", and elsewhere not clearly different"


class Crossover(NamedTuple):
    """A crossover with its interval, NaN if there is none, and a sentence on who leads where."""

    crossover: float = math.nan
    crossover_low: float = math.nan
    crossover_high: float = math.nan
    verdict: str = ""


def clear_lead(ratio: Ratio) -> int:
    """Return 1 if a ratio is clearly above 1, -1 if it is clearly below, and else 0."""
    low, high = _interval(ratio)
    return int(low > 1) - int(high < 1)


def _interval(ratio: Ratio) -> tuple[float, float]:
    """Return a ratio's interval, with a fixed factor in place of an end that it lacks."""
    return (
        ratio.ratio / _CLEAR_FACTOR if math.isnan(ratio.low) else ratio.low,
        ratio.ratio * _CLEAR_FACTOR if math.isnan(ratio.high) else ratio.high,
    )


def find_crossover(
    name: str, x: np.ndarray, ratios: list[Ratio], words: tuple[str, str]
) -> Crossover:
    """Return the crossover along the parameter `name`.

    Args:
        x: Its positive values, easy end first, one for each ratio.
        words: The words for a ratio below 1 and for one above, such as "faster" and "slower".
    """
    ratio, low, high = np.array([(each.ratio, each.low, each.high) for each in ratios]).T
    lacks_interval = np.isnan(low) | np.isnan(high)
    low, high = np.array(list(map(_interval, ratios))).T
    signs = np.array(list(map(clear_lead, ratios)))
    if not signs.any():
        return Crossover(verdict="no clear difference")
    last = np.flatnonzero(signs)[-1]
    sign = signs[last]
    final_word, earlier_word = words[::-1] if sign > 0 else words
    same, opposite = np.flatnonzero(signs == sign), np.flatnonzero(signs == -sign)
    if not len(opposite):
        return Crossover(verdict=f"{final_word} {_describe_lead(name, x, same)}")

    # The lead changes hands between these two indices.
    start = opposite[-1]
    end = same[same > start][0]
    turn = start + np.flatnonzero(sign * np.log(ratio[start:end]) < 0)[-1]
    crossing = _interpolate_to_one(x, ratio, turn, x[turn])
    ends = x[start], x[end]
    if not lacks_interval[[start, end]].any():
        first_edge, last_edge = (high, low) if sign > 0 else (low, high)
        ends = (
            _interpolate_to_one(x, first_edge, start, x[start]),
            _interpolate_to_one(x, last_edge, end - 1, x[end]),
        )
    verdict = f"{earlier_word} up to {name} ≈ {float(f'{crossing:.3g}'):.8g}, then {final_word}"
    if same[0] < start:
        earlier = x[same[same < start][-1]]
        verdict = f"changes sides more than once: {final_word} at {name} = {earlier:.8g}, {verdict}"
    if last < len(x) - 1:
        verdict += f" up to {x[last]:.8g}"
    return Crossover(crossing, min(*ends, crossing), max(*ends, crossing), verdict)


def _describe_lead(name: str, x: np.ndarray, clear: np.ndarray) -> str:
    """Say where one side leads, given the indices at which it does so clearly."""
    first, last = clear[[0, -1]]
    text = f"at {name} = {x[last]:.8g}"
    if first < last:
        text = f"from {name} = {x[first]:.8g} to {x[last]:.8g}"
    if len(clear) < last - first + 1:
        text = f"at {len(clear)} of the {last - first + 1} values {text}"
    if len(clear) < len(x):
        text += UNCLEAR_ELSEWHERE
    return text


def _interpolate_to_one(x: np.ndarray, curve: np.ndarray, k: int, default: float) -> float:
    """Return the x at which the power law through points k and k + 1 of a curve equals 1.

    Return `default` if the curve is level there, or is not positive and finite.
    """
    with np.errstate(all="ignore"):
        a, b = np.log(curve[k : k + 2])
    if not np.isfinite([a, b]).all() or a == b:
        return default
    return float(x[k] * (x[k + 1] / x[k]) ** (a / (a - b)))
