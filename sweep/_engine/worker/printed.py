"""What a child prints: kept for each run, and passed on with the run's name."""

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
from sweep._engine.messages import END_OF_RUN, storable

HEAD_BYTES, TAIL_BYTES = 1024, 3072  # of a run's log
_PIPE_BYTES = 2**20
_UNFINISHED_SECONDS = 1.0  # for which a line waits for its end
_WAITING_BYTES = 2**24  # beyond them, nobody is reading our own output


class Printed:
    """`name(k)` is that of the k-th run of the present batch."""

    def __init__(self) -> None:
        self.descriptor, self.theirs = os.pipe()
        os.set_blocking(self.descriptor, False)
        with suppress(OSError, AttributeError):
            fcntl.fcntl(self.descriptor, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
        self._logs: deque[str] = deque()
        self._head = self._tail = self._line = self._doubtful = b""
        self._size, self._line_since = 0, 0.0
        self.begin(lambda _index: "starting")

    def begin(self, name: Callable[[int], str]) -> None:
        self._name, self._index = name, 0

    def read(self) -> int:
        """Never waits. Returns the number of bytes."""
        data = b""
        with suppress(BlockingIOError):
            data = os.read(self.descriptor, _PIPE_BYTES)
        *whole, rest = (self._doubtful + data).split(END_OF_RUN)
        for part in whole:
            self._add(part)
            self._end_run()
        cut = rest.rfind(END_OF_RUN[:1], -len(END_OF_RUN))
        cut = cut if cut >= 0 and END_OF_RUN.startswith(rest[cut:]) else len(rest)
        self._doubtful = rest[cut:]
        self._add(rest[:cut])
        if self._line and time.monotonic() - self._line_since > _UNFINISHED_SECONDS:
            self._echo(b"\n")
        return len(data)

    def take(self) -> str:
        """The log of the oldest run. It has ended, or its process has."""
        for _ in range(_PIPE_BYTES // 2**16 + 1):
            if self._logs or not self.read():
                break
        if not self._logs:
            self._end_run()
        return self._logs.popleft()

    def close(self) -> None:
        os.close(self.descriptor)

    def _add(self, data: bytes) -> None:
        if data:
            room = HEAD_BYTES - len(self._head)
            self._head, self._tail = (
                self._head + data[:room],
                (self._tail + data[room:])[-TAIL_BYTES:],
            )
            self._size += len(data)
            self._echo(data)

    def _end_run(self) -> None:
        if self._line:
            self._echo(b"\n")
        missing = self._size - len(self._head) - len(self._tail)
        gap = f"\n[{missing:,} bytes left out]\n".encode() if missing else b""
        self._logs.append(storable((self._head + gap + self._tail).decode(errors="replace")))
        self._head = self._tail = b""
        self._size, self._index = 0, self._index + 1

    def _echo(self, data: bytes) -> None:
        lines, newline, rest = (self._line + data).rpartition(b"\n")
        if newline or not self._line:
            self._line_since = time.monotonic()
        self._line = rest[-TAIL_BYTES:]
        if newline:
            _echo().offer(self._name(self._index), lines)


class _Echo:
    """Writes from a thread of its own, since an output that nobody drains blocks for ever."""

    def __init__(self) -> None:
        self._waiting: queue.SimpleQueue[tuple[str, bytes]] = queue.SimpleQueue()
        self._offered = self._written = 0
        threading.Thread(target=self._pass_on, daemon=True).start()

    def offer(self, name: str, data: bytes) -> None:
        with _counting:
            if self._offered - self._written < _WAITING_BYTES:
                self._offered += len(name) + len(data)
                self._waiting.put((name, data))

    def _pass_on(self) -> None:
        while True:
            name, data = self._waiting.get()
            lines = (line.rstrip("\r") for line in data.decode(errors="replace").split("\n"))
            # Of a progress bar, which rewrites its line, the last state is enough.
            states = (line.rpartition("\r")[2] for line in lines)
            text = printable("".join(f"[{name}] {state}\n" for state in states)).encode()
            with suppress(OSError):  # not through sys.stdout, whose lock would block others too
                while text:
                    text = text[os.write(1, text) :]
            self._written += len(name) + len(data)


_echo, _counting = cache(_Echo), threading.Lock()
