"""The data of a study or a cluster file, with the line of each value and the errors found so far.

Errors are collected and raised together, so that the user can mend them all in one go. Each is
given with a place: the keys and indices that lead to the value, such as ("grid", "n").
"""

import typing
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from sweep._common.errors import InputError, suggestion
from sweep._programs.sources import Program

_MAX_ERRORS = 50  # that are shown. More would scroll the first ones off the screen.

Place = tuple[Any, ...]
OVERRIDDEN = -1  # It stands in for the line of a value that did not come from the file.
_Model = TypeVar("_Model", bound=BaseModel)


@dataclass
class Document:
    """Plain data that was read from `path`, or that was given in Python if there is no path.

    Attributes:
        lines: The line of each place in the file.
        errors: The line and the text of each error. The line is 0 if it is unknown.
        programs: The files of each program, as they were first read. A submitted sweep keeps them.
    """

    data: dict[str, Any]
    path: Path | None = None
    lines: dict[Place, int] = field(default_factory=dict)
    errors: set[tuple[int, str]] = field(default_factory=set)
    programs: dict[object, Program] = field(default_factory=dict)
    _warnings: set[str] = field(default_factory=set)

    @property
    def folder(self) -> Path:
        """The folder to which the file names in the data are relative."""
        return self.path.absolute().parent if self.path else Path.cwd()

    def add_error(self, place: Place, message: str) -> None:
        """Record an error at a place."""
        self.errors.add(self._locate(place, message))

    @contextmanager
    def catching(self, place: Place) -> Iterator[None]:
        """Record a ValueError from the block as an error at a place, and go on after the block."""
        try:
            yield
        except ValueError as error:
            self.add_error(place, str(error))

    def warn(self, place: Place, message: str) -> None:
        """Issue a warning about a place, unless it has been issued before."""
        if (text := self._format(*self._locate(place, message))) not in self._warnings:
            self._warnings.add(text)
            warnings.warn(text, stacklevel=1)

    def raise_errors(self) -> None:
        """Raise an InputError that lists the recorded errors by line, if there are any."""
        if shown := sorted(self.errors)[:_MAX_ERRORS]:
            raise InputError("\n".join(self._format(*error) for error in shown))

    def _locate(self, place: Place, message: str) -> tuple[int, str]:
        """Return the line of a place or of its nearest parent, and the message after its keys."""
        keys = ".".join(key for key in place if isinstance(key, str))
        while place and place not in self.lines:
            place = place[:-1]
        return self.lines.get(place, 0), f"{keys}: {message}" if keys else message

    def _format(self, line: int, text: str) -> str:
        """Put the file and the line before a message."""
        where = {0: "", OVERRIDDEN: ", as overridden"}.get(line, f":{line}")
        return f"{self.path}{where}: {text}" if self.path else text

    def parse(self, model: type[_Model], data: Mapping[str, Any], place: Place = ()) -> _Model:
        """Validate a mapping. Bad keys are recorded and left out, so that checking can go on."""
        try:
            return model.model_validate(data)
        except ValidationError as failure:
            # Only the first error of each key is reported.
            errors = {error["loc"][0]: error for error in reversed(failure.errors())}
        hints = {info.alias or name: info.annotation for name, info in model.model_fields.items()}
        for key, error in errors.items():
            if error["type"] == "extra_forbidden" and len(error["loc"]) == 1:
                self.add_error((*place, key), f"unknown key{suggestion(key, hints)}")
            else:
                self.add_error((*place, key), explain(error, hints.get(str(key))))
        valid = {key: value for key, value in data.items() if key not in errors}
        try:
            return model.model_validate(valid)
        except ValidationError:  # A required key is missing.
            return model.model_construct(**valid)


def explain(error: Mapping[str, Any], hint: Any) -> str:
    """Return a sentence for one of pydantic's errors about a value with the annotation `hint`."""
    if error["type"] == "missing":
        return f"{error['loc'][-1]!r} is missing"
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "literal_error" and (choices := _literals(hint)):
        return f"{error['input']!r} is not allowed{suggestion(error['input'], choices)}"
    return f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r:.80}"


def _literals(hint: Any) -> list[Any]:
    """Return the values of every `Literal` within an annotation."""
    arguments = typing.get_args(hint)
    if typing.get_origin(hint) is typing.Literal:
        return list(arguments)
    return [value for argument in arguments for value in _literals(argument)]
