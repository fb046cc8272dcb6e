"""Keeps Dask workers running in the batch jobs of a queue such as Slurm or PBS.

In this file a *job* is such a batch job. dask-jobqueue writes, submits and cancels jobs, but never
learns that one has ended. So the `_JobManager` watches them: it replaces those that end, as at
their walltime, and keeps as many as the work that is left can use. It gives up if jobs keep ending
with no run completed.
"""

import asyncio
import contextlib
import itertools
import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import dask
from dask.utils import parse_timedelta

from sweep._common.errors import InputError, SweepError
from sweep._common.slurm import FINAL_STATES
from sweep._common.text import format_duration, plural
from sweep._engine import waits
from sweep._engine.clusters import slurm
from sweep._engine.clusters.cluster import LOOPBACK, Endpoint, Workload, close_quietly, import_extra
from sweep._engine.clusters.profiles import JOBQUEUES, Jobqueue

# Every job may end this often with no run completed. More would outlast longer trouble in the
# queue, and waste more of an allocation on a run that can never finish.
_FAILED_ROUNDS = 3
_POLL_SHARE = 0.1  # squeue is asked again after this share of the time that a job has waited


@dataclass(eq=False)
class _BatchJob:
    """One submitted job. Its times are those of `time.monotonic`."""

    handle: Any  # dask-jobqueue's
    prefix: str  # of the names of its workers
    submitted: float = field(default_factory=time.monotonic)
    has_workers: bool = False
    first_seen: float = math.inf  # when it first had workers
    last_seen: float | None = None  # when it last had any; None while it is queued
    last_busy: float = 0.0  # when its workers last had tasks, or else when they joined
    state: str | None = None  # as Slurm last listed it
    is_forgotten: bool = False  # Slurm listed it once, but not in the last answer

    def has_ended(self, grace: float) -> bool:
        """Return whether the job is over. A nanny gets `grace` seconds to replace a worker."""
        is_gone = self.last_seen is not None and time.monotonic() - self.last_seen > grace
        is_final = self.is_forgotten or self.state in FINAL_STATES
        return not self.has_workers and (is_gone or is_final)

    def describe_end(self) -> str:
        """Say how the job has ended, and what the user can do about that."""
        ended = f"job {self.handle.job_id} ended"
        if self.state in FINAL_STATES:
            ended += f" as {self.state}"
        if self.last_seen is None:
            return f"{ended} before a worker of it came; see its log"
        return (
            f"{ended} {format_duration(self.last_seen - self.submitted)} after it was submitted; "
            "a run may need a longer walltime, or more memory"
        )


