"""What passes between the client, a Dask worker and the process that makes the runs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sweep._common.cells import Lookup
from sweep._common.columns import RunMetrics
from sweep._common.hooks import HeldValues
from sweep._common.repeats import Repeats

SOLVING = ("solving", "cooperating")  # the phases in which the solver's own clock runs
ANNOUNCE_SECONDS = 0.02  # a repeat may begin this long after the worker last heard of one

END_OF_RUN = b"\x1eend of a run\x1f"  # in a child's output
# A worker signals in its heartbeat, for each job. Unlike events, that leaves nothing behind.
METRIC, ASKS_FOR_JOB, HOLDS_OUTCOMES = "proxsweep", "asks for the job", "holds outcomes"


Arguments = dict[str, tuple[Sequence[Any], Lookup]]  # the values, and which one each cell has


class Grid(NamedTuple):
    """One solver's runs."""

    start: int
    function: Any  # "module:function", or the function itself
    problem_arguments: Arguments
    solver_arguments: Arguments
    scorer_arguments: Arguments
    held: HeldValues  # for the scorer's `OnRequest` parameters
    cooperative: bool  # it takes `timeout`, and returns in time by itself


class Job(NamedTuple):
    problem: Any  # as in Grid, or None
    grids: list[Grid]
    timeout: float
    setup_timeout: float
    repeats: Repeats
    prunes: bool  # so a batch ends with its first run that reaches a limit


class Setup(NamedTuple):
    """A job as installed on one worker."""

    job: bytes
    folder: str
    moved: dict[str, str]
    scratch: Path
    names: bytes  # the first run and the Naming of each solver, pickled
    timeout: float
    setup_timeout: float
    memory: float


class Batch(NamedTuple):
    runs: list[int]
    optima: dict[int, float]  # by run, where the instance's reference is known
    seconds: float  # after which the rest of it goes back to the client


class Outcome(NamedTuple):
    run: int
    status: str
    message: str
    traceback: str
    metrics: RunMetrics
    overhead: float  # building and scoring
    scalars: dict[str, float | str]
    arrays: dict[str, tuple[list[str], Any]]  # dimensions and values
    is_from_outside: bool = False  # a signal to stop ended it, as at a job's walltime
    limit: str = ""  # "time" or "memory", if it failed for lack of that
    not_held: tuple[str, ...] = ()  # the scorer's `OnRequest` parameters that it was not given

    @property
    def has_reached_limit(self) -> bool:
        return self.status == "timeout" or bool(self.limit)


def storable(text: str) -> str:
    """UTF-8 has no lone surrogates, and netCDF and NumPy end text at a NUL."""
    return text.encode(errors="backslashreplace").decode().replace("\0", r"\x00")
