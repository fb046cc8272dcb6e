"""The chunks of a one-dimensional zarr array: their keys, their encoding and their checksums."""

import zlib
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.buffer.cpu import Buffer
from zarr.storage import MemoryStore, StorePath

from sweep._store.layout import ZarrMetadata, chunk_length, separator_of


def count(array: ZarrMetadata) -> int:
    """Return the number of chunks that hold the array's values."""
    return -(-int(array["shape"][0]) // chunk_length(array))


def key(array: ZarrMetadata, index: int) -> str:
    """Return the name of a chunk's file, relative to the array's folder."""
    return f"c{separator_of(array)}{index}"


def span(array: ZarrMetadata, index: int) -> range:
    """Return the positions of a chunk's values in the array."""
    length = chunk_length(array)
    return range(index * length, min((index + 1) * length, array["shape"][0]))


def decode(array: ZarrMetadata, index: int, content: bytes | None) -> NDArray[Any]:
    """Return a chunk's values, or blanks for no content.

    Raises RuntimeError or ValueError if the content is not a chunk of this array.
    """
    files = {} if content is None else {key(array, index): Buffer.from_bytes(content)}
    positions = span(array, index)
    return np.asarray(_in_memory(array, files)[positions.start : positions.stop])


def encode(array: ZarrMetadata, index: int, values: NDArray[Any]) -> bytes:
    """Return the content of a chunk that begins with these values, even if all are blank."""
    files: dict[str, Buffer] = {}
    start = span(array, index).start
    with zarr.config.set({"array.write_empty_chunks": True}):
        encoder = _in_memory(array, files)
    encoder[start : start + len(values)] = values
    return files[key(array, index)].to_bytes()


def checksum(values: NDArray[Any]) -> int:
    """Return the CRC-32 of little-endian floats, or of UTF-8 texts that each end in a NUL."""
    if values.dtype.kind == "f":
        return zlib.crc32(np.ascontiguousarray(values, "<f8").data)
    return zlib.crc32("\0".join([*values.tolist(), ""]).encode())


def _in_memory(array: ZarrMetadata, files: dict[str, Buffer]) -> "zarr.Array[Any]":
    return zarr.Array.from_dict(StorePath(MemoryStore(files)), array)  # type: ignore[arg-type]
