"""Splits the lines of a text file into cells, and finds the header and the body among them."""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import sweep
from studies._files import names
from studies._files.contents import Reading
from studies._files.headers import Candidate, Form, choose_header, is_placeholder
from studies._files.numbers import MISSING, NUMBER, value_of

_COMMENT = re.compile(r"\s*#(?![A-Z#][^\s,;|]*[,;|\t]\s*[-+.\d])")  # but not #N/A,1,2
_SPOILT = re.compile(r"^\W*\d|\s[-+]?\d+[.,]\d|^[a-z]+ \d+$")  # 5kg, about 1.5
_PROSE = re.compile(r"\w: |(^| )(per|of|the|my|our|in|for|and|by|with|from|on|is|are|this) ", re.I)
_RULE = re.compile(r"(?=.*[-=_]{2})[-=_:+|,; \t]+")  # a line drawn under the header
_DASH = re.compile(r"[-—_.…:*/]+")  # for a missing value, or for no unit
_SAMPLE = 200


class Row(NamedTuple):
    line: int
    text: str
    cells: list[str]  # without the empty ones at its end
    width: int  # with them

    @property
    def has_number(self) -> bool:
        return any(map(NUMBER.fullmatch, self.cells))

    def cell(self, at: int) -> str:
        return self.cells[at] if at < len(self.cells) else ""


def is_empty(line: str) -> bool:
    return not line.strip(' \t,;|"')


def _split(number: int, line: str, delimiter: str) -> Row:
    text = re.sub(r"\s+", " ", line.strip()) if delimiter == " " else line
    found = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip() for cell in found]
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, line.strip(), cells, len(found))


