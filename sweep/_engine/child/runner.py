"""The process that makes the runs. A worker can kill it, and lose one run and nothing else.

It sends tuples: ("phase", name, seconds used, bytes at its start), ("outcome", pickled Outcome),
("done",) at the end of a batch, and at first ("ready", library versions) or ("broken", why).
"""

import bisect
import copy
import ctypes
import gc
import inspect
import math
import os
import pickle
import pkgutil
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numba
import psutil

from sweep._engine.child.outputs import as_mapping, outcome_of, storable
from sweep._engine.child.stopwatch import Inputs, Stopwatch
from sweep._engine.messages import SOLVING, Batch, Grid, Job, Outcome
from sweep._files import Files
from sweep._hooks import hooks_of

_BATCH_SECONDS = 1.0  # after this, the rest of a batch goes back to the client
_CACHED_INSTANCES, _CACHED_BYTES = 64, 256 * 2**20
_PR_SET_PDEATHSIG = 1


@dataclass
class _Instance:
    problem: Any
    size: int
    optimum: float | None = None


class _Runner:
    def __init__(self, job: Job, moved: dict[str, str], connection: Connection) -> None:
        self._job, self._moved = job, moved
        self._watch = Stopwatch(lambda *phase: connection.send(("phase", *phase)))
        self._make = _function(job.problem)
        self._solvers = [_function(grid.function) for grid in job.grids]
        self._defaults = list(map(_defaults, self._solvers))
        self._starts = [grid.start for grid in job.grids]
        self._instances: dict[str, _Instance] = {}
        self._scorers: dict[type, list[inspect.Parameter]] = {}
        self._warm: dict[int, Callable[..., object] | None] = {}  # with any that needs the problem
        self._process = psutil.Process()

    def run(self, run: int, optimum: float | None) -> Outcome:
        index = bisect.bisect(self._starts, run) - 1
        grid, solve, watch = self._job.grids[index], self._solvers[index], self._watch
        values = self._values(grid, run)
        arguments = {name: values[name] for name in grid.solver_names}
        if grid.cooperative and math.isfinite(self._job.timeout):
            arguments["timeout"] = self._job.timeout
        for_problem = {name: values[name] for name in grid.problem_names}
        overhead = 0.0

        def fresh() -> Inputs:
            problem = [self._unspoilt(instance, for_problem)] if self._make else []
            return problem, _unshared(arguments)

        watch.clear()
        try:
            self._warm_up(solve)
            if self._make:
                self._warm_up(self._make)
                watch.start("building the problem")
                instance = self._instance(for_problem)
            inputs = fresh()
            overhead = watch.elapsed if self._make else 0.0
            if self._make and (warm_up := self._warm[id(solve)]):
                watch.start("warming up")
                warm_up(*inputs[0])
            returned = watch.first("cooperating" if grid.cooperative else "solving", solve, inputs)
            del inputs
            if self._job.repeats != 1 and (as_mapping(returned) or {}).get("status") != "timeout":
                watch.repeat(self._job.repeats, solve, fresh)
            if self._make and callable(getattr(type(instance.problem), "score", None)):
                given = {k: v for k, v in values.items() if v is not None} | arguments
                returned = self._scored(instance, returned, optimum, self._defaults[index] | given)
            return outcome_of(run, returned, watch.measures, overhead)
        except BaseException as error:  # a solver's sys.exit() too
            where = "" if watch.phase in SOLVING else f"while {watch.phase}: "
            message = where + traceback.format_exception_only(error)[-1].strip()[:2000]
            lines = traceback.format_exception(type(error), error, error.__traceback__.tb_next)  # type: ignore[union-attr]
            message, trace = storable(message), storable("".join(lines))
            return Outcome(run, "error", message, trace[-20_000:], watch.measures, 0, {}, {})

    def _values(self, grid: Grid, run: int) -> dict[str, Any]:
        values, cell = {}, run - grid.start
        for name, axis in reversed(grid.axes):
            cell, place = divmod(cell, len(axis))
            value = axis[place]
            if isinstance(value, Files):
                value = value.argument(self._moved)
            values[name] = value
        return _unshared(values)

    def _warm_up(self, function: object) -> None:
        if id(function) not in self._warm:
            warm_up = hooks_of(function).warm_up
            if warm_up and not _requires_argument(warm_up):
                self._watch.start("warming up")
                warm_up()
                warm_up = None
            self._warm[id(function)] = warm_up

    def _instance(self, arguments: dict[str, Any]) -> _Instance:
        key, kept = repr(sorted(arguments.items())), self._instances
        if (instance := kept.pop(key, None)) is None:
            while len(kept) >= _CACHED_INSTANCES or (
                sum(each.size for each in kept.values()) > _CACHED_BYTES
            ):
                del kept[next(iter(kept))]
            before = self._process.memory_info().rss
            problem = self._make(**_unshared(arguments))
            instance = _Instance(problem, max(self._process.memory_info().rss - before, 0))
        kept[key] = instance
        return instance

    def _unspoilt(self, instance: _Instance, arguments: dict[str, Any]) -> Any:
        """A solver that changes its problem must not change that of the next call."""
        try:
            return copy.deepcopy(instance.problem)
        except (TypeError, ValueError, pickle.PicklingError):
            return self._make(**_unshared(arguments))

    def _scored(
        self, instance: _Instance, returned: Any, optimum: float | None, values: dict[str, Any]
    ) -> Any:
        problem = instance.problem
        referenced = callable(getattr(type(problem), "reference", None))
        if optimum is not None:
            instance.optimum = optimum
        elif referenced and instance.optimum is None:
            self._watch.start("computing the reference")
            instance.optimum = math.nan if (found := problem.reference()) is None else float(found)
        self._watch.start("scoring")
        leading = [returned, instance.optimum] if referenced else [returned]
        if (parameters := self._scorers.get(type(problem))) is None:
            parameters = list(inspect.signature(problem.score).parameters.values())
            self._scorers[type(problem)] = parameters
        if not parameters or parameters[-1].kind != inspect.Parameter.VAR_KEYWORD:
            values = {p.name: values[p.name] for p in parameters if p.name in values}
        taken = [parameter.name for parameter in parameters[: len(leading)]]
        scored = problem.score(*leading, **{k: v for k, v in values.items() if k not in taken})
        if referenced and (outputs := as_mapping(scored)) is not None:
            return {**outputs, "optimum": instance.optimum}
        return scored


