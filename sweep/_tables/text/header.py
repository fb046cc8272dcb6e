"""Chooses a text table's header among the lines above its numbers, such as titles and units.

Headings tell the columns of numbers apart, whereas units repeat (km,km), stand in brackets or are
placeholders. So the line that leaves the fewest such columns without a name of their own wins. Ties
go by `Form`, then by the known headings (those that give a column a role, such as x or weight), and
then to the later line.
"""

import re
from collections.abc import Callable
from enum import IntEnum

from sweep._tables.text.numbers import is_missing
from sweep._tables.text.rows import Row

_WORD = re.compile(r"[^\W_]|[%$€£¥]")  # a sign such as % can head a column
_BRACKETED = re.compile(r"\([^,]*\)|\[[^,]*\]|<.*>|\{.*\}")  # [km], but not the bin (0, 1]


class Form(IntEnum):
    """How a header is written, in rising order of preference."""

    COMMENT = 0  # as NumPy writes it
    SHORT = 1  # as R writes it, with no cell for the row names
    FULL = 2


class Candidate:
    """A line that could be the header, with the evidence for that.

    Attributes:
        row: The line, with at least one cell for each column.
        known: The number of its cells that are known headings.
        has_known_heading: Whether it has any and is `FULL`; in a comment, one may be chance.
        is_mostly_known: Whether more than half of its cells are known headings.
        distinct: The number of different names that it has above the columns of numbers.
        unnamed: The number of those columns to which it gives no name of their own.
    """

    def __init__(
        self, row: Row, form: Form, is_numeric: list[bool], is_heading: Callable[[str], bool]
    ) -> None:
        self.row, self.form = row, form
        self.known = sum(map(is_heading, row.cells))
        self.has_known_heading = form == Form.FULL and self.known > 0
        self.is_mostly_known = 2 * self.known > len(row.cells)
        cells = [cell for cell, wanted in zip(row.cells, is_numeric, strict=False) if wanted]
        if is_numeric[0] and not cells[0]:  # an index has no heading
            del cells[0]
        words = list(filter(_WORD.search, cells))
        self.distinct = len({word for word in words if not _BRACKETED.fullmatch(word)})
        # Beside a known heading, a cell that is no word is no sign of units.
        expected = len(words if self.known else cells)
        self.unnamed = 0 if self.is_mostly_known else expected - self.distinct

    def rank(self) -> tuple[int, ...]:
        """Return a key that is greatest for the likeliest header."""
        return -self.unnamed, self.form, self.is_mostly_known, self.has_known_heading, self.row.line

    def competes_with(self, best: "Candidate") -> bool:
        """Return whether a person might take this line for the header instead of `best`."""
        if self is best or best.is_mostly_known:
            return False
        if self.form > best.form:
            return self.distinct > 0
        if self.known != best.known:
            return self.known > best.known
        if self.form < best.form:
            return self.unnamed < best.unnamed
        is_later = self.row.line > best.row.line
        return self.unnamed <= best.unnamed or (is_later and self.distinct > 1)


def is_placeholder(cell: str) -> bool:
    """Return whether a cell is empty, has only punctuation, or stands for a missing value."""
    return not _WORD.search(cell) or is_missing(cell)


def choose_header(candidates: list[Candidate], max_cells: int) -> tuple[Row, Row | None]:
    """Return the header, and another line that could be it too, if there is one.

    `max_cells` is the number of cells in a row of data.
    """
    last = max(candidates, key=lambda each: (each.form, each.row.line))
    fitting = [each for each in candidates if len(each.row.cells) <= max_cells]

    def is_eligible(each: Candidate) -> bool:
        """Return whether a line may displace the last, unlike a long title or a plain comment."""
        if each is last or each.is_mostly_known or each.has_known_heading:
            return True
        return each in fitting and (each.form == last.form or last.distinct < 2)

    best = max(filter(is_eligible, candidates), key=Candidate.rank)
    return best.row, next((each.row for each in fitting if each.competes_with(best)), None)
