"""Checks one parameter's values against the functions that name it, and finds its files."""

import os
import re
import types
import typing
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PydanticUserError, TypeAdapter, ValidationError

from sweep._common.files import Files, find_files
from sweep._common.values import canonical, value_text
from sweep._study.document import explain
from sweep._study.functions import Function
from sweep._study.values import Axis, distinct, is_finite, written_values


def make_axis(
    name: str, written: Any, functions: Sequence[Function], folder: Path, limit: int
) -> Axis:
    """Raises ValueError with the reason."""
    values, swept = written_values(written, limit)
    hints, options = _annotations(name, functions)
    if list[Path] in options:
        return _file_sets(name, values, folder)
    if Path in options:
        return _single_files(name, values, swept, folder)
    if values == [None] and not swept and not _may_be_none(name, functions, options):
        raise ValueError("the axis is empty")
    for adapter in _adapters(hints):
        if swept and not _valid(adapter, values[0]) and _valid(adapter, list(values)):
            values, swept = [list(values)], False  # the function takes a list
        values = _validated(adapter, values)
    return _plain_axis(name, distinct(values), options, folder, swept=swept)


def make_column(
    name: str, values: Sequence[Any], functions: Sequence[Function], folder: Path
) -> tuple[Axis, NDArray[Any]]:
    """For a parameter whose canonical values each belong to a row: also where each one went."""
    hints, options = _annotations(name, functions)
    if Path in options or list[Path] in options:
        singles = [make_axis(name, [value], functions, folder, 1) for value in values]
        for value, single in zip(values, singles, strict=True):
            if len(single.values) > 1:
                raise ValueError(f"{value!r} must name one file here, not {len(single.values)}")
        values = [single.values[0] for single in singles]
        arguments = {value_text(s.values[0]): s.arguments and s.arguments[0] for s in singles}
        axis = Axis(name, distinct(values), list(arguments.values()), swept=True, files=True)
    else:
        for adapter in _adapters(hints):
            values = _validated(adapter, values)
        axis = _plain_axis(name, distinct(values), options, folder, swept=True)
    if len(axis.values) == len(values):
        return axis, np.arange(len(values))
    places = {value_text(value): place for place, value in enumerate(axis.values)}
    return axis, np.array([places[value_text(value)] for value in values])


def _annotations(name: str, functions: Sequence[Function]) -> tuple[list[Any], list[Any]]:
    hints = [hint for function in functions if (hint := _hint(function, name)) is not None]
    return hints, [option for hint in hints for option in alternatives(hint)]


def _adapters(hints: list[Any]) -> Iterator[TypeAdapter[Any]]:
    for hint in hints:
        try:
            adapter: TypeAdapter[Any] = TypeAdapter(hint)
        except (PydanticUserError, TypeError):
            continue
        yield adapter


def _plain_axis(
    name: str, values: Sequence[Any], options: list[Any], folder: Path, *, swept: bool
) -> Axis:
    arguments = values
    if float in options and int not in options:
        arguments = [float(value) if is_finite(value) else value for value in values]
    elif not isinstance(values, range) and any(isinstance(value, str) for value in values):
        arguments = [_file_or_value(value, folder) for value in values]
    return Axis(name, values, arguments, swept)


def _hint(function: Function, name: str) -> Any:
    if name not in function.parameters:
        return None
    # Unannotated, "no" would be a true value, and 1.0 an int.
    if (kind := type(function.default(name))) in (bool, float) and name not in function.hints:
        return typing.Annotated[kind | Any, Field(union_mode="left_to_right")]
    return function.hints.get(name)


def alternatives(hint: Any) -> list[Any]:
    """The types that an annotation allows."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        return alternatives(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [option for argument in arguments for option in alternatives(argument)]
    return [hint]


def _may_be_none(name: str, functions: Sequence[Function], options: list[Any]) -> bool:
    return type(None) in options or any(f.default(name) is None for f in functions)


def accepts(function: Function, name: str, value: Any, *, strictly: bool) -> bool:
    """Return whether a value fits a parameter's annotation; `strictly` rules out "no" for False."""
    hints, _ = _annotations(name, [function])
    return all(_valid(adapter, value, strictly=strictly) for adapter in _adapters(hints))


def _valid(adapter: TypeAdapter[Any], value: Any, *, strictly: bool = False) -> bool:
    try:
        adapter.validate_python(value, strict=strictly or None)
    except ValidationError:
        return False
    return True


def _validated(adapter: TypeAdapter[Any], values: Sequence[Any]) -> Sequence[Any]:
    long_range = isinstance(values, range) and len(values) > 1000
    checked = []
    for value in [*values[:1000], values[-1]] if long_range else values:
        try:
            result = adapter.validate_python(value)
        except ValidationError as error:
            raise ValueError(explain(error.errors()[0])) from None
        checked.append(canonical(result) if isinstance(result, bool | int | float) else value)
    return values if long_range else checked


def _file_or_value(value: Any, folder: Path) -> Any:
    """Text that names a file with content is an input, whatever the signature says."""
    looks_like_one = isinstance(value, str) and re.search(r"[./]", value)
    if looks_like_one and os.path.isfile(folder / value) and (folder / value).stat().st_size:
        return Files((str(folder / value),), "text")
    return value


def _single_files(name: str, patterns: Sequence[Any], swept: bool, folder: Path) -> Axis:
    found = [[None] if each is None else _matches(each, folder) for each in patterns]
    names = distinct([file for files in found for file in files])
    arguments = [file and Files((str(folder / file),), "path") for file in names]
    return Axis(name, names, arguments, swept or len(names) > 1, files=True)


def _file_sets(name: str, written: Sequence[Any], folder: Path) -> Axis:
    swept = any(isinstance(value, list) for value in written)
    sets = distinct(written) if swept else [written[0] if len(written) == 1 else list(written)]
    arguments = []
    for patterns in sets:
        listed = patterns if isinstance(patterns, list) else [patterns]
        paths = (str(folder / file) for each in listed for file in _matches(each, folder))
        arguments.append(Files(tuple(paths), "paths"))
    return Axis(name, sets, arguments, swept, files=True)


def _matches(pattern: Any, folder: Path) -> list[str]:
    if not isinstance(pattern, str):
        raise ValueError(f"must name a file, not {pattern!r}")
    return list(map(str, find_files(pattern, folder)))
