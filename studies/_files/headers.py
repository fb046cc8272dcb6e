"""Chooses a table's header among the lines above its body, which may also be titles or units."""

import re
from enum import IntEnum
from typing import NamedTuple

from studies._files import names
from studies._files.numbers import MISSING

_WORD = re.compile(r"[^\W_]|[%$€£¥]")  # a sign such as % can head a column
_BRACKETED = re.compile(r"\([^,]*\)|\[[^,]*\]|<.*>|\{.*\}")  # [km], but not the bin (0, 1]


class Form(IntEnum):
    """How a header is written, in rising order of preference."""

    COMMENT = 0  # as NumPy writes it
    SHORT = 1  # as R writes it, with no cell for the row names
    FULL = 2


class Candidate(NamedTuple):
    """A line that could be the header."""

    line: int
    text: str
    cells: list[str]  # at least one for each column
    form: Form


class _Evidence(NamedTuple):
    candidate: Candidate
    known: int  # its cells that are known headings
    is_mostly_known: bool
    distinct: int  # its different names above the columns of numbers
    unnamed: int  # the columns of numbers to which it gives no name of their own


def is_placeholder(cell: str) -> bool:
    """Return whether a cell is empty, has only punctuation, or stands for a missing value."""
    return not _WORD.search(cell) or bool(MISSING.fullmatch(cell))


def choose_header(
    candidates: list[Candidate], is_numeric: list[bool], most_cells: int
) -> tuple[Candidate | None, list[str]]:
    """Return the header, and a warning if another line could be the header too.

    Headings tell the columns of numbers apart, whereas units repeat, stand in brackets or are
    placeholders. Among the lines that do so best, known headings decide, and then the last line.
    `most_cells` is the length of a row of the body.
    """
    if not candidates:
        return None, []
    lines = [_evidence(candidate, is_numeric) for candidate in candidates]
    last = max(lines, key=lambda each: (each.candidate.form, each.candidate.line))
    fitting = [each for each in lines if len(each.candidate.cells) <= most_cells]

    def is_eligible(each: _Evidence) -> bool:
        """Whether a line may displace the last, unlike a long title or an ordinary comment."""
        if each is last or each.is_mostly_known or _is_headed(each):
            return True
        return each in fitting and (each.candidate.form == last.candidate.form or last.distinct < 2)

    best = max(filter(is_eligible, lines), key=_rank)
    chosen = best.candidate
    for other in (each.candidate for each in fitting if _is_rival(each, best)):
        return chosen, [
            f"line {chosen.line}, {chosen.text!r:.40}, is taken for the header, and not line "
            f"{other.line}, {other.text!r:.40}; remove the one that is a title or units"
        ]
    return chosen, []


def _evidence(candidate: Candidate, is_numeric: list[bool]) -> _Evidence:
    known = sum(map(names.is_known, candidate.cells))
    is_mostly_known = 2 * known > len(candidate.cells)
    cells = [cell for cell, wanted in zip(candidate.cells, is_numeric, strict=False) if wanted]
    if is_numeric[0] and not cells[0]:  # an index has no heading
        del cells[0]
    if known:  # beside a known heading, an odd one is no sign of units
        cells = [cell for cell in cells if _WORD.search(cell)]
    distinct = len(
        {cell for cell in cells if _WORD.search(cell) and not _BRACKETED.fullmatch(cell)}
    )
    unnamed = 0 if is_mostly_known else len(cells) - distinct
    return _Evidence(candidate, known, is_mostly_known, distinct, unnamed)


def _is_headed(line: _Evidence) -> bool:
    """Return whether a line has a known heading. In a comment, one such word may be chance."""
    return line.candidate.form == Form.FULL and line.known > 0


def _rank(line: _Evidence) -> tuple[int, ...]:
    candidate = line.candidate
    return -line.unnamed, candidate.form, line.is_mostly_known, _is_headed(line), candidate.line


def _is_rival(other: _Evidence, best: _Evidence) -> bool:
    """Return whether a person might take `other` for the header instead of `best`."""
    if other is best or best.is_mostly_known:
        return False
    if other.candidate.form > best.candidate.form:
        return other.distinct > 0
    if other.known != best.known:
        return other.known > best.known
    if other.candidate.form < best.candidate.form:
        return other.unnamed < best.unnamed
    is_later = other.candidate.line > best.candidate.line
    return other.unnamed <= best.unnamed or (is_later and other.distinct > 1)
