"""Reads the values of one parameter as a study writes them, and defines the `Axis` that holds them.

A parameter is written as a single value, a list, or a generator such as `{logspace: [1, 100, 3]}`.
Each value is made canonical (see `canonical`), so that 1 and 1.0 are the same run.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._common.errors import suggestion
from sweep._common.files import Files, is_program
from sweep._common.values import EXACT, Kind, canonical, is_number, value_text

# A value of `linspace` below this share of its larger end is what cancellation left of 0. A larger
# share would also erase values that are meant.
_ZERO_TOLERANCE = 1e-14

_GENERATORS = "range", "linspace", "logspace"
_KEYS = *_GENERATORS, "expr", "sobol", "random"  # Other modules read the last three.


@dataclass(frozen=True, eq=False)
class Axis:
    """The values of one parameter, or the rows of a group of parameters that vary together.

    Attributes:
        values: The distinct canonical values, which identify runs in the store. Those of a group
            only number its rows.
        arguments: What functions get for each value, such as 1.0 for the value 1, or `Files` for
            "a.csv". It is None if the functions are to use their default.
        swept: Whether it was written as a list, and so is a dimension even with one value.
        files: Whether the values are the names of files.
        members: The axis of each parameter of a group, by name.
        row_codes: For a member of a group, the index in `values` of its value in each row.
        built_in_arguments: What replaces `arguments` for each built-in function that leaves some
            of the values to a user's function (see `sharing`).
    """

    name: str
    values: Sequence[Any]
    arguments: Sequence[Any] | None = None
    swept: bool = False
    files: bool = False
    members: Mapping[str, "Axis"] = field(default_factory=dict)
    row_codes: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    built_in_arguments: Mapping[Callable[..., Any], Sequence[Any]] = field(default_factory=dict)

    def arguments_for(self, function: Callable[..., Any]) -> Sequence[Any] | None:
        """Return what a function gets for each value, or None if it is to use its default."""
        # A user's callable object may be unhashable, so it cannot be looked up.
        own = (each for owner, each in self.built_in_arguments.items() if owner is function)
        return next(own, self.arguments)

    @cached_property
    def kind(self) -> Kind:
        """The narrowest kind of the store's columns that can hold the values."""
        if self.files:
            return "file"
        sample = self.values[:1] if isinstance(self.values, range) else self.values
        if all(isinstance(value, bool) for value in sample):
            return "bool"
        return "number" if all(map(is_number, sample)) else "text"

    @property
    def names_programs(self) -> bool:
        """Whether its values are files of code, and so are rivals and not instances."""
        named = (
            [each for each in self.arguments or () if isinstance(each, Files)] if self.files else []
        )
        return bool(named) and all(any(map(is_program, each.paths)) for each in named)


def is_derived(written: Any) -> bool:
    """Return whether a parameter is written as `{expr: ...}`."""
    return isinstance(written, Mapping) and "expr" in written


def written_values(written: Any, limit: int) -> tuple[Sequence[Any], bool]:
    """Return a parameter's canonical values and whether it is swept, or raise ValueError.

    A range stays a range, so that it takes no memory. At most `limit` values may be generated.
    """
    if hasattr(written, "__array__") and np.ndim(written) > 0:
        written = list(np.asarray(written))
    if isinstance(written, Mapping):
        written = _generate(written, limit)
    if not isinstance(written, list | tuple | range):
        return [canonical(written)], False
    if not written:
        raise ValueError("the axis is empty")
    if isinstance(written, range):
        _check_count(written.index(written[-1]) + 1, limit)  # `len` overflows on a huge range.
        if max(abs(written[0]), abs(written[-1])) <= EXACT:
            return written, True
    return listed_values(written), True


def listed_values(written: Sequence[Any]) -> list[Any]:
    """Return a list's canonical values. Raises ValueError if an expression is among them."""
    values = list(map(canonical, written))
    nested = [value for value in values if isinstance(value, list | dict)]
    for value in nested:  # The list grows, to take in the values within each.
        # YAML reads what follows an unquoted comma in an expression as keys with no value.
        if isinstance(value, dict) and [k for k in value if value[k] is not None] == ["expr"]:
            raise ValueError(
                f"{{expr: {value['expr']}}} is not computed inside a list; list what varies as a "
                "parameter of its own, as in c: [2, 3] and k: {expr: c * n}"
            )
        inner = value.values() if isinstance(value, dict) else value
        nested += [each for each in inner if isinstance(each, list | dict)]
    return values


def is_finite(value: Any) -> bool:
    """Return whether a canonical value is a number within the range of float64."""
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _check_count(count: int, limit: int) -> None:
    if count > limit:
        raise ValueError(f"{count:,} values are past the limit of {limit:,} runs; raise max_runs")


def _generate(written: Mapping[str, Any], limit: int) -> Sequence[Any]:
    """Return the values of a generator, perhaps with `round: true`, or raise ValueError."""
    options = dict(written)
    is_rounded = options.pop("round", False) if len(options) == 2 else False
    if not isinstance(is_rounded, bool):
        raise ValueError(f"round is true or false, not {is_rounded!r}")
    if len(options) != 1:
        raise ValueError(f"a mapping here has one of the keys {', '.join(_KEYS)}")
    name, given = options.popitem()
    if name not in _GENERATORS:
        raise ValueError(f"unknown kind of axis {name!r}{suggestion(name, _KEYS)}")
    numbers = canonical(given if isinstance(given, list | tuple) else [given])
    if name == "range":
        if set(map(type, numbers)) != {int} or len(numbers) > 3 or numbers[2:] == [0]:
            raise ValueError(f"range takes a count or [start, stop, step], not {given!r}")
        return range(*numbers)

    is_triple = len(numbers) == 3 and all(map(is_finite, numbers))
    if not is_triple or type(numbers[2]) is not int or numbers[2] < 1:
        raise ValueError(f"{name} takes [first value, last value, count], not {given!r}")
    first, last, count = numbers
    _check_count(count, limit)
    if name == "linspace":
        values = np.linspace(float(first), float(last), count)
        values[abs(values) < _ZERO_TOLERANCE * max(abs(first), abs(last))] = 0
    elif first * last > 0:
        values = np.geomspace(float(first), float(last), count)
    else:
        raise ValueError(f"logspace takes values of one sign, not exponents: {given!r}")
    return list(map(round, canonical(values))) if is_rounded else values.tolist()


def merged_by_rounding(written: Any, limit: int) -> str:
    """Return "a and b" for two different numbers of an axis that become one value, or else ""."""
    if isinstance(written, Mapping):
        written = _generate(written, limit)
    seen: dict[Any, Any] = {}
    for value in written if isinstance(written, list | tuple | np.ndarray) else ():
        if isinstance(value, float) or type(value) is int:
            other = seen.setdefault(canonical(value), value)
            if other != value:
                return f"{other} and {value}"
    return ""


def distinct(values: Sequence[Any]) -> Sequence[Any]:
    """Return canonical values without repeats.

    Raises ValueError if the store could not tell two apart, as with 0 and False, or 1 and "1".
    """
    if isinstance(values, range):
        return values
    if all(is_number(value) and not isinstance(value, bool) for value in values):
        return list(dict.fromkeys(values))
    kept: dict[str, Any] = {}
    for value in values:
        other = kept.setdefault(value_text(value), value)
        if other != value or isinstance(other, bool) != isinstance(value, bool):
            raise ValueError(f"{other!r} and {value!r} would be stored alike")
    return list(kept.values())
