"""A working copy of a store's table, in which a resumed sweep prepares its changes.

The table has a row for each run, and a column for each parameter, output and metric. Columns are
read on demand, edited in memory, and written together. Rows are only marked as dropped until then.
So a dry run, or a sweep that is refused, leaves the store as it was.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.columns import BUILT_IN, FAILED
from sweep._common.values import blank_column, to_text_column
from sweep._resume import lookup
from sweep._store.metadata import StoreMetadata
from sweep._store.table import Table
from sweep._store.writer import Writer
from sweep._study.values import Axis


class StoredRuns:
    """The runs in a store, or no runs if `table` is None.

    Attributes:
        metadata: The store's metadata, to be edited in place.
        failed: Whether each row is an error or was lost, and so holds no result.
        dropped: Whether each row is to leave the store.
    """

    def __init__(self, table: Table | None) -> None:
        self._table, self._length, self.metadata = table, 0, StoreMetadata()
        self._names: set[str] = set()
        if table is not None:
            table.verify()
            self._length, self.metadata = len(table), StoreMetadata.read(table)
            # A parameter that is new to the store may have the name of a metric's column.
            self._names = set(table.names) - set(self.metadata.metric_columns.values())
        self._columns: dict[str, NDArray[Any]] = {}
        self._edited: set[str] = set()
        self.failed = np.isin(self.column("status", text=True), FAILED)
        self.dropped = np.zeros_like(self.failed)
        self._label_codes, self._labels = pd.factorize(self.column("solver", text=True))

    def column(self, name: str, *, text: bool = False) -> NDArray[Any]:
        """Return a column with its edits and its dropped rows. A new one is blank."""
        if name not in self._columns:
            if self._table is not None and name in self._names:
                self._columns[name] = self._table.column(name)
            else:
                self._columns[name] = blank_column(self._length, text=text)
        return self._columns[name]

    def timing_counts(self) -> NDArray[np.float64]:
        """Return how often each row was timed."""
        return np.ones(0) if self._table is None else self.metadata.timing_counts(self._table)

    def has_label(self, label: str) -> NDArray[np.bool_]:
        """Return whether each row is of this solver."""
        return np.asarray(self._labels == label)[self._label_codes]

    def has_text(self, name: str, text: str) -> NDArray[np.bool_]:
        """Return whether each row has this text in a column."""
        column = self.column(name, text=True)
        return column == text if column.dtype == object else np.zeros_like(self.failed)

    def rows_of(self, label: str) -> lookup.Rows:
        """Return the rows of a solver that are not dropped."""
        return np.flatnonzero(self.has_label(label) & ~self.dropped)

    def as_stored(self, axis: Axis) -> NDArray[Any]:
        """Return an axis's values as its column holds them."""
        return lookup.as_stored(axis, self.column)

    def assign(self, axis: Axis, rows: lookup.Rows, codes: lookup.Rows | int) -> None:
        """Give rows the values of an axis that have these indices."""
        self.widen(axis)
        self.column(axis.name)[rows] = self.as_stored(axis)[codes]
        self._edited.add(axis.name)

    def widen(self, axis: Axis) -> None:
        """Turn a column of numbers into text, if it has to hold this axis's text."""
        column = self.column(axis.name)
        if axis.kind in ("text", "file") and column.dtype != object:
            self._columns[axis.name] = to_text_column(column)
            self._edited.add(axis.name)

    def write(self, writer: Writer) -> None:
        """Give the store the columns that the metadata names, and the edits. It does not commit."""
        metadata, parameters = self.metadata, self.metadata.parameters
        metadata.place_metrics(writer)
        metrics = metadata.metric_columns.values()
        for name in set(writer.names) - {*BUILT_IN, *parameters, *metadata.scalars, *metrics}:
            writer.remove_column(name)
        for name in parameters:
            if name not in writer.names:
                writer.add_column(name, text=self.column(name).dtype == object)
        if has_dropped := self.dropped.any():
            writer.move_rows()
        for name in [name for name in writer.names if has_dropped or name in self._edited]:
            column = writer.column(name) if name in metrics else self.column(name)
            writer.replace(name, column[~self.dropped])
            self._columns.pop(name, None)  # So that only one at a time is in memory.
        self._columns.clear()
