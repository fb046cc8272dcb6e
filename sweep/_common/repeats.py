"""The rule for how often a run is timed, which the study key `repeats` selects.

A count is taken literally. Under "auto", a long call is timed once, and a short one until a small
budget is spent. The worker applies the rule; the client predicts its cost, and checks stored runs
against it.
"""

from collections.abc import Sequence
from typing import Any, Literal

Repeats = int | Literal["auto"]

# Each of these trades steadier timings against a longer sweep.
_LONG_SECONDS = 0.25  # a call this long is timed once
_FEWEST, _MOST = 3, 1000  # timings of a shorter call
_BUDGET_SECONDS = 0.03  # for the calls beyond the fewest, with the copies of the problem


def needs_another_timing(repeats: Repeats, timings: Sequence[float], spent: float) -> bool:
    """Return whether to time a run again, after these timings and `spent` seconds of repeating."""
    if repeats != "auto":
        return len(timings) < repeats
    if timings[0] >= _LONG_SECONDS:
        return False
    return len(timings) < _FEWEST or (len(timings) < _MOST and spent < _BUDGET_SECONDS)


def total_seconds(repeats: Repeats, seconds: Any) -> Any:
    """Return the time that all the calls of each run take, given an array of the times of one."""
    if repeats != "auto":
        return repeats * seconds
    further = (_MOST * seconds).clip(max=_BUDGET_SECONDS).clip(min=(_FEWEST - 1) * seconds)
    return seconds + further * (seconds < _LONG_SECONDS)


def is_undertimed(repeats: Repeats, counts: Any, seconds: Any) -> Any:
    """Return which stored runs, with these counts and times, were timed less often than asked."""
    if repeats != "auto":
        return counts < repeats
    return (counts == 1) & (seconds < _LONG_SECONDS)
