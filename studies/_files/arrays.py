"""Files of arrays and of typed columns: NumPy, IDX, MATLAB and Parquet. All raise ValueError."""

import gzip
import math
import struct
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from studies._files.contents import Column, Frame, Images, Table, Variable
from studies._files.limits import ARRAY_BYTES, STRING_BYTES, bounded, unpacked_size

IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}


def _text(name: str, values: NDArray[Any]) -> NDArray[Any]:
    """Return values as Python strings, so that one long string does not widen all the others."""
    if values.dtype.kind not in "OS":
        bounded(STRING_BYTES * len(values))
        return values.astype(str, copy=False).astype(object)
    try:
        return np.array([v.decode() if isinstance(v, bytes) else str(v) for v in values], object)
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{name} holds {error.object!r:.40}, which is not UTF-8; save it as Unicode text"
        ) from None


def _npz_variable(archive: zipfile.ZipFile, member: str) -> Variable:
    npy = np.lib.format
    with archive.open(member) as file:
        is_first_version = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)

    def load() -> NDArray[Any]:
        with archive.open(member) as file:
            return npy.read_array(file)

    fault = ""
    if dtype.hasobject:
        fault = f"{member.removesuffix('.npy')} holds Python objects; save numbers or strings"
    return Variable(unpacked_size(shape, dtype), load, fault)


