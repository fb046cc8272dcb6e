"""What runs inside a Dask worker: installing a job, and the task that carries out a batch."""

import itertools
import math
import os
import pickle
import platform
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from distributed import Worker, get_worker

from sweep._digests import package_digest
from sweep._engine.messages import Setup
from sweep._engine.worker.supervisor import BrokenJobError, Supervisor
from sweep._files import file_digest

_HOLD_SECONDS = 1.5  # finished runs wait no longer than this behind a slow one
_IDLE_SECONDS = 60.0


@dataclass
class _Installed:
    setup: Setup
    idle: list[Supervisor] = field(default_factory=list)
    busy: int = 0
    last_used: float = field(default_factory=time.monotonic)


class _CancelledError(Exception):
    """The client has gone, or no longer wants this batch."""


_jobs: dict[str, _Installed] = {}
_lock = threading.RLock()


def survey(worker: Worker, packages: list[str], files: dict[str, str]) -> dict[str, Any]:
    """What this worker has of the job's code and files."""

    def has(path: str) -> bool:
        try:
            return file_digest(path) == files[path]
        except OSError:
            return False

    return {
        "packages": {name: package_digest(name) for name in packages},
        "missing": [path for path in files if not has(path)],
        "memory": _memory(worker),
    }


def _memory(worker: Worker) -> float:
    return float(worker.memory_manager.memory_limit or math.inf) / worker.state.nthreads


def install(
    worker: Worker,
    name: str,
    job: bytes,
    limits: tuple[float, float],
    folder: str,
    modules: dict[str, bytes],
    inputs: dict[str, bytes],
) -> None:
    """`modules` and `inputs` are what the worker cannot read where the client has it."""
    if name in _jobs:
        return
    scratch = Path(worker.local_directory, name)
    copies = {path: f"inputs/{index}/{Path(path).name}" for index, path in enumerate(inputs)}
    files = {f"study/{path}": content for path, content in modules.items()}
    (scratch / "study").mkdir(parents=True, exist_ok=True)
    for path, content in (files | {copies[path]: inputs[path] for path in inputs}).items():
        (scratch / path).parent.mkdir(parents=True, exist_ok=True)
        (scratch / path).write_bytes(content)
    if modules or not os.access(folder, os.R_OK | os.X_OK):
        folder = str(scratch / "study")
    moved = {path: str(scratch / copy) for path, copy in copies.items()}
    with _lock:
        _jobs[name] = _Installed(Setup(job, folder, moved, scratch, *limits, _memory(worker)))
    _start_reaper()


def release(_worker: Worker | None, name: str) -> None:
    with _lock:
        installed = _jobs.pop(name, None)
    if installed:
        for supervisor in installed.idle:
            supervisor.close()
        shutil.rmtree(installed.setup.scratch, ignore_errors=True)


@cache
def _start_reaper() -> None:
    """A client that was killed cannot release its job."""

    def reap() -> None:
        while True:
            time.sleep(_IDLE_SECONDS / 10)
            with _lock:
                for name, job in list(_jobs.items()):
                    if not job.busy and time.monotonic() - job.last_used > _IDLE_SECONDS:
                        release(None, name)

    threading.Thread(target=reap, daemon=True).start()


@cache
def _machine() -> dict[str, str]:
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0]
    return {"machine": platform.node(), "processor": processor.strip("\t: ")}


def _unwanted(worker: Worker) -> bool:
    task = worker.state.tasks.get(worker.get_current_task())
    closing = worker.status.name in ("closing", "closed", "failed")
    return task is None or task.state == "cancelled" or closing


def _claim(worker: Worker, name: str) -> _Installed | None:
    """A new worker asks for the job and waits. Returning would reset Dask's count of deaths."""
    for tick in itertools.count():
        with _lock:
            if job := _jobs.get(name):
                job.busy += 1
                return job
        if _unwanted(worker):
            break
        if tick % 100 == 0:
            worker.log_event(name, {"worker": worker.address, "uninstalled": True})
        time.sleep(0.05)
    return None


def run_batch(name: str, batch: bytes) -> dict[str, Any]:
    """The outcomes of a leading part of a pickled Batch, or why there are none."""
    worker = get_worker()
    if (job := _claim(worker, name)) is None:
        return {}
    with _lock:
        supervisor = job.idle.pop() if job.idle else None
    outcomes: list[bytes] = []

    def reply(start: int) -> dict[str, Any]:
        origin = _machine() | {"versions": supervisor and supervisor.versions}
        return {"worker": worker.address, "origin": origin, "outcomes": outcomes[start:]}

    try:
        if supervisor is None or not supervisor.alive:
            supervisor = Supervisor(job.setup)
        supervisor.run(pickle.loads(batch), outcomes, _ticker(worker, name, outcomes, reply))
        with _lock:
            if supervisor.alive and name in _jobs:
                job.idle.append(supervisor)
        return reply(0)
    except BrokenJobError as error:
        return {"worker": worker.address, "broken": str(error)}
    except _CancelledError:
        return reply(0)
    finally:
        with _lock:
            job.busy -= 1
            job.last_used = time.monotonic()
            if supervisor and supervisor not in job.idle:
                supervisor.close()


def _ticker(
    worker: Worker, name: str, outcomes: list[bytes], reply: Callable[[int], dict[str, Any]]
) -> Callable[[], None]:
    sent, since = 0, time.monotonic()

    def tick() -> None:
        nonlocal sent, since
        if _unwanted(worker) or name not in _jobs:
            raise _CancelledError
        # Later than a batch returns by itself, so this is rare.
        if len(outcomes) > sent and time.monotonic() - since > _HOLD_SECONDS:
            worker.log_event(name, reply(sent))
            sent, since = len(outcomes), time.monotonic()

    return tick
