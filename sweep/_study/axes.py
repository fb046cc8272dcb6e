"""Checks one parameter's values against the annotations of the functions that take it.

The result is an `Axis`. It has the canonical values, which identify runs in the store, and the
arguments, which the functions get. They differ where a function asks for a float and the value is
whole, and where the value names files: a parameter that is annotated `Path` gets one file in each
run, and one that is annotated `list[Path]` gets a set of files.
"""

import os
import re
import types
import typing
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, PydanticUserError, TypeAdapter, ValidationError

from sweep._common.files import Files, find_files
from sweep._common.values import canonical, value_text
from sweep._study.document import explain
from sweep._study.functions import Function
from sweep._study.values import Axis, distinct, is_finite, written_values

# Of a longer range only so many values and the last are checked. More would delay a large study.
_MAX_RANGE_CHECKED = 1000


class AxisMaker:
    """Makes the axis of one parameter for these functions. File names are relative to `folder`.

    Its methods raise ValueError for a value that a function cannot take.
    """

    def __init__(self, name: str, functions: Sequence[Function], folder: Path) -> None:
        self._name, self._folder = name, folder
        self._types: list[Any] = []  # Every type that any of the functions allows.
        self._adapters: list[tuple[TypeAdapter[Any], Any]] = []  # Each comes with its annotation.
        for function in (each for each in functions if name in each.parameters):
            hint, default = function.hints.get(name), function.default(name)
            if hint is None and type(default) in (bool, float):
                # Go by the default's type. Otherwise "no" would be true, and 1.0 an int.
                hint = typing.Annotated[type(default) | Any, Field(union_mode="left_to_right")]
            if default is None:
                self._types.append(types.NoneType)
            if hint is not None:
                self._types += alternatives(hint)
                with suppress(PydanticUserError, TypeError):  # pydantic does not know every type.
                    self._adapters.append((TypeAdapter(hint), hint))

    def axis(self, written: Any, limit: int = 1) -> Axis:
        """Return the axis as the study writes it. At most `limit` values may be generated."""
        values, swept = written_values(written, limit)
        if list[Path] in self._types:
            return self._axis_of_file_sets(values)
        if Path in self._types:
            return self._axis_of_files(values, swept)
        if values == [None] and not swept and types.NoneType not in self._types:
            raise ValueError("the axis is empty")
        for adapter, hint in self._adapters:
            if swept and not _is_valid(adapter, values[0]) and _is_valid(adapter, list(values)):
                values, swept = [list(values)], False  # The function takes the list as one value.
            values = _convert(adapter, hint, values)
        return self._plain_axis(values, swept)

    def axis_of_rows(self, values: Sequence[Any]) -> Axis:
        """Return the axis, with its `row_codes`, of a parameter that has these values in rows."""
        if Path in self._types or list[Path] in self._types:
            singles = [self.axis([value]) for value in values]
            for value, single in zip(values, singles, strict=True):
                if len(single.values) > 1:
                    raise ValueError(f"{value!r} must name one file here, not {len(single.values)}")
            values = [single.values[0] for single in singles]
            files = {value_text(s.values[0]): s.arguments and s.arguments[0] for s in singles}
            axis = Axis(self._name, distinct(values), list(files.values()), swept=True, files=True)
        else:
            for adapter, hint in self._adapters:
                values = _convert(adapter, hint, values)
            axis = self._plain_axis(values, swept=True)
        if len(axis.values) == len(values):
            return replace(axis, row_codes=np.arange(len(values)))
        codes = {value_text(value): code for code, value in enumerate(axis.values)}
        return replace(axis, row_codes=np.array([codes[value_text(value)] for value in values]))

    def accepts(self, value: Any) -> bool:
        """Return whether a value is valid for every function."""
        return all(_is_valid(adapter, value) for adapter, _ in self._adapters)

    def accepts_strictly(self, value: Any) -> bool:
        """Return whether a value is valid with no conversion, such as that of "no" to False."""
        return all(_is_valid(adapter, value, strict=True) for adapter, _ in self._adapters)

    def _plain_axis(self, values: Sequence[Any], swept: bool) -> Axis:
        """Return the axis of a parameter that is not annotated as a file."""
        arguments = values = distinct(values)
        if float in self._types and int not in self._types:
            arguments = [float(value) if is_finite(value) else value for value in values]
        elif not isinstance(values, range) and any(isinstance(value, str) for value in values):
            arguments = list(map(self._file_or_value, values))
        return Axis(self._name, values, arguments, swept)

    def _file_or_value(self, value: Any) -> Any:
        """Return text that names a file with content as an input, and any other value as it is."""
        may_be_path = isinstance(value, str) and re.search(r"[./]", value)
        if may_be_path and os.path.isfile(path := self._folder / value) and path.stat().st_size:
            return Files((str(path),), "text")
        return value

    def _axis_of_files(self, patterns: Sequence[Any], swept: bool) -> Axis:
        """Return an axis with a value for each file that matches a pattern. Null stays null."""
        found = [[None] if each is None else self._find(each) for each in patterns]
        names = distinct([file for files in found for file in files])
        arguments = [file and Files((str(self._folder / file),), "path") for file in names]
        return Axis(self._name, names, arguments, swept or len(names) > 1, files=True)

    def _axis_of_file_sets(self, written: Sequence[Any]) -> Axis:
        """Return an axis of sets of files. A list of patterns is one set, a list of lists many."""
        swept = any(isinstance(value, list) for value in written)
        sets = distinct(written) if swept else [written[0] if len(written) == 1 else list(written)]
        arguments = []
        for patterns in sets:
            listed = patterns if isinstance(patterns, list) else [patterns]
            paths = (str(self._folder / file) for each in listed for file in self._find(each))
            arguments.append(Files(tuple(paths), "paths"))
        return Axis(self._name, sets, arguments, swept, files=True)

    def _find(self, pattern: Any) -> list[str]:
        """Return the names of the files that match a glob pattern."""
        if not isinstance(pattern, str):
            raise ValueError(f"must name a file, not {pattern!r}")
        return list(map(str, find_files(pattern, self._folder)))


def alternatives(hint: Any) -> list[Any]:
    """Return the types that an annotation allows, with unions and `Annotated` unwrapped."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is typing.Annotated:
        return alternatives(arguments[0])
    if origin in (typing.Union, types.UnionType):
        return [option for argument in arguments for option in alternatives(argument)]
    return [hint]


def _is_valid(adapter: TypeAdapter[Any], value: Any, strict: bool | None = None) -> bool:
    try:
        adapter.validate_python(value, strict=strict)
    except ValidationError:
        return False
    return True


def _convert(adapter: TypeAdapter[Any], hint: Any, values: Sequence[Any]) -> Sequence[Any]:
    """Validate values, and return them converted where pydantic makes a number or a boolean."""
    if isinstance(values, range) and len(values) > _MAX_RANGE_CHECKED:
        _convert(adapter, hint, [*values[:_MAX_RANGE_CHECKED], values[-1]])
        return values
    try:
        pairs = [(value, adapter.validate_python(value)) for value in values]
    except ValidationError as error:
        raise ValueError(explain(error.errors()[0], hint)) from None
    return [canonical(new) if isinstance(new, int | float) else old for old, new in pairs]
