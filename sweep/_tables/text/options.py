"""The arguments of `read_table` that concern text."""

from collections.abc import Callable
from typing import Literal, NamedTuple

Decimal = Literal["auto", "point", "comma"]


class TextOptions(NamedTuple):
    """How to read a text table. `read_table` describes the fields."""

    decimal: Decimal
    encoding: str | None
    has_header: bool | None
    has_index: bool | None
    is_heading: Callable[[str], bool]
    records: bool
