"""Reads the variables of a MATLAB file, with the same values from formats 5 to 7 and from 7.3.

Formats 5 to 7 are a sequence of elements, each of which is a tag with its type and length, and then
its data. SciPy loads those, but their headers are read here, so that a variable's class and size
are known before it is loaded. Format 7.3 is HDF5 with its axes reversed, and h5py reads it. A class
is MATLAB's word for a type, such as double, char or cell.
"""

import math
import os
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import h5py
import numpy as np
from scipy import io, sparse

from studies._files.contents import Images, Table
from studies._files.formats.arrays import MAX_CHANNELS, ArrayConverter, Variable
from studies._files.formats.limits import ARRAY_BYTES, check_size, unpacked_size

# The numeric classes with their dtypes, in the order of their codes.
_NUMERIC = {
    "double": "f8",
    "single": "f4",
    "int8": "i1",
    "uint8": "u1",
    "int16": "i2",
    "uint16": "u2",
    "int32": "i4",
    "uint32": "u4",
    "int64": "i8",
    "uint64": "u8",
}
# The classes by their codes in format 5. Strings, categoricals and tables have the last.
_CLASSES = dict(enumerate(["cell", "struct", "object", "char", "sparse", *_NUMERIC], 1))
_CLASSES |= {16: "function_handle", 17: "object, such as a string, a categorical or a table"}
_OPAQUE, _COMPRESSED = 17, 15  # the class that has no dimensions, and the type of a zlib element
_HEADER_BYTES = 4096  # enough for a variable's class, dimensions and name


class _Header(NamedTuple):
    """What is known of a variable before it is loaded."""

    name: str
    matlab_class: str
    shape: tuple[int, ...]
    size: int  # of the variable's bytes in the file, decompressed


def read_matlab(path: Path, convert: ArrayConverter, *, is_hdf5: bool) -> Images | Table:
    """Return the contents of a MATLAB file. Only the variables that are needed are loaded."""
    if not is_hdf5:
        return convert.variables(_v5_variables(path))
    with h5py.File(path) as file:
        return convert.variables(_hdf5_variables(file))


def _v5_variables(path: Path) -> dict[str, Variable]:
    """List the variables of a file of format 5, 6 or 7."""
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"  # the header ends in the byte order
        headers = [header for header in _v5_headers(file, order) if header.name]
    # SciPy's default drops the high byte of each 16-bit character.
    codec = "utf-16-le" if order == "<" else "utf-16-be"

    def load(name: str) -> Any:
        return io.loadmat(path, variable_names=[name], uint16_codec=codec)[name]

    return {header.name: _variable(header, partial(load, header.name)) for header in headers}


def _v5_headers(file: BinaryIO, order: str) -> Iterator[_Header]:
    """Yield each variable's header. SciPy's `whosmat` fails on objects, and gives no sizes."""
    while tag := file.read(8):
        data_type, length = struct.unpack(f"{order}II", tag)
        if (end := file.tell() + length) > os.fstat(file.fileno()).st_size:
            raise ValueError("it is cut short; copy or save it again")
        start = file.read(min(length, _HEADER_BYTES))
        if data_type == _COMPRESSED:
            start = zlib.decompressobj().decompress(start, _HEADER_BYTES)
        else:
            start = tag + start
        elements = _v5_elements(start[8:], order)
        # A variable's first elements are its flags (the low byte is its class), shape and name.
        code = struct.unpack_from(f"{order}I", next(elements))[0] & 0xFF
        shape = [] if code == _OPAQUE else np.frombuffer(next(elements), f"{order}u4").tolist()
        (size,) = struct.unpack_from(f"{order}I", start, 4)
        yield _Header(next(elements).decode("latin-1"), _CLASSES[code], tuple(shape), size)
        file.seek(end)


def _v5_elements(content: bytes, order: str) -> Iterator[bytes]:
    """Yield the data of consecutive elements. One of up to four bytes may lie within its tag."""
    while True:
        data_type, length = struct.unpack_from(f"{order}II", content)
        start = 8
        if data_type >> 16:  # a short element, whose length is in the upper half of its type
            start, length = 4, data_type >> 16
        yield content[start : start + length]
        content = content[8 * math.ceil((start + length) / 8) :]


def _hdf5_variables(file: h5py.File) -> dict[str, Variable]:
    """List the variables of a file of format 7.3."""
    variables = {}
    for name, node in file.items():
        if name.startswith("#"):  # those are MATLAB's own
            continue
        header = _hdf5_header(name, node)
        variable = _variable(header, partial(_hdf5_value, node, header))
        is_struct = isinstance(node, h5py.Group) and header.matlab_class != "sparse"
        variables[name] = variable._replace(is_metadata=is_struct or header.matlab_class == "char")
    return variables


