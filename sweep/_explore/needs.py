"""Decides whether a series answers its question, and if not, what it needs in each variable.

To stop at the first moment of certainty would inflate the errors, since noise is given many chances
to look like an answer. So an answer counts only once it is *confirmed*: the runs without the
hardest values of a variable must already have pointed to it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep._common.text import listed
from sweep._laws.claims import Judgement
from sweep._laws.growth import Growth
from sweep._laws.law import Law
from sweep._laws.settling import Remedy

# A confirmation leaves out the values within this factor of the hard end. A greater one is safer,
# and costs harder runs.
_CONFIRMATION = 1.9
_SAME_POWER = 0.1  # by how much the exponent may move in a confirmation
# The name of a law is sure once so much probability lies this close to its power.
_SURE, _CLOSE = 0.95, 0.04
# A law whose name stays open, as between n^0.8 and n^0.85, is accepted if its exponent was settled
# already this factor below the hard end.
_LASTING = 7.9


class Answer(NamedTuple):
    """The state of a question about one series.

    Attributes:
        needs: The remedy for each variable that is still open. It is empty if the series is done.
        text: The answer so far, such as "n log n" or "tight", with what is open.
    """

    law: Law | None
    needs: dict[str, Remedy]
    text: str


def _easier(rows: pd.DataFrame, law: Law, index: int, factor: float) -> pd.DataFrame:
    """Return the rows that are easier than a variable's hard end by this factor.

    An exponential grows so fast that one value stands in for each factor of two.
    """
    variable = law.finished[index]
    limit = variable.t[-1] - math.log(factor)
    if law.posteriors[index].probability(math.inf, math.inf) > 0.5 or variable.range < 10:
        limit = variable.t[max(len(variable.t) - 1 - round(math.log2(factor)), 0)]
    return rows[variable.sign * np.log(rows[variable.name].to_numpy(np.float64)) <= limit + 1e-9]


def _is_same_power(ours: float, theirs: float) -> bool:
    return ours == theirs or abs(ours - theirs) <= _SAME_POWER


def law_answer(rows: pd.DataFrame, fit: Callable[[pd.DataFrame], Growth]) -> Answer:
    """Return the state of a fit. `fit` gives the growth of some of the rows."""
    found = fit(rows)
    if (law := found.model) is None:
        return Answer(None, {}, "too few runs have finished")
    if needs := {name: doubt.remedy for name, doubt in found.doubts.items()}:
        by_reason: dict[str, list[str]] = {}
        for name, doubt in found.doubts.items():
            by_reason.setdefault(doubt.reason, []).append(name)
        reasons = "; ".join(f"in {listed(names)}, {reason}" for reason, names in by_reason.items())
        return Answer(law, needs, f"perhaps {found.name}, but {reasons}")
    for index, name in enumerate(law.names):
        along, power = found.along[name], law.signs[index] * found.along[name].leading
        logs = range(int(along.log_power), int(along.log_power) + 1)
        if law.posteriors[index].probability(power - _CLOSE, power + _CLOSE, logs) > _SURE:
            before = fit(_easier(rows, law, index, _CONFIRMATION)).along.get(name)
            is_same = before and _is_same_power(before.leading, along.leading)
            if not (before and is_same and before.log_power == along.log_power):
                needs[name] = Remedy.HARDER
        else:
            before = fit(_easier(rows, law, index, _LASTING)).along.get(name)
            if not (
                before
                and before.settled
                and before.leading_low <= along.leading <= before.leading_high
            ):
                needs[name] = Remedy.PRECISION
    rest = f", settled but not yet confirmed in {listed(list(needs))}" if needs else ""
    return Answer(law, needs, found.name + rest)


def claim_answer(rows: pd.DataFrame, judge: Callable[[pd.DataFrame], Judgement]) -> Answer:
    """Return the state of a claim. `judge` gives the verdict on some of the rows."""
    found = judge(rows)
    if (law := found.model) is None:
        return Answer(None, {}, "too few runs have finished")
    if found.verdict == "undecided":
        needs = {name: doubt.remedy for name, doubt in found.doubts.items()}
        return Answer(law, needs or dict.fromkeys(law.names, Remedy.PRECISION), found.reason)
    needs = {}
    for index, name in enumerate(law.names):
        trend = found.trends[name]
        if found.verdict == "violated" and trend.trend != "rises":
            continue  # one variable is enough to refute it
        before = judge(_easier(rows, law, index, _CONFIRMATION)).trends.get(name)
        # Over a short range a lesser term can pass for a rise, so a rise must have been certain.
        is_near = before and trend.trend != "rises" and _is_same_power(before.excess, trend.excess)
        if not (is_near or (before and before.trend == trend.trend)):
            needs[name] = Remedy.HARDER
    rest = f", but not yet confirmed in {listed(list(needs))}" if needs else ""
    return Answer(law, needs, found.verdict + rest)
