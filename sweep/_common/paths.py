"""Paths and URLs as a user gives them. They are literal, apart from a leading `~`."""

import os
from pathlib import Path

from sweep._common.errors import InputError


def is_url(location: object) -> bool:
    """Return whether a location is a URL, as opposed to a path on this machine."""
    return isinstance(location, str) and "://" in location


def expanded(path: str | os.PathLike[str]) -> Path:
    """Return the path with `~` as the home folder. A name such as `~old.csv` stays as it is."""
    return Path(os.path.expanduser(path))


def output_file(path: str | os.PathLike[str]) -> Path:
    """Return the local file that an output path stands for, and make its folder."""
    # A Path, which the command line makes, has already turned s3:// into s3:/.
    if is_url(path) or os.fspath(path).partition("/")[0].endswith(":"):
        raise InputError(f"this file is written on this machine's disk, not at {path}")
    file = expanded(path)
    file.parent.mkdir(parents=True, exist_ok=True)
    return file
