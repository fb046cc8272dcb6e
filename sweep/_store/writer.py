"""Changes a store, by whole commits only.

The root `zarr.json` holds the metadata of every array, and xarray reads no other. Replacing that
one file is the commit. Until then, new chunks lie past the recorded length or under keys that it
does not name, so a reader, or a writer after a crash, never sees them.

A reader may hold an old root for any time. Zarr takes a missing chunk for blanks, so a chunk that
goes is left as an empty file; and whenever rows move, the chunks grow by one row. Either way the
reader gets an error, and never the values of other rows.
"""

import json
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from filelock import Timeout
from numpy.typing import NDArray
from zarr.buffer.cpu import Buffer
from zarr.storage import MemoryStore, StorePath

from sweep._columns import HEAP, NUMBERS, TEXT
from sweep._errors import InputError
from sweep._files import name_apart
from sweep._store import disk, layout
from sweep._store.layout import GROUP, VALUES, Metadata, array_metadata, chunk_length, separator_of
from sweep._store.table import StorePathLike, Table, local_path
from sweep._values import blank

_CHUNKS_AT_ONCE = 64


class Writer(Table):
    """The one writer. The system frees its lock when the process ends, however it ends."""

    def __init__(self, path: StorePathLike) -> None:
        try:
            _create(local_path(path).resolve())
            super().__init__(path)
            self._held = self._lock()
            self._held.acquire(timeout=0.3)  # long enough to outlast `being_written`
        except Timeout:
            raise InputError(f"another sweep is writing to {path}; wait, or stop it") from None
        except OSError as error:
            raise InputError(f"cannot write a store at {path}: {error.strerror}") from None
        self._read_metadata()
        self._drafts = disk.Drafts(self.path)
        self._chunk = chunk_length(self._arrays["status"])

    def close(self) -> None:
        self._held.release()

    def repair(self) -> None:
        """Clear away what a killed writer left, and the columns and heaps that no commit names."""
        for path in list(self.path.rglob("*.partial")):
            if path.is_file():
                path.unlink()
        for path in self.path.iterdir():
            if path.is_dir() and path.name not in (*self._folders.values(), HEAP):
                inside = {entry.name.partition(".")[0] for entry in path.iterdir()}
                if inside <= {"c", "zarr"}:
                    self._void(path, "/")
                    self._void(path, ".")
                    _write_json(path / "zarr.json", GROUP, self.path)
        self._void(self.path / VALUES, "/" if separator_of(self._arrays[VALUES]) == "." else ".")
        _write_nodes(self.path, self._index())

    def append(self, columns: Mapping[str, NDArray[Any]], heap: NDArray[np.float64]) -> None:
        """Stage rows, and values at the end of the heap. Other columns get NaN or ""."""
        count = len(columns["status"])
        for name in columns.keys() - self._arrays.keys():
            self.add_column(name, text=columns[name].dtype == object)
        for name in self.names:
            self._extend(name, columns.get(name, blank(count, text=self.is_text(name))))
        self._extend(VALUES, heap)

    def add_column(self, name: str, *, text: bool) -> None:
        self._add(name, blank(len(self), text=text))

    def remove_column(self, name: str) -> None:
        """Its chunks go at the next `repair`."""
        del self._arrays[name], self._folders[name]

    def rename_column(self, old: str, new: str) -> None:
        self._add(new, self.column(old))
        self.remove_column(old)

    def move_rows(self) -> None:
        """Call this before every column is replaced by one with other rows."""
        self._chunk += 1

    def replace(self, name: str, values: NDArray[Any]) -> None:
        """Stage a whole column, at most once in a commit."""
        self._restart(name, self._chunk, text=values.dtype == object)
        self._extend(name, values)

    def extend_heap(self, blocks: Iterable[NDArray[np.float64]]) -> None:
        for block in blocks:
            self._extend(VALUES, block)

    def replace_heap(self, blocks: Iterable[NDArray[np.float64]]) -> None:
        """Its old chunks go at the `repair` after the commit."""
        self._restart(VALUES, chunk_length(self._arrays[VALUES]) + 1, text=False)
        self.extend_heap(blocks)

    def commit(self) -> None:
        self._drafts.settle()
        root = layout.root_metadata(self.attributes, self._index())
        _write_json(self.path / "zarr.json", root, self.path, durably=True)
        _write_nodes(self.path, self._index())

    def _index(self) -> dict[str, Metadata]:
        return {self._folders[name]: array for name, array in self._arrays.items()}

    def _read(self, name: str, part: slice) -> NDArray[Any]:
        self._drafts.settle()
        return super()._read(name, part)

    def _add(self, name: str, values: NDArray[Any]) -> None:
        folder = name_apart(self.path, name, taken=self._folders.values())
        (self.path / folder).mkdir(exist_ok=True)
        array = array_metadata(name, text=values.dtype == object, chunk=self._chunk)
        array["attributes"] = {} if folder == name else {layout.OWN_NAME: name}
        self._arrays[name], self._folders[name] = array, folder
        self._extend(name, values)

    def _restart(self, name: str, chunk: int, *, text: bool) -> None:
        """Chunks alternate between the keys c/0 and c.0, so the committed ones stay intact."""
        old = self._arrays[name]
        separator = "/" if separator_of(old) == "." else "."
        self._void(self.path / self._folders[name], separator)
        new = array_metadata(name, text=text, chunk=chunk, separator=separator)
        self._arrays[name] = new | {"attributes": old["attributes"]}

    def _void(self, folder: Path, separator: str) -> None:
        for chunk in list(folder.glob(f"c{separator}*")):
            if chunk.stat().st_size:
                disk.replace(chunk, b"", self.path / "status")

    def _extend(self, name: str, values: NDArray[Any]) -> None:
        array = self._arrays[name]
        for piece in _pieces(values, _CHUNKS_AT_ONCE * chunk_length(array)):
            (start,), chunks = array["shape"], {}
            last, rows = divmod(start, chunk_length(array))
            key = f"c{separator_of(array)}{last}"
            if rows and (held := self._drafts.read(f"{self._folders[name]}/{key}")) is not None:
                chunks[key] = Buffer.from_bytes(held)
            array["shape"] = [start + len(piece)]
            with zarr.config.set({"array.write_empty_chunks": True}):
                encoder = zarr.Array.from_dict(StorePath(MemoryStore(chunks)), array)  # type: ignore[arg-type]
            encoder[start:] = piece
            for key, chunk in chunks.items():
                self._drafts.write(f"{self._folders[name]}/{key}", chunk.to_bytes())


