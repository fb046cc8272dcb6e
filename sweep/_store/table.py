"""A zarr v3 group of equally long columns, changed only by whole commits.

The root `zarr.json` holds the metadata of every array, and xarray reads no other. Replacing that
one file is the commit. Until then, new chunks lie past the recorded length or under keys that it
does not name, so a reader, or a writer after a crash, never sees them.
"""

import json
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from filelock import FileLock, Timeout
from numpy.typing import NDArray
from zarr.storage import LocalStore, StorePath

from sweep._columns import HEAP, NUMBERS, TEXT
from sweep._errors import InputError
from sweep._values import blank

FORMAT = 1
_VALUES = f"{HEAP}/values"
_ROWS_PER_CHUNK, _VALUES_PER_CHUNK = 16_384, 65_536
_GROUP = {"zarr_format": 3, "node_type": "group", "attributes": {}}

StorePathLike = str | os.PathLike[str]


def _array_metadata(name: str, *, text: bool, length: int, separator: str = "/") -> dict[str, Any]:
    serialiser = {"name": "vlen-utf8", "configuration": {}}
    if not text:
        serialiser = {"name": "bytes", "configuration": {"endian": "little"}}
    chunk = _VALUES_PER_CHUNK if name == _VALUES else _ROWS_PER_CHUNK
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [length],
        "dimension_names": ["value" if name == _VALUES else "run"],
        "data_type": "string" if text else "float64",
        "fill_value": "" if text else "NaN",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [chunk]}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": separator}},
        "codecs": [serialiser, {"name": "zstd", "configuration": {"level": 1, "checksum": True}}],
        "attributes": {},
    }


