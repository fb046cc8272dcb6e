"""What passes between the client, a Dask worker and the process that makes the runs."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sweep._repeats import Repeats

SOLVING = ("solving", "cooperating")  # the phases in which the solver's own clock runs
ANNOUNCE_SECONDS = 0.02  # a repeat may begin this long after the worker last heard of one

# A worker signals in its heartbeat, for each job. Unlike events, that leaves nothing behind.
METRIC, ASKS_FOR_JOB, HOLDS_OUTCOMES = "proxsweep", "asks for the job", "holds outcomes"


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


class Setup(NamedTuple):
    """A job as installed on one worker."""

    job: bytes
    folder: str
    moved: dict[str, str]
    scratch: Path
    timeout: float
    setup_timeout: float
    memory: float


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
    is_from_outside: bool = False  # a signal to stop ended it, as at a job's walltime
