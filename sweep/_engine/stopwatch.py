"""Times a solver without Numba's compiler, and tells the worker how long it may take."""

import time
from collections.abc import Callable
from typing import Any

from numba.core import event


class Stopwatch(event.Listener):
    """Calls `announce(phase, seconds used)` whenever compiling starts or ends."""

    def __init__(self, announce: Callable[[str, float], None]) -> None:
        self._announce = announce
        self._depth = 0
        self.start("starting", tell=False)
        event.register("numba:compiler_lock", self)  # held for loading from the cache too

    def start(self, phase: str, *, tell: bool = True) -> None:
        self.phase = phase
        if tell:
            self._announce(phase, 0.0)
        self._cpu, self._wall = time.process_time(), time.perf_counter()

    def read(self) -> tuple[float, float]:
        return time.perf_counter() - self._wall, time.process_time() - self._cpu

    def on_start(self, _event: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._paused = self.read()
            self._announce("compiling", 0.0)

    def on_end(self, _event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            wall, cpu = self._paused
            self._announce(self.phase, wall)
            self._cpu, self._wall = time.process_time() - cpu, time.perf_counter() - wall
