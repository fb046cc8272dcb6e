"""The jobs that are installed on the workers of this process. The client calls these functions."""

import math
import os
import shutil
import threading
import time
from collections import Counter
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from distributed import Worker

from sweep._common.digests import package_digest
from sweep._common.files import file_digest
from sweep._engine.messages import ASKS_FOR_JOB, HOLDS_OUTCOMES, METRIC, Setup
from sweep._engine.worker.supervisor import Supervisor

_IDLE_SECONDS = 60.0

Key = tuple[str, str]  # of a worker, and of a job


@dataclass
class Installed:
    setup: Setup
    idle: list[Supervisor] = field(default_factory=list)
    busy: int = 0
    last_used: float = field(default_factory=time.monotonic)
    held: list[dict[str, Any]] = field(default_factory=list)  # replies that cannot wait


installed: dict[Key, Installed] = {}
awaited: Counter[Key] = Counter()  # by tasks that came before their job
lock = threading.RLock()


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
    names: bytes,
    limits: tuple[float, float],
    folder: str,
    modules: dict[str, bytes],
    inputs: dict[str, bytes],
) -> str:
    """Why it cannot, or "". `modules` and `inputs` are what it cannot read where the client can."""
    if (worker.id, name) in installed:
        return ""
    scratch = Path(worker.local_directory, name)
    copies = {path: f"inputs/{index}/{Path(path).name}" for index, path in enumerate(inputs)}
    files = {f"study/{path}": content for path, content in modules.items()}
    try:
        (scratch / "study").mkdir(parents=True, exist_ok=True)
        for path, content in (files | {copies[path]: inputs[path] for path in inputs}).items():
            (scratch / path).parent.mkdir(parents=True, exist_ok=True)
            (scratch / path).write_bytes(content)
    except OSError as error:
        shutil.rmtree(scratch, ignore_errors=True)
        return f"{error.strerror or error} in {worker.local_directory}"
    if modules or not os.access(folder, os.R_OK | os.X_OK):
        folder = str(scratch / "study")
    moved = {path: str(scratch / copy) for path, copy in copies.items()}
    setup = Setup(job, folder, moved, scratch, names, *limits, _memory(worker))
    with lock:
        installed.setdefault((worker.id, name), Installed(setup))
    signal_in_heartbeats(worker)
    _start_reaper()
    return ""


def hand_over(worker: Worker, name: str) -> list[dict[str, Any]]:
    with lock:
        if (job := installed.get((worker.id, name))) is None:
            return []
        held, job.held = job.held, []
        return held


def release(worker: Worker, name: str) -> None:
    _release((worker.id, name))


def _release(key: Key) -> None:
    with lock:
        job = installed.pop(key, None)
    if job:
        for supervisor in job.idle:
            supervisor.close()
        shutil.rmtree(job.setup.scratch, ignore_errors=True)


def signal_in_heartbeats(worker: Worker) -> None:
    worker.metrics = worker.metrics | {METRIC: _signs}  # its loop may be reading the old one


def _signs(worker: Worker) -> dict[str, str]:
    signs = {key: ASKS_FOR_JOB for key, count in list(awaited.items()) if count}
    signs |= {key: HOLDS_OUTCOMES for key, job in list(installed.items()) if job.held}
    return {name: sign for (owner, name), sign in signs.items() if owner == worker.id}


@cache
def _start_reaper() -> None:
    """A client that was killed cannot release its job."""

    def reap() -> None:
        while True:
            time.sleep(_IDLE_SECONDS / 10)
            with lock:
                for key, job in list(installed.items()):
                    if not job.busy and time.monotonic() - job.last_used > _IDLE_SECONDS:
                        _release(key)

    threading.Thread(target=reap, daemon=True).start()
