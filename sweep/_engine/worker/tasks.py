"""The Dask task that makes a batch of runs.

The task finds its job, which the client installs on each worker, borrows one of that job's idle
child processes or starts one, and returns the outcomes. A run that has finished normally waits for
the end of its batch. If a later run takes very long, the client is asked to fetch it sooner.
"""

import pickle
import platform
import time
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path

from distributed import Worker, get_worker

from sweep._engine import waits
from sweep._engine.messages import JobLoadError, Reply
from sweep._engine.worker import jobs
from sweep._engine.worker.supervisor import Supervisor


class _CancelledError(Exception):
    """The client has gone, or does not want this batch any more."""


def run_batch(job_name: str, pickled_batch: bytes) -> Reply:
    """Return the outcomes of a leading part of a batch, or why the job cannot be loaded."""
    worker = get_worker()
    key = worker, job_name
    if (job := _acquire_job(worker, key)) is None:
        return {}
    with jobs.lock:
        supervisor = job.idle.pop() if job.idle else None
    batch = pickle.loads(pickled_batch)
    outcomes: list[bytes] = []
    offered, last_offer = 0, time.monotonic()  # the outcomes offered early, and when

    def reply(first: int) -> Reply:
        origin = _machine() | {"versions": supervisor and supervisor.versions}
        return Reply(origin=origin, outcomes=outcomes[first:])

    def check_in() -> None:
        nonlocal offered, last_offer
        if _is_cancelled(worker) or key not in jobs.installed:
            raise _CancelledError
        # This is later than a batch returns by itself, so it is rare.
        is_late = time.monotonic() - last_offer > batch.seconds + waits.HELD_OUTCOMES
        if is_late and len(outcomes) > offered:
            with jobs.lock:
                job.early_replies.append(reply(offered))
            offered, last_offer = len(outcomes), time.monotonic()

    try:
        if supervisor and not supervisor.is_alive:
            supervisor.close()
            supervisor = None
        supervisor = supervisor or Supervisor(job.setup)
        with suppress(_CancelledError):
            supervisor.run(batch, outcomes, check_in)
            with jobs.lock:
                if supervisor.is_alive and key in jobs.installed:
                    job.idle.append(supervisor)
        return reply(0)
    except JobLoadError as error:
        return Reply(load_error=f"{worker.address} cannot load the study's code: {error}")
    finally:
        with jobs.lock:
            job.active_tasks -= 1
            job.last_used = time.monotonic()
            if supervisor and supervisor not in job.idle:
                supervisor.close()


def _acquire_job(worker: Worker, key: jobs.Key) -> jobs.InstalledJob | None:
    """Return the job and count this task as its user, or None if the task is cancelled first.

    On a new worker the task asks for the job and waits. If it returned instead, that would reset
    Dask's count of the workers that it has killed.
    """
    with jobs.lock:
        jobs.waiting_tasks[key] += 1
    try:
        while not _is_cancelled(worker):
            with jobs.lock:
                if job := jobs.installed.get(key):
                    job.active_tasks += 1
                    return job
            jobs.add_heartbeat_metric(worker)
            time.sleep(waits.CHILD_POLL)
        return None
    finally:
        with jobs.lock:
            jobs.waiting_tasks -= Counter([key])  # which drops a count of zero


def _is_cancelled(worker: Worker) -> bool:
    """Return whether the present task has been released, or its worker is closing."""
    task = worker.state.tasks.get(worker.get_current_task())
    is_closing = worker.status.name in ("closing", "closed", "failed")
    return task is None or task.state == "cancelled" or is_closing


@cache
def _machine() -> dict[str, str]:
    """Return the names of this machine and its processor, for the store's provenance."""
    processor = platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0]
    return {"machine": platform.node(), "processor": processor.strip("\t: ")}
