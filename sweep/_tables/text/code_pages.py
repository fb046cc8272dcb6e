"""Reports text that was decoded as Windows-1252 only because its file names no code page.

A code page is an encoding from before Unicode. A file does not say which one it has, and the wrong
one garbles names: Москва becomes Ìîñêâà. Numbers are unharmed, so the guess gets a warning, and
is an error only where a label that is evidently garbled would be saved.
"""

import re
import warnings
from pathlib import Path

from sweep._common import files
from sweep._tables.contents import FileColumn
from sweep._tables.report import ReadReport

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
        text = files.read_text(path, encoding=encoding)
    return text, any(warning.category is UnicodeWarning for warning in caught)


def report_guess(columns: list[FileColumn], report: ReadReport) -> None:
    """Record the text that another code page would spell differently."""
    cells = {column.name for column in columns}
    cells.update(*(column.values for column in columns if column.values.dtype == object))
    report.guessed_text = frozenset(cell for cell in cells if not cell.isascii())
    report.garbled_text = frozenset(filter(_GARBLED.search, report.guessed_text))
