"""Finds the user's own programs among those that a Python function has started.

An edit to such a program changes the results, though no Python has changed. The system's programs,
and those of the Python environment, are not the user's.
"""

import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

from sweep._common.files import is_program, is_system_file

_SEPARATORS = re.compile(r"""[\s;|&()'"]+""")  # between the words of a line for a shell


def users_programs(
    started: Iterable[tuple[tuple[str, ...], str]], tracked: Collection[str | Path]
) -> set[str]:
    """Return the real paths of the programs and scripts that these command lines name.

    Args:
        started: The arguments and the working directory of each process.
        tracked: Files, and folders of files, that are to be left out.
    """
    found = {os.path.realpath(path) for words, folder in started for path in _paths(words, folder)}
    known = list(map(os.path.realpath, tracked)) if found else []
    return {path for path in found if not any(map(Path(path).is_relative_to, known))}


def _paths(words: tuple[str, ...], folder: str) -> Iterator[str]:
    """Yield the user's programs that one command line names."""
    names = [*words, *(_SEPARATORS.split(words[2]) if words[1:2] == ("-c",) and words[2:] else ())]
    paths = [os.path.join(folder, name) for name in names]
    if words and "/" not in words[0]:
        paths[0] = shutil.which(words[0]) or ""
    for path in paths:
        if os.path.isfile(path) and not is_system_file(path) and is_program(path):
            yield path
