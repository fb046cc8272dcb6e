"""Makes one run: builds its problem, times its solver, and has the answer scored.

A study may have a *problem function*, whose result is the solver's first argument. One such result
is an *instance*. Instances are cached, since many runs share one, and each call of a solver gets a
copy. If the instance has a method `score`, that *scorer* turns the solver's answer into the run's
outputs. If it has a method `reference` too, the scorer also gets that value, the *optimum*.
"""

import bisect
import contextlib
import copy
import inspect
import math
import pickle
import pkgutil
import shutil
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from sweep._common.files import Files
from sweep._common.hooks import HeldValues, hooks_of, is_held, is_on_request
from sweep._common.scratch import scratch_space
from sweep._engine.child.outputs import as_mapping, make_outcome
from sweep._engine.child.stopwatch import Inputs, Stopwatch
from sweep._engine.messages import (
    SOLVER_PHASES,
    Arguments,
    Job,
    Outcome,
    Phase,
    SolverRuns,
    storable,
)
from sweep._programs.build import BuildError, Builds
from sweep._programs.command import Command, CommandError
from sweep._programs.launch import launches
from sweep._programs.untracked import users_programs

# A larger cache builds fewer instances twice, and leaves less memory to the solver.
_CACHED_INSTANCES, _CACHED_BYTES = 64, 256 * 2**20
_MESSAGE_LENGTH, _TRACEBACK_LENGTH = 2000, 20_000  # the characters of an error that are stored


@dataclass
class _Instance:
    """A problem that has been built, with its size in bytes and its optimum once that is known."""

    problem: Any
    size: int
    optimum: float | None = None
    files: set[tuple[Path, int, int]] = field(default_factory=set)  # see `_scratch_files`


