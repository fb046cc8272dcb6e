"""Replaces files atomically and durably, so that a crash or a power cut leaves each old or new.

A file is written under a temporary name, synced, and renamed; then its folder is synced.
"""

import errno
import os
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

_SYNCS_AT_ONCE = 16  # threads; a journalling file system serves simultaneous syncs together
_WAITING_FILES = 256  # more of them make fewer rounds of syncs, and more debris after a kill


def sync(path: Path) -> None:
    """Flush a file, or a folder's entries, to the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        if sys.platform == "darwin" and path.name == "metadata.partial":
            import fcntl

            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)  # macOS's fsync stops at the drive's cache
        else:
            os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)


def sync_all(paths: Iterable[Path]) -> None:
    """Flush several paths at the same time."""
    with ThreadPoolExecutor(_SYNCS_AT_ONCE) as pool:
        list(pool.map(sync, paths))


def replace(path: Path, content: bytes, drafts: Path, *, durably: bool = False) -> None:
    """Give a file new content by one rename.

    Args:
        drafts: A folder on the same disk, for the file while it is written.
        durably: Whether the change must be on the disk when this returns.
    """
    (draft := drafts / "metadata.partial").write_bytes(content)
    if durably:
        sync(draft)
    draft.replace(path)
    if durably:
        sync(path.parent)


class Drafts:
    """Files under one root that take their names only once they are all on the disk.

    Syncing them together is much quicker than syncing each as it is written.
    """

    def __init__(self, root: Path) -> None:
        self._root = root
        self._waiting: dict[Path, Path] = {}

    def write(self, key: str, content: bytes) -> None:
        """Write a file under a temporary name, until the next `flush`."""
        path = self._root / key
        path.parent.mkdir(parents=True, exist_ok=True)
        self._waiting[path] = path.with_name(f"{path.name}.partial")
        self._waiting[path].write_bytes(content)
        if len(self._waiting) >= _WAITING_FILES:
            self.flush()

    def current(self, key: str) -> str:
        """Return the key under which a file's latest content lies for now."""
        return f"{key}.partial" if self._root / key in self._waiting else key

    def flush(self) -> None:
        """Sync the waiting files, rename them, and sync their folders."""
        waiting, self._waiting = self._waiting, {}
        sync_all(waiting.values())
        for path, draft in waiting.items():
            draft.replace(path)
        sync_all({up for path in waiting for up in path.parents if up.is_relative_to(self._root)})
