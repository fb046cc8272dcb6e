"""Packs the code and the input files of a sweep, and installs them on workers.

Workers need not share a disk with the client. So the *job bundle* holds the pickled `Job`, the
source of the user's modules, and the input files. The job holds the files of its programs. Input
files are sent only to a worker that cannot read the same contents at the same path. A package
outside the study's folder must be installed on the workers. Its digests are compared, and a worker
with other code stops the sweep, since its results could differ.
"""

import asyncio
import contextlib
import io
import marshal
import os
import pickle
import platform
import sys
import uuid
from importlib import metadata
from pathlib import Path
from types import CodeType
from typing import Any

import cloudpickle
from distributed import Client

from sweep._common.cells import RunNames
from sweep._common.digests import package_digest
from sweep._common.errors import InputError
from sweep._common.files import Files, file_digest
from sweep._engine.client.job import make_job
from sweep._engine.client.remote_calls import on_worker
from sweep._engine.client.snapshot import Snapshot, imported_packages, modules_in_memory
from sweep._engine.messages import Job, Setup
from sweep._study.modules import built_in, top_level
from sweep._study.plan import Plan, Solver

_MAX_INPUT_BYTES = 2**30  # for one worker; they pass through the client's and scheduler's memory
_CONCURRENT_UPLOADS = 4  # more would start a large cluster sooner, and hold more copies in memory
# The default `setup_timeout` is this many times the solver's limit, and at least these seconds.
_SETUP_FACTOR, _LEAST_SETUP_SECONDS = 10, 60.0


