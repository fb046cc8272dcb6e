"""Trims from a table what surrounds its data: a header of numbers, an index, and totals.

An index is a column that only numbers or names the rows. Programs write one, and number the columns
too, without marking either; and totals look like data. Each is removed where that is certain. Where
it is not, the likelier reading is taken with a warning.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from studies._files import headings
from studies._files.contents import Column, Table, as_text
from studies._files.options import ReadOptions
from sweep import InputError, cell_kind

# Raising any of the next three asks for more evidence, and so misses more headers or totals.
_CHANCE_SQUARE = 4  # a larger table that is square without its numbering is not so by chance
_CHANCE_SUM = 4  # among more numbers than this, a sum without a heading is not chance
_MOSTLY_FRACTIONS = 0.9  # above data with this share of fractions, 0, 1, 2, ... is a header
_FIRST_YEAR = 1000  # a row that counts up from beyond this may be a header of years
_NAMED_TOTAL_RTOL = 2e-3  # a total may differ by this share from the sum of rounded numbers
_UNNAMED_TOTAL_RTOL = 1e-5  # one that is not called so must be nearer, or chance would give many
_SEARCHED_ROWS = 10_000  # for a total among the data; more are slower
_LISTED_COLUMNS = 20  # in an error

_TOTAL_LIKE = re.compile(r"((grand |sub)?totals?\b|(all|sum)$)", re.I)


def counts_up(values: np.ndarray, *starts: int) -> bool:
    """Return whether values rise in steps of 1, from one of `starts` if any are given."""
    if values.dtype == object or not len(values) or not np.isfinite(values).all():
        return False
    return bool((np.diff(values) == 1).all() and (not starts or values[0] in starts))


def abbreviate(items: list[Any], count: int) -> str:
    """Return the first `count` items as a list in a message."""
    listed = ", ".join(map(str, items[:count]))
    return f"{listed}, ..." if len(items) > count else listed


class TrimmedTable:
    """The columns of a table that may still be data. Each removal is noted in the table's report.

    Args:
        is_cost: Whether it is a cost matrix, whose headings may be any words, even "id".
        shape: The shape that its data must have, if that is known.

    Attributes:
        original: The table as it was read.
        columns: The columns that are left, without a header of numbers.
        rows: The number of rows that are left.
        index: The first column that was removed as an index, or None.
    """

    def __init__(
        self,
        table: Table,
        options: ReadOptions,
        *,
        is_cost: bool = False,
        shape: tuple[int, int] | None = None,
    ) -> None:
        self._options, self._is_cost, self._shape = options, is_cost, shape
        self.original, self.report = table, table.report
        self.has_header, self.columns, self.rows = table.has_header, list(table.columns), table.rows
        self.index: Column | None = None
        if table.totals is not None:
            self._check_total_row(table.totals)
        if table.is_from_text and not self.has_header and options.has_header is None:
            self._trim_header()
        if options.has_index is not False:
            self._trim_index()
        self._trim_total_column()
        self._warn_of_total_rows()

    @property
    def numeric(self) -> list[Column]:
        """The columns that are left and hold numbers."""
        return [column for column in self.columns if not column.is_text]

    def column_labels(self) -> list[str] | None:
        """Return the headings of the numeric columns, or None if there is no header."""
        return [column.name for column in self.numeric] if self.has_header else None

    def remove(self, column: Column, role: str) -> None:
        """Take a column out of the data, and note what it is instead."""
        self.columns.remove(column)
        self.report.note(f"{column} is {role}")

    def find(self, key: str | int, option: str, *, numeric: bool = True) -> Column:
        """Return the column that an option names: by its heading, in any case, or its number."""
        text = str(key)
        found = (
            [c for c in self.columns if c.name == text]
            or [c for c in self.columns if c.name.casefold() == text.casefold()]
            or [c for c in self.columns if str(c.ordinal) == text]
        )
        if len(found) != 1:
            listed = ", ".join(c.name or str(c.ordinal) for c in self.columns[:_LISTED_COLUMNS])
            problem = "is there twice" if found else "is not there"
            raise self.report.error(f"{option} {key!r} {problem}; its columns are {listed}")
        if numeric and found[0].is_text:
            raise self.text_error(found[0])
        return found[0]

    def text_error(self, column: Column) -> InputError:
        """Return the error for a column of text where numbers are needed."""
        return self.report.error(
            f"{column} holds {column.values[0]!r:.40}, which is no number; write plain numbers, "
            "or name the columns to use with coordinate_columns and weight_column"
        )

    def _is_requested(self, column: Column) -> bool:
        """Return whether an option names this column, which is then no index or total."""
        options = self._options
        given = [*options.coordinate_columns, options.weight_column, options.label_column]
        keys = {str(key).casefold() for key in given if key is not None}
        return bool(keys & {column.name.casefold(), str(column.ordinal)})

    def _check_total_row(self, totals: dict[int, float]) -> None:
        """Note the row of totals, or refuse it if it does not add up.

        It must add up in one column of weights or, if there is none, in every column.
        """
        summed = [
            c for c in self.numeric if c.ordinal in totals and not headings.INDEX.fullmatch(c.name)
        ]
        weights = [
            c for c in summed if headings.SURE_WEIGHT.fullmatch(c.name) or self._is_requested(c)
        ]
        agree = [
            np.isclose(np.nansum(c.values), totals[c.ordinal], rtol=_NAMED_TOTAL_RTOL, atol=0)
            for c in weights or summed
        ]
        if not (any(agree) if weights else all(agree)):
            raise self.report.error(
                "the last row calls itself a total, but is not the sum of the others; remove it, "
                "or give it another name"
            )
        self.report.note("the last row is a total")

    def _trim_header(self) -> None:
        """Make the first row the header if it only numbers the columns."""
        numeric, rows = self.numeric, self.rows - 1
        first, count = np.array([column.values[0] for column in numeric]), len(numeric)
        is_counting = counts_up(first, 0) or (count > 2 and counts_up(first, 1))
        is_years = count > 1 and counts_up(first) and first[0] > _FIRST_YEAR
        # Any whole numbers may name a cost's columns, beside a word that names its rows.
        is_codes = self._is_cost and self.columns[0].is_text and not (first % 1).any()
        is_codes &= rows == (self._shape[0] if self._shape else count)
        if not rows or not (is_counting or is_years or is_codes):
            return
        if self._shape:
            is_header, is_sure = rows == self._shape[0], self._shape[0] in (rows, self.rows)
        else:
            fractions = np.mean([(column.values[1:] % 1 != 0).mean() for column in numeric])
            is_sure = rows == count > _CHANCE_SQUARE and first[0] == 0
            is_header = is_sure or (count > 1 and first[0] == 0 and fractions > _MOSTLY_FRACTIONS)
        if not is_sure:
            taken, flag = ("a header", "--no-header") if is_header else ("data", "--header")
            self.report.warn(
                f"the first row, {abbreviate(as_text(first), 3)}, is taken for {taken}; if it is "
                f"not, set has_header ({flag})"
            )
        if is_header:
            self.has_header, self.rows = True, rows
            self.report.note("the first row numbers the columns")
            self.columns = [
                replace(c, name=as_text(c.values[:1])[0], values=c.values[1:]) for c in self.columns
            ]

    def _trim_index(self) -> None:
        """Remove each column that is headed as an index, and the first if it otherwise is one.

        An index with fractions may be data under an unlucky heading, and so gets a warning.
        """
        first, found = self.columns[0], list(filter(self._is_headed_as_index, self.columns))
        for column in found:
            if not column.is_text and not column.error and (column.values % 1).any():
                self.report.warn(
                    f"{column} is left out as an index; else set has_index (--no-index)"
                )
        if self._options.has_index or (
            not self._is_requested(first)
            and (self._is_corner(first) or self._judge_numbering(first))
        ):
            found = list(dict.fromkeys([first, *found]))
        self.index = next(iter(found), None)
        for column in found:
            self.remove(column, "the index")

    def _is_headed_as_index(self, column: Column) -> bool:
        """Return whether a column's heading makes it an index, as "id" does."""
        name, values = column.name, column.values
        if self._is_requested(column) or (self._is_cost and column.ordinal > 1):
            return False
        if (
            name == "X" and column.ordinal == 1 and counts_up(values, 1)
        ):  # R's, read and saved again
            return self.original.has_quoted_header and self.rows > 2 and len(self.columns) > 2
        is_needed = self._shape and self._shape[1] == len(self.columns)
        if is_needed or not headings.INDEX.fullmatch(name):
            return False
        may_be_data = name.casefold() == "no" and not column.is_text  # nitric oxide, or an answer
        return not may_be_data or counts_up(values, 0, 1)

    def _is_corner(self, first: Column) -> bool:
        """Return whether the first heading is empty, or is a word where the others are numbers."""
        others = [c.name for c in self.columns[1:] if cell_kind(c.name) != "total"]
        are_numbers = len(others) > 1 and all(cell_kind(name) == "number" for name in others)
        is_word = cell_kind(first.name) != "number" and not headings.is_known(first.name)
        return self.has_header and (not first.name or (are_numbers and is_word))

    def _judge_numbering(self, first: Column) -> bool:
        """Return whether a first column 0, 1, 2, ... without a heading is taken for an index.

        Unless the expected shape decides that, the reading gets a warning.
        """
        others = len(self.numeric) - 1
        is_bare_text = self.original.is_from_text and not self.original.has_header
        if not is_bare_text or self.rows < 2 or not others or not counts_up(first.values, 0, 1):
            return False
        if self._shape and self._shape[1] in (others, others + 1):
            return others == self._shape[1]
        is_index = self.rows == others > _CHANCE_SQUARE and not self._shape
        taken, flag = ("an index", "--no-index") if is_index else ("data", "--index")
        self.report.warn(
            f"the first column counts the rows, and is taken for {taken}; if it is not, set "
            f"has_index ({flag})"
        )
        return is_index

    def _trim_total_column(self) -> None:
        """Remove a last column that is called a total and adds up. Warn if it only adds up."""
        numeric = [column for column in self.numeric if not column.error]
        if len(numeric) <= 2 or self._is_requested(numeric[-1]):
            return
        *others, last = numeric
        sums = sum(column.values for column in others)
        adds_up = np.allclose(sums, last.values, rtol=_NAMED_TOTAL_RTOL, atol=0)
        if adds_up and cell_kind(last.name) == "total":
            self.remove(last, "a total")
        elif self.rows * len(numeric) > 2 * _CHANCE_SUM and _are_totals(last.values, sums):
            self.report.warn(f"{last} is the sum of the others, but is taken for data")

    def _warn_of_total_rows(self) -> None:
        """Warn of a last row that adds up, and of any row that is called a total, in the data."""
        numeric = [column.values for column in self.numeric if not column.error]
        if self.rows > 2 and self.rows * len(numeric) > _CHANCE_SUM:
            last, sums = np.transpose([(values[-1], values[:-1].sum()) for values in numeric])
            if _are_totals(last, sums):
                self.report.warn("the last row is the sum of the others, but is taken for data")
        texts = [c.values for c in (self.index, *self.columns) if c and c.is_text]
        cells = (cell for values in texts for cell in (*values[:_SEARCHED_ROWS], values[-1]))
        if found := next(filter(_TOTAL_LIKE.match, cells), None):
            self.report.warn(f"the row {found!r:.40} is taken for data, and not for a total")


def _are_totals(values: np.ndarray, sums: np.ndarray | int) -> bool:
    """Return whether values equal the sums, and not merely by being 0 or infinite."""
    is_close = np.allclose(sums, values, rtol=_UNNAMED_TOTAL_RTOL, atol=0)
    return bool(is_close and values.any() and np.isfinite(values).all())