def _hdf5_header(name: str, node: Any) -> _Header:
    """Describe a variable from the attributes that MATLAB gives its dataset or group."""
    attributes = node.attrs
    stated = attributes.get("MATLAB_class", "")
    matlab_class = stated.decode() if isinstance(stated, bytes) else stated
    if "MATLAB_sparse" in attributes:
        shape = int(attributes["MATLAB_sparse"]), len(node["jc"]) - 1
        return _Header(name, "sparse", shape, sum(map(_hdf5_size, node.values())))
    if isinstance(node, h5py.Group):
        return _Header(name, matlab_class or "struct", (), 0)
    if matlab_class in ("", "logical"):
        matlab_class = "uint8"  # any numeric class will do, since the size is known
    elif matlab_class == "canonical empty":
        matlab_class = "double"
    # An empty array's dataset holds its dimensions.
    shape = (0, 0) if attributes.get("MATLAB_empty") else node.shape[::-1]
    return _Header(name, matlab_class, shape, _hdf5_size(node))


def _hdf5_size(dataset: h5py.Dataset) -> int:
    """Return the bytes needed to read a dataset, whose chunks may be larger than itself."""
    return int(max(dataset.size, math.prod(dataset.chunks or ())) * dataset.dtype.itemsize)


def _hdf5_value(node: Any, header: _Header) -> Any:
    """Return a variable as SciPy does from the earlier formats."""
    if header.matlab_class == "sparse":
        if "data" not in node:
            return sparse.csc_array(header.shape)
        return sparse.csc_array(tuple(node[k][()] for k in ("data", "ir", "jc")), header.shape)
    if 0 in header.shape:
        return np.empty(0, str if header.matlab_class == "char" else float)
    values = np.asarray(node[()]).T
    if header.matlab_class == "char":
        rows = np.atleast_2d(values).astype("<u2")
        return np.array([row.tobytes().decode("utf-16-le") for row in rows])
    if header.matlab_class != "cell":
        return values
    cells, total = np.empty(values.shape, object), 0
    for index, reference in np.ndenumerate(values):
        cell = node.file[reference]
        inner = _hdf5_header(header.name, cell)
        if inner.matlab_class not in ("char", *_NUMERIC):
            raise ValueError(_class_error(header.name, f"cell of {inner.matlab_class}"))
        total = check_size(total + _size(inner))
        cells[index] = _hdf5_value(cell, inner)
    return cells


def _class_error(name: str, matlab_class: str) -> str:
    return (
        f"{name} is a MATLAB {matlab_class}, which is not read; save numbers as a numeric array, "
        "and text with cellstr"
    )


def _size(header: _Header) -> int:
    """Estimate the bytes of a variable once it is loaded."""
    if header.matlab_class in ("cell", "char"):  # NumPy has four bytes for a character
        strings = math.prod(header.shape if header.matlab_class == "cell" else header.shape[:-1])
        return max(4 * header.size, ARRAY_BYTES * strings)
    items_first = header.shape[-1:] + header.shape[:-1]
    dtype = np.dtype(_NUMERIC.get(header.matlab_class, "f8"))
    return max(header.size, unpacked_size(items_first, dtype))


def _variable(header: _Header, load: Callable[[], Any]) -> Variable:
    """Return a variable that loads by NumPy's conventions, or says why its class is not read."""
    if header.matlab_class not in ("cell", "char", "sparse", *_NUMERIC):
        return Variable(0, load, _class_error(header.name, header.matlab_class))
    return Variable(_size(header), lambda: _to_numpy(header, load()))


def _to_numpy(header: _Header, value: Any) -> Any:
    """Return a value with NumPy's conventions: a stack's items first, and text as strings."""
    if header.matlab_class == "char":
        return np.strings.rstrip(value)  # the rows of a matrix are padded to one length
    if header.matlab_class == "cell":
        return np.array([_cell_text(header.name, cell) for cell in value.flat], object)
    if value.ndim == 3 and (value.shape[2] > MAX_CHANNELS or header.name == "images"):
        return np.moveaxis(value, 2, 0)  # MATLAB counts images last, like colours
    if header.name == "points" and value.ndim == 2 and value.shape[0] == 1:
        return value.T  # any vector is saved as a row
    return value


def _cell_text(name: str, cell: np.ndarray) -> str:
    """Return one cell of a cell array as a label."""
    if sparse.issparse(cell) or cell.dtype.kind not in "biufU" or cell.size > 1:
        raise ValueError(f"each cell of {name} must be one line of text or one number")
    return str(cell.item()) if cell.size else ""
