"""Copies the array outputs of some rows, without what lies between them in the heap."""

import json
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sweep._store.table import Table

_VALUES_AT_ONCE = 2**22


class HeapCompaction:
    """Attributes:
    indexes: The rows' `array_index`, once their values follow each other from `start` on.
    size: The number of those values.
    """

    def __init__(self, indexes: NDArray[np.object_], start: int) -> None:
        self.indexes, self.size = indexes.copy(), 0
        self._spans: list[tuple[int, int]] = []
        for row in np.flatnonzero(indexes != ""):
            entry = json.loads(indexes[row])
            for name, (offset, shape) in entry.items():
                entry[name] = [start + self.size, shape]
                self._spans.append((offset, math.prod(shape)))
                self.size += math.prod(shape)
            self.indexes[row] = json.dumps(entry)

    def values(self, table: Table) -> Iterator[NDArray[np.float64]]:
        """In blocks. Rows lie in the order of their arrays, so the heap is read once."""
        first, block = 0, np.empty(0)
        parts: list[NDArray[np.float64]] = []
        for offset, count in self._spans:
            if offset < first or offset + count > first + len(block):
                yield np.concatenate([np.empty(0), *parts])
                first, block, parts = offset, table.heap(offset, max(count, _VALUES_AT_ONCE)), []
            parts.append(block[offset - first : offset - first + count])
        yield np.concatenate([np.empty(0), *parts])
