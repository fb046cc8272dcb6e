"""Reports text that was decoded as Windows-1252 only because its file names no code page."""

import re
import warnings
from collections.abc import Iterable
from pathlib import Path

import sweep
from studies._files.contents import Column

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


def non_ascii_text(columns: list[Column]) -> frozenset[str]:
    """Return the headings and text cells that another code page would spell differently."""
    cells = {column.name for column in columns}
    cells.update(*(column.values for column in columns if column.is_text))
    return frozenset(cell for cell in cells if not cell.isascii())


def doubt(guessed_text: Iterable[str]) -> str:
    """Return the warning for text in a guessed code page, with its least likely example."""
    example = min(guessed_text, key=lambda text: (not _GARBLED.search(text), text))
    return f"it is not Unicode, and is read as Windows-1252, which gives {example!r:.40}; {ADVICE}"


def refuse_garbled(path: Path, labels: Iterable[str]) -> None:
    """Raise InputError if any of these labels is evidently not in Windows-1252."""
    if example := min(filter(_GARBLED.search, labels), default=None):
        raise sweep.InputError(
            f"{path} is in an unknown code page, so a label would be saved as {example!r:.40}; "
            f"{ADVICE}"
        )
