"""The chunks of a one-dimensional zarr array: their keys, their encoding and their checksums.

A chunk is always full, with blanks past the array's end. It is encoded as `layout` declares:
little-endian float64 or variable-length UTF-8, and then Zstandard. Zarr's own codecs are called
directly, which is about three times as fast as opening a zarr array for each chunk.
"""

import math
import zlib
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd
from numpy.typing import NDArray

from sweep._common.values import blank_column
from sweep._store.layout import ZSTD, ZarrMetadata, chunk_length, is_text, separator_of


def indexes(array: ZarrMetadata) -> range:
    """Return the indexes of the chunks that hold the array's values."""
    return range(math.ceil(array["shape"][0] / chunk_length(array)))


def key(array: ZarrMetadata, index: int) -> str:
    """Return the name of a chunk's file, relative to the array's folder."""
    return f"c{separator_of(array)}{index}"


def span(array: ZarrMetadata, index: int) -> range:
    """Return the positions of a chunk's values in the array."""
    length = chunk_length(array)
    return range(index * length, min((index + 1) * length, array["shape"][0]))


def decode(array: ZarrMetadata, index: int, content: bytes | None) -> NDArray[Any]:
    """Return those of a chunk's values that lie in the array, or blanks if there is no content.

    Raises:
        RuntimeError, ValueError: If the content is not a chunk of this array.
    """
    if content is None:
        return blank_column(len(span(array, index)), text=is_text(array))
    raw = Zstd().decode(content) if content else b""
    values = VLenUTF8().decode(raw) if is_text(array) and raw else np.frombuffer(raw, "<f8")
    if len(values) != chunk_length(array):
        raise ValueError(f"the chunk has {len(values)} values")
    return np.asarray(values[: len(span(array, index))])


def encode(array: ZarrMetadata, values: NDArray[Any]) -> bytes:
    """Return the content of a chunk that begins with these values."""
    full = blank_column(chunk_length(array), text=is_text(array))
    full[: len(values)] = values
    raw = VLenUTF8().encode(full) if is_text(array) else full.astype("<f8")
    return bytes(Zstd(**ZSTD).encode(raw))


def checksum(values: NDArray[Any]) -> int:
    """Return the CRC-32 of little-endian floats, or of UTF-8 texts that each end in a NUL."""
    if values.dtype.kind == "f":
        return zlib.crc32(np.ascontiguousarray(values, "<f8").data)
    return zlib.crc32("\0".join([*values.tolist(), ""]).encode())
