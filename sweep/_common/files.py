"""Input files: finding them, decoding their text, and hashing their content.

A parameter whose value names files is an input of the run. Its files are sent to workers that lack
them, and their hashes are stored, so that a later sweep notices an edit.
"""

import codecs
import glob
import hashlib
import os
import re
import sys
import warnings
from collections.abc import Container, Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

from sweep._common.errors import InputError, did_you_mean

_SNIFFED_BYTES = 200  # enough to tell UTF-16 without a byte-order mark by its NUL bytes
_MAX_NEARBY = 1000  # files among which to look for a mistyped name; more would delay the error
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}

# The first bytes of ELF and Mach-O files, of archives of them, and of Java's classes.
_COMPILED = b"\x7fELF", b"\xcf\xfa\xed\xfe", b"!<arch>", b"\xca\xfe\xba\xbe"
_SCRIPT_SUFFIXES = ".py", ".jl", ".r", ".sh", ".js", ".pl", ".rb", ".lua", ".jar"
_SYSTEM_FOLDERS = (
    "/bin",
    "/sbin",
    "/usr/bin",
    "/usr/sbin",
    "/usr/lib",
    "/usr/libexec",
    "/usr/share",
    "/lib",
    "/etc",
    "/proc",
    "/sys",
    "/dev",
    "/nix/store",
    "/opt/homebrew",
    "/System",
)


class Files(NamedTuple):
    """The input files that one value of a parameter names.

    Attributes:
        paths: Their absolute paths on the client.
        form: What the function takes: a str, a Path or a list of Paths.
    """

    paths: tuple[str, ...]
    form: Literal["text", "path", "paths"]

    def argument(self, moved: Mapping[str, str]) -> str | Path | list[Path]:
        """Return what the function gets. `moved` maps paths to those of copies on this worker."""
        paths = [moved.get(path, path) for path in self.paths]
        if self.form == "paths":
            return list(map(Path, paths))
        return Path(paths[0]) if self.form == "path" else paths[0]


def find_files(pattern: str | os.PathLike[str], folder: str | os.PathLike[str] = ".") -> list[Path]:
    """Return the files that a name, a folder or a glob stands for, with 2.png before 10.png.

    A relative pattern, and what it finds, are relative to `folder`. Hidden files are left out.

    >>> import pathlib, sweep
    >>> for name in "10.png", "2.png":
    ...     pathlib.Path(name).touch()
    >>> [path.name for path in sweep.find_files("*.png")]
    ['2.png', '10.png']
    """
    base, pattern = Path(folder), os.path.expanduser(pattern)
    if not os.path.exists(base / pattern):
        pattern = pattern.replace("\\", "/")
    if os.path.isfile(base / pattern):
        return [Path(_normalised(pattern, base))]
    if os.path.isdir(base / pattern):
        pattern = os.path.join(glob.escape(pattern), "*")
    found = [
        _normalised(name, base)
        for name in glob.glob(pattern, root_dir=base, recursive=True)
        if os.path.isfile(base / name) and Path(name).name not in ("Thumbs.db", "desktop.ini")
    ]
    if not found:
        parent = (base / pattern).parent
        nearby = sorted(os.listdir(parent))[:_MAX_NEARBY] if os.path.isdir(parent) else []
        hint = did_you_mean(Path(pattern).name, nearby)
        raise InputError(f"no file {pattern!r} in {base.absolute()}{hint}")
    return list(map(Path, sorted(found, key=_natural)))


def _normalised(name: str, base: Path) -> str:
    """Return the shortest spelling of a path, unless a `..` after a link makes it another file."""
    short = os.path.normpath(name)
    if ".." in name and os.path.realpath(base / short) != os.path.realpath(base / name):
        return name
    return short


def _natural(name: str) -> list[Any]:
    """Return a sort key under which runs of digits compare as numbers."""
    return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", name))]


def unique_name(folder: Path, name: str, suffix: str = "", taken: Container[str] = ()) -> str:
    """Return the name, with "_" added while it is taken or the disk would mistake it for another.

    On a disk that ignores case, the columns L and l would else share a folder.
    """
    listed = os.listdir(folder) if folder.is_dir() else []
    # A disk that ignores case finds a file under a name that it does not list.
    while name in taken or (name + suffix not in listed and (folder / (name + suffix)).exists()):
        name += "_"
    return name