class Arrays:
    """`variable` picks one of several. Only a cost may be infinite."""

    def __init__(self, path: Path, variable: str | None, *, may_be_infinite: bool) -> None:
        self._path, self._variable, self._may_be_infinite = path, variable, may_be_infinite

    def npy(self) -> Images | Table:
        with self._path.open("rb") as file:
            if b"'|O'" in file.read(512):
                raise ValueError("it holds Python objects, not an array of numbers")
        return self._one(np.array(np.load(self._path, mmap_mode="r")))

    def idx(self, *, compressed: bool = False) -> Images | Table:
        with gzip.open(self._path) if compressed else self._path.open("rb") as file:
            zeros, kind, dimensions = struct.unpack(">HBB", file.read(4))
            if zeros or kind not in IDX_TYPES:
                raise ValueError("it is not an IDX file; unpack other compressed files first")
            shape = struct.unpack(f">{dimensions}I", file.read(4 * dimensions))
            bounded(unpacked_size(shape, np.dtype(IDX_TYPES[kind])))
            size = math.prod(shape) * np.dtype(IDX_TYPES[kind]).itemsize
            if dimensions == 1:
                raise ValueError("it holds labels, not images")
            if len(content := file.read(size)) < size:
                raise ValueError(f"it ends after {len(content):,} of {size:,} bytes")
        return self._one(np.frombuffer(content, IDX_TYPES[kind]).reshape(shape))

    def npz(self) -> Images | Table:
        with zipfile.ZipFile(self._path) as archive:
            if not all(name.endswith(".npy") for name in archive.namelist()):
                raise ValueError("it is a workbook or an archive, not an .npz file; save it as CSV")
            variables = {
                name.removesuffix(".npy"): _npz_variable(archive, name)
                for name in archive.namelist()
            }
            if not {"format", "shape", "data"} <= set(variables):
                return self._named(variables)
            bounded(sum(member.file_size for member in archive.infolist()))
        from scipy import sparse

        return self._one(self._dense(sparse.load_npz(self._path)))

    def _dense(self, matrix: Any) -> NDArray[Any]:
        if isinstance(matrix, np.ndarray):
            return matrix
        if self._may_be_infinite:
            raise ValueError("a sparse matrix does not say if an absent pair is free or forbidden")
        bounded(unpacked_size(matrix.shape, matrix.dtype))
        return np.asarray(matrix.toarray())

    def mat(self, *, is_hdf5: bool) -> Images | Table:
        import h5py

        from studies._files import matlab

        if not is_hdf5:
            return self._named(matlab.variables_v5(self._path))
        with h5py.File(self._path) as file:
            return self._named(matlab.variables_v73(file))

    def parquet(self) -> Table:
        from studies._files.parquet import read_columns

        return self._table(read_columns(self._path))

    def _table(self, named: list[tuple[str, NDArray[Any]]]) -> Table:
        if not named or not (rows := len(named[0][1])):
            raise ValueError("its columns are empty")
        columns = []
        for place, (name, values) in enumerate(named, 1):
            if len(values) != rows:
                raise ValueError(f"it has {rows:,} rows, but {len(values):,} values of {name}")
            if values.ndim != 1 or values.dtype.kind == "c":
                raise ValueError(f"{name} is no plain column")
            if values.dtype.kind not in "biuf":
                columns.append(Column(place, name, _text(name, values)))
                continue
            bad = np.flatnonzero(~self._is_valid(values))
            fault = (
                f"{self._path}: {name} is {values[bad[0]]} in row {bad[0] + 1}" if len(bad) else ""
            )
            columns.append(Column(place, name, values.astype(np.float64, copy=False), fault))
        return Table(columns, has_header=True)

    def _named(self, variables: Mapping[str, Variable]) -> Images | Table:
        """Read the variable that was asked for, or `points`, or `images`, or the only one."""
        found: Images | Table
        if self._variable is not None:
            if self._variable not in variables:
                raise ValueError(f"it has no {self._variable!r}, but {', '.join(variables)}")
            return self._one(self._loaded(variables, [self._variable])[self._variable])
        if "points" in variables:
            used = [name for name in ("points", "weights", "labels") if name in variables]
            found = self._points(self._loaded(variables, used))
        elif "images" in variables and (stack := self._stack(variables)):
            return stack
        else:
            used = [name for name, variable in variables.items() if not variable.is_metadata]
            if len(used) != 1:
                raise ValueError(
                    f"it holds {', '.join(variables) or 'nothing'}; choose with sweep solve's "
                    "--variable, or save one array, `points` or `images`"
                )
            found = self._one(self._loaded(variables, used)[used[0]])
        if others := [name for name in variables if name not in used]:
            found.doubts.append(f"it is read from {', '.join(used)}, not {', '.join(others)}")
        return found

    def _loaded(
        self, variables: Mapping[str, Variable], names: Sequence[str]
    ) -> dict[str, NDArray[Any]]:
        for name in names:
            if variables[name].fault:
                raise ValueError(variables[name].fault)
        bounded(sum(variables[name].size for name in names))
        return {name: self._dense(variables[name].load()) for name in names}

    def _points(self, arrays: Mapping[str, NDArray[Any]]) -> Table:
        points = self._numeric(arrays["points"]).reshape(len(arrays["points"]), -1)
        bounded(8 * points.size + ARRAY_BYTES * points.shape[1])
        named = [(f"x{axis}", column) for axis, column in enumerate(points.T, 1)]
        parts = {"weights": "weight", "labels": "label"}
        return self._table(
            named + [(v, arrays[k].ravel()) for k, v in parts.items() if k in arrays]
        )

    def _stack(self, variables: Mapping[str, Variable]) -> Images | None:
        """Read `images` if it is a stack. Only clustering uses the labels, so their faults wait."""
        images = self._loaded(variables, ["images"])["images"]
        if images.ndim != 3:
            return None
        frames = list(map(Frame, self._numeric(images)))
        if "labels" not in variables:
            return Images(frames)
        try:
            labels = self._loaded(variables, ["labels"])["labels"].ravel()
            if len(labels) != len(frames):
                raise ValueError(f"it has {len(frames):,} images, but {len(labels):,} labels")
            is_numeric = labels.dtype.kind in "biuf"
            return Images(frames, labels if is_numeric else _text("labels", labels))
        except ValueError as error:
            return Images(frames, class_fault=f"cannot read {self._path}: {error}")

    def _is_valid(self, array: NDArray[Any]) -> NDArray[np.bool_]:
        return np.asarray(array > -np.inf if self._may_be_infinite else np.isfinite(array))

    def _numeric(self, array: NDArray[Any]) -> NDArray[Any]:
        if array.dtype.kind not in "biuf" or not array.ndim or not array.size:
            raise ValueError(
                f"it holds {array.dtype} of shape {array.shape}, not an array of numbers"
            )
        if not self._is_valid(array).all():
            raise ValueError("it holds NaN or infinite entries")
        return array

    def _one(self, array: NDArray[Any]) -> Images | Table:
        if array.dtype.names and array.ndim == 1:
            return self._table([(name, array[name]) for name in array.dtype.names])
        if self._numeric(array).ndim > 3 or (
            array.ndim == 3 and array.shape[2] <= 4 < array.shape[1]
        ):
            raise ValueError(
                f"its shape is {array.shape}; a stack is (items, height, width), and colours must "
                "be made grey first"
            )
        if array.ndim == 3:
            return Images(list(map(Frame, array)))
        bounded(ARRAY_BYTES * array.shape[-1])
        values = np.atleast_2d(array).astype(np.float64, copy=False)
        return Table([Column(place, "", column) for place, column in enumerate(values.T, 1)])
