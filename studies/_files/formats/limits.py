"""Limits on what a file may unpack to, and estimates that are made before it is unpacked.

A small compressed file can unpack to more memory than the machine has. So the readers of binary
formats estimate the size from a file's headers first, and raise ValueError if it is too large.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

# Higher limits admit larger files. Reading one can briefly take several times its unpacked size.
MAX_BYTES = 2**30
MAX_PIXELS = 64_000_000  # over all the frames of an image file
_PADDING_BYTES = 2**20  # that a writer may compress beyond those of the pixels
STRING_BYTES = 64  # for a Python string and a pointer to it, without its characters
ARRAY_BYTES = 256  # for the objects of one column, image or MATLAB cell, without its values


def check_size(size: int) -> int:
    """Return a number of bytes, or raise ValueError if it is past the limit."""
    if size > MAX_BYTES:
        raise ValueError(
            f"reading it takes at least {size:,} bytes, past the limit of {MAX_BYTES:,}; save a "
            "smaller part of it"
        )
    return size


def check_pixels(count: int) -> None:
    """Raise ValueError if so many pixels are past the limit."""
    if count > MAX_PIXELS:
        raise too_many_pixels(f"its {count:,}")


def too_many_pixels(whose: str) -> ValueError:
    """Return the error for too many pixels. `whose` is "its", with their number if known."""
    return ValueError(
        f"{whose} pixels are past the limit of {MAX_PIXELS:,}; save fewer or smaller images"
    )


def check_stream(decompressor: Any, stream: bytes, expected: int) -> None:
    """Refuse a stream far longer than its pixels, which pypng and tifffile would unpack whole."""
    most = 2 * expected + _PADDING_BYTES
    if len(decompressor.decompress(stream, most)) == most:
        raise ValueError("it is damaged: it unpacks to far more than its pixels; save it again")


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
