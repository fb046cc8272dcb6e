"""Packs a plan's functions, modules and input files, and installs them on workers."""

import ast
import asyncio
import contextlib
import io
import marshal
import math
import os
import pickle
import platform
import sys
import uuid
from collections.abc import Callable
from importlib import metadata
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
from distributed import Client

from sweep._common.cells import RunNames
from sweep._common.digests import package_digest, source_files
from sweep._common.errors import InputError
from sweep._common.files import Files, file_digest
from sweep._engine.messages import Arguments, Grid, Job
from sweep._study.functions import Function, built_in, is_users, location, top_level
from sweep._study.plan import Plan, Solver

_MAX_BYTES = 2**30
_SENT_AT_ONCE = 4  # copies of the input files, which this process holds meanwhile


def remote(function: str) -> Callable[..., Any]:
    """A function of `worker.jobs`, to run beside the worker's loop, whose heartbeats go on."""

    async def call(*arguments: Any, dask_worker: Any) -> Any:
        import asyncio
        from importlib import import_module

        def made() -> Any:
            jobs = import_module("sweep._engine.worker.jobs")
            return getattr(jobs, function)(dask_worker, *arguments)

        return await asyncio.to_thread(made)

    return call


def remote_task() -> Callable[..., Any]:
    """Wrapped so that the scheduler can unpickle it without proxsweep."""

    def run_batch(*arguments: Any) -> Any:
        from importlib import import_module

        return import_module("sweep._engine.worker.tasks").run_batch(*arguments)

    return run_batch


class Shipment:
    def __init__(self, plan: Plan) -> None:
        self.name = f"proxsweep-{uuid.uuid4().hex}"
        self._plan = plan
        self._limits = _limits(plan)
        self._names = pickle.dumps((plan.starts, [_telling(solver) for solver in plan.solvers]))
        by_value: set[str] = set()
        used: set[str] = set()
        for function, walk in plan.walks.items():
            in_memory = set() if function.reference else set(filter(_is_users, walk.modules))
            by_value |= in_memory
            used |= set(map(top_level, walk.modules - in_memory)) | walk.imports
            used |= {top_level(function.reference.split(":")[0])} if function.reference else set()
        self._job = _pickled(make_job(plan), by_value - {"__main__"})
        self._modules, shipped = _modules_beside(plan.folder, used)
        read = {top_level(module) for walk in plan.walks.values() for module in walk.modules}
        self._packages = {
            name: package_digest(name)
            for name in ("sweep", *(used & read) - shipped - {"__main__"})
        }
        arguments = (
            axis.arguments for solver in plan.solvers for axis in solver.parameters.values()
        )
        lists = (each for each in arguments if isinstance(each, list))
        self._inputs = {p for each in lists for v in each if isinstance(v, Files) for p in v.paths}
        self._digests = {path: file_digest(path) for path in (*self._modules, *self._inputs)}
        self._turns = asyncio.Semaphore(_SENT_AT_ONCE)
        self.memory = 0.0  # the most that a run may use, on any worker seen so far

    @property
    def sources(self) -> list[str]:
        """The paths of the modules beside the study that its runs use."""
        return list(self._modules)

    async def install(self, client: Client, worker: str) -> str:
        """Why the worker cannot have the job, or "". Raises InputError if its code is not ours."""

        async def ask(function: Any, *arguments: Any) -> Any:
            replies = await client.run(function, *arguments, workers=[worker], on_error="return")
            if isinstance(replies[worker], OSError):
                raise replies[worker]
            return replies[worker]

        try:
            ours, theirs = platform.python_version_tuple(), await ask(platform.python_version_tuple)
            if not isinstance(theirs, Exception) and tuple(theirs[:2]) != ours[:2]:
                raise InputError(
                    f"the worker {worker} runs Python {'.'.join(theirs[:2])}; start it with "
                    f"Python {'.'.join(ours[:2])}, as here"
                )
            found = await ask(remote("survey"), list(self._packages), self._digests)
            self._check_code(worker, found)
            self.memory = max(self.memory, found["memory"])
            folder, missing = str(self._plan.folder), frozenset(found["missing"])
            sources = self._modules if missing & self._modules.keys() else {}
            modules = {os.path.relpath(path, folder): source for path, source in sources.items()}
            async with self._turns if missing & self._inputs else contextlib.nullcontext():
                inputs = await asyncio.to_thread(self._contents, missing & self._inputs)
                job = self.name, self._job, self._names, self._limits, folder, modules, inputs
                fault = await ask(remote("install"), *job)
        except OSError as error:
            return f"the worker {worker} cannot be reached: {error}"
        return f"the worker {worker} cannot take the study's files: {fault}" if fault else ""

    def _check_code(self, worker: str, found: Any) -> None:
        absent = isinstance(found, Exception)
        theirs = {"sweep": None} if absent else found["packages"]
        for name, digest in theirs.items():
            if digest == self._packages[name]:
                continue
            wanted = f"the same {name!r} as here"
            if name in ("sweep", *built_in("code")):
                wanted = f"proxsweep {metadata.version('proxsweep')} from the same commit as here"
            fault = "has other code in" if digest else "cannot import"
            raise InputError(
                f"the worker {worker} {fault} {name!r}{f' ({found})' if absent else ''}. "
                f"Install {wanted} on every worker (pip install PATH, or pip install "
                "git+URL@COMMIT), and restart it."
            )

    def _contents(self, paths: frozenset[str]) -> dict[str, bytes]:
        if (size := sum(map(os.path.getsize, paths))) > _MAX_BYTES:
            raise InputError(
                f"the input files have {size:,} bytes, past the {_MAX_BYTES:,} that are sent to a "
                "worker; put them at the same path on the workers"
            )
        same = {p for p in paths if os.path.isfile(p) and file_digest(p) == self._digests[p]}
        if changed := sorted(paths - same):
            raise InputError(f"the input {changed[0]} has changed since this sweep began")
        return {path: Path(path).read_bytes() for path in paths}