class _JobManager:
    """Submits and cancels jobs, on the event loop of the scheduler, which is in this process."""

    def __init__(self, cluster: Any, profile: Jobqueue, processes: int, cores: int) -> None:
        self._cluster, self._profile, self._cores = cluster, profile, cores
        self._least, self._most = profile.job_range(processes)
        self._grace = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._target = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        self._jobs: list[_BatchJob] = []
        self._job_numbers = itertools.count()
        self._main_task: asyncio.Task[None] | None = None
        self._commands: set[asyncio.Task[None]] = set()  # calls to the queue that are under way
        self._work = Workload(seconds=None, batches=1, completed=0)
        # Since a run was last completed: the jobs that have failed, and the most at one time.
        self._failures = self._peak_jobs = 0
        self._last_poll = self._last_refusal = -math.inf
        self._last_failure = ""

    async def start(self) -> None:
        """Submit the first jobs, and begin to manage them."""
        self._main_task = asyncio.current_task()  # so that `stop` ends this too
        await self._submit(self._wanted_jobs())
        if not self._jobs:
            advice = f"check the profile's options. {self._last_failure}"
            raise InputError(f"{self._profile.type} took no job; {advice}")
        self._main_task = asyncio.create_task(self._manage())

    async def stop(self) -> None:
        """Cancel every job."""
        if self._main_task:
            self._main_task.cancel()
        if self._commands:  # a job that is just being submitted must be cancelled too
            await asyncio.wait(self._commands, timeout=waits.CLUSTER_CLOSE / 2)
        await asyncio.gather(*map(self._cancel, self._jobs))

    def monitor(self, work: Workload) -> str:
        """Record the work left, and say how many jobs are queued. The sweep's thread calls this."""
        if work.completed > self._work.completed:
            self._failures = self._peak_jobs = 0
        self._work = work
        if self._main_task and self._main_task.done():
            self._main_task.result()  # raises its error
        queued = sum(job.last_seen is None for job in list(self._jobs))
        return f"{plural(queued, 'job')} in the queue" if queued else ""

    def _wanted_jobs(self) -> int:
        """Return how many jobs would do the work that is left within Dask's target duration.

        That is capped at one core for each batch, and then clipped to the profile's range.
        """
        if self._work.seconds is not None:
            jobs = self._work.seconds / self._target / self._cores
        else:  # the runs may all be short, so the number doubles only as the first ones prove long
            long = sum(job.last_busy - job.first_seen > waits.IDLE_BATCH_JOB for job in self._jobs)
            jobs = max(2 * long, len(self._jobs))
        jobs = math.ceil(min(jobs, self._work.batches / self._cores))
        return min(max(jobs, self._least, 1), self._most)

    async def _manage(self) -> None:
        """Replace the jobs that end, for ever, or raise SweepError once too many have failed."""
        while True:
            await asyncio.sleep(waits.JOB_POLL)
            self._find_workers()
            self._poll_slurm()
            for job in [job for job in self._jobs if job.has_ended(self._grace)]:
                self._failures, self._last_failure = self._failures + 1, job.describe_end()
                self._remove(job)
            self._peak_jobs = max(self._peak_jobs, len(self._jobs))
            if self._failures < _FAILED_ROUNDS * max(self._peak_jobs, 1):
                await self._resize()
            elif not self._jobs:
                raise SweepError(
                    f"{plural(self._failures, 'job')} in a row ended with no run finished. The "
                    f"last: {self._last_failure}. The results so far are in the store."
                )

    def _find_workers(self) -> None:
        """Update each job from the scheduler's list of workers, whose names tell their job."""
        now, workers = time.monotonic(), self._cluster.scheduler.workers.values()
        for job in self._jobs:
            own = [w for w in workers if f"{w.name}-".startswith(f"{job.prefix}-")]
            job.has_workers = bool(own)
            if own:
                if job.last_seen is None or any(worker.processing for worker in own):
                    job.last_busy = now
                job.first_seen, job.last_seen = min(job.first_seen, now), now

    def _poll_slurm(self) -> None:
        """Ask in the background about the jobs without workers, more rarely as they wait longer."""
        now, jobs = time.monotonic(), [job for job in self._jobs if not job.has_workers]
        if self._profile.type != "slurm" or not jobs:
            return
        waited = now - max(job.last_seen or job.submitted for job in jobs)
        interval = min(max(_POLL_SHARE * waited, waits.SQUEUE_POLL), waits.SLOWEST_SQUEUE_POLL)
        if now - self._last_poll >= interval:
            self._last_poll = now
            self._start_command(self._read_states(jobs))

    async def _read_states(self, jobs: list[_BatchJob]) -> None:
        """Update these jobs from squeue, unless it fails."""
        if (states := await slurm.job_states([job.handle.job_id for job in jobs])) is not None:
            for job in jobs:
                if job.handle.job_id in states:
                    job.state = states[job.handle.job_id]
                elif job.state:  # one that was never listed may be on another cluster
                    job.is_forgotten = True

    async def _resize(self) -> None:
        """Submit the jobs that are lacking, or cancel spare ones: first queued, and then idle."""
        now, wanted = time.monotonic(), self._wanted_jobs()
        if len(self._jobs) < wanted and now - self._last_refusal > waits.RESUBMIT:
            await self._submit(wanted - len(self._jobs))
            if not self._jobs:
                self._failures += 1
        queued = [job for job in reversed(self._jobs) if job.last_seen is None]
        idle = [j for j in self._jobs if j.has_workers and now - j.last_busy > waits.IDLE_BATCH_JOB]
        for job in [*queued, *idle][: max(len(self._jobs) - wanted, 0)]:
            self._remove(job)

    async def _submit(self, count: int) -> None:
        """Submit so many jobs at once, and wait until the queue has answered for each."""
        await asyncio.wait([self._start_command(self._submit_one()) for _ in range(count)])

    async def _submit_one(self) -> None:
        """Submit a job, or note why the queue has refused it."""
        cluster, prefix = self._cluster, f"proxsweep-{next(self._job_numbers)}"
        # The user's name may hold a variable of the job's shell, such as an array's index.
        name = f"{prefix}-{own}" if (own := self._profile.options.get("name")) else prefix
        address = cluster.scheduler.contact_address or cluster.scheduler.address
        handle = cluster.job_cls(address, **cluster.new_spec["options"] | {"name": name})
        try:
            await asyncio.wait_for(handle.start(), waits.QUEUE_COMMAND)
        except (OSError, RuntimeError, ValueError) as error:
            reason = str(error).rpartition("stderr:")[2].strip() or type(error).__name__
            self._last_refusal = time.monotonic()
            self._last_failure = f"{handle.submit_command}: {reason}"
        else:
            self._jobs.append(_BatchJob(handle, prefix))

    def _remove(self, job: _BatchJob) -> None:
        """Forget a job, and cancel it in the background."""
        self._jobs.remove(job)
        self._start_command(self._cancel(job))

    async def _cancel(self, job: _BatchJob) -> None:
        """Ask the queue to cancel a job. A failure or a timeout is ignored."""
        with contextlib.suppress(OSError):
            await asyncio.wait_for(job.handle.close(), waits.QUEUE_COMMAND)

    def _start_command(self, coroutine: Any) -> asyncio.Task[None]:
        """Run a call to the queue in the background, where `stop` can wait for it."""
        task = asyncio.create_task(coroutine)
        self._commands.add(task)
        task.add_done_callback(self._commands.discard)
        return task


