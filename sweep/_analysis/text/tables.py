"""A table whose cells are text already, and the way in which numbers are written in it.

A fit, a comparison or a table of medians is laid out once, as `TextTable`s, which `markup` then
writes in any format.
"""

import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass
class TextTable:
    """A table with a title and numbered footnotes.

    Attributes:
        column_types: A letter for each column: t for text, n for numbers, f for a formula and g for
            the name of a growth class.
        legend: Explains any signs in the cells, such as "≥". It may have several lines.
        command: A command that would answer what the table leaves open. A paper has no use for it.
        reading: How the measurements behind it were read. A paper has no use for that either.
        variables: The names of the parameters that occur in it.
        labels: The user's own text for some of those, which formulas have yet to use.
    """

    title: str
    header: list[str]
    column_types: str
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    legend: str = ""
    variables: Sequence[str] = ()
    command: str = ""
    reading: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)

    def add_notes(self, notes: Iterable[str]) -> str:
        """Add those footnotes that are new, and return the numbers of all, such as "1,3"."""
        given = dict.fromkeys(filter(None, notes))
        self.notes += [note for note in given if note not in self.notes]
        return ",".join(str(number) for number, note in enumerate(self.notes, 1) if note in given)

    def drop_empty_columns(self) -> None:
        """Remove the columns that are empty in every row. At least one column stays."""
        self._keep(
            [at for at in range(len(self.header)) if any(row[at] for row in self.rows)] or [0]
        )

    def choose_columns(self, headings: Container[str]) -> None:
        """Keep the first column and those with these headings. The footnotes go with "notes"."""
        self._keep([at for at, heading in enumerate(self.header) if not at or heading in headings])
        if "notes" not in self.header:
            self.notes = []

    def _keep(self, kept: list[int]) -> None:
        self.header, *self.rows = ([row[at] for at in kept] for row in (self.header, *self.rows))
        self.column_types = "".join(self.column_types[at] for at in kept)

    def by_alignment(self, left: Any, right: Any) -> list[Any]:
        """Return `right` for each column of numbers, and `left` for each other column."""
        return [right if letter == "n" else left for letter in self.column_types]

    @property
    def footer(self) -> list[str]:
        """The lines below the table: the legend, and then the footnotes."""
        numbered = [f"({number}) {note}" for number, note in enumerate(self.notes, 1)]
        return [*self.legend.splitlines(), *numbered]


def format_number(value: float) -> str:
    """Return three significant digits, but a count below a million in full, and "-" for NaN."""
    if math.isnan(value):
        return "-"
    return f"{value:.0f}" if 100 <= abs(value) < 1e6 else f"{value:.3g}"


def format_interval(value: float, low: float, high: float) -> str:
    """Return a value with its interval, such as "1.75 [1.01, 3.04]"."""
    return f"{format_number(value)} [{format_number(low)}, {format_number(high)}]"


def tuned_name(attrs: Mapping[Any, Any]) -> str:
    """Return what a result with these attributes is about, such as "seconds at the best L"."""
    return f"{attrs['y']} at the best {attrs['best']}" if attrs.get("best") else str(attrs["y"])


def pooled_line(records: Sequence[Mapping[str, Any]]) -> str:
    """Return a line that says what the laws in these records are of, or "" if nothing is pooled."""
    texts = list(dict.fromkeys(record["pooled"] for record in records if record["pooled"]))
    # All have the same kind of average, which is named once.
    counts = (text.partition(" over ")[2] for text in texts[1:])
    return f"pooled: the {', or '.join([texts[0], *counts])}" if texts else ""
