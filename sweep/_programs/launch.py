"""Starts programs so that their time, CPU time and peak memory are their own.

Linux gives a process's peak memory (`ru_maxrss`) to its parent when it ends. But that figure begins
at the size of the process that it was forked from, which for Python is a hundred megabytes. So a
program is forked from a small process instead, as under /usr/bin/time:

1. We start /bin/sh with a fixed script. The program's arguments pass through it unread.
2. It forks a subshell, which writes its process id to us, kills its parent, and waits.
3. We are a "child subreaper" (see prctl(2)) just then, so the subshell becomes our child.
4. We start the clock and let it go on, and it replaces itself with the program.

The program is then an ordinary child, with the process id, signals and exit code that a caller of
`subprocess` expects. Where this cannot be done, it is started as usual and has no peak memory.
"""

import ctypes
import inspect
import math
import os
import re
import select
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

_PR_SET_CHILD_SUBREAPER = 36
_SCRIPT = """
(
    {
        read -r _pid _rest </proc/self/stat
        echo "$_pid" >"$1"
        kill -9 $$
        read _rest
    } <"$2" && shift 2 && exec "$@"
)
exit 126
"""
# With any of these, a program would not be the same after a fork from the shell.
_UNSUPPORTED = "executable", "preexec_fn", "user", "group", "extra_groups"
_VARIABLE = re.compile(r"[A-Za-z_]\w*", re.ASCII)  # the shell drops others from the environment

_Popen = subprocess.Popen
_SIGNATURE = inspect.signature(_Popen)
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
_adopting = threading.Lock()


class Usage(NamedTuple):
    """What one program has used, together with those of its children that it waited for."""

    seconds: float
    cpu_seconds: float
    peak_memory: float  # in bytes, of the largest of those processes; NaN if it is unknown


class Launches:
    """What the programs of this process have done since `clear`.

    Attributes:
        ended: The usage of each that has been waited for.
        overhead: The seconds that the shell has delayed this process by.
        cpu_overhead: The CPU seconds that the shell, and this process in starting it, have used.
        running: The process ids of those that have not been waited for.
        started: The arguments and the working directory of each. `clear` keeps these last two.
    """

    def __init__(self) -> None:
        self.running: set[int] = set()
        self.started: set[tuple[tuple[str, ...], str]] = set()
        self.clear()

    def clear(self) -> None:
        """Forget the measurements so far."""
        self.ended: list[Usage] = []
        self.overhead = self.cpu_overhead = 0.0


launches = Launches()