def _delimiter(lines: list[str], reading: Reading) -> str:
    """The first that splits most of the later lines. Commas come last: they may be decimal."""
    later = lines[len(lines) // 2 :][:_SAMPLE]
    later = [line for line in later if re.search(r"\d", line)] or later
    sample = [re.sub(r'"[^"]*"', "0", line.strip()) for line in later]
    for delimiter in ";\t|" if reading.decimal == "comma" else ";\t|,":
        if sum(delimiter in line for line in sample) > len(sample) / 2:
            spaced = delimiter == "," and any(re.search(r",\d+ +[-+]?\d+,", s) for s in sample)
            return " " if spaced else delimiter
    return " "


class Layout:
    """Every line that is not empty is a comment, a title, the header, a row of the body or a total.

    Attributes:
        is_numeric: For each column, whether most of the cells that are not missing are numbers.
        header: One heading for each column, or none.
        has_row_names: Whether the first column is marked as such.
        notes: With `doubts`, as in `Table`.
    """

    def __init__(self, path: Path, lines: Iterable[tuple[int, str]], reading: Reading) -> None:
        self._path, self._reading = path, reading
        self.notes: list[str] = []
        self.doubts: list[str] = []
        kept = [
            (number, line)
            for number, line in lines
            if not is_empty(line) and not line.lstrip('"').startswith("sep=")
        ]
        comments = {number: line for number, line in kept if _COMMENT.match(line)}
        self.delimiter = _delimiter([line for k, line in kept if k not in comments], reading)
        try:
            rows = [_split(k, line, self.delimiter) for k, line in kept if k not in comments]
            self._measure(rows)
            hashed = [_split(k, line, self.delimiter) for k, line in comments.items()]
        except csv.Error as error:
            raise sweep.InputError(f"{path} is not a table of numbers: {error}") from None
        data = [row for row in hashed if self._is_labelled_by_hash(row)]
        rows = sorted(rows + data)
        for row in data:
            del comments[row.line]
        self._comments = comments
        self.preamble, self.body = self._divided(rows)
        self.total = (
            self.body.pop() if len(self.body) > 1 and self._is_total(self.body[-1]) else None
        )
        self.header = self._header()
        self._check_body()
        self._doubt_numeric_units()

    def _measure(self, rows: list[Row]) -> None:
        if not (numeric := [row for row in rows if row.has_number]):
            raise sweep.InputError(f"{self._path} holds no numbers")
        widths = Counter(row.width for row in numeric)
        self._room = max(widths, key=lambda width: (widths[width], width))
        usual = [row for row in numeric if row.width == self._room]
        self.is_numeric = []
        for at in range(max(len(row.cells) for row in usual)):
            given = [cell for row in usual if not MISSING.fullmatch(cell := row.cell(at))]
            count = sum(map(bool, map(NUMBER.fullmatch, given)))
            self.is_numeric.append(bool(given) and 2 * count >= len(given))

    @property
    def width(self) -> int:
        return len(self.is_numeric)

    def _numbers(self, row: Row) -> list[str]:
        """Its cells in the columns of numbers."""
        return [row.cell(at) for at, is_numeric in enumerate(self.is_numeric) if is_numeric]

    def _is_labelled_by_hash(self, row: Row) -> bool:
        is_data = row.width == self._room and all(map(NUMBER.fullmatch, self._numbers(row)))
        return is_data and not self.is_numeric[0] and not row.cells[0].startswith("# ")

    def _is_wordy(self, row: Row) -> bool:
        """Whether it has words, and no numbers, where the body has numbers."""
        cells = self._numbers(row)
        return not any(map(NUMBER.fullmatch, cells)) and not all(map(MISSING.fullmatch, cells))

    def _is_total(self, row: Row) -> bool:
        words = [cell for cell in row.cells if cell and not NUMBER.fullmatch(cell)]
        if [word.casefold() for word in words] == ["all"]:  # pandas' word, and an ordinary one
            *above, last = ([value_of(cell, ".") for cell in self._numbers(r)] for r in self.body)
            return math.isclose(sum(each[-1] for each in above), last[-1], rel_tol=1e-3)
        return len(words) == 1 and bool(names.TOTAL.fullmatch(words[0]))

    def _divided(self, rows: list[Row]) -> tuple[list[Row], list[Row]]:
        """Only titles, the header and its units may come before the body."""
        has_header, stated = False, self._reading.has_header
        for at, row in enumerate(rows):
            is_short = len(row.cells) < self.width
            if self._is_wordy(row) and not (is_short and has_header and not self.is_numeric[0]):
                has_header |= not is_short
            elif is_short and row.cells[0] and not NUMBER.fullmatch(row.cells[0]):
                if has_header and not self.is_numeric[0]:  # a row whose numbers are missing
                    return rows[:at], rows[at:]
            elif (
                not has_header
                and stated is not False
                and (stated or self._numbers_columns(rows[at:]))
            ):
                if stated and at and self._is_short_header(rows[at - 1], rows[at:]):
                    return rows[:at], rows[at:]
                has_header = True
            else:
                return rows[:at], rows[at:]
        raise sweep.InputError(f"{self._path} has no row of numbers below its header")

    def _numbers_columns(self, rows: list[Row]) -> bool:
        """Whether the first row heads the columns by numbers, beside a corner that is none."""
        first, *others = rows
        corner, *headings = first.cells
        if not others or len(first.cells) != self.width or not all(headings):
            return False
        if headings and names.TOTAL.fullmatch(headings[-1]) and others[-1].cell(0) == headings[-1]:
            headings, others = headings[:-1], others[:-1]
        if corner:  # pandas names the rows there
            if not self.is_numeric[0] or re.search(r"\d", corner) or MISSING.fullmatch(corner):
                return False
        elif len(headings) > 1 and sorted(headings) == sorted({row.cell(0) for row in others}):
            return True
        elif headings == list(map(str, range(len(headings)))) or not self.is_numeric[0]:
            return headings[0] == "0" or (
                len(set(headings)) == len(headings) and all(r.cell(0) for r in others)
            )
        try:
            sides = [list(map(float, side)) for side in (headings, [row.cell(0) for row in others])]
        except ValueError:
            return False
        return len(headings) > 1 and all(
            a < b for side in sides for a, b in itertools.pairwise(side)
        )

    def _is_short_header(self, row: Row, body: list[Row]) -> bool:
        """R leaves out the heading of the row names, and quotes them unless it is told not to."""
        if len(row.cells) != self.width - 1 or row.has_number:
            return False
        is_marked = body[0].text.startswith('"') or not self.is_numeric[0]
        is_marked |= names.are_numbered([each.cell(0) for each in body[:_SAMPLE]])
        is_marked &= row.width == self.width - 1 and self._reading.has_index is not False
        return is_marked and (self.width > 2 or row.text.startswith('"'))

    def _header(self) -> list[str]:
        first, width = self.body[0], self.width
        fitting = [row for row in self.preamble if len(row.cells) >= width]
        candidates = self._candidates() if self._reading.has_header is not False else []
        chosen, doubts = choose_header(candidates, self.is_numeric, self._room)
        header, line = (chosen.cells, chosen.line) if chosen else ([], 0)
        self._comments.pop(line, None)
        self.has_quoted_header = bool(chosen and chosen.text.startswith('"'))
        self.has_row_names = bool(header and not header[0] and first.text.startswith('"'))
        self.has_row_names &= not first.text.endswith('"') or not self.is_numeric[-1]
        others = [row for row in self.preamble if row.line != line]
        self.notes += [f"line {row.line} is no data" for row in others[:3]]
        if self._comments:
            self.notes.append(f"{len(self._comments)} comment lines")
        for row in (row for row in others if row.has_number and row.width >= width):
            self.doubts.append(f"line {row.line}, {row.text!r:.40}, is taken for a title")
        for row in fitting if self._reading.has_header is not True else fitting[1:]:
            if self._may_be_data(row, is_first=row is fitting[0]):
                self.doubts.append(
                    f"line {row.line}, {row.text!r:.40}, is taken for headings or units, not data"
                )
        self.doubts += doubts
        return header

    def _candidates(self) -> list[Candidate]:
        """List the lines above the body that have a cell for each column, or for each but R's."""
        found = []
        is_short = bool(self.preamble) and self._is_short_header(self.preamble[-1], self.body)
        has_full_row = any(len(row.cells) >= self.width for row in self.preamble)
        for row in self.preamble:
            if len(row.cells) >= self.width:
                found.append(Candidate(row.line, row.text, row.cells, Form.FULL))
            elif (is_short or has_full_row) and self._is_short_header(row, self.body):
                found.append(Candidate(row.line, row.text, ["", *row.cells], Form.SHORT))
        for line, text in self._comments.items():
            if line < self.body[0].line and (cells := self._commented_headings(line)):
                found.append(Candidate(line, text.strip(), cells, Form.COMMENT))
        return found

    def _may_be_data(self, row: Row, *, is_first: bool) -> bool:
        """Whether a row before the body is like one whose numbers are spoilt or missing."""
        cells = self._numbers(row)
        if row.has_number or any(map(names.is_known, cells)) or _RULE.fullmatch(row.text):
            return False
        if all(_DASH.fullmatch(cell) or MISSING.fullmatch(cell) for cell in cells):
            return self.is_numeric[0] or not is_placeholder(row.cells[0])  # data has a label
        if is_first and self.width == 1 and row is not self.preamble[-1]:
            return False  # a title
        is_labelled = not is_first and sum(map(bool, row.cells)) > len(cells)
        return is_labelled or all(map(_SPOILT.search, cells))

    def _commented_headings(self, line: int) -> list[str]:
        """NumPy writes them in a comment, with whatever delimiter the user has typed in it."""
        text = self._comments[line].lstrip("# \t")
        for delimiter in dict.fromkeys([self.delimiter, *",;\t "]):
            row = _split(line, text, delimiter)
            is_meant = delimiter == self.delimiter or any(map(names.is_known, row.cells))
            is_meant &= delimiter != " " or not _PROSE.search(text)
            if len(row.cells) == self.width and not row.has_number and is_meant:
                return row.cells
        return []

    def _doubt_numeric_units(self) -> None:
        """Warn of a row of numbers whose label suggests units, such as 1 or 1000."""
        first, *others = self.body
        if self.is_numeric[0] or not others:
            return
        suspects = [row for row in (first, others[-1]) if names.UNITS.fullmatch(row.cell(0))]
        if is_placeholder(first.cell(0)) and not any(is_placeholder(row.cell(0)) for row in others):
            suspects.append(first)
        self.doubts += [
            f"line {row.line}, {row.text!r:.40}, is taken for data; if it gives units, remove it"
            for row in suspects
        ]

    def _check_body(self) -> None:
        for row in self.body:
            if len(row.cells) > self._room or row.width < self.width:
                cause = "a missing value, or decimal commas in a file not separated by semicolons"
                cause = "a line break within quotes" if row.text.count('"') % 2 else cause
                raise sweep.InputError(
                    f"{self._path}:{row.line}: the number of cells is {len(row.cells)}, and in "
                    f"most rows {self.width}: {row.text!r:.40} ({cause})"
                )
        longest = max(len(row.cells) for row in self.body)
        unfilled = self.header[max(longest, self.width) :]
        if len(self.header) > self._room or any(map(names.is_known, unfilled)):
            raise sweep.InputError(
                f"{self._path}: the header {', '.join(self.header)[:60]} has more columns than the "
                f"{self.width} with values; if it is a title, put # before it"
            )
        self.is_numeric += [False] * (max(longest, len(self.header)) - self.width)
        self.header += [""] * (self.width - len(self.header)) if self.header else []
