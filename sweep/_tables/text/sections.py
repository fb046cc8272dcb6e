"""Divides the lines of a text table into its sections, from top to bottom:

    preamble    titles, the header and rows of units; the header may also be a comment
    body        the rows of data
    total       a last row that calls itself a total

Comments begin with #, and may stand anywhere. No line says what it is, so the rows with numbers
first show how many columns there are and which are numeric. Each line is then judged by what it has
in those columns, and a judgement that a person might make otherwise gets a warning.
"""

import csv
import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from sweep._common.errors import InputError
from sweep._tables.report import ReadReport
from sweep._tables.text.header import Candidate, Form, choose_header, is_placeholder
from sweep._tables.text.numbers import TOTAL, infer_mark, is_missing, is_number, parse_number
from sweep._tables.text.options import TextOptions
from sweep._tables.text.rows import Row, find_delimiter, is_empty, split_line

_SAMPLE_ROWS = 200  # that show whether the first column counts; more are slower, and hardly surer
_NOTED_LINES = 3  # of the preamble, that get a note each; more would bury the other notes
_TOTAL_RTOL = 1e-3  # a row "All" is a total if it is this near the sum of the rounded numbers

_COMMENT = re.compile(r"\s*#(?![A-Z#][^\s,;|]*[,;|\t]\s*[-+.\d])")  # but not #N/A,1,2
_ALMOST_NUMBER = re.compile(r"^\W*\d|\s[-+]?\d+[.,]\d|^[a-z]+ \d+$")  # 5kg, about 1.5
_PROSE = re.compile(r"\w: |(^| )(per|of|the|my|our|in|for|and|by|with|from|on|is|are|this) ", re.I)
_UNDERLINE = re.compile(r"(?=.*[-=_]{2})[-=_:+|,; \t]+")  # a line drawn under the header
_DASH = re.compile(r"[-—_.…:*/]+")  # for a missing value, or for no unit
_UNITS = re.compile(r"\W*(units?|einheit(en)?|unités?|unidad(es)?|unità)\W*", re.I)


