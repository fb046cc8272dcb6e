"""Reports text that was decoded as Windows-1252 only because its file names no code page.

A code page is an encoding from before Unicode. A file does not say which one it has, and the wrong
one garbles names: Москва becomes Ìîñêâà. Numbers are unharmed, so the guess gets a warning, and
is an error only where a label that is evidently garbled would be saved.
"""

import re
import warnings
from pathlib import Path

import sweep
from studies._files.contents import Column
from studies._files.report import Report

ADVICE = "save it as UTF-8, or give sweep solve its --encoding, such as cp1252, cp1251 or gbk"
_ACCENTED = "À-ÖØ-öø-ÿŠšŒœŽžŸ"
_LETTER = f"A-Za-z{_ACCENTED}"
_SIGN = "£¥¢§±©¼½¾³‰"
# What other code pages become in Windows-1252, and Western labels hardly ever contain.
_GARBLED = re.compile(
    rf"""
      [\ufffd¤¦¨¬¯¶¸ƒ†‡ˆ˜]                                # undefined bytes, and rare signs
    | [^\x00-\x7f]{{4}}                                   # a long run without ASCII
    | (?<![{_LETTER}])[{_ACCENTED}]{{2,}}(?![{_LETTER}])  # a word without an ASCII letter
    | [{_LETTER}][{_SIGN}¹¿¡]+[{_LETTER}]                 # a sign within a word
    | [{_SIGN}][{_ACCENTED}] | [{_ACCENTED}][{_SIGN}] | [a-z][£¥]
    """,
    re.VERBOSE,
)


def read_text(path: Path, encoding: str | None) -> tuple[str, bool]:
    """Return a file's text, and whether its code page had to be guessed."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        text = sweep.read_text(path, encoding=encoding)
    return text, any(warning.category is UnicodeWarning for warning in caught)


def report_guess(columns: list[Column], report: Report) -> None:
    """Record the text that another code page would spell differently, and warn of its oddest."""
    cells = {column.name for column in columns}
    cells.update(*(column.values for column in columns if column.is_text))
    report.guessed_text = frozenset(cell for cell in cells if not cell.isascii())
    if report.guessed_text:
        example = min(report.guessed_text, key=lambda text: (not _GARBLED.search(text), text))
        report.warn(
            f"it is not Unicode, and is read as Windows-1252, which gives {example!r:.40}; {ADVICE}"
        )


def refuse_garbled(report: Report, labels: set[str]) -> None:
    """Raise InputError if any of these labels comes from this file and is evidently garbled."""
    if example := min(filter(_GARBLED.search, labels & report.guessed_text), default=None):
        raise sweep.InputError(
            f"{report.path} is in an unknown code page, so a label would be saved as "
            f"{example!r:.40}; {ADVICE}"
        )
