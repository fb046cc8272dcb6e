"""The record of how a file was read, which is shown to the user so that no guess goes unseen.

Each stage of reading adds to it. A note says what a row or a column was taken for. A warning says
that a rule has decided something that a person might read otherwise, and which option overrides it.
"""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Protocol

from sweep import InputError


@dataclass
class Report:
    """The notes and warnings about one reading of a file.

    If a text file is not Unicode and the user names no encoding, it is read as Windows-1252.
    `guessed_text` then holds its headings and cells that are not ASCII, and so may be misspelt.
    With it, `sweep solve` refuses to save a garbled label, and an error about labels that do not
    match can name the encoding as a likely cause.
    """

    path: Path
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    guessed_text: frozenset[str] = frozenset()

    def note(self, message: str) -> None:
        self.notes.append(message)

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def error(self, message: str, line: int | None = None) -> InputError:
        """Return the error that refuses this file, to be raised by the caller."""
        return InputError(f"{self.path}:{line}: {message}" if line else f"{self.path}: {message}")

    def copy(self) -> "Report":
        """Return a report that can be added to without changing this one."""
        return replace(self, notes=list(self.notes), warnings=list(self.warnings))


class Input(Protocol):
    """Something that was read from a file: a `Measure`, `Masses` or a `CostMatrix`.

    Its `str` is a short description, such as "a grid of 7 by 9" or "3 masses".
    """

    @property
    def report(self) -> Report: ...


def issue_warnings(reports: Iterable[Report]) -> list[str]:
    """Issue each distinct warning of these reports as a Python warning, and return the messages."""
    messages = list(dict.fromkeys(f"{r.path}: {text}" for r in reports for text in r.warnings))
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return messages


def short_names(inputs: Iterable[Input]) -> dict[Path, str]:
    """Return what to call each input's file: its name, or its path if another has that name too."""
    paths = {each.report.path for each in inputs}
    counts = Counter(path.name for path in paths)
    return {path: path.name if counts[path.name] == 1 else str(path) for path in paths}


def warn_and_describe(inputs: Sequence[Input]) -> str:
    """Issue every input's warnings, and return a line for each file, to show as a study starts.

    A file may give many inputs, as a stack of images does. Its line describes only the first.
    """
    issue_warnings(each.report for each in inputs)
    names = short_names(inputs)
    lines: dict[Path, str] = {}
    for each in inputs:
        if (path := each.report.path) not in lines:
            lines[path] = ", ".join([f"{names[path]}: read as {each}", *each.report.notes])
    return "\n".join(lines.values())
