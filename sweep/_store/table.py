"""A store as of its last commit."""

import contextlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from filelock import FileLock, Timeout
from numpy.typing import NDArray
from zarr.storage import LocalStore, StorePath

from sweep._columns import NUMBERS, TEXT
from sweep._errors import InputError
from sweep._store import remote
from sweep._store.layout import FORMAT, OWN_NAME, VALUES, Metadata
from sweep._store.remote import is_url

StorePathLike = str | os.PathLike[str]


def local_path(store: StorePathLike) -> Path:
    """Of a store that is to be written."""
    if is_url(store):
        raise InputError(
            f"a store is written as a folder on this machine's disk, not at {store}; "
            "`sweep export` copies one to a URL, or back"
        )
    return Path(store).expanduser()


class Table:
    """Text columns are object arrays, the others float64. `path` is a Path, or a URL."""

    def __init__(self, path: StorePathLike) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"a store is given by its path, not a {type(path).__name__}")
        self.path: Any = path if is_url(path) else Path(path).expanduser().absolute()
        self._read_metadata()

    def _root(self) -> bytes:
        if is_url(self.path):
            root, self._chunks = remote.read_only(self.path)
            return root
        if not self.path.exists():
            raise InputError(f"there is no store at {self.path}")
        self._chunks = LocalStore(self.path)
        try:
            return bytes((self.path / "zarr.json").read_bytes())
        except PermissionError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None
        except OSError:
            return b""

    def _read_metadata(self) -> None:
        text = self._root()
        try:
            root = json.loads(text)
            self.attributes: dict[str, Any] = root["attributes"]
            version = int(self.attributes["proxsweep_format"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{self.path} is not a proxsweep store; it is left alone") from None
        if version > FORMAT:
            raise InputError(
                f"{self.path} has format {version}, newer than the {FORMAT} that this proxsweep "
                "knows; upgrade proxsweep"
            )
        self._arrays: dict[str, Metadata] = {}
        self._folders: dict[str, str] = {}
        for folder, node in (root.get("consolidated_metadata") or {}).get("metadata", {}).items():
            if node["node_type"] == "array":
                name = node.get("attributes", {}).get(OWN_NAME, folder)
                self._arrays[name], self._folders[name] = node, folder
        if {*TEXT, *NUMBERS, VALUES} - self._arrays.keys():
            raise InputError(f"{self.path} was rewritten by another program, and lacks its index")
        if not is_url(self.path):
            self._check_folders()

    def _check_folders(self) -> None:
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
        return [name for name in self._arrays if name != VALUES]

    def folder(self, name: str) -> str:
        """What zarr and xarray call a column."""
        return self._folders[name]

    def is_text(self, name: str) -> bool:
        return bool(self._arrays[name]["data_type"] == "string")

    def column(self, name: str) -> NDArray[Any]:
        values = self._read(name, slice(None))
        if not self.is_text(name):
            return values
        shared: dict[str, str] = {}  # a million rows hold few distinct strings
        return np.array([shared.setdefault(text, text) for text in values.tolist()], dtype=object)

    @property
    def heap_size(self) -> int:
        return int(self._arrays[VALUES]["shape"][0])

    def heap(self, start: int, count: int) -> NDArray[np.float64]:
        return self._read(VALUES, slice(start, start + count))

    def being_written(self) -> bool:
        if is_url(self.path):
            return False
        try:
            with self._lock().acquire(timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # read-only to us
            return False

    def _read(self, name: str, part: slice) -> NDArray[Any]:
        place = StorePath(self._chunks, self._folders[name])
        try:
            return np.asarray(zarr.Array.from_dict(place, self._arrays[name])[part])
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"{self.path}/{name} has been rewritten since it was opened, or is damaged: {error}"
            ) from None
        except Exception:
            with remote.reaching(self.path) if is_url(self.path) else contextlib.nullcontext():
                raise

    def _lock(self) -> FileLock:
        # Inside an array's folder, since zarr warns of stray files in a group's.
        return FileLock(self.path / "status" / "writer.lock")
