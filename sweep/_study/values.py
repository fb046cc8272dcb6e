"""How axes are written."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from sweep._common.errors import suggestion
from sweep._common.values import EXACT, Kind, canonical, is_number, value_text

_GENERATORS = ("range", "linspace", "logspace")


@dataclass(frozen=True, eq=False)
class Axis:
    name: str
    values: Sequence[Any]  # canonical and distinct
    arguments: Sequence[Any] | None  # what functions get; None if they fall back on their default
    swept: bool  # written as a list, so a dimension even with one value
    files: bool = False
    members: tuple[str, ...] = ()  # of a group, whose own values only count its rows
    # In place of `arguments`, for each built-in that leaves some of them to a user's function.
    substitutes: Mapping[Callable[..., Any], Sequence[Any]] = field(default_factory=dict)

    def arguments_for(self, function: Callable[..., Any]) -> Sequence[Any] | None:
        """Return what a function gets for each value; None if it falls back on its default."""
        own = (each for owner, each in self.substitutes.items() if owner is function)
        return next(own, self.arguments)

    @cached_property
    def kind(self) -> Kind:
        if self.files:
            return "file"
        sample = self.values[:1] if isinstance(self.values, range) else self.values
        if all(isinstance(value, bool) for value in sample):
            return "bool"
        return "number" if all(map(is_number, sample)) else "text"


def written_values(written: Any, limit: int) -> tuple[Sequence[Any], bool]:
    """An axis as the user wrote it: its canonical values, and whether it is swept."""
    if hasattr(written, "__array__") and np.ndim(written) > 0:
        written = list(np.asarray(written))
    if isinstance(written, Mapping):
        written = _generated(written, limit)
    if not isinstance(written, list | tuple | range):
        return [canonical(written)], False
    if not written:
        raise ValueError("the axis is empty")
    if isinstance(written, range):
        _within(-((written.start - written.stop) // written.step), limit)
        if max(abs(written[0]), abs(written[-1])) <= EXACT:
            return written, True
    return listed_values(written), True


def listed_values(written: Sequence[Any]) -> list[Any]:
    """Return a list's canonical values. Raises ValueError if an expression is among them."""
    values = [canonical(value) for value in written]
    nested = [value for value in values if isinstance(value, list | dict)]
    for value in nested:  # grows, to take in the values within each
        inner = list(value.values()) if isinstance(value, dict) else value
        # YAML reads what follows an unquoted comma in an expression as keys with no value.
        if isinstance(value, dict) and [k for k in value if value[k] is not None] == ["expr"]:
            raise ValueError(
                f"{{expr: {value['expr']}}} is not computed inside a list; list what varies as a "
                "parameter of its own, as in c: [2, 3] and k: {expr: c * n}"
            )
        nested += [each for each in inner if isinstance(each, list | dict)]
    return values


def is_finite(value: Any) -> bool:
    """Tell whether a canonical value is a number within the range of float64."""
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _within(count: int, limit: int) -> None:
    if count > limit:
        raise ValueError(f"{count:,} values are past the limit of {limit:,} runs; raise max_runs")


def _generated(written: Mapping[str, Any], limit: int) -> Sequence[Any]:
    kinds = (*_GENERATORS, "expr", "sobol", "random")
    if "round" in written and len(written) == 2:
        if not isinstance(written["round"], bool):
            raise ValueError(f"round is true or false, not {written['round']!r}")
        exact = _generated({k: v for k, v in written.items() if k != "round"}, limit)
        return [round(canonical(value)) for value in exact] if written["round"] else exact
    if len(written) != 1:
        raise ValueError(f"a mapping here has one of the keys {', '.join(kinds)}")
    ((name, given),) = written.items()
    if name not in _GENERATORS:
        raise ValueError(f"unknown kind of axis {name!r}{suggestion(name, kinds)}")
    numbers = canonical(given if isinstance(given, list | tuple) else [given])
    types = [type(number) for number in numbers]
    if name == "range":
        if set(types) != {int} or len(numbers) > 3 or numbers[2:] == [0]:
            raise ValueError(f"range takes a count or [start, stop, step], not {given!r}")
        return range(*numbers)
    regular = len(numbers) == 3 and all(map(is_finite, numbers)) and types[2] is int
    if not regular or numbers[2] < 1:
        raise ValueError(f"{name} takes [first value, last value, count], not {given!r}")
    first, last, count = numbers
    _within(count, limit)
    if name == "linspace":
        values = np.linspace(float(first), float(last), count)
        values[abs(values) < 1e-14 * max(abs(first), abs(last))] = 0  # what cancellation left
        return list(values.tolist())
    if first * last <= 0:
        raise ValueError(f"logspace takes values of one sign, not exponents: {given!r}")
    return list(np.geomspace(float(first), float(last), count).tolist())


def merged_by_rounding(written: Any, limit: int) -> str:
    """Two different numbers of an axis that become one, if there are any."""
    if isinstance(written, Mapping):
        written = _generated(written, limit)
    seen: dict[Any, Any] = {}
    for value in written if isinstance(written, list | tuple | np.ndarray) else ():
        if (
            isinstance(value, float)
            and (other := seen.setdefault(canonical(value), value)) != value
        ):
            return f"{float(other)!r} and {float(value)!r}"
        if type(value) is int and (other := seen.setdefault(value, value)) != value:
            return f"{other!r} and {value!r}"
    return ""


def distinct(values: Sequence[Any]) -> Sequence[Any]:
    if isinstance(values, range):
        return values
    if all(map(is_number, values)) and not any(isinstance(value, bool) for value in values):
        return list(dict.fromkeys(values))
    kept: dict[str, Any] = {}
    for value in values:
        other = kept.setdefault(value_text(value), value)
        if other != value or isinstance(other, bool) != isinstance(value, bool):
            raise ValueError(f"{other!r} and {value!r} would be stored alike")
    return list(kept.values())