class Runner:
    """Makes the runs of one job, with the study's folder as the working directory.

    Args:
        moved: This machine's copy of each input file, by the client's path.
        builds: The folder in which programs are built.
    """

    def __init__(self, job: Job, moved: dict[str, str], watch: Stopwatch, builds: Path) -> None:
        self._job, self._moved, self._watch = job, moved, watch
        self._builds = Builds(builds, Path.cwd(), partial(watch.start, Phase.COMPILING))
        self._build = _resolve(job.problem)
        self._solvers = [_resolve(grid.function) for grid in job.grids]
        self._defaults = list(map(_defaults, self._solvers))
        self._starts = [grid.start for grid in job.grids]
        self._instances: dict[str, _Instance] = {}  # the least recently used comes first
        self._scorer_parameters: dict[type, list[inspect.Parameter]] = {}
        # By the id of each function that has been used: its `warm_up`, if that takes the problem.
        self._warm_ups: dict[int, Callable[..., object] | None] = {}
        self._process = psutil.Process()
        # These are for the outcome of the present run.
        self._not_held: tuple[str, ...] = ()
        self._score_seconds = 0.0

    def build_programs(self) -> None:
        """Build every program of the job now, so that no compiler runs beside a timed run."""
        for grid in self._job.grids:
            for build in filter(None, [grid.problem_build, grid.solver_build]):
                for cell in build.cells:
                    self._folders(grid.start + cell)

    def _locate(self, run: int) -> tuple[SolverRuns, int, int]:
        """Return a run's grid, the index of its solver, and its cell in that grid."""
        index = bisect.bisect(self._starts, run) - 1
        return self._job.grids[index], index, run - self._starts[index]

    def _folders(self, run: int) -> list[Path | None]:
        """Return the working directories of a run's problem and solver, where they have any."""
        grid, index, cell = self._locate(run)
        parts = [
            (grid.problem_build, self._build, grid.problem_arguments),
            (grid.solver_build, self._solvers[index], grid.solver_arguments),
        ]
        return [
            self._builds.folder(build.program, _defaults(function) | self._values(arguments, cell))
            if build
            else None
            for build, function, arguments in parts
        ]

    def run(self, run: int, optimum: float | None) -> Outcome:
        """Make a run and return its outcome, which is an error if anything raises."""
        watch = self._watch
        launches.started.clear()
        try:
            returned, build_seconds = self.attempt(run, optimum)
            outcome = make_outcome(run, returned, watch.metrics, build_seconds)
            if self._score_seconds:
                outcome = outcome._replace(
                    not_held=self._not_held, score_seconds=self._score_seconds
                )
            if launches.started:
                outcome = outcome._replace(untracked=self._untracked(run))
            return outcome
        except BaseException as error:  # a solver's sys.exit() too
            where = "" if watch.phase in SOLVER_PHASES else f"while {watch.phase}: "
            summary = traceback.format_exception_only(error)[-1].strip()
            if isinstance(error, CommandError | BuildError):  # which say all without their names
                summary = str(error)
            message = where + summary[:_MESSAGE_LENGTH]
            frames = error.__traceback__ and error.__traceback__.tb_next  # without this one
            trace = "".join(traceback.format_exception(None, error, frames))[-_TRACEBACK_LENGTH:]
            outcome = Outcome(run, "error", storable(message), storable(trace), watch.metrics)
            return outcome._replace(limit="memory" if isinstance(error, MemoryError) else None)

    def _untracked(self, run: int) -> tuple[str, ...]:
        """Return the user's programs that a run has started, but for declared ones and inputs."""
        grid, _, cell = self._locate(run)
        arguments = grid.scorer_arguments.values()  # which are all of them
        given = (values[lookup(cell)] for values, lookup in arguments)
        paths = (path for value in given if isinstance(value, Files) for path in value.paths)
        tracked = [self._moved.get(path, path) for path in paths] + self._builds.tracked
        if scratch_space.folder:
            tracked.append(str(scratch_space.folder))
        return tuple(sorted(users_programs(launches.started, tracked)))

    def attempt(self, run: int, optimum: float | None, profiler: Any = None) -> tuple[Any, float]:
        """Make a run, and return its unchecked outputs and the seconds that building took.

        `optimum` is the instance's, or None if it is unknown. A `profiler` sees the solver's first
        call. Errors are raised as they are.
        """
        grid, index, cell = self._locate(run)
        solve, watch = self._solvers[index], self._watch
        self._not_held, self._score_seconds = (), 0.0
        arguments = self._values(grid.solver_arguments, cell)
        if grid.takes_timeout and math.isfinite(self._job.timeout):
            arguments["timeout"] = self._job.timeout
        problem_arguments = self._values(grid.problem_arguments, cell)

        watch.clear()
        problem_folder = solver_folder = None
        if grid.problem_build or grid.solver_build:
            problem_folder, solver_folder = (each or Path.cwd() for each in self._folders(run))

        def fresh_inputs() -> Inputs:
            """Return a copy of the problem and of the arguments, for one call of the solver."""
            if not self._build:
                return [], _copy_values(arguments)
            with _inside(problem_folder):
                if isinstance(solve, Command):
                    self._restore_files(instance, problem_arguments)
                return [self._copy_problem(instance, problem_arguments)], _copy_values(arguments)

        with _inside(solver_folder):
            self._warm_up_once(solve)
            if self._build:
                with _inside(problem_folder):
                    self._warm_up_once(self._build)
                    watch.start(Phase.BUILDING)
                    instance = self._instance(problem_arguments)
            inputs = fresh_inputs()
            build_seconds = watch.elapsed if self._build else 0.0
            if self._build and (warm_up := self._warm_ups[id(solve)]):
                watch.start(Phase.WARMING_UP)
                warm_up(*inputs[0])
            phase = Phase.SOLVING_WITH_TIMEOUT if grid.takes_timeout else Phase.SOLVING
            first_call = partial(profiler.runcall, solve) if profiler else solve
            returned = watch.time_first_call(phase, first_call, inputs)
            del inputs  # so that the repeats do not hold two copies of the problem
            if self._job.repeats != 1 and (as_mapping(returned) or {}).get("status") != "timeout":
                watch.time_repeats(self._job.repeats, solve, fresh_inputs)
        if self._build and _has_method(instance.problem, "score"):
            if optimum is not None:
                instance.optimum = optimum
            values = self._values(grid.scorer_arguments, cell)
            given = {name: value for name, value in values.items() if value is not None}
            keywords = self._defaults[index] | _copy_values(given | arguments)
            with _inside(problem_folder):
                returned = self._score(instance, returned, keywords, grid.held)
        return returned, build_seconds + watch.untimed

    def _values(self, arguments: Arguments, cell: int) -> dict[str, Any]:
        """Return the keyword arguments of one cell of the grid. Copy them before a call."""
        found = {name: values[lookup(cell)] for name, (values, lookup) in arguments.items()}
        return {k: v.argument(self._moved) if isinstance(v, Files) else v for k, v in found.items()}

    def _warm_up_once(self, function: object) -> None:
        """Call a function's `warm_up` hook before its first use, unless it takes the problem."""
        if id(function) not in self._warm_ups:
            warm_up = hooks_of(function).warm_up
            if warm_up and not _requires_argument(warm_up):
                self._watch.start(Phase.WARMING_UP)
                warm_up()
                warm_up = None
            self._warm_ups[id(function)] = warm_up

    def _instance(self, arguments: dict[str, Any]) -> _Instance:
        """Return the instance for these arguments, from the cache or else built and cached."""
        key, cache = repr(sorted(arguments.items())), self._instances
        if (instance := cache.pop(key, None)) is None:
            while len(cache) >= _CACHED_INSTANCES or (
                sum(each.size for each in cache.values()) > _CACHED_BYTES
            ):
                del cache[next(iter(cache))]
            before, uses = self._process.memory_info().rss, scratch_space.uses
            problem = self._build(**_copy_values(arguments))
            instance = _Instance(problem, max(self._process.memory_info().rss - before, 0))
            if scratch_space.uses > uses:  # it has files there, which go when this run ends
                instance.files = _scratch_files()
                return instance
        cache[key] = instance
        return instance

    def _restore_files(self, instance: _Instance, arguments: dict[str, Any]) -> None:
        """Build a problem again, in an emptied scratch folder, if its files there have changed."""
        if instance.files and not instance.files <= _scratch_files():
            shutil.rmtree(folder := scratch_space.get())
            folder.mkdir()
            instance.problem = self._build(**_copy_values(arguments))
            instance.files = _scratch_files()

    def _copy_problem(self, instance: _Instance, arguments: dict[str, Any]) -> Any:
        """Return a problem that the solver may change. One that cannot be copied is built anew."""
        try:
            return copy.deepcopy(instance.problem)
        except (TypeError, ValueError, RuntimeError, pickle.PicklingError):  # or RecursionError
            return self._build(**_copy_values(arguments))

    def _score(
        self, instance: _Instance, answer: Any, keywords: dict[str, Any], held: HeldValues
    ) -> Any:
        """Return `problem.score(answer[, optimum], **keywords)`, with any optimum as an output.

        The scorer gets those of the `keywords` that it takes. A parameter that it marks `OnRequest`
        is left out, and noted in `_not_held`, unless `held` lists its value. This computes the
        instance's optimum if that is not known yet; a reference of None gives NaN.
        """
        problem = instance.problem
        has_reference = _has_method(problem, "reference")
        if has_reference and instance.optimum is None:
            self._watch.start(Phase.REFERENCE)
            optimum = problem.reference()
            instance.optimum = math.nan if optimum is None else float(optimum)
            self._score_seconds = self._watch.elapsed
        self._watch.start(Phase.SCORING)
        positional = [answer, instance.optimum] if has_reference else [answer]
        if (parameters := self._scorer_parameters.get(type(problem))) is None:
            parameters = list(inspect.signature(problem.score).parameters.values())
            self._scorer_parameters[type(problem)] = parameters
        if not parameters or parameters[-1].kind != inspect.Parameter.VAR_KEYWORD:
            keywords = {p.name: keywords[p.name] for p in parameters if p.name in keywords}
        self._not_held = tuple(
            p.name
            for p in parameters
            if is_on_request(p.annotation) and keywords.get(p.name) is not None
            if not is_held(held, p.name, keywords[p.name])
        )
        for name in *(p.name for p in parameters[: len(positional)]), *self._not_held:
            keywords.pop(name, None)
        scored = problem.score(*positional, **keywords)
        self._score_seconds += self._watch.elapsed
        if has_reference and (outputs := as_mapping(scored)) is not None:
            return {**outputs, "optimum": instance.optimum}
        return scored


