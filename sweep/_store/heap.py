"""Copies the array outputs of chosen rows out of a store's heap, leaving no gaps between them.

The heap is one float64 array that holds every array output, flattened. A row's `array_index` is
JSON text, {name: [offset, shape]}. Removing or merging rows needs new offsets.
"""

import json
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from sweep._store.table import Table

_VALUES_AT_ONCE = 2**22  # 32 MiB; a larger block takes fewer reads and more memory


class HeapCompaction:
    """New offsets for the arrays of some rows, which then follow each other from `start` on.

    Attributes:
        indexes: The rows' new `array_index`.
        size: The number of values in all those arrays.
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
        """Yield those arrays' values from the old heap, in blocks.

        Rows lie in the order of their arrays, so each part of the heap is read once.
        """
        first, block = 0, np.empty(0)
        parts: list[NDArray[np.float64]] = []
        for offset, count in self._spans:
            if offset < first or offset + count > first + len(block):
                yield np.concatenate([np.empty(0), *parts])
                first, block, parts = offset, table.heap(offset, max(count, _VALUES_AT_ONCE)), []
            parts.append(block[offset - first : offset - first + count])
        yield np.concatenate([np.empty(0), *parts])
