"""Keeps the cluster fed with batches, and hands what comes back to the recorder."""

import asyncio
import concurrent.futures
import contextlib
import itertools
import math
import pickle
import queue
import time
from collections import deque
from collections.abc import Callable, Coroutine
from typing import Any

from distributed import Client, Future, KilledWorker

from sweep._columns import FAILED
from sweep._engine.client.agenda import Agenda
from sweep._engine.client.progress import Progress
from sweep._engine.client.recorder import Recorder
from sweep._engine.client.shipment import Shipment, remote
from sweep._engine.messages import Batch, Measures, Outcome
from sweep._errors import InputError, SweepError

_SILENCE_SECONDS = 30.0
_TASKS_PER_THREAD = 2  # the second hides the round trip after the first


class Dispatcher:
    def __init__(
        self, client: Client, shipment: Shipment, agenda: Agenda, recorder: Recorder,
        progress: Progress, fail_fast: bool,
    ) -> None:  # fmt: skip
        self._client, self._shipment, self._agenda = client, shipment, agenda
        self._recorder, self._progress, self._fail_fast = recorder, progress, fail_fast
        self._task = remote("run_batch")
        self._arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._flying: dict[Future, list[int]] = {}
        self._suspects: deque[list[int]] = deque()  # of having killed a worker
        self._on_trial: Future | None = None
        self._numbers = itertools.count()
        self._threads = 0
        self._ping: Any = None
        self._pinged = -math.inf
        self._failure = ""

    def run(self, interrupted: Callable[[], bool]) -> None:
        client, name = self._client, self._shipment.name
        client.subscribe_topic(name, lambda event: self._arrivals.put((None, event[1])))
        try:
            while self._agenda.left and not interrupted() and not self._failure:
                self._watch_scheduler()
                self._submit()
                self._collect(0.1)
                self._recorder.flush_if_due()
                self._progress.show(self._agenda, self._threads)
            while not self._arrivals.empty():
                self._collect(0)
        finally:
            try:
                self._recorder.flush()
            finally:
                self._withdraw()
        if self._failure:
            raise SweepError(f"stopped at the first failure: {self._failure}")

    def _withdraw(self) -> None:
        async def release() -> None:
            await self._client.run(remote("release"), self._shipment.name, on_error="ignore")

        for future in self._flying:
            future.release()
        if self._client.status == "running":
            with contextlib.suppress(Exception):  # workers also tidy up by themselves
                self._client.unsubscribe_topic(self._shipment.name)
                self._soon(release()).result(3)

    def _soon(self, work: Coroutine[Any, Any, Any]) -> "concurrent.futures.Future[Any]":
        """Run on the client's own loop, so that a frozen scheduler cannot block us."""
        loop: Any = self._client.loop
        return asyncio.run_coroutine_threadsafe(work, loop.asyncio_loop)

    def _vanished(self) -> SweepError:
        return SweepError(
            "the scheduler has stopped answering. The results so far are in the store, and the "
            "same command carries on from them."
        )

    async def _count_threads(self) -> int:
        return int(sum((await self._client.scheduler.ncores()).values()))

    def _watch_scheduler(self) -> None:
        client, waited = self._client, time.monotonic() - self._pinged
        if client.status != "running":
            raise self._vanished()
        if self._ping is None and waited > 0.5:
            self._pinged = time.monotonic()
            self._ping = self._soon(self._count_threads())
        elif self._ping is not None and self._ping.done():
            if self._ping.exception() is None:
                self._threads = self._ping.result()
            self._ping = None
        elif self._ping is not None and waited > _SILENCE_SECONDS:
            # If it was this process that slept, the answer is about to come.
            with contextlib.suppress(Exception):
                self._ping.result(3)
            if not self._ping.done():
                raise self._vanished()

    def _submit(self) -> None:
        if self._suspects or self._on_trial:
            if not self._flying and self._suspects:
                runs = [run for run in self._suspects.popleft() if self._agenda.open[run]]
                self._on_trial = self._send(self._agenda.batch(runs)) if runs else None
            return
        threads = max(self._threads, 1)  # waiting tasks also tell an adaptive cluster to grow
        while len(self._flying) < _TASKS_PER_THREAD * threads:
            if (batch := self._agenda.take(threads)) is None:
                break
            self._send(batch)

    def _send(self, batch: Batch) -> Future:
        name = self._shipment.name
        try:
            future = self._client.submit(
                self._task, name, pickle.dumps(batch), fifo_timeout="0ms",
                key=(name, next(self._numbers)),
            )  # fmt: skip
        except Exception:
            if self._client.status == "running":
                raise
            raise self._vanished() from None
        self._flying[future] = batch.runs
        self._soon(self._await(future))
        return future

    async def _await(self, future: Future) -> None:
        try:
            reply = await future
        except (Exception, asyncio.CancelledError) as error:
            reply = error
        self._arrivals.put((future, reply))

    def _collect(self, patience: float) -> None:
        try:
            future, reply = self._arrivals.get(timeout=patience)
        except queue.Empty:
            return None
        if future is None:
            return self._accept(reply)
        runs, failed = self._flying.pop(future), future.status == "error"
        alone, self._on_trial = future is self._on_trial, None
        future.release()
        if isinstance(reply, KilledWorker):
            return self._suspect(runs, alone)
        if failed:
            raise SweepError(f"a worker cannot carry out runs: {type(reply).__name__}: {reply}")
        if isinstance(reply, dict):  # else its worker or the scheduler has gone
            self._accept(reply)
        return self._agenda.give_back(runs)

    def _suspect(self, runs: list[int], alone: bool) -> None:
        """Dask blames every task on a dead worker. A run is blamed once it has died alone."""
        runs = [run for run in runs if self._agenda.open[run]]
        if len(runs) > 1 or not alone:
            middle = len(runs) // 2
            self._suspects.extend(half for half in (runs[:middle], runs[middle:]) if half)
        elif runs:
            message = "it killed every Dask worker that it was given to"
            outcome = Outcome(runs[0], "lost", message, "", Measures(), 0.0, {}, {})
            self._record(outcome, {"machine": ""}, {})

    def _accept(self, reply: dict[str, Any]) -> None:
        if reply.get("uninstalled"):
            self._shipment.install(self._client, [reply["worker"]])
        elif "broken" in reply:
            raise InputError(
                f"the worker {reply['worker']} cannot load the study's code: {reply['broken']}. "
                "Install what it imports on every worker."
            )
        origins: dict[int, int] = {}
        for pickled in reply.get("outcomes", ()):
            self._record(pickle.loads(pickled), reply["origin"], origins)

    def _record(self, outcome: Outcome, worker: dict[str, Any], origins: dict[int, int]) -> None:
        if not self._agenda.open[outcome.run]:
            return  # Dask runs a task at least once, and early outcomes come twice
        solver = self._agenda.solver_of(outcome.run)
        if solver not in origins:
            origins[solver] = self._recorder.origin(solver, worker)
        outcome = self._recorder.add(outcome, solver, origins[solver])
        self._agenda.finish(outcome, solver)
        self._progress.count(outcome, solver)
        if self._fail_fast and outcome.status in FAILED and not self._failure:
            self._failure = self._progress.describe(outcome, solver)
