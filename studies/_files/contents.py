"""What a file holds, before its numbers have a meaning; and what the user says about it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from numpy.typing import NDArray

from studies._parameters import Decimal, Floats, Layout


@dataclass(frozen=True)
class Reading:
    """A column is given by its heading, or by its place from 1. None leaves it to the rules."""

    layout: Layout = "auto"
    decimal: Decimal = "auto"
    has_header: bool | None = None
    has_index: bool | None = None
    coordinate_columns: Sequence[str | int] | None = None
    weight_column: str | int | None = None
    label_column: str | int | None = None
    variable: str | None = None  # of a file with several arrays
    encoding: str | None = None  # of a text file that is not Unicode
    n: int | None = None
    invert: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Reading":
        """From those of a function's arguments that it knows. Columns may be "x, y"."""
        known = {each.name: options[each.name] for each in fields(cls) if each.name in options}
        if (columns := known.get("coordinate_columns")) is not None:
            listed = columns if not isinstance(columns, str) else columns.rstrip(", ").split(",")
            known["coordinate_columns"] = [str(name).strip() for name in listed]
        return cls(**known)

    def for_contents(self) -> "Reading":
        """Keep the options that decide a file's contents, and drop those that give them roles."""
        kept = "decimal", "has_header", "has_index", "variable", "encoding"
        return Reading(**{name: getattr(self, name) for name in kept})


class Variable(NamedTuple):
    """One of the named arrays of a file, before it is loaded."""

    size: int  # an estimate of its bytes once it is loaded
    load: Callable[[], Any]  # returns an array, or a sparse matrix
    fault: str = ""  # why it cannot be loaded
    is_metadata: bool = False  # whether the file's only other variable is read without a choice


class Column(NamedTuple):
    place: int  # from 1
    name: str  # as written; "" without a heading
    values: NDArray[Any]  # float64, or text
    fault: str = ""  # why it cannot be used as numbers, although it holds some

    @property
    def is_text(self) -> bool:
        return bool(self.values.dtype == object)

    def __str__(self) -> str:
        return self.name or f"column {self.place}"


@dataclass(frozen=True)
class Table:
    """Attributes:
    is_text: Whether its numbers may include a header and an index.
    has_row_names: Whether the format marks its first column as such, as R's quotes do.
    totals: The numbers of a last row that calls itself a total, by place.
    notes: What was not data, and where.
    doubts: Where a rule has decided what a person might read otherwise.
    guessed_text: The headings and text cells whose spelling depends on a guessed code page.
    """

    columns: list[Column]
    has_header: bool = False
    is_text: bool = False
    has_row_names: bool = False
    has_quoted_header: bool = False
    totals: dict[int, float] | None = None
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    guessed_text: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.columns[0].values)


class Frame(NamedTuple):
    grey: NDArray[Any]  # (height, width)
    white: float | None = None  # where the format defines it
    opacity: Floats | float = 1.0


@dataclass(frozen=True)
class Images:
    frames: Sequence[Frame]
    classes: NDArray[Any] | None = None
    class_fault: str = ""  # why the file's labels cannot be used as classes
    doubts: list[str] = field(default_factory=list)
