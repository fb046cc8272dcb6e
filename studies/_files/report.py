"""Shows the user the reports on how files were read, to which each stage of reading has added."""

import warnings
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Protocol

from sweep import InputError, ReadReport

ENCODING_ADVICE = (
    "save it as UTF-8, or give sweep solve its --encoding, such as cp1252, cp1251 or gbk"
)


class Input(Protocol):
    """Something that was read from a file: a `Measure`, `Masses` or a `CostMatrix`.

    Its `str` is a short description, such as "a grid of 7 by 9" or "3 masses".
    """

    @property
    def report(self) -> ReadReport: ...


def issue_warnings(reports: Iterable[ReadReport]) -> list[str]:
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


def refuse_garbled(report: ReadReport, labels: set[str]) -> None:
    """Raise InputError if any of these labels comes from this file and is evidently garbled."""
    if example := min(labels & report.garbled_text, default=None):
        raise InputError(
            f"{report.path} is in an unknown code page, so a label would be saved as "
            f"{example!r:.40}; {ENCODING_ADVICE}"
        )