class Table:
    """The store as of its last commit. Text columns are object arrays, the others float64."""

    def __init__(self, path: StorePathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a store is given by its path, not a {type(path).__name__}")
        self.path = Path(path).expanduser().absolute()
        self._read_metadata()

    def _read_metadata(self) -> None:
        if not self.path.exists():
            raise InputError(f"there is no store at {self.path}")
        try:
            root = json.loads((self.path / "zarr.json").read_bytes())
            self.attributes: dict[str, Any] = root["attributes"]
            version = int(self.attributes["proxsweep_format"])
        except PermissionError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{self.path} is not a proxsweep store; it is left alone") from None
        if version > FORMAT:
            raise InputError(
                f"{self.path} has format {version}, newer than the {FORMAT} that this proxsweep "
                "knows; upgrade proxsweep"
            )
        listed = (root.get("consolidated_metadata") or {}).get("metadata", {})
        self._arrays = {k: v for k, v in listed.items() if v["node_type"] == "array"}
        if {*TEXT, *NUMBERS, _VALUES} - self._arrays.keys():
            raise InputError(f"{self.path} was rewritten by another program, and lacks its index")

    def __len__(self) -> int:
        return int(self._arrays["status"]["shape"][0])

    @property
    def names(self) -> list[str]:
        return [name for name in self._arrays if name != _VALUES]

    def is_text(self, name: str) -> bool:
        return bool(self._arrays[name]["data_type"] == "string")

    def column(self, name: str) -> NDArray[Any]:
        values = self._read(name, slice(None))
        if not self.is_text(name):
            return values
        shared: dict[str, str] = {}  # a million rows hold few distinct strings
        return np.array([shared.setdefault(text, text) for text in values.tolist()], dtype=object)

    def heap(self, start: int, count: int) -> NDArray[np.float64]:
        return self._read(_VALUES, slice(start, start + count))

    def being_written(self) -> bool:
        try:
            with self._lock().acquire(timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # read-only to us
            return False

    def _read(self, name: str, part: slice) -> NDArray[Any]:
        try:
            return np.asarray(self._array(name)[part])
        except (RuntimeError, ValueError) as error:
            raise InputError(f"{self.path / name} is damaged: {error}") from None

    def _array(self, name: str) -> "zarr.Array[Any]":
        return zarr.Array.from_dict(StorePath(LocalStore(self.path), name), self._arrays[name])

    def _lock(self) -> FileLock:
        # Inside an array's folder, since zarr warns of stray files in a group's.
        return FileLock(self.path / "status" / "writer.lock")


class Writer(Table):
    """The one writer. The system frees its lock when the process ends, however it ends."""

    def __init__(self, path: StorePathLike) -> None:
        try:
            _create(Path(path).expanduser().resolve())
            super().__init__(path)
            self._held = self._lock()
            self._held.acquire(timeout=0.3)  # long enough to outlast `being_written`
        except Timeout:
            raise InputError(f"another sweep is writing to {path}; wait, or stop it") from None
        except OSError as error:
            raise InputError(f"cannot write a store at {path}: {error.strerror}") from None
        self._read_metadata()

    def close(self) -> None:
        self._held.release()

    def repair(self) -> None:
        """Clear away what a killed writer left."""
        for path in self.path.rglob("*.partial"):
            path.unlink()
        for path in self.path.iterdir():
            if path.is_dir() and path.name not in (*self._arrays, HEAP):
                inside = {entry.name.partition(".")[0] for entry in path.iterdir()}
                if inside <= {"c"}:  # only chunks: a column that no commit names
                    shutil.rmtree(path)
        _write_nodes(self.path, self._arrays)

    @property
    def heap_size(self) -> int:
        return int(self._arrays[_VALUES]["shape"][0])

    def append(self, columns: Mapping[str, NDArray[Any]], heap: NDArray[np.float64]) -> None:
        """Stage rows, and values at the end of the heap. Other columns get NaN or ""."""
        start, count = len(self), len(columns["status"])
        for name in columns.keys() - self._arrays.keys():
            self.add_column(name, text=columns[name].dtype == object)
        for name in self.names:
            # Blanks are written too, since a crash may have left values there.
            self._extend(name, start, columns.get(name, blank(count, text=self.is_text(name))))
        self._extend(_VALUES, self.heap_size, heap)

    def add_column(self, name: str, *, text: bool) -> None:
        (self.path / name).mkdir()
        self._arrays[name] = _array_metadata(name, text=text, length=len(self))

    def remove_column(self, name: str) -> None:
        """Its chunks go at the next `repair`."""
        del self._arrays[name]
        (self.path / name / "zarr.json").unlink()

    def rename_column(self, old: str, new: str) -> None:
        values = self.column(old)
        self.add_column(new, text=self.is_text(old))
        self._extend(new, 0, values)
        self.remove_column(old)

    def replace(self, name: str, values: NDArray[Any]) -> None:
        """Stage a whole column, at most once in a commit.

        Its chunks alternate between the keys c/0 and c.0, so the committed ones stay intact.
        """
        in_use = self._arrays[name]["chunk_key_encoding"]["configuration"]["separator"]
        if in_use == ".":
            shutil.rmtree(self.path / name / "c", ignore_errors=True)
        else:
            for chunk in (self.path / name).glob("c.*"):
                chunk.unlink()
        self._arrays[name] = _array_metadata(
            name, text=values.dtype == object, length=0, separator="/" if in_use == "." else "."
        )
        self._extend(name, 0, values)

    def commit(self) -> None:
        _write_root(self.path, self.attributes, self._arrays)
        _write_nodes(self.path, self._arrays)

    def _extend(self, name: str, start: int, values: NDArray[Any]) -> None:
        self._arrays[name]["shape"] = [start + len(values)]
        if len(values):
            self._array(name)[start:] = values


def _write_json(path: Path, content: object, scratch: Path) -> None:
    text, partial = json.dumps(content, allow_nan=False).encode(), scratch / "metadata.partial"
    if not path.exists() or path.read_bytes() != text:
        partial.write_bytes(text)
        partial.replace(path)


def _write_root(path: Path, attributes: dict[str, Any], arrays: dict[str, Any]) -> None:
    index = {"kind": "inline", "must_understand": False, "metadata": {HEAP: _GROUP, **arrays}}
    root = _GROUP | {"attributes": attributes, "consolidated_metadata": index}
    _write_json(path / "zarr.json", root, path / "status")


def _write_nodes(path: Path, arrays: dict[str, Any]) -> None:
    """Each array's own copy of its metadata, for readers that ignore the root's."""
    for name, metadata in {HEAP: _GROUP, **arrays}.items():
        _write_json(path / name / "zarr.json", metadata, path / "status")


def _create(path: Path) -> None:
    """An empty store appears whole, and only where there is nothing or an empty folder."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".proxsweep-", dir=path.parent) as scratch:
        draft = Path(scratch) / "store"
        arrays = {
            name: _array_metadata(name, text=name in TEXT, length=0)
            for name in (*TEXT, *NUMBERS, _VALUES)
        }
        for name in arrays:
            (draft / name).mkdir(parents=True)
        _write_nodes(draft, arrays)
        _write_root(draft, {"proxsweep_format": FORMAT, "coordinates": " ".join(TEXT)}, arrays)
        try:
            draft.rename(path)
        except OSError:
            if not (path / "zarr.json").exists():  # else another sweep was first
                raise
