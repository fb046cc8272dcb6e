"""What a file holds, before its numbers have a meaning: a `Table` or `Images`.

Every format is read into one of the two. A flaw in one column does not refuse the file yet, since
the column may not be needed. So the column's error is kept, and raised if the column is used.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from studies._common.parameters import Floats
from sweep import InputError, ReadReport

# Ends the error about a missing value, if the file is a cost matrix.
FILL_COSTS = "; fill every cell, with inf if the pair is forbidden"

Labels = list[str] | None  # the names of some rows, columns or bins, if they have any


@dataclass(frozen=True, eq=False, slots=True)
class Column:
    """One column of a table. `str` gives its heading or, without one, such as "column 3"."""

    ordinal: int  # its number in the file, from 1
    name: str  # its heading as written, or ""
    values: np.ndarray  # float64, or Python strings
    error: str = ""  # why it cannot be used as numbers, although it holds some

    @property
    def is_text(self) -> bool:
        return self.values.dtype == object

    def labels(self) -> list[str]:
        """Return the values as text, to name the rows by."""
        return as_text(self.values)

    def __str__(self) -> str:
        return self.name or f"column {self.ordinal}"


def as_text(values: np.ndarray) -> list[str]:
    """Return numbers as a person would write them, such as 7 for 7.0, and text as it is."""
    return [v if isinstance(v, str) else f"{v:.15g}" for v in values.tolist()]


def are_usable(values: np.ndarray, is_cost: bool) -> NDArray[np.bool_]:
    """Return which numbers can be used: the finite ones, and +inf in a cost matrix. NaN cannot."""
    return values > -np.inf if is_cost else np.isfinite(values)


def check_columns(columns: Iterable[Column]) -> None:
    """Raise the error of the first column that cannot be used as numbers."""
    for column in columns:
        if column.error:
            raise InputError(column.error)


def to_matrix(columns: list[Column]) -> Floats:
    """Return numeric columns side by side, or raise the error of one that has a flaw."""
    check_columns(columns)
    return np.column_stack([column.values for column in columns])


class Table(NamedTuple):
    """Columns of equal length, with what the format says about them."""

    report: ReadReport
    columns: list[Column]
    has_header: bool = False
    is_from_text: bool = False  # if so, its first row and column may be a header and an index
    has_row_names: bool = False  # whether the first column is marked as such, as R's quotes do
    has_quoted_header: bool = False  # a sign that R has written the file
    totals: dict[int, float] | None = None  # by `ordinal`, from a last row that is called a total

    @property
    def rows(self) -> int:
        """The number of rows."""
        return len(self.columns[0].values)


class Frame(NamedTuple):
    """One image."""

    grey: np.ndarray  # the brightness, shape (height, width)
    white: float | None = None  # the brightness of white, where the format defines it
    opacity: Floats | float = 1.0  # from 0 to 1, for each pixel or for all


class Images(NamedTuple):
    """One image, or a stack of them. A table that is read as a grid becomes one image too."""

    report: ReadReport
    frames: Sequence[Frame]
    classes: np.ndarray | None = None  # one for each frame, if the file gives them
    class_error: str = ""  # why the file's labels cannot be used as classes
    axis_labels: tuple[Labels, Labels] = (None, None)  # of a grid's rows and columns
