"""Gives each program a private copy of its files on a machine, and builds it there.

A run has that copy as its working directory. So later edits do not reach a running sweep, builds
with different flags do not meet, and the study's folder stays clean. The build sees only the
sources, which proves that they are complete. After it, whatever else the study's folder has is
linked into the copy, so that relative names of data still work.

All the processes of a sweep on one machine share the copies, and take turns by a lock on a file.
"""

import fcntl
import hashlib
import os
import shutil
import subprocess
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from sweep._common.files import file_digest
from sweep._programs.sources import Program
from sweep._programs.template import fill

_SHOWN_LENGTH = 1500  # of the end of a failed build's output


class BuildError(Exception):
    """A program cannot be made ready on this machine."""


class Builds:
    """The programs that one process has made ready.

    Args:
        root: The folder that holds this machine's copies.
        study_folder: Where the study's other files are.
        announce: Is called before anything slow begins.

    Attributes:
        tracked: The folder of the copies, and the programs' files that are installed elsewhere.
    """

    def __init__(self, root: Path, study_folder: Path, announce: Callable[[], None]) -> None:
        self._root, self._study_folder, self._announce = root, study_folder, announce
        self._folders: dict[tuple[int, str], Path] = {}
        self.tracked = [str(root)]

    def folder(self, program: Program, values: Mapping[str, Any]) -> Path:
        """Return the working directory for these values, after building it if nobody has yet."""
        script = fill(program.build, values, quote=True)
        if (key := (id(program), script)) not in self._folders:
            self._announce()
            self.tracked += _find_installed(program)
            name = hashlib.sha256(ascii((program.digest, script)).encode()).hexdigest()[:16]
            self._folders[key] = self._prepare(program, script, self._root / name)
        return self._folders[key]

    def _prepare(self, program: Program, script: str, top: Path) -> Path:
        """Make a copy under `top` unless it is there. A failure is recorded, and not repeated."""
        # Sources such as ../src/a.c need folders above the working directory.
        study = Path(os.path.abspath(self._study_folder))
        depth = max((Path(name).parts.count("..") for name in program.files), default=0)
        names = ["_"] * depth + list(study.parts[1:])
        folder, record = top.joinpath(*names[len(names) - depth :]), top.with_suffix(".done")
        self._root.mkdir(parents=True, exist_ok=True)
        with open(top.with_suffix(".lock"), "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not record.exists():
                shutil.rmtree(top, ignore_errors=True)  # of a process that was killed meanwhile
                failure = _copy_and_build(program, script, folder)
                if not failure:
                    _link_others(Path(os.path.normpath(study.joinpath(*[".."] * depth))), top)
                record.write_text(failure, encoding="utf-8")
            if failure := record.read_text(encoding="utf-8"):
                raise BuildError(failure)
        return folder


def _find_installed(program: Program) -> Iterator[str]:
    """Yield the files that do not travel. Raises BuildError if one is not as the client has it."""
    for name, digest in program.installed.items():
        path = name if os.path.isabs(name) else shutil.which(name)
        if not path or not os.path.isfile(path) or file_digest(path) != digest:
            raise BuildError(
                f"{name} is not the same here as where the sweep began. Install it on every "
                "worker, or name it by a path from the study's folder so that it travels"
            )
        yield path


def _copy_and_build(program: Program, script: str, folder: Path) -> str:
    """Write the files and run the build. Return why it has failed, or "" if it has not."""
    folder.mkdir(parents=True)
    for name, file in program.files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(file.content)
        path.chmod(0o700 if file.is_executable else 0o600)
    if not script:
        return ""
    log = folder / ".build.log"  # a pipe would be held open by any server that the build leaves
    with open(log, "wb") as output:
        code = subprocess.call(
            ["/bin/sh", "-ec", script],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
        )
    if code:
        end = log.read_bytes().decode(errors="replace").rstrip()[-_SHOWN_LENGTH:]
        seen = ", ".join(list(program.files)[:10]) + (", ..." if len(program.files) > 10 else "")
        return f"`{script}` exited with code {code}, in a copy of its sources ({seen}):\n{end}"
    if missing := [name for name in program.made if not (folder / name).exists()]:
        return f"the command uses {missing[0]}, which `{script}` has not made and `sources` lacks"
    return ""


def _link_others(original: Path, copy: Path) -> None:
    """Link into a folder all that the original has and it lacks, and so on in their subfolders."""
    if original.is_dir() and os.access(original, os.R_OK):
        for entry in original.iterdir():
            if not os.path.lexists(target := copy / entry.name):
                target.symlink_to(entry)
            elif target.is_dir() and not target.is_symlink():
                _link_others(entry, target)