@contextlib.contextmanager
def start(profile: Jobqueue) -> Iterator[Endpoint]:
    """Start a scheduler and submit the first jobs, and cancel all jobs on exit."""
    cluster, processes, cores = _start_scheduler(profile)
    manager = _JobManager(cluster, profile, processes, cores)
    try:
        cluster.sync(manager.start)
        yield Endpoint(cluster, monitor=manager.monitor)
    finally:
        with contextlib.suppress(TimeoutError):
            cluster.sync(manager.stop, callback_timeout=waits.CLUSTER_CLOSE)
        close_quietly(cluster, waits.CLUSTER_CLOSE)


def job_script(profile: Jobqueue) -> str:
    """Return the script of a job as `start` would submit it, but for a scheduler on loopback."""
    options = {name: value for name, value in profile.options.items() if name != "interface"}
    options["scheduler_options"] = {"port": 0, "dashboard_address": LOOPBACK}
    cluster, *_ = _start_scheduler(
        profile.model_copy(update={"listen": "127.0.0.1", "options": options})
    )
    try:
        return str(cluster.job_script())
    finally:
        close_quietly(cluster, waits.CLUSTER_CLOSE)


def _start_scheduler(profile: Jobqueue) -> tuple[Any, int, int]:
    """Return dask-jobqueue's cluster, which has no jobs yet, and a job's processes and cores.

    Unless the profile or Dask's configuration says otherwise, a job has a worker for each core.
    """
    module = import_extra("dask_jobqueue", "jobqueue")
    options = {name: value for name, value in profile.options.items() if name != "n_workers"}
    configured = dask.config.get(f"jobqueue.{options.get('config_name') or profile.type}", {})
    cores = options.get("cores") or configured.get("cores") or 1
    processes = options.get("processes") or min(configured.get("processes") or cores, cores)
    if processes > cores:
        warnings.warn(
            f"a job of {plural(cores, 'core')} has {processes} processes, whose runs will slow "
            "each other down; set cores",
            stacklevel=1,
        )
    options["cores"], options["processes"] = cores, processes
    options["scheduler_options"] = (
        {"dashboard_address": LOOPBACK}
        | dask.config.get("scheduler-options", {}, config=configured)
        | {"host": profile.listen, "interface": None}
        | options.get("scheduler_options", {})
    )
    cluster = getattr(module, f"{JOBQUEUES[profile.type]}Cluster")(**options)
    return cluster, processes, cores
