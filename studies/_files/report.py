"""The record of how a file was read, which is shown to the user so that no guess goes unseen.

Each stage of reading adds to it. A note says what a row or a column was taken for. A warning says
that a rule has decided something that a person might read otherwise, and how to settle it.
"""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sweep import InputError


@dataclass
class Report:
    """The notes and warnings about one file.

    `guessed_text` holds the headings and cells whose spelling depends on a guessed code page.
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


def issue_warnings(reports: Iterable[Report]) -> list[str]:
    """Issue each distinct warning of these reports as a Python warning, and return them all."""
    messages = list(dict.fromkeys(f"{r.path}: {text}" for r in reports for text in r.warnings))
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return messages


def describe(inputs: Iterable[Any]) -> str:
    """Return a line for each file, which a study shows as it starts, and issue the files' warnings.

    An input is a measure, masses or a cost matrix: it has a `report`, and prints as what it is.
    The first input from a file stands for the file.
    """
    firsts: dict[Path, Any] = {}
    for each in inputs:
        firsts.setdefault(each.report.path, each)
    issue_warnings(each.report for each in firsts.values())
    return "\n".join(
        ", ".join([f"{path.name}: read as {each}", *each.report.notes])
        for path, each in firsts.items()
    )
