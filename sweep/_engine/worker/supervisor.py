"""Drives one runner process from a worker's thread, and holds it to its limits."""

import bisect
import math
import os
import pickle
import select
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from multiprocessing.connection import Connection
from typing import Any

import psutil

from sweep._common.columns import RunMetrics
from sweep._engine.messages import ANNOUNCE_SECONDS, SOLVING, Batch, Outcome, Setup
from sweep._engine.usage import Family
from sweep._engine.worker.printed import Printed

_TICK, _FAMILY_TICK = 0.05, 0.01  # child processes keep no peak for us, so they are watched closely
_MAPPED_BYTES = 2**23  # a smaller change in mapped files is taken for the pages of libraries
_LOOKING_SHARE = 0.05  # of the time, at most, goes to reading the memory of processes
_STARTING_SECONDS, _COMPILING_SECONDS = 600.0, 1800.0
_NAP, _PLENTY = 0.005, 2**15  # after fewer bytes of output than this, more may gather for a while
_THREADS = ("OMP", "MKL", "OPENBLAS", "NUMBA")
_START = (
    "import sys; sys.path[:] = sys.argv[3:]; from sweep._engine.child.process import serve; "
    "serve(int(sys.argv[1]), int(sys.argv[2]))"
)
# A child is killed when the thread that started it ends, as Dask's do once a task has seceded.
_PARENT = ThreadPoolExecutor(1, "proxsweep-parent")


class BrokenJobError(Exception):
    """The job's functions cannot be loaded here."""


class _StoppedError(Exception):
    """Its arguments are a run's status, its message, and the limit that it has reached."""


