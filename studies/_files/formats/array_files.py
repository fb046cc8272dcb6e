"""Loads arrays from NumPy's .npy and .npz files, and from IDX, the format in which MNIST comes.

No pickle is loaded, and the size of a compressed array is checked before it is unpacked. Each
function raises ValueError with the reason why a file cannot be read.
"""

import gzip
import math
import struct
from pathlib import Path
from zipfile import ZipFile

import numpy as np
from scipy import sparse

from studies._files.contents import Images, Table
from studies._files.formats.arrays import ArrayConverter, Variable
from studies._files.formats.limits import check_size, unpacked_size

_SPARSE_PARTS = {"format", "shape", "data"}  # an .npz with these is a sparse matrix of SciPy's
_NPY_HEADER_BYTES = 512  # enough to hold the dtype
_IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}


def load_npy(path: Path) -> np.ndarray:
    """Load an .npy file. It is mapped first, so that a false shape allocates nothing."""
    with path.open("rb") as file:
        if b"'|O'" in file.read(_NPY_HEADER_BYTES):
            raise ValueError("it holds Python objects, not an array of numbers")
    return np.array(np.load(path, mmap_mode="r"))


def load_idx(path: Path, *, compressed: bool) -> np.ndarray:
    """Load an IDX file: two zero bytes, a type, the number of axes, their sizes, and the values."""
    with gzip.open(path) if compressed else path.open("rb") as file:
        zeros, type_code, dimensions = struct.unpack(">HBB", file.read(4))
        if zeros or type_code not in _IDX_TYPES:
            raise ValueError("it is not an IDX file; unpack other compressed files first")
        shape = struct.unpack(f">{dimensions}I", file.read(4 * dimensions))
        dtype = np.dtype(_IDX_TYPES[type_code])
        check_size(unpacked_size(shape, dtype))
        if dimensions == 1:
            raise ValueError("it holds labels, not images")
        size = math.prod(shape) * dtype.itemsize
        if len(content := file.read(size)) < size:
            raise ValueError(f"it ends after {len(content):,} of {size:,} bytes")
    return np.frombuffer(content, dtype).reshape(shape)


def read_npz(path: Path, convert: ArrayConverter) -> Images | Table:
    """Return the contents of an .npz file, which holds named arrays or one sparse matrix."""
    with ZipFile(path) as archive:
        members = archive.namelist()
        if not all(member.endswith(".npy") for member in members):
            raise ValueError("it is a workbook or an archive, not an .npz file; save it as CSV")
        names = [member.removesuffix(".npy") for member in members]
        variables = {name: _npz_variable(archive, name) for name in names}
        if variables.keys() >= _SPARSE_PARTS:
            check_size(sum(member.file_size for member in archive.infolist()))
            return convert.array(sparse.load_npz(path))
        return convert.variables(variables)


def _npz_variable(archive: ZipFile, name: str) -> Variable:
    """Describe one array of an .npz file from its header alone."""
    npy = np.lib.format
    with archive.open(f"{name}.npy") as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)

    def load() -> np.ndarray:
        with archive.open(f"{name}.npy") as file:
            return npy.read_array(file)

    error = f"{name} holds Python objects; save numbers or strings" if dtype.hasobject else ""
    return Variable(unpacked_size(shape, dtype), load, error)
