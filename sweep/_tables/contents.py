"""What `read_table` returns: columns whose values have no meaning yet.

A flaw in one column does not refuse the file, since the column may not be needed. The column keeps
its flaws, and whoever uses it decides what they mean.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep._tables.report import ReadReport


class Cell(NamedTuple):
    """A cell as it is written, and its line in the file, counted from 1."""

    line: int
    text: str


@dataclass(frozen=True, eq=False, slots=True)
class FileColumn:
    """One column of a file. `str` gives its heading or, without one, such as "column 3"."""

    ordinal: int  # its number in the file, from 1
    name: str  # its heading as written, or ""
    values: np.ndarray  # float64, or Python strings
    error: str = ""  # why it cannot be used as numbers, although it holds some
    non_finite: Sequence[Cell] = ()  # of a text file, for each NaN or infinity in `values`

    def __str__(self) -> str:
        return self.name or f"column {self.ordinal}"


class FileTable(NamedTuple):
    """Columns of equal length, with what the file says about them."""

    report: ReadReport
    columns: list[FileColumn]
    has_header: bool = True
    has_row_names: bool = False  # whether the first column is marked as such, as R's quotes do
    has_quoted_header: bool = False  # a sign that R has written the file
    totals: dict[int, float] | None = None  # by `ordinal`, from a last row that is called a total
