"""Reads a store as of its last commit, and checks each chunk that it reads.

A store is a flat table with a row for each run, and a heap with the runs' array outputs. The root
`zarr.json` holds the metadata of every array, so reading that one file fixes the view.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout
from numpy.typing import NDArray

from sweep._common.columns import NUMBERS, TEXT
from sweep._common.errors import InputError
from sweep._common.paths import expanded, is_url
from sweep._store import chunks, layout
from sweep._store.layout import FORMAT, VALUES, ZarrMetadata, chunk_length, extent
from sweep._store.remote import RemotePath

StorePathLike = str | os.PathLike[str]
Damage = dict[str, list[range]]  # for each array that has lost chunks, the positions in them
_T = TypeVar("_T")

_NEVER_BLANK = ("solver", "status", "provenance")
_TIMES = ("seconds", "cpu_seconds")  # never blank for a run that is `ok`
_REQUESTS_AT_ONCE = 16  # more hide more of the latency of a URL, and load its server more


def local_path(store: StorePathLike) -> Path:
    """Return the path of a store that is to be written, and refuse a URL."""
    if is_url(store):
        raise InputError(
            f"a store is written as a folder on this machine's disk, not at {store}; "
            "`sweep export` copies one to a URL, or back"
        )
    return expanded(store)


class Table:
    """Reads a store's columns: text as object arrays, and the others as float64.

    Zarr takes a missing chunk for blanks. Here a chunk that is missing, cut short or out of date
    is an error, as after an incomplete copy.

    Args:
        salvage: Whether to read such chunks as blanks instead.

    Attributes:
        path: A Path, or a URL.
    """

    def __init__(self, path: StorePathLike, *, salvage: bool = False) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a store is given by its path, not a {type(path).__name__}")
        self.path: Any = path if is_url(path) else expanded(path).absolute()
        self._remote = RemotePath(str(path)) if is_url(path) else None
        self._salvage = salvage
        self._read_metadata()

    def _read_metadata(self) -> None:
        """Read the root, and refuse what is no store of a format that we know."""
        text = self._fetch("zarr.json")
        if text is None and (self._remote or not self.path.exists()):
            raise InputError(f"there is no store at {self.path}")
        try:
            root = json.loads(text or b"")
            self.attributes: dict[str, Any] = root["attributes"]
            version = int(self.attributes["proxsweep_format"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path} is not a proxsweep store; it is left alone") from None
        if version > FORMAT:
            raise InputError(
                f"{self.path} has format {version}, newer than the {FORMAT} that this proxsweep "
                "knows; upgrade proxsweep"
            )
        self._arrays: dict[str, ZarrMetadata] = {}
        self._folders: dict[str, str] = {}
        for folder, node in (root.get("consolidated_metadata") or {}).get("metadata", {}).items():
            if node["node_type"] == "array":
                name = node.get("attributes", {}).get(layout.OWN_NAME, folder)
                self._arrays[name], self._folders[name] = node, folder
        if {*TEXT, *NUMBERS, VALUES} - self._arrays.keys():
            raise InputError(f"{self.path} was rewritten by another program, and lacks its index")
        # An earlier release may have changed an array since, and left its checksums behind.
        self._checksums: dict[str, list[int]] = {
            name: entry["crc32"]
            for name, entry in json.loads(self.attributes.pop(layout.CHECKSUMS, "{}")).items()
            if name in self._arrays and entry["extent"] == extent(self._arrays[name])
        }
        if not self._remote:
            self._check_folders()

    def _check_folders(self) -> None:
        """Refuse a copy in which two columns that differ only in case have become one folder."""
        first: dict[str, str] = {}
        for folder in self._folders.values():
            twin = first.setdefault(folder.casefold(), folder)
            if twin != folder and not {twin, folder} <= set(os.listdir(self.path)):
                raise InputError(
                    f"{self.path} was copied to a disk that cannot tell its columns {twin!r} and "
                    f"{folder!r} apart; read the original, or export that"
                )

    def __len__(self) -> int:
        return int(self._arrays["status"]["shape"][0])

    @property
    def names(self) -> list[str]:
        """The names of the columns."""
        return [name for name in self._arrays if name != VALUES]

    def folder(self, name: str) -> str:
        """Return what zarr and xarray call a column."""
        return self._folders[name]

    def is_text(self, name: str) -> bool:
        """Return whether a column holds text, as opposed to numbers."""
        return layout.is_text(self._arrays[name])

    def column(self, name: str) -> NDArray[Any]:
        """Return all the values of a column."""
        parts = self._read(name, chunks.indexes(self._arrays[name]))
        if not self.is_text(name):
            return np.concatenate([np.empty(0), *parts])
        shared: dict[str, str] = {}  # a million rows hold few distinct strings
        texts = [shared.setdefault(text, text) for part in parts for text in part.tolist()]
        return np.array(texts, dtype=object)

    @property
    def heap_size(self) -> int:
        """The number of values in the heap."""
        return int(self._arrays[VALUES]["shape"][0])

    def heap(self, start: int, count: int) -> NDArray[np.float64]:
        """Return `count` values of the heap from `start` on, or as many as there are."""
        length, stop = chunk_length(self._arrays[VALUES]), min(start + count, self.heap_size)
        parts = self._read(VALUES, range(start // length, -(-stop // length)))
        return np.concatenate([np.empty(0), *parts])[start % length :][:count]

    def being_written(self) -> bool:
        """Return whether some process holds the writer's lock. At a URL that is not known."""
        if self._remote:
            return False
        try:
            with self._lock().acquire(timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # read-only to us
            return False

    def damage(self, *, read_heap: bool = False) -> Damage:
        """Find the lost chunks. Those of the heap are only looked for, unless `read_heap`."""

        def is_whole(chunk: tuple[str, int]) -> bool:
            name, index = chunk
            is_trusted = name == VALUES and not read_heap and self._has(self._key(name, index))
            return is_trusted or self._chunk(name, index) is not None

        every = [(k, at) for k, array in self._arrays.items() for at in chunks.indexes(array)]
        found: Damage = {}
        for (name, index), whole in zip(every, self._map(is_whole, every), strict=True):
            if not whole:
                found.setdefault(name, []).append(chunks.span(self._arrays[name], index))
        return found

    def verify(self) -> None:
        """Raise an `InputError` that names every damaged column, if there is one."""
        if damage := self.damage():
            raise self._error(damage)

    def verify_heap(self) -> None:
        """Do as `verify` if the heap lacks a chunk. It is for callers that read every column."""
        keys = (self._key(VALUES, at) for at in chunks.indexes(self._arrays[VALUES]))
        if not all(self._map(self._has, keys)):
            self.verify()

    def _read(self, name: str, indexes: range) -> Iterator[NDArray[Any]]:
        """Yield the values of these chunks, and raise the report on all damage if one is lost."""
        array = self._arrays[name]
        found = self._map(lambda index: self._chunk(name, index), indexes)
        for index, values in zip(indexes, found, strict=True):
            if values is None and not self._salvage:
                raise self._error({name: [chunks.span(array, index)]} | self.damage())
            yield chunks.decode(array, index, None) if values is None else values

    def _chunk(self, name: str, index: int) -> NDArray[Any] | None:
        """Return a chunk's values, or None if they are lost."""
        content, checksums = self._fetch(self._key(name, index)), self._checksums.get(name)
        try:
            if content is None and not checksums and not self._may_be_absent(name, index):
                return None
            values = chunks.decode(self._arrays[name], index, content)
        except (RuntimeError, ValueError):
            return None
        return None if checksums and chunks.checksum(values) != checksums[index] else values

    def _may_be_absent(self, name: str, index: int) -> bool:
        """Return whether this may be an all-blank chunk, which the first release left out."""
        if name in (*_NEVER_BLANK, *self._metric_columns.values()):
            return False
        if name in _TIMES:
            status = self._chunk("status", index)
            return status is None or not (status == "ok").any()
        return self._has_first_release_rows and not self._told_runs_apart(name, index)

    def _told_runs_apart(self, name: str, index: int) -> bool:
        """Return whether this is a parameter without which two runs of a chunk would be one."""
        solvers = json.loads(self.attributes.get("solvers", "{}"))
        for label, record in solvers.items():
            if name in record["parameters"]:
                columns = {
                    key: chunks.decode(self._arrays[key], index, self._fetch(self._key(key, index)))
                    for key in ("solver", *record["parameters"])
                }
                runs = pd.DataFrame({key: values.tolist() for key, values in columns.items()})
                if runs[runs["solver"] == label].duplicated().any():
                    return True
        return False

    @cached_property
    def _metric_columns(self) -> dict[str, str]:
        """The columns of the metrics, which the first release did not have."""
        return dict(json.loads(self.attributes.get("measures", "{}")))

    @cached_property
    def _has_first_release_rows(self) -> bool:
        """Whether some timed run lacks the start time that later releases record."""
        if (started := self._metric_columns.get("started", "")) not in self._arrays:
            return True
        for index in chunks.indexes(self._arrays[started]):
            starts, times = self._chunk(started, index), self._chunk("seconds", index)
            if starts is None or times is None:
                continue
            if (np.isnan(starts) & ~np.isnan(times)).any():
                return True
        return False

    def _error(self, damage: Damage) -> InputError:
        """Return the error for lost chunks, whose cause may be a writer that has moved the rows."""
        # Moving rows changes the chunks' length or keys, but appending only the array's length.
        now = {name: extent(array)[1:] for name, array in Table(self.path)._arrays.items()}
        if any(now.get(name) != extent(self._arrays[name])[1:] for name in damage):
            return InputError(f"{self.path} has been rewritten since it was opened; open it again")
        return InputError(
            f"{self.path} is damaged, as after an incomplete copy:\n"
            + "".join(f"  {line}\n" for line in self.describe(damage))
            + "Copy it again. Or, in a copy on this machine, `sweep drop STORE --damaged` removes "
            "the runs that have lost values, and the next sweep makes them again."
        )

    def describe(self, damage: Damage) -> list[str]:
        """Return a line about each damaged array."""
        lines = []
        for name, spans in damage.items():
            lost, total = sum(map(len, spans)), self._arrays[name]["shape"][0]
            first = self._key(name, spans[0].start // chunk_length(self._arrays[name]))
            what = "the array outputs have" if name == VALUES else f"the column {name!r} has"
            files = first if len(spans) == 1 else f"{first} and {len(spans) - 1:,} more"
            lines.append(f"{what} lost {lost:,} of {total:,} values ({files})")
        return lines

    def _key(self, name: str, index: int) -> str:
        """Return the path of a chunk's file, relative to the store."""
        return f"{self._folders[name]}/{chunks.key(self._arrays[name], index)}"

    def _fetch(self, key: str) -> bytes | None:
        """Return the content of a file in the store, or None if there is none."""
        if self._remote:
            return self._remote.read(key)
        try:
            return bytes((self.path / key).read_bytes())
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        except OSError as error:
            raise InputError(f"cannot read {self.path / key}: {error.strerror}") from None

    def _has(self, key: str) -> bool:
        """Return whether a file is in the store, without reading it."""
        if self._remote:
            return self._remote.has(key)
        return bool((self.path / key).is_file() and (self.path / key).stat().st_size)

    def _map(self, read: Callable[[Any], _T], items: Iterable[Any]) -> Iterator[_T]:
        """Do as `map`, with several requests at a time for a store at a URL."""
        if not self._remote:
            yield from map(read, items)
            return
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            yield from pool.map(read, items)

    def _lock(self) -> FileLock:
        """Return the writer's lock, which is not yet acquired."""
        # Inside an array's folder, since zarr warns of stray files in a group's.
        return FileLock(self.path / "status" / "writer.lock")
