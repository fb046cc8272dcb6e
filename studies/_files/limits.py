"""The limit on what a file may unpack to, and estimates that are made before it is unpacked."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

MAX_BYTES = 2**30
STRING_BYTES = 64  # for a Python string and a pointer to it, without its characters
ARRAY_BYTES = 256  # for the objects of one column, image or MATLAB cell, without its values


def bounded(size: int) -> int:
    """Return a number of bytes, or raise ValueError if it is past the limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"reading it takes at least {size:,} bytes, past the limit of {MAX_BYTES:,}; save a "
            "smaller part of it"
        )
    return size


def unpacked_size(shape: Sequence[int], dtype: np.dtype[Any]) -> int:
    """Estimate the bytes of an array once it is a table, or a stack whose items come first.

    A table's numbers become float64. A stack keeps its type, and is converted an image at a time.
    """
    count = math.prod(shape)
    if dtype.names:
        return sum(unpacked_size([count], dtype[name]) for name in dtype.names)
    if dtype.kind not in "biufc":
        return count * (dtype.itemsize + STRING_BYTES)
    if len(shape) == 3:
        return max(count * dtype.itemsize, 8 * shape[1] * shape[2]) + shape[0] * ARRAY_BYTES
    return count * max(dtype.itemsize, 8)
