"""A table whose cells are text already, and the way in which numbers are written in it.

A fit, a comparison or a table of medians is laid out once, as `TextTable`s, which `markup` then
writes in any format.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass
class TextTable:
    """A table with a title and numbered footnotes.

    Attributes:
        column_types: A letter for each column: t for text, n for numbers and f for a formula.
        legend: Explains any signs in the cells, such as "≥".
        variables: The names that occur in its formulas.
    """

    title: str
    header: list[str]
    column_types: str
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    legend: str = ""
    variables: Sequence[str] = ()

    def add_notes(self, notes: Iterable[str]) -> str:
        """Add those footnotes that are new, and return the numbers of all, such as "1,3"."""
        given = dict.fromkeys(filter(None, notes))
        self.notes += [note for note in given if note not in self.notes]
        return ",".join(str(number) for number, note in enumerate(self.notes, 1) if note in given)

    def drop_empty_columns(self) -> None:
        """Remove the columns that are empty in every row. At least one column stays."""
        kept = [at for at in range(len(self.header)) if any(row[at] for row in self.rows)] or [0]
        self.header, *self.rows = ([row[at] for at in kept] for row in (self.header, *self.rows))
        self.column_types = "".join(self.column_types[at] for at in kept)

    def by_alignment(self, left: Any, right: Any) -> list[Any]:
        """Return `right` for each column of numbers, and `left` for each other column."""
        return [right if letter == "n" else left for letter in self.column_types]

    @property
    def footer(self) -> list[str]:
        """The lines below the table: the legend, and then the footnotes."""
        numbered = [f"({number}) {note}" for number, note in enumerate(self.notes, 1)]
        return [self.legend, *numbered] if self.legend else numbered


def format_number(value: float) -> str:
    """Return three significant digits, but a count below a million in full, and "-" for NaN."""
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def format_interval(value: float, low: float, high: float) -> str:
    """Return a value with its interval, such as "1.75 [1.01, 3.04]"."""
    return f"{format_number(value)} [{format_number(low)}, {format_number(high)}]"
