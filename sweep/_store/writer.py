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
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from filelock import Timeout
from numpy.typing import NDArray

from sweep._common.columns import HEAP, NUMBERS, TEXT
from sweep._common.errors import InputError, SweepError
from sweep._common.files import unique_name
from sweep._common.values import blank_column
from sweep._store import chunks, disk, layout
from sweep._store.activity import SweepFiles
from sweep._store.layout import GROUP, VALUES, ZarrMetadata, chunk_length, separator_of
from sweep._store.table import StorePathLike, Table, local_path


class Writer(Table):
    """The one process that may change a store. Changes are staged, and seen only after `commit`.

    It makes the store if there is none. The system frees its lock when the process ends, however
    it ends. A lock may not reach other machines, so it also gives way to any living sweep but that
    of `sweep_id`, and refuses to commit over the commit of another.
    """

    def __init__(self, path: StorePathLike, *, salvage: bool = False, sweep_id: str = "") -> None:
        self._drafts = disk.Drafts(local_path(path).absolute())
        try:
            _create(local_path(path).resolve())
            super().__init__(path, salvage=salvage)
            self._held = self._lock()
            # That outlasts `being_written`, and the `submit` that has started this sweep.
            self._held.acquire(timeout=10 if sweep_id else 0.3)
        except Timeout:
            SweepFiles(self.path).refuse_if_held(path, sweep_id)
            raise InputError(f"another sweep is writing to {path}; wait, or stop it") from None
        except OSError as error:
            raise InputError(f"cannot write a store at {path}: {error.strerror}") from None
        try:
            SweepFiles(self.path).refuse_if_held(path, sweep_id)
        except BaseException:
            self.close()
            raise
        self._root = self._fetch("zarr.json")
        self._read_metadata()
        self._chunk_length = chunk_length(self._arrays["status"])
        self._committed = self._separators()

    def close(self) -> None:
        """Release the lock. What is staged and not committed is lost."""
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
                    self._empty_chunks(path, "/")
                    self._empty_chunks(path, ".")
                    _write_json(path / "zarr.json", GROUP, self.path)
        old_separator = "/" if separator_of(self._arrays[VALUES]) == "." else "."
        self._empty_chunks(self.path / VALUES, old_separator)
        _write_nodes(self.path, self._index())

    def append(self, columns: Mapping[str, NDArray[Any]], heap: NDArray[np.float64]) -> None:
        """Stage rows, and values at the end of the heap. Other columns get NaN or ""."""
        self._check_root()
        count = len(columns["status"])
        for name in columns.keys() - self._arrays.keys():
            self.add_column(name, text=columns[name].dtype == object)
        for name in self.names:
            self._extend(name, columns.get(name, blank_column(count, text=self.is_text(name))))
        self._extend(VALUES, heap)

    def add_column(self, name: str, *, text: bool) -> None:
        """Stage a blank column."""
        self._add(name, blank_column(len(self), text=text))

    def remove_column(self, name: str) -> None:
        """Stage a column's removal. Its chunks are emptied by the `repair` after the commit."""
        del self._arrays[name], self._folders[name]
        self._checksums.pop(name, None)

    def rename_column(self, old: str, new: str) -> None:
        """Stage a copy of a column under a new name, and the removal of the old one."""
        self._add(new, self.column(old))
        self.remove_column(old)

    def move_rows(self) -> None:
        """Announce that every column will be replaced by one with other rows.

        Their chunks are one row longer, so that a reader with an old root cannot decode them.
        """
        self._chunk_length += 1

    def clear(self) -> None:
        """Stage a store with no rows and no metadata, which the next commit puts in place."""
        self.move_rows()
        self.replace_heap([])
        for name in self.names:
            if name in (*TEXT, *NUMBERS):
                self.replace(name, blank_column(0, text=name in TEXT))
            else:
                self.remove_column(name)
        self.attributes = {"proxsweep_format": layout.FORMAT}

    def replace(self, name: str, values: NDArray[Any]) -> None:
        """Stage a whole column, at most once in a commit."""
        self._restart(name, self._chunk_length, text=values.dtype == object)
        self._extend(name, values)

    def extend_heap(self, blocks: Iterable[NDArray[np.float64]]) -> None:
        """Stage values at the end of the heap."""
        for block in blocks:
            self._extend(VALUES, block)

    def replace_heap(self, blocks: Iterable[NDArray[np.float64]]) -> None:
        """Stage a new heap. The old one's chunks are emptied by the `repair` after the commit."""
        self._restart(VALUES, chunk_length(self._arrays[VALUES]) + 1, text=False)
        self.extend_heap(blocks)

    def commit(self) -> None:
        """Sync the staged chunks, and then replace the root, which makes them part of the store."""
        checksums = {
            name: {"extent": layout.extent(array), "crc32": self._checksums_of(name)}
            for name, array in self._arrays.items()
        }
        self._check_root()
        self._drafts.flush()
        attributes = self.attributes | {layout.CHECKSUMS: json.dumps(checksums)}
        root = layout.root_metadata(attributes, self._index())
        _write_json(self.path / "zarr.json", root, self.path, durably=True)
        self._root, self._committed = self._fetch("zarr.json"), self._separators()
        _write_nodes(self.path, self._index())

    def _check_root(self) -> None:
        """Raise SweepError unless the store is as this writer has last seen it."""
        if self._fetch("zarr.json") != self._root:
            raise SweepError(
                f"cannot write to {self.path}: another process has changed or removed it"
            )

    def _index(self) -> dict[str, ZarrMetadata]:
        """Return each array's metadata by its folder, as the root lists it."""
        return {self._folders[name]: array for name, array in self._arrays.items()}

    def _separators(self) -> dict[str, str]:
        """Return the separator of each folder's chunk keys."""
        return {folder: separator_of(array) for folder, array in self._index().items()}

    def _fetch(self, key: str) -> bytes | None:
        """Return a file's content, from the staged chunk if there is one."""
        return super()._fetch(self._drafts.current(key))

    def _checksums_of(self, name: str) -> list[int]:
        """Return an array's checksums. They are worked out once where a release wrote none."""
        if name not in self._checksums:
            indexes = chunks.indexes(self._arrays[name])
            self._checksums[name] = list(map(chunks.checksum, self._read(name, indexes)))
        return self._checksums[name]

    def _add(self, name: str, values: NDArray[Any]) -> None:
        """Stage a new column, in a folder whose name the disk can tell from the others."""
        self._folders[name] = folder = unique_name(self.path, name, taken=self._folders.values())
        (self.path / folder).mkdir(exist_ok=True)
        self.replace(name, values)

    def _restart(self, name: str, length: int, *, text: bool) -> None:
        """Stage an empty array in place of one, with chunks of this length.

        Chunks alternate between the keys c/0 and c.0, so the committed ones stay intact.
        """
        folder = self._folders[name]
        separator = "." if self._committed.get(folder) == "/" else "/"
        self._empty_chunks(self.path / folder, separator)
        array = layout.array_metadata(name, text=text, chunk=length, separator=separator)
        array["attributes"] = {} if folder == name else {layout.OWN_NAME: name}
        self._arrays[name], self._checksums[name] = array, []

    def _empty_chunks(self, folder: Path, separator: str) -> None:
        """Empty a folder's chunks with this separator. Zarr would take deleted ones for blanks."""
        for chunk in list(folder.glob(f"c{separator}*")):
            if chunk.stat().st_size:
                disk.replace(chunk, b"", self.path / "status")

    def _extend(self, name: str, values: NDArray[Any]) -> None:
        """Stage values at the end of an array, by rewriting its last chunk and adding more."""
        array, checksums = self._arrays[name], self._checksums_of(name)
        length = chunk_length(array)
        while len(values):
            index, filled = divmod(array["shape"][0], length)
            new, values = values[: length - filled], values[length - filled :]
            whole = new
            if filled:
                (old,) = self._read(name, range(index, index + 1))
                whole = np.concatenate([old, new])
            array["shape"] = [index * length + len(whole)]
            self._drafts.write(self._key(name, index), chunks.encode(array, whole))
            checksums[index:] = [chunks.checksum(whole)]