class MeasuredPopen(_Popen):  # type: ignore[type-arg]
    """A `subprocess.Popen` that records its program in `launches`.

    Attributes:
        usage: What the program has used, once it has been waited for.
    """

    usage: Usage | None = None
    _started: float | None = None
    _is_adopted = False

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        begun, cpu = time.perf_counter(), time.thread_time()
        self._reaping = threading.Lock()
        options = _SIGNATURE.bind(*arguments, **keywords).arguments
        given = options["args"]
        if not isinstance(given, str | bytes | os.PathLike):
            given = options["args"] = list(given)
        words = list(map(os.fsdecode, given if isinstance(given, list) else [given]))
        words = ["/bin/sh", "-c", *words] if options.get("shell") else words
        folder = os.path.abspath(os.fsdecode(options.get("cwd") or "."))
        launches.started.add((tuple(words), folder))
        if options.get("start_new_session"):
            options["start_new_session"] = False
            if _can_adopt(words, folder, options) and (setsid := shutil.which("setsid")):
                words = [setsid, *words]
            else:
                options["start_new_session"] = True
        if _can_adopt(words, folder, options):
            self._adopt(words, options, begun, cpu)
            self.args = given
        else:
            self._started = time.perf_counter()
            super().__init__(**options)
        launches.running.add(self.pid)

    def _adopt(self, words: list[str], options: dict[str, Any], begun: float, cpu: float) -> None:
        """Start the program through the shell, as the module's docstring describes."""
        (report, reported), (awaited, release) = os.pipe(), os.pipe()
        # The shell can name only the descriptors below 10, so it opens ours by their paths.
        ends = [f"/proc/{os.getpid()}/fd/{end}" for end in (reported, awaited)]
        shell = ["/bin/sh", "-c", _SCRIPT, "sh", *ends, *words]
        assert _prctl
        try:
            with _adopting:
                _prctl(_PR_SET_CHILD_SUBREAPER, 1)
                try:
                    super().__init__(**dict[str, Any](options, args=shell, shell=False))
                    *_, used = os.wait4(self.pid, 0)
                finally:
                    _prctl(_PR_SET_CHILD_SUBREAPER, 0)
            os.set_blocking(report, False)
            try:
                self.pid, self._is_adopted = int(os.read(report, 32)), True
            except BlockingIOError:
                raise OSError(f"/bin/sh could not start {words[0]}") from None
            if options.get("process_group") == 0:
                os.setpgid(self.pid, self.pid)
            launches.cpu_overhead += used.ru_utime + used.ru_stime + time.thread_time() - cpu
            self._started = time.perf_counter()
            # Otherwise the solver's work has gone on meanwhile, and was not delayed.
            if not launches.running and threading.current_thread() is threading.main_thread():
                launches.overhead += self._started - begun
            os.write(release, b"\n")
        finally:
            for end in report, reported, awaited, release:
                os.close(end)

    def poll(self) -> int | None:
        """Return the exit code, or None if the program is running."""
        return self.returncode if self._reap(0) else super().poll()

    def wait(self, timeout: float | None = None) -> int:
        """Wait for the program to end, and return its exit code."""
        if self._reap(timeout) and self.returncode is None:
            raise subprocess.TimeoutExpired(self.args, timeout or 0)
        return super().wait(timeout)

    def _reap(self, timeout: float | None) -> bool:
        """Wait for the program and note its usage. Return False if that is left to `Popen`."""
        if self.returncode is not None or self._started is None:
            return False
        try:
            _await_end(self.pid, timeout)
            ended = time.perf_counter()
            with self._reaping:
                if self.returncode is None and (found := os.wait4(self.pid, os.WNOHANG))[0]:
                    _, status, used = found
                    peak = 1024 * used.ru_maxrss if self._is_adopted else math.nan
                    self.usage = Usage(ended - self._started, used.ru_utime + used.ru_stime, peak)
                    self.returncode = os.waitstatus_to_exitcode(status)
                    launches.ended.append(self.usage)
                    launches.running.discard(self.pid)
        except ChildProcessError:  # other code has waited for it
            launches.running.discard(self.pid)
            return False
        return True


def _await_end(pid: int, timeout: float | None) -> None:
    """Return once a child has ended, or after `timeout` seconds, and leave it to be reaped."""
    if timeout is not None and timeout <= 0:
        return
    with suppress(AttributeError, OSError):  # only Linux from 5.3 on has such a descriptor
        descriptor, watcher = os.pidfd_open(pid), select.poll()
        try:
            watcher.register(descriptor, select.POLLIN)
            watcher.poll(None if timeout is None else 1000 * min(timeout, 2e6))
            return
        finally:
            os.close(descriptor)
    import psutil

    start = time.monotonic()
    with suppress(psutil.NoSuchProcess):
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            if (waited := time.monotonic() - start) > (math.inf if timeout is None else timeout):
                return
            time.sleep(max(waited / 100, 1e-4))  # which adds at most 1% to its time


def _can_adopt(words: list[str], folder: str, options: Mapping[str, Any]) -> bool:
    """Return whether the shell can start this program just as `Popen` would.

    One that cannot be started at all is left to `Popen`, for its usual error.
    """
    unsupported = *_UNSUPPORTED, "start_new_session"
    if (
        not _prctl
        or not words
        or any(options.get(name) not in (None, False) for name in unsupported)
    ):
        return False
    environment = options.get("env")
    variables = map(os.fsdecode, os.environ if environment is None else environment)
    if words[0].startswith("-") or not all(map(_VARIABLE.fullmatch, variables)):
        return False
    program = os.path.join(folder, words[0]) if "/" in words[0] else words[0]
    search = os.pathsep.join(os.get_exec_path(environment))
    return bool(shutil.which(program, path=search)) and os.access("/proc/self/fd", os.R_OK)


def measure_all_programs() -> None:
    """Have `subprocess` and `os.system` start every program of this process as `MeasuredPopen`."""

    def system(command: str | bytes) -> int:
        code = MeasuredPopen(command, shell=True, close_fds=False).wait()
        return -code if code < 0 else code << 8  # the wait status, as C's system() returns it

    vars(subprocess)["Popen"], vars(os)["system"] = MeasuredPopen, system
