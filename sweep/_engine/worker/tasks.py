"""The Dask task that carries out a batch."""

import pickle
import platform
import time
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from distributed import Worker, get_worker

from sweep._engine.worker import jobs
from sweep._engine.worker.supervisor import BrokenJobError, Supervisor

_GRACE_SECONDS = 0.5  # past its batch's time, for which a finished run waits behind a slow one


class _CancelledError(Exception):
    """The client has gone, or no longer wants this batch."""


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


def _claim(worker: Worker, key: jobs.Key) -> jobs.Installed | None:
    """A new worker asks for the job and waits. Returning would reset Dask's count of deaths."""
    with jobs.lock:
        jobs.awaited[key] += 1
    try:
        while not _unwanted(worker):
            with jobs.lock:
                if job := jobs.installed.get(key):
                    job.busy += 1
                    return job
            jobs.signal_in_heartbeats(worker)
            time.sleep(0.05)
        return None
    finally:
        with jobs.lock:
            jobs.awaited -= Counter([key])


def run_batch(name: str, pickled: bytes) -> dict[str, Any]:
    """The outcomes of a leading part of a pickled Batch, or why there are none."""
    worker = get_worker()
    if (job := _claim(worker, key := (worker.id, name))) is None:
        return {}
    with jobs.lock:
        supervisor = job.idle.pop() if job.idle else None
    outcomes: list[bytes] = []
    batch, offered, since = pickle.loads(pickled), 0, time.monotonic()

    def reply(start: int) -> dict[str, Any]:
        origin = _machine() | {"versions": supervisor and supervisor.versions}
        return {"worker": worker.address, "origin": origin, "outcomes": outcomes[start:]}

    def tick() -> None:
        nonlocal offered, since
        if _unwanted(worker) or key not in jobs.installed:
            raise _CancelledError
        # Later than a batch returns by itself, so this is rare.
        if len(outcomes) > offered and time.monotonic() - since > batch.seconds + _GRACE_SECONDS:
            with jobs.lock:
                job.held.append(reply(offered))
            offered, since = len(outcomes), time.monotonic()

    try:
        if supervisor and not supervisor.alive:
            supervisor.close()
        if supervisor is None or not supervisor.alive:
            supervisor = Supervisor(job.setup)
        supervisor.run(batch, outcomes, tick)
        with jobs.lock:
            if supervisor.alive and key in jobs.installed:
                job.idle.append(supervisor)
        return reply(0)
    except BrokenJobError as error:
        return {"worker": worker.address, "broken": str(error)}
    except _CancelledError:
        return reply(0)
    finally:
        with jobs.lock:
            job.busy -= 1
            job.last_used = time.monotonic()
            if supervisor and supervisor not in job.idle:
                supervisor.close()