def _write_json(path: Path, content: object, store: Path, *, durably: bool = False) -> None:
    """Replace a file of metadata, unless it has that content already."""
    text = json.dumps(content, allow_nan=False).encode()
    if not path.exists() or path.read_bytes() != text:
        disk.replace(path, text, store / "status", durably=durably)


def _write_nodes(path: Path, arrays: dict[str, ZarrMetadata]) -> None:
    """Write each array's own copy of its metadata, for readers that ignore the root's."""
    for folder, node in {HEAP: GROUP, **arrays}.items():
        (path / folder).mkdir(exist_ok=True)
        _write_json(path / folder / "zarr.json", node, path)


def is_occupied(path: Path) -> bool:
    """Return whether there is anything at a path but an empty folder."""
    return path.exists() and (not path.is_dir() or any(path.iterdir()))


def _create(path: Path) -> None:
    """Make an empty store by one rename, unless the path is occupied."""
    if is_occupied(path):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".proxsweep-", dir=path.parent) as scratch:
        draft = Path(scratch) / "store"
        arrays = {
            name: layout.array_metadata(name, text=name in TEXT, chunk=layout.ROWS_PER_CHUNK)
            for name in (*TEXT, *NUMBERS)
        }
        arrays[VALUES] = layout.array_metadata(VALUES, text=False, chunk=layout.VALUES_PER_CHUNK)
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
