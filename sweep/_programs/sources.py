"""Finds and reads the files that count as a program's code.

Where there is a build, they are its sources, and compiled files are left out unless they are
listed by name: an old binary among the sources could pass for an up-to-date one. Without a build
they also include the program, and any other file that its command line names.
"""

import glob
import hashlib
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from sweep._common.errors import InputError, did_you_mean
from sweep._common.files import file_digest, is_compiled, is_system_file
from sweep._common.hooks import ProgramFiles
from sweep._programs.template import Template, check_script, placeholders

_MAX_BYTES = 2**28  # of one program's files; every process of a sweep holds a copy
_SEPARATORS = re.compile(r"""[\s=;|&<>()'"]+""")  # between the file names within a word


class SourceFile(NamedTuple):
    """A file's content, and whether it may be executed."""

    content: bytes
    is_executable: bool


class Program(NamedTuple):
    """A program's code, as it was when the study was read.

    Attributes:
        files: By their paths from the study's folder. They travel to the workers.
        installed: The digest of each file that is named by an absolute path, or found on the PATH.
            Such a file stays where it is, so every worker must have the same.
        build: A shell command, or "".
        made: The files that the build must make, if they exist in the study's folder too.
    """

    files: dict[str, SourceFile]
    installed: dict[str, str]
    build: str
    made: tuple[str, ...]

    @property
    def digest(self) -> str:
        """A digest of all the code. Stores hold it, so what it covers must not change."""
        digests = {k: hashlib.sha256(file.content).hexdigest() for k, file in self.files.items()}
        parts = [self.build, *sorted(digests.items()), *sorted(self.installed.values())]
        return hashlib.sha256(ascii(parts).encode()).hexdigest()


def read_program(declared: ProgramFiles, lines: Iterable[Template], folder: Path) -> Program:
    """Read the declared files, and those that the command lines name. Raises ValueError."""
    check_script(declared.build)
    lines = list(lines)
    programs = [line.words[0] for line in lines if not placeholders(line.words[:1])]
    texts = [text for line in lines for text in (*line.words, line.stdin)]
    named = set(_named_files(texts, folder))
    made = {os.path.normpath(each) for each in programs if "/" in each and not os.path.isabs(each)}
    listed = set()
    for pattern in map(os.path.expanduser, declared.sources):
        found = _expand(pattern, folder)
        if declared.build and not (folder / pattern).is_file():
            found = [k for k in found if k not in made and not is_compiled(folder / k)]
        listed.update(found)
    if declared.build:
        if not listed:
            in_build = set(_named_files([declared.build], folder)) - made
            listed = {name for name in in_build if not is_compiled(folder / name)}
        if not listed:
            raise ValueError("give the build's `sources`, so that an edit to them is noticed")
        named, made = set(filter(os.path.isabs, named)), (made | named) - listed
    paths = listed | named
    installed = {name: file_digest(name) for name in filter(os.path.isabs, paths)}
    for program in programs:
        if not declared.build or os.path.normpath(program) not in made:
            path = _find_executable(program, folder)
            if "/" not in program and not is_system_file(path):
                installed[program] = file_digest(path)
    relative = sorted(paths - installed.keys())
    if (size := sum((folder / name).stat().st_size for name in relative)) > _MAX_BYTES:
        raise ValueError(
            f"its files have {size:,} bytes, past the limit of {_MAX_BYTES:,}; give large data "
            "as a parameter's value, or by an absolute path"
        )
    files = {
        name: SourceFile((folder / name).read_bytes(), os.access(folder / name, os.X_OK))
        for name in relative
    }
    to_make = sorted(name for name in made if declared.build and not os.path.isabs(name))
    return Program(files, installed, declared.build, tuple(to_make))


def _named_files(texts: Iterable[str], folder: Path) -> Iterator[str]:
    """Yield the files that are named in these words, apart from the system's own."""
    for text in texts:
        for name in {text, *_SEPARATORS.split(text)}:
            if os.path.isfile(folder / name) and not (os.path.isabs(name) and is_system_file(name)):
                yield os.path.normpath(name)


def _expand(pattern: str, folder: Path) -> list[str]:
    """Return the files that a name, a folder or a glob pattern stands for."""
    is_literal = (folder / pattern).exists()
    names = [pattern] if is_literal else glob.glob(pattern, root_dir=folder, recursive=True)
    found = [os.path.normpath(file) for name in names for file in _files_in(name, folder)]
    if not found:
        parent = (folder / pattern).parent
        hint = did_you_mean(Path(pattern).name, os.listdir(parent) if parent.is_dir() else ())
        raise InputError(f"no source {pattern!r} in {folder}{hint}")
    return found


def _files_in(name: str, folder: Path) -> Iterator[str]:
    """Yield a file, or all that are in a folder but hidden ones, stores, reports and caches."""
    path = folder / name
    if path.is_file():
        yield name
    elif path.is_dir() and path.name != "__pycache__":
        entries = sorted(os.listdir(path))
        if not {"zarr.json", "CACHEDIR.TAG", "CMakeCache.txt", "report.html"} & set(entries):
            for entry in (each for each in entries if not each.startswith(".")):
                yield from _files_in(os.path.join(name, entry), folder)


def _find_executable(program: str, folder: Path) -> str:
    """Return the path of a command's program, or raise ValueError with advice."""
    path = folder / program
    if found := shutil.which(str(path) if "/" in program else program):
        return found
    if "/" not in program:
        raise ValueError(
            f"no program {program!r} on the PATH; one that is built, or is beside the study, is "
            f"written ./{program}"
        )
    if path.is_file():
        raise ValueError(f"{program} is not executable; use chmod +x, or name its interpreter")
    raise ValueError(f"no program {program!r} in {folder}; if it must be compiled, give `build`")
