"""Plain data that remembers the lines of its file, and the mistakes found in it."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from sweep._common.errors import InputError, suggestion

Place = tuple[Any, ...]  # keys and indices, from the top of the document
OVERRIDDEN = -1  # in place of a line, for a value that did not come from the file
_Model = TypeVar("_Model", bound=BaseModel)


@dataclass
class Document:
    data: dict[str, Any]
    path: Path | None = None
    lines: dict[Place, int] = field(default_factory=dict)
    mistakes: list[tuple[int, str]] = field(default_factory=list)
    _doubts: set[tuple[int, str]] = field(default_factory=set)

    @property
    def folder(self) -> Path:
        return self.path.absolute().parent if self.path else Path.cwd()

    def complain(self, place: Place, message: str) -> None:
        self.mistakes.append(self._located(place, message))

    def warn(self, place: Place, message: str) -> None:
        if (doubt := self._located(place, message)) not in self._doubts:
            self._doubts.add(doubt)
            warnings.warn(self._said(*doubt), stacklevel=1)

    def _located(self, place: Place, message: str) -> tuple[int, str]:
        known = (place[:size] for size in range(len(place), 0, -1) if place[:size] in self.lines)
        line = self.lines.get(next(known, ()), 0)
        keys = ".".join(str(key) for key in place if isinstance(key, str))
        return line, f"{keys}: {message}" if keys else message

    def raise_mistakes(self) -> None:
        if self.mistakes:
            mistakes = sorted(set(self.mistakes))[:50]
            raise InputError("\n".join(self._said(*mistake) for mistake in mistakes))

    def _said(self, line: int, text: str) -> str:
        where = {0: "", OVERRIDDEN: ", as overridden"}.get(line, f":{line}")
        return f"{self.path}{where}: {text}" if self.path else text

    def parse(self, model: type[_Model], data: object, place: Place = ()) -> _Model:
        """Validate a mapping. Bad keys are noted and left out, so that checking can go on."""
        if not isinstance(data, Mapping):
            self.complain(place, f"expected `key: value` lines, not {data!r}")
            return model.model_construct()
        try:
            return model.model_validate(data)
        except ValidationError as failure:
            errors = failure.errors()
        keys = [info.alias or name for name, info in model.model_fields.items()]
        bad = set()
        for error in errors:
            key = error["loc"][0]
            if key in bad:
                continue
            bad.add(key)
            message = explain(error)
            if error["type"] == "extra_forbidden" and len(error["loc"]) == 1:
                message = f"unknown key{suggestion(key, keys)}"
            self.complain((*place, key), message)
        good = {key: value for key, value in data.items() if key not in bad}
        try:
            return model.model_validate(good)
        except ValidationError:
            return model.model_construct(**good)


def explain(error: Mapping[str, Any]) -> str:
    """One of pydantic's errors, in a sentence."""
    if error["type"] == "missing":
        return f"{error['loc'][-1]!r} is missing"
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    if error["type"] == "literal_error":
        choices = re.findall(r"[^\s',]+", error["ctx"]["expected"].replace(" or ", " "))
        return f"{error['input']!r} is not allowed{suggestion(error['input'], choices)}"
    return f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r:.80}"
