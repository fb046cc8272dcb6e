"""Geometric means of paired ratios, and the place where they cross 1."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sweep._laws.sample import Codes, Floats, dense, means

AT_LEAST, AT_MOST, UNKNOWN = "at least", "at most", "unknown"
_CLEAR = 1.15  # with one instance there is no interval, and a lead must be this large


class Ratio(NamedTuple):
    ratio: float = math.nan
    low: float = math.nan
    high: float = math.nan
    bound: str = ""  # what unfinished runs make of `ratio`
    pairs: int = 0


def mean_ratio(values: pd.DataFrame, cell: Codes) -> Ratio:
    """Each cell counts alike, and so does each instance in it. The interval is over instances."""
    known = values["log"].notna().to_numpy()
    if not known.any():
        return Ratio()
    values, cell = values[known], dense(cell[known])
    instance = dense(values["instance"].to_numpy())
    count = int(instance.max()) + 1
    both, pair = np.unique(cell * count + instance, return_inverse=True)
    logs, (cell, instance) = means(pair, values["log"].to_numpy()), np.divmod(both, count)
    by_cell, sizes = means(cell, logs), np.bincount(cell)
    middle, margin = float(by_cell.mean()), math.nan
    if sizes.max() > 1:
        pulls = np.bincount(instance, (logs - by_cell[cell]) / sizes[cell]) / len(sizes)
        margin = special.stdtrit(count - 1, 0.975) * math.sqrt(count * pulls.var(ddof=1))
    more, less = bool(values["may_be_more"].any()), bool(values["may_be_less"].any())
    ratio, low, high = np.exp(np.minimum([middle, middle - margin, middle + margin], 700))
    bound = ("", AT_MOST, AT_LEAST, UNKNOWN)[2 * more + less]
    return Ratio(ratio, 0 if less else low, math.inf if more else high, bound, len(values))


class Crossover(NamedTuple):
    crossover: float = math.nan
    crossover_low: float = math.nan
    crossover_high: float = math.nan
    verdict: str = ""


def crossover(name: str, x: Floats, ratios: list[Ratio], words: tuple[str, str]) -> Crossover:
    """The last place, on the way to the hard end, where a clear lead passes to the other side.

    Args:
        x: Positive values, easy end first.
        words: For a ratio below 1, and above it.
    """
    middle, low, high = np.array([each[:3] for each in ratios]).T
    low, high = np.where(np.isnan([low, high]), [middle / _CLEAR, middle * _CLEAR], [low, high])
    sides = (low > 1).astype(int) - (high < 1)
    if not len(clear := np.flatnonzero(sides)):
        return Crossover(verdict="no clear difference")
    side, last = sides[clear[-1]], clear[-1]
    word, other = words[::-1] if side > 0 else words
    before = np.flatnonzero(sides == -side)
    lead = clear[clear > before[-1]] if len(before) else clear
    unbroken = len(lead) == last - lead[0] + 1
    extent = f"{name} = {x[lead[0]]:.8g} to {x[last]:.8g}" if len(lead) > 1 else ""
    where = f"from {extent}" if extent else f"at {name} = {x[last]:.8g}"
    if not unbroken:
        where = f"at {len(lead)} of the {last - lead[0] + 1} values {where}"
    if not len(before):
        rest = ", and elsewhere not clearly different" * (len(lead) < len(x))
        return Crossover(verdict=f"{word} {where}{rest}")
    start, end = before[-1], lead[0]
    turn = start + np.flatnonzero(side * np.log(middle[start:end]) < 0)[-1]
    near, far = (high, low) if side > 0 else (low, high)
    place = _where_one(x, middle, turn, x[turn])
    first, second = _where_one(x, near, start, x[start]), _where_one(x, far, end - 1, x[end])
    if np.isnan([ratios[start].low, ratios[end].low, ratios[start].high, ratios[end].high]).any():
        first, second = x[start], x[end]
    verdict = f"{other} up to {name} ≈ {float(f'{place:.3g}'):.8g}, then {word}"
    if len(earlier := np.flatnonzero(sides[:start] == side)):
        verdict = (
            f"changes sides more than once: {word} at {name} = {x[earlier[-1]]:.8g}, {verdict}"
        )
    if last < len(x) - 1:
        verdict += f" up to {x[last]:.8g}"
    return Crossover(place, min(first, second, place), max(first, second, place), verdict)


def _where_one(x: Floats, curve: Floats, index: int, otherwise: float) -> float:
    """Between this value of x and the next, by a straight line in logarithms."""
    with np.errstate(all="ignore"):
        a, b = np.log(curve[index : index + 2])
    if not np.isfinite([a, b]).all() or a == b:
        return otherwise
    return float(x[index] * (x[index + 1] / x[index]) ** (a / (a - b)))
