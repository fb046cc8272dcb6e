"""Files of arrays and of typed columns: NumPy, IDX, MATLAB and Parquet. All raise ValueError."""

import gzip
import math
import struct
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from studies._files.contents import Column, Frame, Images, Table

MAX_BYTES = 2**30
IDX_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}


def bounded(size: int) -> int:
    if size > MAX_BYTES:
        raise ValueError(f"it holds {size:,} bytes, past the limit of {MAX_BYTES:,}")
    return size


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
            size = bounded(math.prod(shape) * np.dtype(IDX_TYPES[kind]).itemsize)
            if dimensions == 1:
                raise ValueError("it holds labels, not images")
            if len(content := file.read(size)) < size:
                raise ValueError(f"it ends after {len(content):,} of {size:,} bytes")
        return self._one(np.frombuffer(content, IDX_TYPES[kind]).reshape(shape))

    def npz(self) -> Images | Table:
        with zipfile.ZipFile(self._path) as archive:
            bounded(sum(member.file_size for member in archive.infolist()))
            if not all(name.endswith(".npy") for name in archive.namelist()):
                raise ValueError("it is a workbook or an archive, not an .npz file; save it as CSV")
        with np.load(self._path) as file:
            if not {"format", "shape", "data"} <= set(file):
                return self._named(dict(file))
        from scipy import sparse

        return self._one(self._dense(sparse.load_npz(self._path)))

    def _dense(self, matrix: Any) -> NDArray[Any]:
        if self._may_be_infinite:
            raise ValueError("a sparse matrix does not say if an absent pair is free or forbidden")
        bounded(8 * math.prod(matrix.shape))
        return np.asarray(matrix.toarray())

    def mat(self, *, is_hdf5: bool) -> Images | Table:
        from scipy import io, sparse

        if is_hdf5:
            import h5py

            with h5py.File(self._path) as file:
                sets = {k: v for k, v in file.items() if isinstance(v, h5py.Dataset)}
                bounded(sum(each.nbytes for each in sets.values()))
                kinds = {k: v.attrs.get("MATLAB_class") for k, v in sets.items()}
                found = {k: v[()].T for k, v in sets.items() if kinds[k] != b"char"}
        else:
            bounded(8 * sum(math.prod(shape) for _, shape, _ in io.whosmat(self._path)))
            found = {k: v for k, v in io.loadmat(self._path).items() if not k.startswith("__")}
        found = {k: v for k, v in found.items() if self._variable not in found.keys() - {k}}
        for name, array in found.items():
            if sparse.issparse(array):
                found[name] = self._dense(array)
            elif array.ndim == 3 and (array.shape[2] > 4 or name == "images"):
                found[name] = np.moveaxis(array, 2, 0)  # MATLAB counts images last, like colours
            elif name == "points" and len(array) == 1:  # any vector is saved as a row
                found[name] = array.T
            elif name == "labels" and array.dtype == object:
                found[name] = np.array(["".join(map(str, np.ravel(cell))) for cell in array.flat])
        return self._named(found)

    def parquet(self) -> Table:
        import pandas as pd

        try:
            frame = pd.read_parquet(self._path)
        except ImportError:
            raise ValueError("Parquet needs pyarrow: install proxsweep's extra [parquet]") from None
        has_index = not frame.index.equals(pd.RangeIndex(len(frame)))
        levels = map(frame.index.get_level_values, range(frame.index.nlevels * has_index))
        named = [(str(level.name or ""), level.to_series()) for level in levels]
        named += [(str(name), frame.iloc[:, at]) for at, name in enumerate(frame.columns)]
        columns = []
        for name, series in named:
            first = series.dropna().iloc[:1].tolist()
            is_number = (
                series.dtype.kind in "iuf" or type(next(iter(first), 0)).__name__ == "Decimal"
            )
            values = (
                series.to_numpy(float, na_value=np.nan)
                if is_number
                else series.astype(str).fillna("")
            )
            columns.append((name, np.asarray(values, float if is_number else object)))
        return self._table(columns)

    def _table(self, named: list[tuple[str, NDArray[Any]]]) -> Table:
        if not named or not len(named[0][1]) or len({len(values) for _, values in named}) > 1:
            raise ValueError("its columns are empty, or of different lengths")
        columns = []
        for place, (name, values) in enumerate(named, 1):
            if values.ndim != 1 or values.dtype.kind == "c":
                raise ValueError(f"{name} is no plain column")
            if values.dtype.kind not in "biuf":
                columns.append(Column(place, name, values.astype(str).astype(object)))
                continue
            bad = np.flatnonzero(~self._is_valid(values))
            fault = (
                f"{self._path}: {name} is {values[bad[0]]} in row {bad[0] + 1}" if len(bad) else ""
            )
            columns.append(Column(place, name, values.astype(np.float64), fault))
        return Table(columns, has_header=True)

    def _named(self, arrays: Mapping[str, NDArray[Any]]) -> Images | Table:
        if self._variable is not None:
            if self._variable not in arrays:
                raise ValueError(f"it has no {self._variable!r}, but {', '.join(arrays)}")
            return self._one(arrays[self._variable])
        if "points" in arrays:
            points = self._numeric(arrays["points"]).reshape(len(arrays["points"]), -1)
            named = [(f"x{axis}", column) for axis, column in enumerate(points.T, 1)]
            parts = {"weights": "weight", "labels": "label"}
            table = self._table(
                named + [(v, arrays[k].ravel()) for k, v in parts.items() if k in arrays]
            )
            if others := [name for name in arrays if name not in ("points", *parts)]:
                table.doubts.append(
                    f"only points, weights and labels are read, not {', '.join(others)}"
                )
            return table
        if "images" in arrays and arrays["images"].ndim == 3:
            return Images(list(map(Frame, self._numeric(arrays["images"]))), arrays.get("labels"))
        if len(arrays) != 1:
            raise ValueError(
                f"it holds {', '.join(arrays) or 'nothing'}; choose with sweep solve's "
                "--variable, or save one array, `points` or `images`"
            )
        return self._one(*arrays.values())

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
        values = np.atleast_2d(array).astype(np.float64)
        return Table([Column(place, "", column) for place, column in enumerate(values.T, 1)])
