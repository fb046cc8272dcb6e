"""Keeps the cluster fed with batches, and hands what comes back to the recorder."""

import asyncio
import itertools
import math
import pickle
import queue
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distributed import Future, KilledWorker

from sweep._common.columns import RunMetrics
from sweep._common.errors import InputError, SweepError
from sweep._engine.client.books import NO_WORKER, Books
from sweep._engine.client.crew import SILENT_SECONDS, Crew
from sweep._engine.client.demand import Demand
from sweep._engine.client.link import soon, vanished
from sweep._engine.client.shipment import remote_task
from sweep._engine.clusters.cluster import Cluster, Work
from sweep._engine.messages import Batch, Outcome

_TASKS_PER_THREAD = 2  # the second hides the round trip after the first
_ATTEMPTS = 3  # of a run that is ended from outside
_REVIEW_SECONDS = 0.25


@dataclass(eq=False)
class _Flight:
    future: Future
    runs: list[int]
    allowed: set[str]  # the workers that may take it; empty for any
    on_trial: bool
    is_stranded: bool = False  # its runs have gone out again, but it may still answer first
    finished: float = math.inf


class Dispatcher:
    def __init__(self, cluster: Cluster, crew: Crew, name: str, books: Books) -> None:
        self._cluster, self._client, self._crew, self._name = cluster, cluster.client, crew, name
        self._agenda, self._recorder, self._progress = books.agenda, books.recorder, books.progress
        self._books = books
        self._task, self._demand = remote_task(), Demand(cluster.client, name)
        self._arrivals: queue.SimpleQueue[tuple[_Flight, Any]] = queue.SimpleQueue()
        self._flights: set[_Flight] = set()
        self._suspects: deque[list[int]] = deque()  # of having killed a worker
        self._strikes: Counter[int] = Counter()
        self._numbers = itertools.count()
        self._reviewed, self._note = -math.inf, ""

    def run(self, interrupted: Callable[[], bool], *, fail_fast: bool) -> None:
        try:
            while (
                self._agenda.left and not interrupted() and not (fail_fast and self._books.failure)
            ):
                if time.monotonic() - self._reviewed > _REVIEW_SECONDS:
                    self._review()
                self._submit()
                self._collect(0.1)
                self._recorder.flush_if_due()
                self._progress.show(self._agenda, self._crew.threads, self._note)
            while not self._arrivals.empty():
                self._collect(0)
        finally:
            try:
                self._recorder.flush()
            finally:
                for flight in self._flights:
                    flight.future.release()
                self._demand.show(0, 0)
        if fail_fast and self._books.failure:
            raise SweepError(f"stopped at the first failure: {self._books.failure}")

    def _review(self) -> None:
        crew, agenda = self._crew, self._agenda
        crew.update()
        for reply in crew.early_replies():
            self._accept(reply)
        self._rescue()
        self._ready, self._threads = set(crew.ready), crew.threads
        self._is_whole = self._ready == crew.present
        if self._demand.is_due:
            work = Work(agenda.seconds_left, agenda.batches_left, self._books.gains)
            self._note = self._cluster.tend(work)
            waiting = work.batches - len(self._flights) if self._cluster.may_adapt else 0
            self._through_client(self._demand.show, waiting, self._threads)
        self._reviewed = time.monotonic()

    def _rescue(self) -> None:
        """The runs of batches that may never come back."""
        crew = self._crew
        present, is_late = crew.present, time.monotonic() - SILENT_SECONDS
        for flight in list(self._flights):
            worker = crew.stuck.get(flight.future.key)
            if not self._agenda.open[flight.runs].any():
                self._forget(flight)
            elif flight.allowed and not flight.allowed & present:
                # Dask would wait for those workers, and count no further deaths.
                self._forget(flight)
                self._strikes.update(flight.runs[:1])
                is_suspect = self._strikes[flight.runs[0]] >= _ATTEMPTS
                self._suspect(flight) if is_suspect else self._give_back(flight)
            elif worker and not crew.may_be_working(worker):
                self._forget(flight)
                self._give_back(flight)
            elif worker or (flight.finished < is_late and crew.has_silent):
                self._give_back(flight)

    def _forget(self, flight: _Flight) -> None:
        self._flights.remove(flight)
        flight.future.release()

    def _give_back(self, flight: _Flight) -> None:
        if not flight.is_stranded:
            flight.is_stranded = True
            self._agenda.give_back(flight.runs)

    def _submit(self) -> None:
        if not self._ready and not self._is_whole:
            return
        flying = [flight for flight in self._flights if not flight.is_stranded]
        if self._suspects or any(flight.on_trial for flight in flying):
            if not flying and (runs := self._open(self._suspects.popleft())):
                self._send(self._agenda.batch(runs), on_trial=True)
            return
        threads = max(self._threads, 1)  # waiting tasks also tell an adaptive cluster to start
        for _ in range(_TASKS_PER_THREAD * threads - len(flying)):
            if (batch := self._agenda.take(threads)) is None:
                break
            self._send(batch, on_trial=False)

    def _open(self, runs: list[int]) -> list[int]:
        return [run for run in runs if self._agenda.open[run]]

    def _through_client(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return call(*arguments, **options)
        except Exception:
            if self._client.status == "running":
                raise
            raise vanished() from None

    def _send(self, batch: Batch, *, on_trial: bool) -> None:
        allowed = set() if self._is_whole else self._ready
        future = self._through_client(
            self._client.submit,
            self._task,
            self._name,
            pickle.dumps(batch),
            key=(self._name, next(self._numbers)),
            workers=sorted(allowed) or None,
            fifo_timeout="0ms",
        )
        self._flights.add(flight := _Flight(future, batch.runs, allowed, on_trial))
        soon(self._client, self._await, flight)

    async def _await(self, flight: _Flight) -> None:
        future, reply = flight.future, None
        try:
            error = await future.exception()
            if future.status == "error":
                reply = error
            elif future.status == "finished":
                # The client's own `gather` pools requests, so one frozen worker would hold up all.
                flight.finished = time.monotonic()
                reply = (await self._client.scheduler.gather(keys=[future.key]))["data"][future.key]
        except (Exception, asyncio.CancelledError):  # its worker or the scheduler has gone
            reply = None
        self._arrivals.put((flight, reply))

    def _collect(self, patience: float) -> None:
        try:
            flight, reply = self._arrivals.get(timeout=patience)
        except queue.Empty:
            return
        if isinstance(reply, dict):
            self._accept(reply)
        if flight not in self._flights:
            return
        self._forget(flight)
        if isinstance(reply, KilledWorker):
            self._suspect(flight)
        elif isinstance(reply, BaseException):
            raise SweepError(f"a worker cannot carry out runs: {type(reply).__name__}: {reply}")
        else:
            self._give_back(flight)

    def _suspect(self, flight: _Flight) -> None:
        """Dask blames every task on a dead worker. A run is blamed once it has died alone."""
        runs = [] if flight.is_stranded else self._open(flight.runs)
        if len(runs) > 1 or not flight.on_trial:
            middle = len(runs) // 2
            self._suspects.extend(half for half in (runs[:middle], runs[middle:]) if half)
        elif runs:
            message = "it killed every Dask worker that it was given to"
            outcome = Outcome(runs[0], "lost", message, "", RunMetrics(), 0.0, {}, {})
            self._books.enter([outcome], NO_WORKER)

    def _accept(self, reply: dict[str, Any]) -> None:
        if "broken" in reply:
            raise InputError(
                f"the worker {reply['worker']} cannot load the study's code: {reply['broken']}. "
                "Install what it imports on every worker."
            )
        outcomes = map(pickle.loads, reply.get("outcomes", ()))
        self._books.enter(filter(self._is_final, outcomes), reply.get("origin", NO_WORKER))

    def _is_final(self, outcome: Outcome) -> bool:
        if outcome.is_from_outside:
            self._strikes[outcome.run] += 1
        elif outcome.has_reached_limit:
            self._reviewed = -math.inf  # batches that it prunes are withdrawn at once
        return not outcome.is_from_outside or self._strikes[outcome.run] >= _ATTEMPTS