def _pieces(values: NDArray[Any], length: int) -> Iterator[NDArray[Any]]:
    return (values[start : start + length] for start in range(0, len(values), length))


def _write_json(path: Path, content: object, store: Path, *, durably: bool = False) -> None:
    text = json.dumps(content, allow_nan=False).encode()
    if not path.exists() or path.read_bytes() != text:
        disk.replace(path, text, store / "status", durably=durably)


def _write_nodes(path: Path, arrays: dict[str, Metadata]) -> None:
    """Each array's own copy of its metadata, for readers that ignore the root's."""
    for folder, metadata in {HEAP: GROUP, **arrays}.items():
        (path / folder).mkdir(exist_ok=True)
        _write_json(path / folder / "zarr.json", metadata, path)


def _create(path: Path) -> None:
    """An empty store appears whole, and only where there is nothing or an empty folder."""
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".proxsweep-", dir=path.parent) as scratch:
        draft = Path(scratch) / "store"
        arrays = {
            name: array_metadata(name, text=name in TEXT, chunk=layout.ROWS_PER_CHUNK)
            for name in (*TEXT, *NUMBERS)
        }
        arrays[VALUES] = array_metadata(VALUES, text=False, chunk=layout.VALUES_PER_CHUNK)
        (draft / "status").mkdir(parents=True)
        _write_nodes(draft, arrays)
        attributes = {"proxsweep_format": layout.FORMAT, "coordinates": " ".join(TEXT)}
        root = layout.root_metadata(attributes, arrays)
        _write_json(draft / "zarr.json", root, draft, durably=True)
        try:
            draft.rename(path)
        except OSError:
            if not (path / "zarr.json").exists():  # else another sweep was first
                raise
    disk.sync(path.parent)
