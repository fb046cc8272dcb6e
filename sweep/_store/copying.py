"""Writes the rows of stores into another store, for `merge` and `export`.

The target appears, or takes the place of an older store, in a single step. So an interrupt leaves
the old store or the new one, and never a mixture.
"""

import contextlib
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._common.errors import InputError, SweepError
from sweep._common.paths import expanded, is_url
from sweep._store import disk
from sweep._store.activity import SweepFiles
from sweep._store.heap import HeapCompaction
from sweep._store.merged import MergedTable
from sweep._store.remote import RemotePath
from sweep._store.table import StorePathLike, Table
from sweep._store.writer import Writer, is_occupied

_ROOT = "zarr.json"
_UNFINISHED = "status/unfinished-copy"  # at a URL, from the first upload until after the root's
_CHUNK = re.compile(r".+/c[./]\d+")


def copy_store(table: Table, out: StorePathLike, *, overwrite: bool) -> None:
    """Copy a store to a path or a URL. An old store there stays whole until replaced."""
    source, target = _resolve(table.path), _resolve(out)
    if isinstance(target, Path):
        is_taken, is_source = is_occupied(target), target == source
    else:
        files = target.sizes()
        is_taken = _ROOT in files or (bool(files) and _UNFINISHED not in files)
        is_source = isinstance(source, RemotePath) and target.is_same(source)
    if is_taken and not overwrite:
        raise InputError(f"{out} exists; to replace a store there, give --overwrite")
    if is_taken and isinstance(target, Path):
        SweepFiles(target).refuse_if_held(out)
    if is_taken and (Table(out).being_written() or is_source):
        raise InputError(f"{out} is in use, and is left alone")
    with writing(out):
        if not isinstance(target, Path):
            _copy_to_url(table, target, files)
        elif is_taken:
            _replace(table, target)
        else:
            check_outside(target, [table])
            with new_store(target) as writer:
                _write_table(table, writer)


def _resolve(store: StorePathLike) -> Path | RemotePath:
    """Return a store as a path with its links resolved, or as a `RemotePath`."""
    if not is_url(store):
        return expanded(store).resolve()
    remote = RemotePath(str(store))
    return remote.local.resolve() if remote.local else remote


def _write_table(table: Table, writer: Writer) -> None:
    """Commit all the rows of one table to an empty store."""
    write_rows(MergedTable([table]), np.ones(len(table), bool), writer)


def _replace(table: Table, path: Path) -> None:
    """Put a table's rows in place of a store's in one commit, as when a sweep moves rows."""
    with contextlib.closing(Writer(path)) as writer:
        writer.repair()
        writer.clear()
        _write_table(table, writer)
        writer.repair()


def _copy_to_url(table: Table, target: RemotePath, old_files: dict[str, int]) -> None:
    """Commit to a local store that has only the target's root, and repeat the steps at the URL.

    The new chunks go first, under keys that the old root does not name, and then the root.
    """
    with tempfile.TemporaryDirectory() as scratch:
        local, empty = Path(scratch, "store"), Path(scratch, "empty")
        empty.touch()
        if _ROOT in old_files:
            (local / "status").mkdir(parents=True)
            (local / _ROOT).write_bytes(target.read(_ROOT) or b"")
        _replace(table, local)
        keys = [file.relative_to(local).as_posix() for file in local.rglob("*") if file.is_file()]
        chunks = [key for key in keys if _CHUNK.fullmatch(key)]
        target.upload(empty, _UNFINISHED)
        for key in (*chunks, _ROOT, *(key for key in keys if key.endswith(f"/{_ROOT}"))):
            target.upload(local / key, key)
        # An old chunk is emptied and not deleted, so that a reader of the old root gets an error.
        for key in old_files.keys() - chunks:
            if old_files[key] and _CHUNK.fullmatch(key):
                target.upload(empty, key)
        target.remove(_UNFINISHED)


def check_outside(path: Path, tables: Iterable[Table]) -> None:
    """Refuse to make a store inside one that is being read."""
    if any(path.is_relative_to(Path(table.path).resolve()) for table in tables):
        raise InputError(f"{path} lies inside one of the stores")


@contextlib.contextmanager
def writing(out: StorePathLike) -> Iterator[None]:
    """Turn a failure of the disk into a `SweepError`."""
    try:
        yield
    except OSError as error:
        raise SweepError(f"cannot write {out}: {error.strerror or error}") from None


@contextlib.contextmanager
def new_store(path: Path) -> Iterator[Writer]:
    """Write a store that appears whole or not at all. The next attempt clears away a killed one."""
    draft = path.with_name(f".{path.name}.merging")
    if draft.exists():
        if (draft / _ROOT).exists() and Table(draft).being_written():
            raise InputError(f"another command is writing {path}")
        shutil.rmtree(draft)
    with contextlib.closing(Writer(draft)) as writer:
        try:
            yield writer
            draft.rename(path)
        except BaseException:
            shutil.rmtree(draft, ignore_errors=True)
            raise
    disk.sync(path.parent)


def write_rows(merged: MergedTable, kept: NDArray[np.bool_], writer: Writer) -> None:
    """Commit the kept rows, with their arrays and the merged metadata, to an empty store."""
    metadata, indexes = merged.metadata, merged.column("array_index")
    metadata.place_metrics(writer)
    compactions = []
    for table, own in merged.parts:
        compactions.append(compaction := HeapCompaction(indexes[own][kept[own]], writer.heap_size))
        writer.extend_heap(compaction.values(table))
    columns: dict[str, NDArray[Any]] = {name: merged.column(name)[kept] for name in merged.names}
    columns["array_index"] = np.concatenate([compaction.indexes for compaction in compactions])
    columns |= {metadata.metric_columns[name]: values[kept] for name, values in merged.metrics()}
    writer.append(columns, np.empty(0))
    metadata.planned = max(metadata.planned, len(writer))
    metadata.commit(writer)
