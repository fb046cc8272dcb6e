"""What passes between the client, a Dask worker and the process that makes the runs."""

import hashlib
import math
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from sweep._files import file_digest
from sweep._repeats import Repeats

SOLVING = ("solving", "cooperating")  # the phases in which the solver's own clock runs
ANNOUNCE_SECONDS = 0.02  # a repeat may begin this long after the worker last heard of one


class Grid(NamedTuple):
    """One solver's runs."""

    start: int
    function: Any  # "module:function", or the function itself
    axes: list[tuple[str, Sequence[Any]]]
    problem_names: list[str]
    solver_names: list[str]
    cooperative: bool  # it takes `timeout`, and returns in time by itself


class Job(NamedTuple):
    problem: Any  # as in Grid, or None
    grids: list[Grid]
    timeout: float
    setup_timeout: float
    repeats: Repeats


class Batch(NamedTuple):
    runs: list[int]
    optima: dict[int, float]  # by run, where the instance's reference is known


class Measures(NamedTuple):
    """Of the solver alone. Each is a column of the store."""

    seconds: float = math.nan
    cpu_seconds: float = math.nan
    peak_memory: float = math.nan
    repeats: float = math.nan
    seconds_spread: float = math.nan
    started: float = math.nan

    @property
    def spent(self) -> float:
        return self.seconds * self.repeats


class Outcome(NamedTuple):
    run: int
    status: str
    message: str
    traceback: str
    measures: Measures
    overhead: float  # building and scoring
    scalars: dict[str, float | str]
    arrays: dict[str, tuple[list[str], Any]]  # dimensions and values


def source_files(locations: Sequence[str]) -> list[Path]:
    """The Python files of a module or package."""
    roots = list(map(Path, locations))
    return sorted(f for root in roots for f in (root.rglob("*.py") if root.is_dir() else [root]))


def package_digest(name: str) -> str | None:
    """Of the source that `import name` would load here; None if there is none."""
    if (spec := find_spec(name)) is None:
        return None
    files = source_files(list(spec.submodule_search_locations or [str(spec.origin)]))
    sources = [file_digest(str(file)) for file in files if file.suffix == ".py"]
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:16]
