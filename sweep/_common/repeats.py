"""How often a run is timed."""

from collections.abc import Sequence
from typing import Any, Literal

Repeats = int | Literal["auto"]

_LONG_SECONDS = 0.25  # one timing of a call this long is already steady
_FEWEST, _MOST = 3, 1000
_BUDGET_SECONDS = 0.03  # for a run's further calls, with the copies of its problem


def needs_another_timing(repeats: Repeats, timings: Sequence[float], spent: float) -> bool:
    if repeats != "auto":
        return len(timings) < repeats
    if timings[0] >= _LONG_SECONDS:
        return False
    return len(timings) < _FEWEST or (len(timings) < _MOST and spent < _BUDGET_SECONDS)


def total_seconds(repeats: Repeats, seconds: Any) -> Any:
    """The time of all the calls, for an array of the times of one."""
    if repeats != "auto":
        return repeats * seconds
    further = (_MOST * seconds).clip(max=_BUDGET_SECONDS).clip(min=(_FEWEST - 1) * seconds)
    return seconds + further * (seconds < _LONG_SECONDS)


def is_undertimed(repeats: Repeats, counts: Any, seconds: Any) -> Any:
    """Which of these stored runs were timed less often than they would be now."""
    if repeats != "auto":
        return counts < repeats
    return (counts == 1) & (seconds < _LONG_SECONDS)
