"""The canonical form of a parameter's value, and the columns that hold such values.

A run is identified by its values, so two spellings of one number, such as 1 and 1.0 or 0.3 and
0.1 + 0.2, must become the same. A column is float64 if that holds all its values exactly, and
otherwise text. NaN and "" stand for no value, and are called blank.
"""

import json
import math
import os
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Kind = Literal["number", "bool", "text", "file"]
_KINDS: tuple[Kind, ...] = "file", "text", "number", "bool"  # each can hold the later ones
EXACT = 2**53  # float64 holds every integer up to this size exactly
MAX_DIGITS = 4300  # the longest integer that Python, by default, writes as text or reads from it
TOO_LONG = f"a whole number is past the limit of {MAX_DIGITS:,} digits"
_SMALLEST_TOO_LONG = 10**MAX_DIGITS


def canonical(value: Any) -> Any:
    """Return a value as None, a bool, an int, a float, text, or a list or dict of these.

    Whole numbers become ints, and others keep 12 digits.

    Raises:
        ValueError: If a store cannot hold the value.
    """
    if isinstance(value, np.generic | np.ndarray):
        short = isinstance(value, np.float32)  # its shortest spelling is what the user meant
        value = float(str(value)) if short else value.tolist()
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Integral):
        if abs(whole := int(value)) >= _SMALLEST_TOO_LONG:
            raise ValueError(TOO_LONG)
        return whole
    if isinstance(value, Real):
        try:
            number = float(value)
        except OverflowError:
            raise ValueError(f"a {type(value).__name__} is too large for float64") from None
        if math.isnan(number):
            raise ValueError("NaN is no value; write null for none")
        if not (number.is_integer() and abs(number) <= EXACT):
            number = float(f"{number:.12g}")
        return int(number) if number.is_integer() and abs(number) <= EXACT else number
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    try:
        if isinstance(value, list | tuple):
            return [canonical(item) for item in value]
        if isinstance(value, Mapping):
            return {str(key): canonical(item) for key, item in value.items()}
    except RecursionError:
        raise ValueError("a value is nested too deeply to be stored, or contains itself") from None
    raise ValueError(f"a {type(value).__name__} cannot be stored; use numbers, text or lists")


def is_number(value: Any) -> bool:
    """Return whether a float64 column holds this canonical value exactly, with None as NaN."""
    if isinstance(value, int):
        return abs(value) <= EXACT
    return value is None or isinstance(value, float)


def value_text(value: Any) -> str:
    """Return a canonical value, or an entry of a float64 column, as a text column holds it."""
    if value is None or value != value:  # only NaN differs from itself
        return ""
    if isinstance(value, list | dict):
        return json.dumps(value, sort_keys=True, ensure_ascii=False)
    # Adding 0 turns a boolean into 0 or 1, which is how a float64 column holds it.
    return value if isinstance(value, str) else str(canonical(value + 0))


def to_column(values: Sequence[Any], *, text: bool) -> NDArray[Any]:
    """Return canonical values as a column of text or of float64."""
    if text:
        return np.array([value_text(value) for value in values], dtype=object)
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step, dtype=np.float64)
    return np.array(values, dtype=np.float64)


def to_text_column(numbers: NDArray[Any]) -> NDArray[Any]:
    """Convert a float64 column to a text column with the same values."""
    levels, codes = np.unique(numbers, return_inverse=True)
    return to_column(levels.tolist(), text=True)[codes]


def blank_column(count: int, *, text: bool) -> NDArray[Any]:
    """Return a column that holds no value."""
    return np.full(count, "", object) if text else np.full(count, np.nan)


def widest(*kinds: Kind) -> Kind:
    """Return that of these kinds which can hold the values of them all."""
    return min(kinds, key=_KINDS.index)