def _inside(folder: Path | None) -> contextlib.AbstractContextManager[None]:
    """Return a context that has this working directory, or with None the present one."""
    return contextlib.chdir(folder) if folder else contextlib.nullcontext()


def _scratch_files() -> set[tuple[Path, int, int]]:
    """Return the path, the size and the time of change of each file in the scratch folder."""
    files = filter(Path.is_file, scratch_space.folder.rglob("*") if scratch_space.folder else ())
    return {(path, path.stat().st_size, path.stat().st_mtime_ns) for path in files}


def _has_method(problem: object, name: str) -> bool:
    return callable(getattr(type(problem), name, None))


def _defaults(function: Any) -> dict[str, Any]:
    """Return the default of each parameter that has one."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def _requires_argument(function: Callable[..., object]) -> bool:
    """Return whether a call with no arguments would be refused."""
    try:
        inspect.signature(function).bind()
    except TypeError:
        return True
    except ValueError:  # it has no signature to read
        pass
    return False


def _resolve(function: Any) -> Any:
    """Import a function that is named as "module:function". Return anything else as it is."""
    return pkgutil.resolve_name(function) if isinstance(function, str) else function


def _copy_values(values: dict[str, Any]) -> dict[str, Any]:
    """Copy the lists and dicts among these arguments, since a function may change them."""
    return {k: copy.deepcopy(v) if isinstance(v, list | dict) else v for k, v in values.items()}