def _defaults(function: Any) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def _requires_argument(function: Callable[..., object]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return True
    except ValueError:  # it has no signature to read
        pass
    return False


def _function(given: Any) -> Any:
    return pkgutil.resolve_name(given) if isinstance(given, str) else given


def _unshared(values: dict[str, Any]) -> dict[str, Any]:
    return {k: copy.deepcopy(v) if isinstance(v, list | dict) else v for k, v in values.items()}


def _versions() -> dict[str, str]:
    found = {"python": sys.version.split()[0], "proxsweep": metadata.version("proxsweep")}
    for name, module in list(sys.modules.items()):
        if "." not in name and name not in sys.stdlib_module_names:
            version = getattr(module, "__dict__", {}).get("__version__")
            found |= {name: version} if isinstance(version, str) else {}
    return dict(sorted(found.items()))


def _end_with_worker(parent: int) -> None:
    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os.killpg(0, signal.SIGKILL)

    if sys.platform == "linux":  # this also ends a loop that never lets go of the GIL
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
        with suppress(OSError):  # short of memory, the system should pick us and not the worker
            Path("/proc/self/oom_score_adj").write_text("1000")
    threading.Thread(target=watch, daemon=True).start()


def serve(descriptor: int, parent: int) -> None:
    _end_with_worker(parent)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # a local worker has it blocked
    connection = Connection(descriptor)
    os.set_inheritable(descriptor, False)
    with suppress(EOFError, ConnectionError):
        pickled, folder, moved, scratch = connection.recv()
        # Numba's cache misses an edit to a callee in another file, so it must not outlive the job.
        vars(numba.config)["CACHE_DIR"] = str(scratch / "numba")
        sys.path.insert(0, folder)
        os.chdir(folder)
        try:
            runner = _Runner(pickle.loads(pickled), moved, connection)
        except BaseException as error:
            connection.send(("broken", f"{type(error).__name__}: {error}"))
            return
        gc.freeze()  # so that looking for a run's garbage does not walk through every module
        connection.send(("ready", _versions()))
        while True:
            batch: Batch = connection.recv()
            deadline = time.monotonic() + _BATCH_SECONDS
            for run in batch.runs:
                os.chdir(folder)  # the run before may have left it
                outcome = runner.run(run, batch.optima.get(run))
                connection.send(("outcome", pickle.dumps(outcome)))
                if time.monotonic() > deadline:
                    break
            connection.send(("done",))