class Supervisor:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        ours, theirs = socket.socketpair()
        paths = [os.path.abspath(path) for path in sys.path]
        environment = {f"{name}_NUM_THREADS": "1" for name in _THREADS} | dict(os.environ)
        # Dask sets this to save memory. Every large array would then cost page faults, and time.
        environment.pop("MALLOC_TRIM_THRESHOLD_", None)
        for end in ours, theirs:
            end.setblocking(True)  # other code on this worker may have set a default timeout
        self._printed = Printed()
        with theirs, open(self._printed.theirs, "wb") as output:
            self._child = _PARENT.submit(
                subprocess.Popen,
                [sys.executable, "-uBc", _START, str(theirs.fileno()), str(os.getpid()), *paths],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[theirs.fileno()],
                env=environment,
                start_new_session=True,
            ).result()
        self._connection = Connection(ours.detach())
        self._poll, self._either = select.poll(), select.poll()
        self._poll.register(self._connection, select.POLLIN)
        self._either.register(self._connection, select.POLLIN)
        self._either.register(self._printed.descriptor, select.POLLIN)
        self._last_log, self._napping = "", False
        self._family = Family(self._child.pid)
        self._looked = self._next_weighing = self._last_weighing_took = 0.0
        self._patience = _TICK
        self._await_run()
        self.versions: dict[str, str] = {}

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    @property
    def _was_told_to_stop(self) -> bool:
        return self._child.returncode in (-signal.SIGTERM, -signal.SIGHUP)

    def close(self) -> None:
        if not self._connection.closed:
            self._connection.close()
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._child.pid, signal.SIGKILL)
            self._child.wait()
            self._last_log = self._printed.take()
            self._printed.close()
            shutil.rmtree(self._setup.scratch / str(self._child.pid), ignore_errors=True)

    def run(self, batch: Batch, outcomes: list[bytes], tick: Callable[[], None]) -> None:
        """Append outcomes for a leading part of the batch, calling `tick` all the while."""
        if not self.versions and not self._load(tick):
            return
        self._await_run()
        self._printed.begin(lambda index: self._name(batch.runs[min(index, len(batch.runs) - 1)]))
        try:
            self._send(batch)
            while (message := self._receive(tick))[0] != "done":
                outcomes.append(self._completed(*message[1:]))
                self._await_run()
        except _StoppedError as stop:
            self.close()
            metrics = RunMetrics()
            if self._phase in SOLVING:  # the peak would be a mere sample, so it stays unknown
                seconds = time.monotonic() - self._since
                metrics = RunMetrics(seconds, repeats=1, started=time.time() - seconds)
            if len(outcomes) < len(batch.runs):
                run, (status, why, limit) = batch.runs[len(outcomes)], stop.args
                metrics, more = (
                    metrics._replace(log=self._last_log),
                    (self._was_told_to_stop, limit),
                )
                outcomes.append(
                    pickle.dumps(Outcome(run, status, why, "", metrics, 0, {}, {}, *more))
                )

    @cached_property
    def _namings(self) -> Any:
        return pickle.loads(self._setup.names)

    def _name(self, run: int) -> str:
        starts, namings = self._namings
        index = bisect.bisect(starts, run) - 1
        return str(namings[index].name(run - starts[index]))

    def _await_run(self) -> None:
        self._family_peak = self._sampled_peak = 0.0
        self._least_mapped, self._most_mapped = math.inf, 0
        self._enter("waiting", 0.0)

    @property
    def _maps_files(self) -> bool:
        """Whether the run has mapped or unmapped files, so that its own peak is inexact."""
        return self._most_mapped - self._least_mapped > _MAPPED_BYTES

    def _completed(self, pickled: bytes, mapped: int) -> bytes:
        """Add what is seen from here to an outcome: its output, and the samples of its memory."""
        # The run's own peak then counts a file that it has mapped and closed again.
        has_unmapped = self._most_mapped - mapped > _MAPPED_BYTES
        sampled = self._sampled_peak if self._maps_files else self._family_peak
        if not (log := self._printed.take()) and not sampled and not has_unmapped:
            return pickled
        outcome: Outcome = pickle.loads(pickled)
        peak = outcome.metrics.peak_memory
        if has_unmapped:
            peak = self._sampled_peak
        elif sampled:
            peak = max(sampled, peak)
        metrics = outcome.metrics._replace(peak_memory=peak, log=log)
        return pickle.dumps(outcome._replace(metrics=metrics))

    def _load(self, tick: Callable[[], None]) -> bool:
        self._enter("starting", 0.0)
        try:
            self._send(self._setup[:4])
            kind, content = self._receive(tick)
        except _StoppedError as stop:
            if self._was_told_to_stop:
                return False
            self.close()
            kind, content = "broken", f"{stop.args[1]}\n{self._last_log}".strip()
        if kind == "broken":
            raise BrokenJobError(content)
        self.versions = content
        self._printed.take()
        return True

    def _send(self, message: object) -> None:
        with suppress(OSError):  # `_receive` will find out how it died
            self._connection.send(message)

    def _enter(self, phase: str, used: float, level: float = math.nan) -> None:
        timeout = self._setup.timeout
        self._phase, self._since, self._level = phase, time.monotonic() - used, level
        if phase == "solving":
            self._allowed = timeout + ANNOUNCE_SECONDS
        elif phase == "cooperating":  # room to finish its step and to report its best answer
            self._allowed = 1.25 * timeout + 1
        elif phase in ("compiling", "warming up"):
            self._allowed = max(_COMPILING_SECONDS, self._setup.setup_timeout)
        else:
            self._allowed = _STARTING_SECONDS if phase == "starting" else self._setup.setup_timeout

    def _receive(self, tick: Callable[[], None]) -> Any:
        while True:
            ready = self._wait()
            if (now := time.monotonic()) - self._looked > _TICK:
                self._looked = now
                tick()
            if not ready:
                self._enforce_limits(now)
            else:
                try:
                    message = self._connection.recv()
                except (EOFError, OSError):
                    raise self._death() from None
                if message[0] != "phase":
                    return message
                self._enter(*message[1:])

    def _wait(self) -> bool:
        """Whether there is a message. Waking for each line printed would slow the run down."""
        if self._napping:
            self._napping = False
            return bool(self._poll.poll(1000 * _NAP))
        events = dict(self._either.poll(1000 * self._patience))
        if not (ready := self._connection.fileno() in events):
            self._napping = self._printed.read() < _PLENTY and bool(events)
        return ready

    def _enforce_limits(self, now: float) -> None:
        if self._poll.poll(0):
            return
        if not self.alive:  # a process of its own may still hold the connection open
            raise self._death()
        if now - self._since > self._allowed:
            if self._phase in SOLVING:
                raise _StoppedError(
                    "timeout", f"stopped at the limit of {self._setup.timeout:g} s", ""
                )
            raise _StoppedError(
                "error", f"{self._phase} took over {self._allowed:g} s; see setup_timeout", "time"
            )
        if now >= self._next_weighing:
            before = time.thread_time()
            with suppress(psutil.Error):
                self._weigh()
            # CPU time, and the lesser of two: a look that was held up must not stop the next ones.
            took = time.thread_time() - before
            self._next_weighing = now + min(took, self._last_weighing_took) / _LOOKING_SHARE
            self._last_weighing_took = took

    def _weigh(self) -> None:
        own, added = self._family.memory()
        mapped = self._family.mapped()
        if not math.isnan(self._level) and not self._poll.poll(0):  # still in the measured call
            self._least_mapped = min(self._least_mapped, mapped)
            self._most_mapped = max(self._most_mapped, mapped)
            self._sampled_peak = max(self._sampled_peak, own + added - self._level)
            if added:
                self._family_peak = max(self._family_peak, own + added - self._level)
        self._patience = _FAMILY_TICK if added or self._maps_files else _TICK
        if own + added > self._setup.memory:
            raise _StoppedError(
                "lost",
                f"out of memory: it used {(own + added) / 1e9:.2f} GB"
                f"{' with its child processes' * bool(added)}, and a run may use "
                f"{self._setup.memory / 1e9:.2f} GB",
                "memory",
            )

    def _death(self) -> _StoppedError:
        with suppress(subprocess.TimeoutExpired):
            self._child.wait(2)
        self.close()
        code = self._child.returncode
        how = f"exited with code {code}"
        if code < 0:
            how = f"was ended by signal {-code} ({signal.strsignal(-code)})"
            how += ", perhaps for lack of memory" if code == -signal.SIGKILL else ""
            how += ", perhaps at a job's walltime" if self._was_told_to_stop else ""
        return _StoppedError("lost", f"its process {how}", "")
