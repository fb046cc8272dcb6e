"""Takes from a table what surrounds its data: a header of numbers, an index, and totals."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from studies._files import names
from studies._files.contents import Column, Reading, Table
from studies._files.numbers import NUMBER
from sweep import InputError

_SURELY_SQUARE = 4  # a larger table that is square without its numbering has not begun so by chance
_FEWEST_SUMMED = 4  # numbers, for a sum without a heading to be more than chance
_SEARCHED = 10_000  # rows, for a total among them
_TOTAL_LIKE = re.compile(r"((grand |sub)?totals?\b|(all|sum)$)", re.I)
_PRINTED = 2e-3  # a total may differ from the sum of rounded numbers by this share


def counts_up(values: NDArray[Any], *starts: int) -> bool:
    if values.dtype == object or not len(values) or not np.isfinite(values).all():
        return False
    return bool((np.diff(values) == 1).all() and (not starts or values[0] in starts))


def as_labels(values: NDArray[Any]) -> list[str]:
    return [v if isinstance(v, str) else f"{v:.15g}" for v in values.tolist()]


class Margins:
    """Attributes:
    columns: Those that are left.
    index: The first column that only numbers or names the rows.
    """

    def __init__(
        self,
        path: Path,
        table: Table,
        reading: Reading,
        *,
        is_matrix: bool = False,
        shape: tuple[int, int] | None = None,
    ) -> None:
        """A matrix may have any words as headings. `shape` is its own, if that is known."""
        self._is_matrix = is_matrix
        self._path, self._table, self._reading, self._shape = path, table, reading, shape
        self.notes, self.doubts = list(table.notes), list(table.doubts)
        self.has_header, self.columns = table.has_header, list(table.columns)
        self.index: Column | None = None
        self._check_total_row()
        if table.is_text and not self.has_header and reading.has_header is None:
            self._find_header()
        self._find_index()
        self._find_total_column()
        self._doubt_totals_among_rows()

    def __len__(self) -> int:
        return len(self.columns[0].values) if self.columns else 0

    @property
    def numeric(self) -> list[Column]:
        return [column for column in self.columns if not column.is_text]

    def remove(self, column: Column, role: str) -> None:
        self.columns = [each for each in self.columns if each is not column]
        self.notes.append(f"{column} is {role}")

    def _is_named(self, column: Column) -> bool:
        reading = self._reading
        given = [*(reading.coordinate_columns or ()), reading.weight_column, reading.label_column]
        keys = {str(each).casefold() for each in given if each is not None}
        return bool(keys & {column.name.casefold(), str(column.place)})

    def _check_total_row(self) -> None:
        if (totals := self._table.totals) is None:
            return
        summed = [
            c for c in self.numeric if c.place in totals and not names.INDEX.fullmatch(c.name)
        ]
        weights = [c for c in summed if names.SURE_WEIGHT.fullmatch(c.name) or self._is_named(c)]
        agree = [
            np.isclose(np.nansum(c.values), totals[c.place], _PRINTED, 0) for c in weights or summed
        ]
        if not (any(agree) if weights else all(agree)):
            raise InputError(
                f"{self._path}: the last row calls itself a total, but is not the sum of the "
                "others; remove it, or give it another name"
            )
        self.notes.append("the last row is a total")

    def _find_header(self) -> None:
        numeric, rows = self.numeric, len(self) - 1
        first, count = np.array([column.values[0] for column in numeric]), len(numeric)
        is_years = count > 1 and counts_up(first) and first[0] > 1000
        is_counted = counts_up(first, *[0, 1][: 1 + (count > 2)]) or is_years
        # Numbers that name a matrix's columns, beside a word that names its rows.
        is_coded = self._is_matrix and self.columns[0].is_text and not (first % 1).any()
        is_coded &= rows == self._shape[0] if self._shape else rows == count
        if not rows or not (is_counted or is_coded):
            return
        if self._shape:
            is_header = is_sure = rows == self._shape[0]
            is_sure |= rows + 1 == self._shape[0]
        else:
            fractions = np.mean([(column.values[1:] % 1 != 0).mean() for column in numeric])
            is_sure = rows == count > _SURELY_SQUARE and first[0] == 0
            is_header = is_sure or (count > 1 and first[0] == 0 and fractions > 0.9)
        if not is_sure:
            taken, other = ("a header", "--no-header") if is_header else ("data", "--header")
            listed = ", ".join(as_labels(first[:3])) + ", ..." * (count > 3)
            self.doubts.append(
                f"the first row, {listed}, is taken for {taken}; if it is not, set has_header "
                f"({other})"
            )
        if is_header:
            self.has_header = True
            self.notes.append("the first row numbers the columns")
            headings = [as_labels(column.values[:1])[0] for column in self.columns]
            pairs = zip(self.columns, headings, strict=True)
            self.columns = [c._replace(name=name, values=c.values[1:]) for c, name in pairs]

    def _find_index(self) -> None:
        stated, first = self._reading.has_index, self.columns[0]
        if stated is False:
            return
        found = [column for column in self.columns if self._is_index(column)]
        is_unheaded = self.has_header and self._is_corner(first) and not self._is_named(first)
        if stated or is_unheaded or self._is_bare_numbering(first):
            found = [first, *(column for column in found if column is not first)]
        self.index = next(iter(found), None)
        for column in found:
            self.remove(column, "the index")

    def _is_index(self, column: Column) -> bool:
        name, values = column.name, column.values
        if self._is_named(column) or (self._is_matrix and column.place > 1):
            return False
        if name == "X" and column.place == 1 and counts_up(values, 1):  # R's, read and saved again
            return self._table.has_quoted_header and len(self) > 2 and len(self.columns) > 2
        if not names.INDEX.fullmatch(name):
            return False
        if self._is_matrix and self._shape and self._shape[1] == len(self.columns):
            return False
        if name.casefold() == "no" and not column.is_text:  # nitric oxide, or an answer
            return counts_up(values, 0, 1)
        if not column.is_text and not column.fault and (values % 1).any():
            self.doubts.append(f"{column} is left out as an index; else set has_index (--no-index)")
        return True

    def _is_corner(self, first: Column) -> bool:
        """Whether it has no heading, or a word where the others have numbers."""
        headings = [c.name for c in self.columns[1:] if not names.TOTAL.fullmatch(c.name)]
        are_numbers = len(headings) > 1 and all(map(NUMBER.fullmatch, headings))
        is_word = not NUMBER.fullmatch(first.name) and not names.COORDINATE.fullmatch(first.name)
        return not first.name or (are_numbers and is_word and not names.is_known(first.name))

    def _is_bare_numbering(self, first: Column) -> bool:
        rows, others = len(self), len(self.numeric) - 1
        may_be = self._table.is_text and not self._table.has_header and not self._is_named(first)
        if not may_be or rows < 2 or not others or not counts_up(first.values, 0, 1):
            return False
        if self._shape and self._shape[1] in (others, others + 1):
            return others == self._shape[1]
        is_index = rows == others > _SURELY_SQUARE and not self._shape
        taken, other = ("an index", "--no-index") if is_index else ("data", "--index")
        self.doubts.append(
            f"the first column counts the rows, and is taken for {taken}; if it is not, set "
            f"has_index ({other})"
        )
        return is_index

    def _find_total_column(self) -> None:
        numeric = [column for column in self.numeric if not column.fault]
        if len(numeric) > 2 and not self._is_named(last := numeric[-1]):
            sums = sum(column.values for column in numeric[:-1])
            if names.TOTAL.fullmatch(last.name) and np.allclose(sums, last.values, _PRINTED, 0):
                self.remove(last, "a total")
            elif len(self) * len(numeric) > 2 * _FEWEST_SUMMED and _is_sum(sums, last.values):
                self.doubts.append(f"{last} is the sum of the others, but is taken for data")
        if len(self) > 2 and (numeric := [c for c in self.numeric if not c.fault]):
            sums, ends = (
                np.array([c.values[:-1].sum() for c in numeric]),
                np.array([c.values[-1] for c in numeric]),
            )
            if len(self) * len(numeric) > _FEWEST_SUMMED and _is_sum(sums, ends):
                self.doubts.append("the last row is the sum of the others, but is taken for data")

    def _doubt_totals_among_rows(self) -> None:
        texts = [c for c in (self.index, *self.columns) if c and c.is_text]
        cells = (cell for c in texts for cell in (*c.values[:_SEARCHED], c.values[-1]))
        if found := next(filter(_TOTAL_LIKE.match, cells), None):
            self.doubts.append(f"the row {found!r:.40} is taken for data, and not for a total")


def _is_sum(sums: Any, totals: NDArray[Any]) -> bool:
    return bool(totals.any() and np.isfinite(totals).all() and np.allclose(sums, totals, 1e-5, 0))
