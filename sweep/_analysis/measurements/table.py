"""A table of measurements, and what an analysis asks of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from sweep._common.errors import InputError


class TableWarning(UserWarning):
    """A table of measurements was read in one way, where a person might have meant another."""


@dataclass
class Measurements:
    """A row for each run. Each stage of reading changes it in place.

    Attributes:
        name: What messages call it, such as its path.
        parameters: The columns that its format declares to be parameters.
        is_declared: Whether those are all the parameters, so that none has to be guessed.
        is_export: Whether it holds a store's rows, which are analysed as the store's would be.
        flaws: For a column with stray text among its numbers, the error to raise if it is used.
        notes: How it was read, apart from the roles of its columns.
    """

    name: str
    frame: pd.DataFrame
    parameters: Sequence[str] = ()
    is_declared: bool = False
    is_export: bool = False
    flaws: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def error(self, message: str) -> InputError:
        """Return the error that refuses this table, to be raised by the caller."""
        return InputError(f"{self.name}: {message}")


class Question(NamedTuple):
    """The columns that an analysis names, by what it does with them.

    Attributes:
        y: The output, or None to have one chosen.
        x: The variables. Without any, a size is chosen.
        used: What a formula or a figure's axis uses, be it a parameter or an output.
        by: The columns that tell series apart.
        over: The columns to pool.
        chosen: Other columns that have to be parameters, such as those of `where` and `best`.
    """

    y: str | None = None
    x: Sequence[str] = ()
    used: Sequence[str] = ()
    by: Sequence[str] = ()
    over: Sequence[str] = ()
    chosen: Sequence[str] = ()
