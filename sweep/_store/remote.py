"""Folders and files at any URL that fsspec knows.

Only the calls that take a path literally are used. Those that expand globs, such as `rm` and
`fsspec.open`, would take run[1].zarr for run1.zarr.
"""

import contextlib
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sweep._common.errors import InputError
from sweep._common.paths import is_url

_EXTRAS = {"http": "https", "https": "https", "s3": "s3", "s3a": "s3"}  # by protocol


def local_name(store: Any) -> Any:
    """Return the path after which outputs are named: a URL's last part, or the path itself."""
    if not is_url(store):
        return store
    without_query = re.sub(r"(https?://[^?]*)\?.*", r"\1", store)
    return re.split(r"[/:]", without_query.rstrip("/"))[-1]


@contextlib.contextmanager
def reaching(url: str) -> Iterator[None]:
    """Turn the errors of any protocol into an `InputError` that names the URL."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = str(error) or type(error).__name__
        extras = [_EXTRAS[name] for name in re.findall(r"(\w+)://", url) if name in _EXTRAS]
        if isinstance(error, ImportError) and extras:
            reason = f"it needs an extra of proxsweep: pip install 'proxsweep[{extras[0]}]'"
        raise InputError(f"cannot reach {url}: {reason}") from None


class RemotePath:
    """A file or a folder at a URL. A key names a file in the folder, and "" the file itself.

    Credentials come from the protocol's usual places, or from fsspec's configuration.
    """

    def __init__(self, url: str) -> None:
        import fsspec

        self.url = url
        with reaching(url):
            self._system, path = fsspec.core.url_to_fs(url)
        self._system.invalidate_cache()
        self._query = ""
        if path.startswith(("http://", "https://")) and "?" in path:
            path, self._query = path[: path.index("?")], path[path.index("?") :]
        self._path = path.rstrip("/")

    @property
    def local(self) -> Path | None:
        """The path on this machine, for a file:// URL."""
        return Path(self._path) if "file" in self._system.protocol[:1] else None

    def is_same(self, other: "RemotePath") -> bool:
        """Return whether two URLs name the same file or folder."""
        return bool(self._system == other._system and self._path == other._path)

    def _full(self, key: str) -> str:
        return (posixpath.join(self._path, key) if key else self._path) + self._query

    def read(self, key: str) -> bytes | None:
        """Return a file's content, or None if there is no such file."""
        with reaching(self.url), contextlib.suppress(FileNotFoundError):
            return bytes(self._system.cat_file(self._full(key)))
        return None

    def has(self, key: str) -> bool:
        """Return whether a file exists, without fetching it."""
        with reaching(self.url):
            return bool(self._system.exists(self._full(key)))

    def sizes(self) -> dict[str, int]:
        """Return the size of each file in the folder and below it, by its key."""
        self._system.invalidate_cache()
        with reaching(self.url):
            found = self._system.find(self._path, detail=True)
        start = len(self._path.lstrip("/")) + 1
        return {name.lstrip("/")[start:]: entry["size"] for name, entry in found.items()}

    def upload(self, file: Path, key: str = "") -> None:
        """Copy a local file there. In an object store it appears whole or not at all."""
        with reaching(self.url):
            if not self._system.async_impl:  # an object store has no folders: this makes a bucket
                self._system.makedirs(posixpath.dirname(self._full(key)), exist_ok=True)
            self._system.put_file(str(file), self._full(key))

    def remove(self, key: str) -> None:
        """Delete one file."""
        with reaching(self.url):
            self._system.rm_file(self._full(key))
