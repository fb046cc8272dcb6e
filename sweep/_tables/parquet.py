"""Reads the columns of a Parquet file, once their decoded size is known to be within the limit.

A file is divided into groups of rows, and each group into a chunk for each column. The metadata
gives each chunk's number of values and its bytes. That bounds the decoded size, except where a
string is stored once for many rows; such chunks are measured by a first pass over them.
"""

from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

try:
    import pyarrow as pa
    import pyarrow.compute as pc
    import pyarrow.parquet as pq
except ImportError:
    raise ValueError("Parquet needs pyarrow: install proxsweep's extra [parquet]") from None

# With any other encoding, the file may hold a string or its prefix once for many rows.
_LITERAL_ENCODINGS = {"PLAIN", "DELTA_LENGTH_BYTE_ARRAY", "RLE", "BIT_PACKED"}
_STRING_BYTES = 64  # for a Python string and a pointer to it, without its characters
_BATCH_SHARE = 4  # the first pass decodes at most the limit over this at once; more is slower


def read_columns(path: Path, max_bytes: int) -> list[tuple[str, np.ndarray]]:
    """Return the name and the values of each level of the index, and of each column."""
    _check_decoded_size(path, max_bytes)
    frame = pd.read_parquet(path)
    named = []
    if not frame.index.equals(pd.RangeIndex(len(frame))):
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        named = [(str(level.name or ""), _to_array(level.to_series())) for level in levels]
    return named + [(str(name), _to_array(series)) for name, series in frame.items()]


def _to_array(series: pd.Series) -> np.ndarray:
    """Return numbers as floats, and all else as bytes or strings. A null becomes NaN or ""."""
    is_number = series.dtype.kind in "iuf"
    first = None if is_number else next(iter(series.dropna().iloc[:1]), None)
    if is_number or isinstance(first, Decimal):
        return series.to_numpy(float, na_value=np.nan)
    if isinstance(first, bytes):
        return np.asarray(series.astype(object).fillna(""))
    return np.asarray(series.astype(str).fillna(""), object)


def _check_decoded_size(path: Path, max_bytes: int) -> None:
    """Add up the decoded sizes, first from the metadata and then from the repeated strings."""

    def check_size(size: int) -> int:
        if size > max_bytes:
            raise ValueError(
                f"reading it takes at least {size:,} bytes, past the limit of {max_bytes:,}; save "
                "a smaller part of it"
            )
        return size

    metadata = pq.read_metadata(path)
    total, repeating = 0, []
    for group in range(metadata.num_row_groups):
        for index in range(metadata.num_columns):
            chunk, column = metadata.row_group(group).column(index), metadata.schema.column(index)
            is_number = column.physical_type in ("INT32", "INT64", "FLOAT", "DOUBLE")
            is_number &= column.logical_type.type in ("NONE", "INT")
            is_number &= not column.max_repetition_level  # as a list has
            size = chunk.num_values * (8 if is_number else _STRING_BYTES + max(column.length, 0))
            if column.physical_type != "BYTE_ARRAY":
                size = max(size, chunk.total_uncompressed_size)
            elif set(chunk.encodings) <= _LITERAL_ENCODINGS:
                size += chunk.total_uncompressed_size
            else:
                check_size(chunk.total_uncompressed_size)
                repeating.append((group, index, chunk, column))
            total += size
    check_size(total)
    for group, index, chunk, column in repeating:
        # Arrow can keep most strings as a dictionary. It decodes the others, so they are read a
        # few rows at a time: no string is longer than its whole chunk.
        is_dictionary = not any(name.startswith("DELTA") for name in chunk.encodings)
        is_dictionary &= column.logical_type.type in ("NONE", "STRING")
        if is_dictionary:
            rows, kept = chunk.num_values, [index]
        else:
            rows, kept = max_bytes // _BATCH_SHARE // chunk.total_uncompressed_size, None
        with pq.ParquetFile(path, metadata=metadata, read_dictionary=kept) as file:
            for batch in file.iter_batches(max(rows, 1), [group], [chunk.path_in_schema]):
                total = check_size(total + sum(map(_decoded_size, batch.columns)))


def _decoded_size(array: Any) -> int:
    """Return the bytes of an Arrow array if its dictionaries were decoded."""
    if isinstance(array, pa.ExtensionArray):
        return _decoded_size(array.storage)
    if isinstance(array, pa.DictionaryArray):
        return int(pc.sum(pc.binary_length(array.dictionary).take(array.indices)).as_py() or 0)
    if isinstance(array, pa.StructArray):
        return sum(map(_decoded_size, array.flatten()))
    return _decoded_size(array.values) if array.type.num_fields else int(array.nbytes)
