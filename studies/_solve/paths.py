"""Checks the paths that `sweep solve` is given, before anything is read or written.

The cost must be one file, and no output may replace an input or another output, under any name.
"""

import contextlib
import itertools
import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from sweep import InputError, find_files

# The options that name an output, with the formats that each can be saved in.
SUFFIXES = {
    "plan": (".npy", ".csv"),
    "sparse_plan": (".npz", ".csv"),
    "picture": (".png", ".pdf", ".svg"),
    "out": (".npy", ".csv", ".png"),
}


def flag(name: str) -> str:
    """Return an option's name as it is typed on the command line."""
    return f"--{name.replace('_', '-')}"


def find_cost(pattern: str) -> Path:
    """Return the one file that a name, a folder or a glob stands for."""
    found = find_files(pattern)
    if len(found) > 1:
        raise InputError(
            f"--cost takes one file, but {pattern!r} matches {len(found):,}, such as {found[0]} "
            f"and {found[1]}; name one of them"
        )
    return found[0]


def prepare_outputs(outputs: Mapping[str, Path], inputs: Sequence[Path]) -> None:
    """Check the paths in `outputs`, whose keys are those of `SUFFIXES`, and make their folders.

    Files are compared by identity, so links and a disk that ignores case are accounted for.
    """
    # `realpath` also resolves `new/../a.csv`, which names a.csv as soon as `new` is made.
    targets = {name: Path(os.path.realpath(path)) for name, path in outputs.items()}
    for name, path in outputs.items():
        if path.suffix.lower() not in SUFFIXES[name]:
            raise InputError(f"{path} must end in {' or '.join(SUFFIXES[name])}")
        if targets[name].is_dir():
            raise InputError(f"{path} is a folder; give {flag(name)} the name of a file")
        if targets[name].exists() and any(map(targets[name].samefile, inputs)):
            raise InputError(
                f"{path} is one of the inputs, and would be overwritten; give {flag(name)} "
                "another name"
            )
    with contextlib.ExitStack() as cleanup:
        # Only the file system knows whether two new names are one file, so each is made briefly.
        for name, target in targets.items():
            outputs[name].parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                target.touch(exist_ok=False)
                cleanup.callback(target.unlink)
        for first, second in itertools.combinations(targets, 2):
            if targets[first].samefile(targets[second]):
                raise InputError(
                    f"{flag(first)} and {flag(second)} name the same file; give each its own"
                )
