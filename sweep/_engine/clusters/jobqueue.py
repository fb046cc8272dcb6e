"""Batch jobs, which are replaced as they end and follow the work that is left.

dask-jobqueue writes, submits and cancels them. It never learns that one has ended.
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
from sweep._common.text import format_duration, plural
from sweep._engine.clusters.cluster import CLOSING_SECONDS, LOOPBACK, Started, Work, close, extra
from sweep._engine.clusters.profiles import JOBQUEUES, Jobqueue

_FRUITLESS_ROUNDS = 3  # every job may end this often with no run finished
_COMMAND_SECONDS = 60.0
_ASKING_SECONDS = 5.0  # between questions to the queue, at first
_ASKING_SHARE, _RAREST_ASKING = 0.1, 60.0  # of the time for which a job has been waiting
_REFUSED_SECONDS = 10.0
_IDLE_SECONDS = 10.0
_SLURM_ENDINGS = {"BOOT_FAIL", "CANCELLED", "COMPLETED", "DEADLINE", "FAILED", "NODE_FAIL"}
_SLURM_ENDINGS |= {"OUT_OF_MEMORY", "PREEMPTED", "TIMEOUT"}


@dataclass(eq=False)
class _Job:
    handle: Any
    prefix: str  # of the names of its workers
    submitted: float = field(default_factory=time.monotonic)
    manned: float | None = None  # when it last had workers
    came: float = math.inf  # when it first had any
    busy: float = 0.0  # that time, or when they last had tasks
    state: str = ""  # as the queue last listed it
    workers: list[str] = field(default_factory=list)

    def has_ended(self, patience: float) -> bool:
        """A nanny takes a while to replace a worker."""
        is_gone = self.manned is not None and time.monotonic() - self.manned > patience
        return not self.workers and (is_gone or self.state in (*_SLURM_ENDINGS, "GONE"))

    @property
    def fate(self) -> str:
        state = f" as {self.state}" if self.state in _SLURM_ENDINGS else ""
        if self.manned is None:
            return f"job {self.handle.job_id} ended{state} before a worker of it came; see its log"
        lifetime = format_duration(self.manned - self.submitted)
        return (
            f"job {self.handle.job_id} ended{state} {lifetime} after "
            "it was submitted; a run may need a longer walltime, or more memory"
        )


def _slurm_states(listing: str) -> dict[str, str]:
    """Return each job's state from squeue's lines. An array has ended once all its tasks have."""
    states: dict[str, str] = {}
    for line in listing.splitlines():
        task, _, state = line.partition(" ")
        job = task.partition("_")[0]
        if job not in states or states[job] in _SLURM_ENDINGS:
            states[job] = state
    return states


class _Keeper:
    """Lives on the loop of the cluster, whose scheduler is in this process."""

    def __init__(self, cluster: Any, profile: Jobqueue, processes: int, cores: int) -> None:
        self._cluster, self._profile, self._cores = cluster, profile, cores
        self._least, self._most = profile.job_range(processes)
        self._jobs: list[_Job] = []
        self._numbers = itertools.count()
        self._chores: set[asyncio.Task[None]] = set()
        self._work = Work(None, 1, 0)
        self._fruitless = self._widest = 0
        self._asked = self._refused = -math.inf
        self._patience = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        self._horizon = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        self._reason = self._remark = ""
        self._keeping: asyncio.Task[None] | None = None

    async def start(self) -> None:
        self._keeping = asyncio.current_task()  # so that a stop ends this too
        await self._submit(self._wanted())
        if not self._jobs:
            raise InputError(
                f"{self._profile.type} took no job; check the profile's options. {self._reason}"
            )
        self._keeping = asyncio.create_task(self._keep())

    async def stop(self) -> None:
        if self._keeping:
            self._keeping.cancel()
        if self._chores:  # a job that is just being submitted must be cancelled too
            await asyncio.wait(self._chores, timeout=CLOSING_SECONDS / 2)
        await asyncio.gather(*map(self._cancel, self._jobs))

    def tend(self, work: Work) -> str:
        if work.gains > self._work.gains:
            self._fruitless = self._widest = 0
        self._work = work
        if self._keeping and self._keeping.done():
            self._keeping.result()
        return self._remark

    def _wanted(self) -> int:
        seconds, batches, _ = self._work
        threads = batches if seconds is None else min(batches, seconds / self._horizon)
        if seconds is None:  # the runs may all be short, until the first ones prove long
            long = sum(job.busy - job.came > _IDLE_SECONDS for job in self._jobs)
            threads = min(threads, self._cores * max(2 * long, len(self._jobs)))
        return min(max(math.ceil(threads / self._cores), self._least, 1), self._most)

    async def _keep(self) -> None:
        while True:
            await asyncio.sleep(0.5)
            self._watch_workers()
            await self._ask_queue()
            for job in [job for job in self._jobs if job.has_ended(self._patience)]:
                self._fruitless, self._reason = self._fruitless + 1, job.fate
                self._dismiss(job)
            self._widest = max(self._widest, len(self._jobs))
            if self._fruitless < _FRUITLESS_ROUNDS * max(self._widest, 1):
                await self._resize()
            elif not self._jobs:
                raise SweepError(
                    f"{plural(self._fruitless, 'job')} in a row ended with no run finished. The "
                    f"last: {self._reason}. The results so far are in the store."
                )
            queued = sum(job.manned is None for job in self._jobs)
            self._remark = f"{plural(queued, 'job')} in the queue" if queued else ""

    def _watch_workers(self) -> None:
        now, workers = time.monotonic(), list(self._cluster.scheduler.workers.values())
        for job in self._jobs:
            own = [w for w in workers if f"{w.name}-".startswith(f"{job.prefix}-")]
            job.workers = [worker.address for worker in own]
            if own and (job.manned is None or any(worker.processing for worker in own)):
                job.came, job.busy = min(job.came, now), now
            job.manned = now if own else job.manned

    async def _ask_queue(self) -> None:
        """Only so is a job known to have ended before its workers came."""
        now, unmanned = time.monotonic(), [job for job in self._jobs if not job.workers]
        if self._profile.type != "slurm" or not unmanned:
            return
        waited = now - max(job.manned or job.submitted for job in unmanned)
        if now - self._asked < min(max(_ASKING_SHARE * waited, _ASKING_SECONDS), _RAREST_ASKING):
            return
        numbers = ",".join(job.handle.job_id for job in unmanned)
        command = "squeue", "--noheader", "--states=all", "--format=%i %T", f"--jobs={numbers}"
        self._asked = now
        self._chore(self._read_states(command, unmanned))

    async def _read_states(self, command: tuple[str, ...], jobs: list[_Job]) -> None:
        with contextlib.suppress(OSError, TimeoutError):
            pipe = asyncio.subprocess.PIPE
            process = await asyncio.create_subprocess_exec(*command, stdout=pipe, stderr=pipe)
            try:
                out, errors = await asyncio.wait_for(process.communicate(), _ASKING_SECONDS)
            finally:
                if process.returncode is None:
                    process.kill()
            if not process.returncode or b"Invalid job id" in errors:
                states = _slurm_states(out.decode())
                for job in jobs:  # one that was never listed may be on another cluster
                    job.state = states.get(job.handle.job_id, job.state and "GONE")

    async def _resize(self) -> None:
        now, wanted = time.monotonic(), self._wanted()
        if len(self._jobs) < wanted and now - self._refused > _REFUSED_SECONDS:
            await self._submit(wanted - len(self._jobs))
            self._fruitless += not self._jobs
        queued = [job for job in reversed(self._jobs) if job.manned is None]
        idle = [job for job in self._jobs if job.workers and now - job.busy > _IDLE_SECONDS]
        for job in [*queued, *idle][: max(len(self._jobs) - wanted, 0)]:
            self._dismiss(job)

    async def _submit(self, count: int) -> None:
        await asyncio.wait([self._chore(self._submit_one()) for _ in range(count)])

    async def _submit_one(self) -> None:
        cluster, prefix = self._cluster, f"proxsweep-{next(self._numbers)}"
        # The user's name may hold a variable of the job's shell, such as an array's index.
        name = f"{prefix}-{own}" if (own := self._profile.options.get("name")) else prefix
        address = cluster.scheduler.contact_address or cluster.scheduler.address
        handle = cluster.job_cls(address, **cluster.new_spec["options"] | {"name": name})
        try:
            await asyncio.wait_for(handle.start(), _COMMAND_SECONDS)
        except (OSError, RuntimeError, ValueError) as error:
            said = str(error).rpartition("stderr:")[2].strip() or type(error).__name__
            self._refused, self._reason = time.monotonic(), f"{handle.submit_command}: {said}"
        else:
            self._jobs.append(_Job(handle, prefix))

    def _dismiss(self, job: _Job) -> None:
        self._jobs.remove(job)
        self._chore(self._cancel(job))

    async def _cancel(self, job: _Job) -> None:
        with contextlib.suppress(OSError):
            await asyncio.wait_for(job.handle.close(), _COMMAND_SECONDS)

    def _chore(self, work: Any) -> "asyncio.Task[None]":
        self._chores.add(task := asyncio.create_task(work))
        task.add_done_callback(self._chores.discard)
        return task


@contextlib.contextmanager
def started(profile: Jobqueue) -> Iterator[Started]:
    factory = getattr(extra("dask_jobqueue", "jobqueue"), f"{JOBQUEUES[profile.type]}Cluster")
    options = {name: value for name, value in profile.options.items() if name != "n_workers"}
    configured = dask.config.get(f"jobqueue.{options.get('config_name') or profile.type}", {})
    cores = options["cores"] = options.get("cores") or configured.get("cores") or 1
    processes = options.get("processes") or min(configured.get("processes") or cores, cores)
    options["processes"] = processes
    if processes > cores:
        warnings.warn(
            f"a job of {plural(cores, 'core')} has {processes} processes, whose runs will slow "
            "each other down; set cores",
            stacklevel=1,
        )
    options["scheduler_options"] = (
        {"dashboard_address": LOOPBACK}
        | dask.config.get("scheduler-options", {}, config=configured)
        | {"host": profile.listen, "interface": None}
        | options.get("scheduler_options", {})
    )
    cluster = factory(**options)
    keeper = _Keeper(cluster, profile, processes, cores)
    try:
        cluster.sync(keeper.start)
        yield Started(cluster, tend=keeper.tend)
    finally:
        with contextlib.suppress(TimeoutError):
            cluster.sync(keeper.stop, callback_timeout=CLOSING_SECONDS)
        close(cluster)