class JobBundle:
    """All that a worker needs for one sweep.

    Attributes:
        name: Tells this sweep from any other on the same cluster.
        memory_limit: The most bytes that a run may use on any worker seen so far; 0 before any.
    """

    def __init__(self, plan: Plan, snapshot: Snapshot) -> None:
        self.name, self.memory_limit = f"proxsweep-{uuid.uuid4().hex}", 0.0
        job = make_job(plan)
        default_limit = max(_LEAST_SETUP_SECONDS, _SETUP_FACTOR * job.timeout)
        self._setup = Setup(
            job=_pickle_job(job, modules_in_memory(plan) - {"__main__"}),
            run_names=pickle.dumps((plan.starts, list(map(_short_names, plan.solvers)))),
            timeout=job.timeout,
            setup_timeout=plan.study.setup_timeout or default_limit,
            folder=str(plan.folder),
            sources=snapshot.sources,
        )
        self._beside = dict(snapshot.beside.values())  # the content of each, by its path
        self._editable = set(map(top_level, snapshot.elsewhere))
        self._landmarks = [*self._beside, *filter(None, [snapshot.study_file])]
        imported, shipped = imported_packages(plan), set(map(top_level, snapshot.beside))
        digested = {top_level(module) for walk in plan.walks.values() for module in walk.modules}
        compared = "sweep", *(imported & digested) - shipped - {"__main__"}
        self._packages = {name: package_digest(name) for name in compared}
        self._has_programs = any(function.program for function in plan.walks)
        self._inputs = _input_files(plan)
        self._digests = {path: file_digest(path) for path in self._inputs}
        self._uploads = asyncio.Semaphore(_CONCURRENT_UPLOADS)

    async def install(self, client: Client, worker: str) -> str | None:
        """Install the job on a worker. Return why that has failed, or None if it has not.

        Raises InputError if the worker's Python or its code differs from the client's.
        """

        async def call(function: Any, *arguments: Any) -> Any:
            """Return the worker's answer or its exception, but raise an error of the network."""
            replies = await client.run(function, *arguments, workers=[worker], on_error="return")
            if isinstance(replies[worker], OSError):
                raise replies[worker]
            return replies[worker]

        try:
            ours = platform.python_version_tuple()
            theirs = await call(platform.python_version_tuple)
            if not isinstance(theirs, Exception) and tuple(theirs[:2]) != ours[:2]:
                raise InputError(
                    f"the worker {worker} runs Python {'.'.join(theirs[:2])}; start it with "
                    f"Python {'.'.join(ours[:2])}, as here"
                )
            found = await call(
                on_worker("inspect_worker"), list(self._packages), self._digests, self._landmarks
            )
            self._check_packages(worker, found)
            setup = self._setup._replace(memory_limit=found["memory_limit"])
            self.memory_limit = max(self.memory_limit, setup.memory_limit)
            missing, modules = set(found["missing"]), {}
            if not found["has_folder"]:
                modules = {os.path.relpath(k, setup.folder): v for k, v in self._beside.items()}
            async with self._uploads if missing else contextlib.nullcontext():
                inputs = await asyncio.to_thread(self._read_inputs, missing)
                arguments = self.name, setup, modules, inputs, self._has_programs
                reason = await call(on_worker("install"), *arguments)
        except OSError as error:
            return f"the worker {worker} cannot be reached: {error}"
        return reason and f"the worker {worker} cannot take the study's files: {reason}"

    def _check_packages(self, worker: str, found: Any) -> None:
        """Raise InputError unless the worker has our packages. `found` is its answer or error."""
        digests, detail = {"sweep": None}, f" ({found})"  # an error means that it lacks proxsweep
        if not isinstance(found, Exception):
            digests, detail = found["packages"], ""
        for name, digest in digests.items():
            if digest != self._packages[name]:
                if digest and name in self._editable and digest == package_digest(name):
                    continue  # it has been edited here too, and the runs use the snapshot
                wanted = f"the same {name!r} as here"
                if name in ("sweep", *built_in("code")):
                    version = metadata.version("proxsweep")
                    wanted = f"proxsweep {version} from the same commit as here"
                raise InputError(
                    f"the worker {worker} {'has other code in' if digest else 'cannot import'} "
                    f"{name!r}{detail}. Install {wanted} on every worker (pip install PATH, or pip "
                    "install git+URL@COMMIT), and restart it."
                )

    def _read_inputs(self, paths: set[str]) -> dict[str, bytes]:
        """Return the contents of input files, which must be as they were when the sweep began."""
        if (size := sum(map(os.path.getsize, paths))) > _MAX_INPUT_BYTES:
            raise InputError(
                f"the input files have {size:,} bytes, past the {_MAX_INPUT_BYTES:,} that are sent "
                "to a worker; put them at the same path on the workers"
            )
        for path in sorted(paths):
            if not os.path.isfile(path) or file_digest(path) != self._digests[path]:
                raise InputError(f"the input {path} has changed since this sweep began")
        return {path: Path(path).read_bytes() for path in paths}


def _input_files(plan: Plan) -> set[str]:
    """Return the paths of all the files that are arguments of some run."""
    axes = [axis for solver in plan.solvers for axis in solver.parameters.values()]
    values = (v for axis in axes if isinstance(axis.arguments, list) for v in axis.arguments)
    return {path for value in values if isinstance(value, Files) for path in value.paths}


def _short_names(solver: Solver) -> RunNames:
    """Return names for a solver's runs that leave out the parameters with only one value."""
    varied = {k: v for k, v in solver.run_names.parameters.items() if len(v[0]) > 1}
    return RunNames(solver.label, varied)


class _Pickler(cloudpickle.Pickler):
    """Pickles code with its file name, so that tracebacks show the right lines."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


def _pickle_job(job: Job, by_value: set[str]) -> bytes:
    """Pickle a job, with these modules' functions as they are in memory, not in their files."""
    added = by_value - cloudpickle.list_registry_pickle_by_value()
    for name in added:
        cloudpickle.register_pickle_by_value(sys.modules[name])
    try:
        buffer = io.BytesIO()
        _Pickler(buffer).dump(job)
        return buffer.getvalue()
    except Exception as error:
        raise InputError(
            f"the study's functions cannot be sent to a worker: {error}. Make such objects inside "
            'the function, or name it as "module:function".'
        ) from None
    finally:
        for name in added:
            cloudpickle.unregister_pickle_by_value(sys.modules[name])