class Sections:
    """The sections of some numbered lines. Making it raises InputError if they are no table.

    Attributes:
        preamble, body: The rows above the data, and the rows of data.
        total: The row of totals, or None.
        delimiter: What separates the cells; see `rows`.
        is_numeric: For each column, whether most of the cells that are not missing are numbers.
        header: One heading for each column, or none.
        has_quoted_header: Whether the header begins with a quote, as R writes it.
        has_row_names: Whether the first column is marked as the rows' names, as R does by quotes.
    """

    def __init__(self, lines: Iterable[tuple[int, str]], options: TextOptions, path: Path) -> None:
        self._options, self.report = options, ReadReport(path)
        self._is_heading = options.is_heading
        self._comments: dict[int, str] = {}
        try:
            rows = self._split(lines)
        except csv.Error as error:
            raise InputError(f"{path} is not a table of numbers: {error}") from None
        start = self._find_body(rows)
        self.preamble, self.body = rows[:start], rows[start:]
        self.total = self.body.pop() if self._ends_in_total() else None
        self._read_header()
        self._fit_widths()
        self._warn_of_numeric_units()

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.is_numeric)

    def numeric_cells(self, row: Row) -> list[str]:
        """Return a row's cells in the numeric columns."""
        return [row.cell(i) for i, is_numeric in enumerate(self.is_numeric) if is_numeric]

    def decimal_mark(self) -> str | None:
        """Return the decimal mark that the user has stated or the body shows, if there is one."""
        stated = {"point": ".", "comma": ","}.get(self._options.decimal)
        cells = ((row.line, cell) for row in self.body for cell in self.numeric_cells(row))
        return stated or infer_mark(cells, self.delimiter, self.report)

    def _split(self, lines: Iterable[tuple[int, str]]) -> list[Row]:
        """Set the comments aside, find the delimiter and the columns, and return the other rows."""
        plain = {}
        for number, line in lines:
            if _COMMENT.match(line):
                self._comments[number] = line
            elif not is_empty(line) and not line.lstrip('"').startswith("sep="):  # Excel's hint
                plain[number] = line
        has_decimal_comma = self._options.decimal == "comma"
        self.delimiter = find_delimiter(list(plain.values()), has_decimal_comma=has_decimal_comma)
        rows = [split_line(*each, self.delimiter) for each in plain.items()]
        self._find_columns(rows)
        for number, line in list(self._comments.items()):
            row = split_line(number, line, self.delimiter)
            is_data = row.width == self._max_cells and all(map(is_number, self.numeric_cells(row)))
            if is_data and not self.is_numeric[0] and not row.cells[0].startswith("# "):
                rows.append(row)  # its label begins with #, as "#1" does
                del self._comments[number]
        return sorted(rows)

    def _find_columns(self, rows: list[Row]) -> None:
        """Find the number of columns, and which are numeric.

        `_max_cells` is the commonest width of a row with numbers. Only such rows are looked at.
        """
        if not (numeric := [row for row in rows if row.has_number]):
            raise InputError(f"{self.report.path} holds no numbers")
        widths = Counter(row.width for row in numeric)
        self._max_cells = max(widths, key=lambda width: (widths[width], width))
        typical = [row.cells for row in numeric if row.width == self._max_cells]
        self.is_numeric = []
        for column in itertools.zip_longest(*typical, fillvalue=""):
            given = [cell for cell in column if not is_missing(cell)]
            self.is_numeric.append(0 < len(given) <= 2 * sum(map(is_number, given)))

    def _find_body(self, rows: list[Row]) -> int:
        """Return the index of the first row of data."""
        seen_header, stated = False, self._options.has_header
        for i, row in enumerate(rows):
            cells, is_short = self.numeric_cells(row), len(row.cells) < self.width
            has_words = not any(map(is_number, cells)) and not all(map(is_missing, cells))
            # Below a header, a short row that has a label is data whose numbers are missing.
            may_lack_numbers = is_short and seen_header and not self.is_numeric[0]
            if has_words and not may_lack_numbers:
                seen_header |= not is_short
            elif is_short and row.cells[0] and not is_number(row.cells[0]):
                if may_lack_numbers:  # otherwise it is a title
                    return i
            else:
                # A row of numbers is data, unless it is the header that is still to come.
                if stated is None:
                    is_header = not seen_header and self._is_numeric_header(row, rows[i + 1 :])
                else:
                    is_header = stated and not seen_header
                    is_header &= not (i and self._is_short_header(rows[i - 1], rows[i:]))
                if not is_header:
                    return i
                seen_header = True
        raise InputError(f"{self.report.path} has no row of numbers below its header")

    def _is_numeric_header(self, row: Row, below: list[Row]) -> bool:
        """Return whether a row heads the columns by numbers, as in a pivot table.

        Its first cell, the corner, must then be empty or a word. Its numbers must repeat the rows'
        labels, or count from 0, or be distinct above labels of text, or rise as the labels do.
        """
        corner, *names = row.cells
        if not below or len(row.cells) != self.width or not all(names):
            return False
        labels = [each.cell(0) for each in below]
        if names and TOTAL.fullmatch(names[-1]) and labels[-1] == names[-1]:
            names, labels = names[:-1], labels[:-1]
        if corner:  # pandas names the rows there
            if not self.is_numeric[0] or re.search(r"\d", corner) or is_missing(corner):
                return False
        elif len(names) > 1 and sorted(names) == sorted(set(labels)):
            return True
        elif names == list(map(str, range(len(names)))) or not self.is_numeric[0]:
            return names[0] == "0" or (len(set(names)) == len(names) and all(labels))
        return len(names) > 1 and _are_rising(names) and _are_rising(labels)

    def _is_short_header(self, row: Row, body: list[Row]) -> bool:
        """Return whether a row is a header of R's, which has no cell above the row names.

        R quotes those names unless it is told not to. Otherwise they must be text, or count.
        """
        if not len(row.cells) == row.width == self.width - 1 or row.has_number:
            return False
        if self._options.has_index is False or (self.width <= 2 and not row.text.startswith('"')):
            return False
        names = [each.cell(0) for each in body[:_SAMPLE_ROWS]]
        is_quoted = body[0].text.startswith('"')
        return is_quoted or not self.is_numeric[0] or _are_counting(names)

    def _ends_in_total(self) -> bool:
        """Return whether the only word in the last of several rows calls it a total."""
        words = [cell for cell in self.body[-1].cells if cell and not is_number(cell)]
        if len(self.body) == 1 or len(words) != 1:
            return False
        if self._options.records and any(words[0] in row.cells for row in self.body[:-1]):
            return False  # it is a label like any other
        if words[0].casefold() == "all":  # pandas' word, but an ordinary one too, so it must add up
            *above, last = (parse_number(self.numeric_cells(row)[-1], ".") for row in self.body)
            return math.isclose(sum(above), last, rel_tol=_TOTAL_RTOL)
        return bool(TOTAL.fullmatch(words[0]))

    def _read_header(self) -> None:
        """Choose the header, and report the other lines above the body."""
        full_rows = [row for row in self.preamble if len(row.cells) >= self.width]
        header, competitor = Row(line=0, text="", cells=[], width=0), None
        if self._options.has_header is not False and (found := self._candidates(full_rows)):
            header, competitor = choose_header(found, self._max_cells)
        self.header, self.has_quoted_header = header.cells, header.text.startswith('"')
        first = self.body[0].text
        # Where the numbers are quoted too, quotes mark nothing.
        are_all_quoted = first.endswith('"') and self.is_numeric[-1]
        self.has_row_names = self.header[:1] == [""] and first[:1] == '"' and not are_all_quoted

        others = [row for row in self.preamble if row.line != header.line]
        for row in others[:_NOTED_LINES]:
            self.report.note(f"line {row.line} is no data")
        if count := len(self._comments.keys() - {header.line}):
            self.report.note(f"{count} comment lines")
        for row in others:
            if row.has_number and row.width >= self.width:
                self.report.warn(f"{row}, is taken for a title")
        for row in full_rows[1:] if self._options.has_header else full_rows:
            if self._may_be_data(row, is_first=row is full_rows[0]):
                self.report.warn(f"{row}, is taken for headings or units, not data")
        if competitor:
            self.report.warn(
                f"{header}, is taken for the header, and not {competitor}; remove the one that is "
                "a title or units"
            )

    def _candidates(self, full_rows: list[Row]) -> list[Candidate]:
        """List the lines above the body that have a cell for each column, and so may be the header.

        R's header may lack the cell above the row names. `full_rows` are the lines that lack none.
        """
        found = []
        for row in self.preamble:
            if len(row.cells) >= self.width:
                found.append(Candidate(row, Form.FULL, self.is_numeric, self._is_heading))
            elif self._is_short_header(row, self.body) and (
                full_rows or self._is_short_header(self.preamble[-1], self.body)
            ):
                padded = row._replace(cells=["", *row.cells])
                found.append(Candidate(padded, Form.SHORT, self.is_numeric, self._is_heading))
        for number, text in self._comments.items():
            if number < self.body[0].line and (header := self._commented_header(number, text)):
                found.append(Candidate(header, Form.COMMENT, self.is_numeric, self._is_heading))
        return found

    def _commented_header(self, number: int, comment: str) -> Row | None:
        """Return a comment as a header, if it can be one.

        NumPy writes the header in a comment, with whatever delimiter the user has typed in it.
        """
        text = comment.lstrip("# \t")
        for delimiter in dict.fromkeys([self.delimiter, *",;\t "]):
            row = split_line(number, text, delimiter)
            if self._options.records:
                row = row._replace(cells=_continued(row.cells, self.width))
            is_meant = delimiter == self.delimiter or any(map(self._is_heading, row.cells))
            is_prose = delimiter == " " and _PROSE.search(text)
            if len(row.cells) == self.width and not row.has_number and is_meant and not is_prose:
                return row._replace(text=comment.strip())
        return None

    def _may_be_data(self, row: Row, *, is_first: bool) -> bool:
        """Return whether a row above the body is like one whose numbers are mistyped or missing."""
        cells = self.numeric_cells(row)
        if row.has_number or any(map(self._is_heading, cells)) or _UNDERLINE.fullmatch(row.text):
            return False
        if all(_DASH.fullmatch(cell) or is_missing(cell) for cell in cells):
            return self.is_numeric[0] or not is_placeholder(row.cells[0])  # data has a label
        if is_first and self.width == 1 and row is not self.preamble[-1]:
            return False  # a title
        is_labelled = not is_first and sum(map(bool, row.cells)) > len(cells)
        return is_labelled or all(map(_ALMOST_NUMBER.search, cells))

    def _fit_widths(self) -> None:
        """Refuse rows of the wrong length, and add any last columns that most rows leave empty."""
        for row in self.body:
            if len(row.cells) > self._max_cells or row.width < self.width:
                cause = "a missing value, or decimal commas in a file not separated by semicolons"
                if row.text.count('"') % 2:
                    cause = "a line break within quotes"
                raise self.report.error(
                    f"the number of cells is {len(row.cells)}, and in most rows {self.width}: "
                    f"{row.text!r:.40} ({cause})",
                    row.line,
                )
        filled = max(self.width, *(len(row.cells) for row in self.body))
        if len(self.header) > self._max_cells or any(map(self._is_heading, self.header[filled:])):
            raise self.report.error(
                f"the header {', '.join(self.header)[:60]} has more columns than the {self.width} "
                "with values; if it is a title, put # before it"
            )
        self.is_numeric += [False] * (max(filled, len(self.header)) - self.width)
        if self.header:
            self.header += [""] * (self.width - len(self.header))

    def _warn_of_numeric_units(self) -> None:
        """Warn of a row of numbers, such as 1 or 1000, whose label suggests that they are units."""
        first, *others = self.body
        if self.is_numeric[0] or not others:
            return
        suspects = [row for row in (first, others[-1]) if _UNITS.fullmatch(row.cell(0))]
        if is_placeholder(first.cell(0)) and not any(is_placeholder(row.cell(0)) for row in others):
            suspects.append(first)
        for row in suspects:
            self.report.warn(f"{row}, is taken for data; if it gives units, remove it")


def _continued(cells: list[str], width: int) -> list[str]:
    """Return headings that end as "time 1, time 2, ..." does, written out up to a width."""
    is_open = len(cells) > 1 and cells[-1] in ("...", "…")
    if not is_open or not (last := re.fullmatch(r"(.*?)(\d+)", cells[-2])):
        return cells
    steps = range(1, width - len(cells) + 2)
    return [*cells[:-1], *(f"{last[1]}{int(last[2]) + step}" for step in steps)]


def _are_counting(cells: list[str]) -> bool:
    """Return whether the cells count from 0 or 1, perhaps after R's prefix X or V."""
    digits = [cell.lstrip("VXvx") for cell in cells]
    return any(digits == list(map(str, range(first, first + len(cells)))) for first in (0, 1))


def _are_rising(cells: list[str]) -> bool:
    """Return whether the cells are plain numbers in strictly rising order."""
    try:
        numbers = list(map(float, cells))
    except ValueError:
        return False
    return all(a < b for a, b in itertools.pairwise(numbers))
