"""Reads what a child process prints, keeps a log for each run, and echoes each line.

The child's output and error streams share one pipe, so the output of C libraries and of programs
that a run starts is caught too. The child writes `END_OF_RUN` after each run. A run's *log* is the
head and the tail of what it printed. The *echo* repeats the lines on the worker's own output, each
after the name of its run. It may cut the start off a very long line, and it drops lines while
nobody reads that output.
"""

import fcntl
import os
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from sweep._common.text import printable
from sweep._engine import waits
from sweep._engine.messages import END_OF_RUN, storable

_HEAD_BYTES, _TAIL_BYTES = 1024, 3072  # of a log; more would swell the store of a talkative solver
_PIPE_BYTES = 2**20  # that a run may print between two reads before it has to wait
_READS_TO_DRAIN = _PIPE_BYTES // 2**16 + 1  # of a full pipe, where a read may give only 64 kB
_BACKLOG_BYTES = 2**24  # of the echo; beyond them nobody is reading it, and lines are dropped


class LogReader:
    """The pipe that a child prints to. The caller gives the child `write_end`, and closes both."""

    def __init__(self) -> None:
        self.read_end, self.write_end = os.pipe()
        os.set_blocking(self.read_end, False)
        with suppress(OSError, AttributeError):  # a smaller pipe works too
            fcntl.fcntl(self.read_end, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._logs: deque[str] = deque()  # of the runs that have ended
        self._head = self._tail = b""
        self._size = 0  # of all that the present run has printed
        self._partial_marker = b""  # the last bytes read, if they may begin an END_OF_RUN
        self._partial_line, self._partial_line_time = b"", 0.0
        self.begin_batch(lambda _index: "starting")

    def begin_batch(self, name_of: Callable[[int], str]) -> None:
        """Name the output that follows: `name_of(k)` is the name of the batch's k-th run."""
        self._name_of, self._index = name_of, 0

    def read(self) -> int:
        """Process what is in the pipe, without waiting, and return its number of bytes."""
        data = b""
        with suppress(BlockingIOError):
            data = os.read(self.read_end, _PIPE_BYTES)
        *ended, rest = (self._partial_marker + data).split(END_OF_RUN)
        for part in ended:
            self._add(part)
            self._end_run()
        # A marker may be split between two reads, so its possible start is kept for the next.
        cut = rest.rfind(END_OF_RUN[:1], -len(END_OF_RUN))
        if cut < 0 or not END_OF_RUN.startswith(rest[cut:]):
            cut = len(rest)
        self._partial_marker = rest[cut:]
        self._add(rest[:cut])
        waited = time.monotonic() - self._partial_line_time
        if self._partial_line and waited > waits.UNFINISHED_LINE:
            self._echo(b"\n")
        return len(data)

    def pop_log(self) -> str:
        """Remove and return the oldest log. Call this once its run, or the child, has ended."""
        for _ in range(_READS_TO_DRAIN):
            if self._logs or not self.read():
                break
        if not self._logs:
            self._end_run()
        return self._logs.popleft()

    def _add(self, data: bytes) -> None:
        """Add output of the present run to its log, and echo it."""
        if data:
            room = _HEAD_BYTES - len(self._head)
            self._head += data[:room]
            self._tail = (self._tail + data[room:])[-_TAIL_BYTES:]
            self._size += len(data)
            self._echo(data)

    def _end_run(self) -> None:
        """Complete the present run's log, and begin that of the next."""
        if self._partial_line:
            self._echo(b"\n")
        missing = self._size - len(self._head) - len(self._tail)
        gap = f"\n[{missing:,} bytes left out]\n".encode() if missing else b""
        self._logs.append(storable((self._head + gap + self._tail).decode(errors="replace")))
        self._head = self._tail = b""
        self._size, self._index = 0, self._index + 1

    def _echo(self, data: bytes) -> None:
        """Echo the lines that this output completes, and keep the rest for later."""
        lines, newline, rest = (self._partial_line + data).rpartition(b"\n")
        if newline or not self._partial_line:
            self._partial_line_time = time.monotonic()
        self._partial_line = rest[-_TAIL_BYTES:]
        if newline:
            _shared_echo().put(self._name_of(self._index), lines)


class _Echo:
    """Writes to the worker's output from a thread, since a write blocks while nobody reads."""

    def __init__(self) -> None:
        self._backlog: queue.SimpleQueue[tuple[str, bytes]] = queue.SimpleQueue()
        self._accepted_bytes = self._written_bytes = 0
        self._lock = threading.Lock()
        threading.Thread(target=self._write_forever, daemon=True).start()

    def put(self, name: str, lines: bytes) -> None:
        """Queue lines that the named run has printed, unless the backlog is full."""
        with self._lock:
            if self._accepted_bytes - self._written_bytes < _BACKLOG_BYTES:
                self._accepted_bytes += len(name) + len(lines)
                self._backlog.put((name, lines))

    def _write_forever(self) -> None:
        """Write each queued line as "[name of the run] line". A failed write is dropped."""
        while True:
            name, data = self._backlog.get()
            lines = data.decode(errors="replace").split("\n")
            # Of a progress bar, which rewrites its line after "\r", the last state is enough.
            states = (line.rstrip("\r").rpartition("\r")[2] for line in lines)
            text = printable("".join(f"[{name}] {state}\n" for state in states)).encode()
            with suppress(OSError):  # not through sys.stdout, whose lock would block others too
                while text:
                    text = text[os.write(1, text) :]
            self._written_bytes += len(name) + len(data)


_shared_echo = cache(_Echo)
