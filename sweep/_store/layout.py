"""The zarr v3 metadata of a store: a group of equally long columns, and a heap of array values."""

from typing import Any

from sweep._common.columns import HEAP

FORMAT = 1
VALUES = f"{HEAP}/values"  # the heap: all array outputs, flattened and one after another
GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}
OWN_NAME = "long_name"  # the attribute of a column whose folder could not take its name
CHECKSUMS = "checksums"  # the root's attribute that holds those of every chunk

# Every commit rewrites the last chunk of each array. Longer chunks make that slower, and shorter
# ones make more files.
ROWS_PER_CHUNK, VALUES_PER_CHUNK = 16_384, 65_536
ZSTD = {"level": 1, "checksum": True}  # a higher level saves space, and slows each commit

ZarrMetadata = dict[str, Any]


def array_metadata(name: str, *, text: bool, chunk: int, separator: str = "/") -> ZarrMetadata:
    """Return the metadata of an empty array with chunks of this length."""
    serialiser = {"name": "vlen-utf8", "configuration": {}}
    if not text:
        serialiser = {"name": "bytes", "configuration": {"endian": "little"}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [0],
        "dimension_names": ["value" if name == VALUES else "run"],
        "data_type": "string" if text else "float64",
        "fill_value": "" if text else "NaN",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [chunk]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": separator}},
        "codecs": [serialiser, {"name": "zstd", "configuration": ZSTD}],
        "attributes": {},
    }


def root_metadata(attributes: dict[str, Any], arrays: dict[str, ZarrMetadata]) -> ZarrMetadata:
    """Return the root group's metadata, with that of every array consolidated in it."""
    index = {"kind": "inline", "must_understand": False, "metadata": {HEAP: GROUP, **arrays}}
    return GROUP | {"attributes": attributes, "consolidated_metadata": index}


def is_text(array: ZarrMetadata) -> bool:
    """Return whether an array holds strings, as opposed to floats."""
    return bool(array["data_type"] == "string")


def chunk_length(array: ZarrMetadata) -> int:
    """Return the number of values in each of an array's chunks."""
    return int(array["chunk_grid"]["configuration"]["chunk_shape"][0])


def separator_of(array: ZarrMetadata) -> str:
    """Return "/" if an array's chunks have keys like c/0, and "." if they are like c.0."""
    return str(array["chunk_key_encoding"]["configuration"]["separator"])


def extent(array: ZarrMetadata) -> list[Any]:
    """Return what decides an array's chunks: its length, theirs, and their keys' separator."""
    return [array["shape"][0], chunk_length(array), separator_of(array)]