def read_text(
    path: str | os.PathLike[str], *, max_bytes: int = 256 * 2**20, encoding: str | None = None
) -> str:
    """Return a file's text, with plain newlines.

    UTF-8, UTF-16 and UTF-32 are recognised. Any other file is decoded with `encoding`, such as
    "cp1251". Without one it is taken for Windows-1252, with a `UnicodeWarning`.

    >>> import pathlib, sweep
    >>> _ = pathlib.Path("sizes.txt").write_text("größe", encoding="utf-16")
    >>> sweep.read_text("sizes.txt")
    'größe'
    """
    text, guessed = decode_file(Path(path), max_bytes, encoding)
    if guessed:
        message = f"{path} is not Unicode, and is read as Windows-1252; give its encoding"
        warnings.warn(message, UnicodeWarning, stacklevel=2)
    return text


def decode_file(path: Path, max_bytes: int, code_page: str | None = None) -> tuple[str, bool]:
    """Return the text, and whether its code page had to be guessed.

    Line endings become plain newlines, and non-breaking spaces plain ones. Byte-order marks and
    the end-of-file mark of DOS are removed.
    """
    try:
        if (size := path.stat().st_size) > max_bytes:
            raise InputError(f"{path} has {size:,} bytes, past the limit of {max_bytes:,}")
        with path.open("rb") as file:
            raw = file.read(max_bytes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    encoding = _unicode_encoding(path, raw)
    try:
        text, guessed = raw.decode(encoding or "utf-8"), False
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} is not a text file, or is damaged: {error}") from None
        text, guessed = _from_code_page(path, raw, code_page), code_page is None
    text = text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a")
    while "\r\n" in text:
        text = text.replace("\r\n", "\n")
    return text.replace("\r", "\n"), guessed


def _unicode_encoding(path: Path, raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark or the pattern of NUL bytes shows, if any."""
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    head = raw[:_SNIFFED_BYTES]
    if 0 not in head:
        return None
    if head.count(0) < len(head) / 5:  # too few for UTF-16
        raise InputError(f"{path} is not a text file, or is damaged: byte {raw.find(0)} is NUL")
    return "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"


def _from_code_page(path: Path, raw: bytes, code_page: str | None) -> str:
    """Decode bytes that are not Unicode, by default as Windows-1252."""
    if code_page is None:
        return raw.decode("cp1252", errors="replace")
    try:
        return raw.decode(code_page)
    except LookupError:
        raise InputError(
            f"{code_page!r} is no text encoding; give one of Python's names, such as cp1251 or gbk"
        ) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}:{line}: this is not {code_page}; give the encoding that it was saved in"
        ) from None


def _first_bytes(path: str | Path) -> bytes:
    """Return enough of a file to tell its format, or b"" if it cannot be read."""
    try:
        with open(path, "rb") as file:
            return file.read(8)
    except OSError:
        return b""


def is_compiled(path: str | Path) -> bool:
    """Return whether a file is a compiler's product: a program, a library or an object file."""
    return _first_bytes(path).startswith(_COMPILED)


def is_program(path: str | Path) -> bool:
    """Return whether a file is code, compiled or not. Some disks call every file executable."""
    is_script = Path(path).suffix.lower() in _SCRIPT_SUFFIXES
    return is_script or _first_bytes(path).startswith((b"#!", *_COMPILED))


def is_system_file(path: str | Path) -> bool:
    """Return whether a file belongs to the operating system or to the Python environment."""
    # The prefix itself may be a folder such as /usr/local, which has the user's projects too.
    prefixes = {os.path.realpath(prefix) for prefix in (sys.prefix, sys.base_prefix)}
    python = [f"{prefix}/{part}" for prefix in prefixes for part in ("bin", "lib", "lib64")]
    return any(map(Path(path).resolve().is_relative_to, [*_SYSTEM_FOLDERS, *python]))


def file_digest(path: str) -> str:
    """Return the SHA-256 of a file's content. It is cached until its size or times change."""
    status = os.stat(path)
    return _file_digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=100_000)
def _file_digest(path: str, *_version: int) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