def _is_users(module: str) -> bool:
    return is_users(module, location(sys.modules.get(module)))


def _limits(plan: Plan) -> tuple[float, float]:
    timeout = plan.study.timeout or math.inf
    return timeout, plan.study.setup_timeout or max(60.0, 10 * timeout)


def _telling(solver: Solver) -> RunNames:
    """By the parameters that tell its runs apart."""
    varied = {k: v for k, v in solver.run_names.parameters.items() if len(v[0]) > 1}
    return RunNames(solver.label, varied)


def make_job(plan: Plan) -> Job:
    def given(function: Function) -> Any:
        return function.reference or function.call

    def taken(solver: Solver, function: Function | None) -> Arguments:
        found = solver.arguments_for(function) if function else {}
        return {
            k: (v, solver.lookups[k]) for k, v in found.items() if function and function.takes(k)
        }

    grids = []
    for solver, start in zip(plan.solvers, plan.starts, strict=False):
        own, parameters = taken(solver, solver.function), solver.parameters.items()
        grids.append(
            Grid(
                start,
                given(solver.function),
                taken(solver, plan.problem),
                own,
                {k: (axis.arguments or [None], solver.lookups[k]) for k, axis in parameters},
                plan.held_values(solver),
                "timeout" in solver.function.parameters and "timeout" not in own,
            )
        )
    problem, study = plan.problem and given(plan.problem), plan.study
    return Job(problem, grids, *_limits(plan), study.repeats, bool(study.harder))


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):  # keeps the file name, for tracebacks
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _pickled(job: Job, by_value: set[str]) -> bytes:
    """Functions given as objects travel as they are in memory, whatever their file says by now."""
    added = by_value - cloudpickle.list_registry_pickle_by_value()
    for name in added:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        _Pickler(buffer := io.BytesIO()).dump(job)
        return buffer.getvalue()
    except Exception as error:
        raise InputError(
            f"the study's functions cannot be sent to a worker: {error}. Make such objects inside "
            'the function, or name it as "module:function".'
        ) from None
    finally:
        for name in added:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])


def _modules_beside(folder: Path, wanted: set[str]) -> tuple[dict[str, bytes], set[str]]:
    """The source of the wanted modules that lie in the folder, and of those that they import."""
    sources: dict[str, bytes] = {}
    found, seen, waiting = set(), {"sweep", "__main__", *built_in("code")}, set(wanted)
    while waiting := waiting - seen:
        seen.add(name := waiting.pop())
        spec = PathFinder.find_spec(name, [str(folder)])
        if spec is None or (spec.origin is None and getattr(find_spec(name), "origin", None)):
            continue  # a plain folder gives way to a library of its name
        found.add(name)
        for file in source_files(
            [str(folder / name if spec.submodule_search_locations else spec.origin)]
        ):
            sources[str(file)] = file.read_bytes()
            waiting |= _imports(sources[str(file)])
    return sources, found


def _imports(source: bytes) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    return set(map(top_level, names))
