"""Matches stored values against a `where` condition: a value, a list of values, or a range.

A range is a slice, or text such as "100..900" or ">=100 and <900".
"""

import math
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep._common.errors import InputError
from sweep._common.values import canonical, value_text

_NUMBER = r"[+-]?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?"
_BETWEEN = re.compile(rf"({_NUMBER})?\s*(?:\.\.|:)\s*({_NUMBER})?")
_BEYOND = re.compile(rf"([<>])(=?)\s*({_NUMBER})")


class Range(NamedTuple):
    """A range of numbers, as an open interval and those of its ends that belong to it.

    The ends are kept apart so that they are matched as single values are, to 12 digits.
    """

    low: float
    high: float
    ends: tuple[float, ...]


def display_text(value: Any) -> str:
    """Return a value as a table shows it, with six digits and in the words of YAML."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).lower()
    if isinstance(value, float | np.floating):
        return "null" if np.isnan(value) else f"{value:.6g}"
    if isinstance(value, slice):
        return "..".join(
            "" if end is None else display_text(end) for end in (value.start, value.stop)
        )
    return str(value) or "null"


def as_list(wanted: Any) -> list[Any]:
    """Return the values of a condition, which may be a single one."""
    return list(wanted) if isinstance(wanted, list | tuple | range | np.ndarray) else [wanted]


def matches(axis: Any, wanted: Any, stored: Collection[str] | None = None) -> NDArray[np.bool_]:
    """Return which of an axis's values are wanted.

    Args:
        wanted: A value, a range, or a list. A list is several values, or one value of a parameter
            that takes lists.
        stored: The spellings of the parameter's values in all solvers. Given these, a number that
            is not among them matches those that a table shows alike, to six digits.
    """
    values = as_list(wanted)
    if len(values) == 1 and (span := _as_range(values[0], axis)):
        is_inside = np.atleast_1d((span.low < axis) & (axis < span.high))
        return is_inside | matches(axis, span.ends, stored)
    have, whole = np.atleast_1d(axis).tolist(), values if isinstance(wanted, range) else wanted
    try:
        exact = {value_text(canonical(value)) for value in (*values, whole)}
    except ValueError:
        raise InputError(f"`where` takes values or one range, not {values}") from None
    rounded = {display_text(v) for v in values if stored and value_text(canonical(v)) not in stored}
    return np.array([value_text(v) in exact or display_text(v) in rounded for v in have], bool)


def value_texts(axes: Iterable[Any]) -> set[str]:
    """Return the exact spellings of all the values on some axes."""
    return {value_text(value) for axis in axes for value in np.atleast_1d(axis).tolist()}


def _as_range(wanted: Any, axis: NDArray[Any]) -> Range | None:
    """Return the range that a condition stands for, if any. On a text axis, text is a value."""
    if isinstance(wanted, slice):
        if wanted.step is None and axis.dtype.kind in "if":
            with suppress(TypeError, ValueError):  # an end that is no number gets the error below
                return _closed(wanted.start, wanted.stop)
        raise InputError(f"a range takes two numbers and an axis of numbers, not {wanted}")
    if not isinstance(wanted, str) or axis.dtype.kind not in "if":
        return None
    if match := _BETWEEN.fullmatch(wanted.strip()):
        return _closed(*match.groups())
    found = [_BEYOND.fullmatch(part.strip()) for part in wanted.split(" and ")]
    if not all(found):
        return None
    limits = [(match[1], bool(match[2]), float(match[3])) for match in found if match]
    low = max((value for side, _, value in limits if side == ">"), default=-math.inf)
    high = min((value for side, _, value in limits if side == "<"), default=math.inf)
    excluded = {value for _, or_equal, value in limits if not or_equal}
    ends = {value for *_, value in limits if low <= value <= high} - excluded
    return Range(low, high, tuple(ends))


def _closed(first: Any, last: Any) -> Range:
    """Return the closed range between two numbers, in either order. None stands for no limit."""
    low = -math.inf if first is None else float(first)
    high = math.inf if last is None else float(last)
    return Range(min(low, high), max(low, high), tuple(filter(math.isfinite, (low, high))))
