"""Finds the delimiter of a text table, and splits its lines into rows of cells.

The delimiter is a comma, a semicolon, a tab or a bar; or " ", which stands for any run of blanks.
"""

import csv
import re
from typing import NamedTuple

from sweep._tables.text.numbers import is_number

_SAMPLE_LINES = 200  # that vote on the delimiter; more are slower, and hardly surer
_OPEN_QUOTE = re.compile(r'(^|[,;|\t]) *"([^"]|"")*$')  # a cell that goes on in the next line


class Row(NamedTuple):
    """A line with its cells. `str` gives its number and its start, for messages."""

    line: int  # its number, from 1
    text: str
    cells: list[str]  # without the empty ones at its end
    width: int  # the number of cells, counting those empty ones

    @property
    def has_number(self) -> bool:
        return any(map(is_number, self.cells))

    def cell(self, index: int) -> str:
        """Return a cell, or "" beyond the end of the row."""
        return self.cells[index] if index < len(self.cells) else ""

    def __str__(self) -> str:
        return f"line {self.line}, {self.text!r:.40}"


def is_empty(line: str) -> bool:
    """Return whether a line has nothing but blanks, delimiters and quotes."""
    return not line.strip(' \t,;|"')


def join_quoted(lines: list[str]) -> list[str]:
    """Return the lines with those of one quoted cell joined by blanks.

    Empty lines take the place of those that were joined, so that the others keep their numbers.
    """
    joined, start = list(lines), None
    for index, line in enumerate(lines):
        is_unpaired = line.count('"') % 2
        if start is None:
            if is_unpaired and _OPEN_QUOTE.search(line) and not line.startswith("#"):
                start = index
        elif is_unpaired:
            whole = " ".join(lines[start : index + 1])
            joined[start : index + 1] = [whole, *[""] * (index - start)]
            start = None
    return joined


def split_line(number: int, line: str, delimiter: str) -> Row:
    """Split a line into cells, with CSV's rules for quotes. It may raise csv.Error."""
    text = re.sub(r"\s+", " ", line.strip()) if delimiter == " " else line
    found = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip() for cell in found]
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, line.strip(), cells, width=len(found))


def find_delimiter(lines: list[str], *, has_decimal_comma: bool) -> str:
    """Return the first delimiter that most lines have, going by those that are past any titles.

    The comma is tried last, since it may be the decimal mark, as in "1,5 2,5".
    """
    later = lines[len(lines) // 2 :][:_SAMPLE_LINES]
    later = [line for line in later if re.search(r"\d", line)] or later
    sample = [re.sub(r'"[^"]*"', "0", line.strip()) for line in later]
    is_decimal = has_decimal_comma or any(re.search(r",\d+ +[-+]?\d+,", line) for line in sample)
    for delimiter in ";\t|" if is_decimal else ";\t|,":
        if sum(delimiter in line for line in sample) > len(sample) / 2:
            return delimiter
    return " "
