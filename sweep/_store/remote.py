"""Stores and files at any URL that fsspec knows."""

import contextlib
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from zarr.abc.store import Store

from sweep._errors import InputError


def is_url(place: object) -> bool:
    return isinstance(place, str) and "://" in place


def local_name(store: Any) -> Any:
    """What is made from a store lies beside it; or, for one at a URL, in the current folder."""
    return re.split(r"[/:]", store.partition("?")[0].rstrip("/"))[-1] if is_url(store) else store


@contextlib.contextmanager
def reaching(url: str) -> Iterator[None]:
    """Each protocol has errors of its own."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot reach {url}: {str(error) or type(error).__name__}") from None


def file_system(url: str) -> tuple[Any, str]:
    """And the path in it. Credentials come from the protocol's usual places, or fsspec's."""
    import fsspec

    with reaching(url):
        system, path = fsspec.core.url_to_fs(url)
    system.invalidate_cache()
    return system, path.rstrip("/")


def read_only(url: str) -> tuple[bytes, Store]:
    """A store's root metadata, and its chunks."""
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
    from zarr.storage import FsspecStore

    system, path = file_system(url)
    with reaching(url):
        try:
            root = system.cat_file(posixpath.join(path, "zarr.json"))
        except FileNotFoundError:
            raise InputError(f"there is no store at {url}") from None
    wrapped = AsyncFileSystemWrapper(system, asynchronous=True)
    return root, FsspecStore(wrapped, read_only=True, path=path)


def put_file(file: Path, url: str) -> None:
    import fsspec

    with reaching(url), fsspec.open(url, "wb") as target, file.open("rb") as source:
        while block := source.read(2**24):
            target.write(block)


def put_store(folder: Path, url: str, *, replace: bool) -> None:
    """The root goes first and comes last, so a reader finds the whole store or none."""
    system, path = file_system(url)
    with reaching(url):
        if replace:
            system.rm_file(f"{path}/zarr.json")
            system.invalidate_cache()
            with contextlib.suppress(FileNotFoundError):
                system.rm(path, recursive=True)
        files = [file for file in folder.rglob("*") if file.is_file() and file.suffix != ".lock"]
        for file in sorted(files, key=lambda file: file == folder / "zarr.json"):
            target = posixpath.join(path, file.relative_to(folder).as_posix())
            if not system.async_impl:  # object stores have no folders, and would make a bucket
                system.makedirs(posixpath.dirname(target), exist_ok=True)
            system.pipe_file(target, file.read_bytes())
