"""Measures a solver without Numba's compiler, and tells the worker how long it may take."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Any

from numba.core import event

from sweep._common.columns import RunMetrics
from sweep._common.repeats import Repeats, needs_another_timing
from sweep._engine.messages import ANNOUNCE_SECONDS, SOLVING
from sweep._engine.usage import OwnUsage

Inputs = tuple[list[Any], dict[str, Any]]  # the problem, if there is one, and the parameters


class Stopwatch(event.Listener):
    """Calls `announce(phase, seconds used, bytes at the start)` whenever the phase changes.

    Attributes:
        mapped: The bytes of mapped files that were taken off the peak memory.
    """

    def __init__(self, announce: Callable[[str, float, float], None]) -> None:
        self._announce, self._usage = announce, OwnUsage()
        self._depth = 0
        self.phase, self._began = "starting", time.perf_counter()
        self.clear()
        event.register("numba:compiler_lock", self)  # held for loading from the cache too

    def close(self) -> None:
        event.unregister("numba:compiler_lock", self)

    def clear(self) -> None:
        self._walls: list[float] = []
        self._cpus: list[float] = []
        self._started = self._peak = self._level = math.nan
        self.mapped = 0
        self._compiled_wall = self._compiled_cpu = 0.0

    def start(self, phase: str) -> None:
        self.phase = phase
        self._announce(phase, 0.0, self._level)
        self._began = time.perf_counter()

    @property
    def elapsed(self) -> float:
        """Of this phase."""
        return time.perf_counter() - self._began

    def first(self, phase: str, solve: Callable[..., Any], inputs: Inputs) -> Any:
        """Make the call whose answer and memory are kept."""
        self._level, self._peak, self._started = self._usage.mark(), 0.0, time.time()
        self.start(phase)
        try:
            return self._timed(solve, inputs)
        finally:
            self._note_peak()
            self._level = math.nan

    def _note_peak(self) -> None:
        peak, self.mapped = self._usage.peak()
        self._peak = max(peak, self._peak)

    def repeat(
        self, repeats: Repeats, solve: Callable[..., Any], fresh: Callable[[], Inputs]
    ) -> None:
        """Time it again, as often as asked, each time on `fresh()` inputs."""
        phase, began = self.phase, time.perf_counter()
        while needs_another_timing(repeats, self._walls, time.perf_counter() - began):
            # A message before each short call would leave it with cold caches.
            if len(self._walls) == 1 or self.elapsed > ANNOUNCE_SECONDS / 2:
                self.start("building the problem")
            inputs = fresh()
            if self.phase != phase or self.elapsed > ANNOUNCE_SECONDS:
                self.start(phase)
            self._timed(solve, inputs)

    def _timed(self, solve: Callable[..., Any], inputs: Inputs) -> Any:
        problem, arguments = inputs
        clock, children = time.perf_counter, self._usage.children_cpu()
        self._compiled_wall = self._compiled_cpu = 0.0
        # Two readings in a row give the cost of a reading, which is as long as a short call.
        before, cpu = time.process_time(), time.process_time()
        start = clock()
        try:
            return solve(*problem, **arguments)
        finally:
            end = clock()
            own = time.process_time() - cpu - (cpu - before) - self._compiled_cpu
            self._walls.append(end - start - self._compiled_wall)
            self._cpus.append(max(own, 0) + max(self._usage.children_cpu() - children, 0))

    @property
    def metrics(self) -> RunMetrics:
        if not self._walls:
            return RunMetrics()
        count, spread = len(self._walls), math.nan
        if count > 1:
            low, _, high = statistics.quantiles(self._walls, method="inclusive")
            spread = high - low
        wall, cpu = statistics.median(self._walls), statistics.median(self._cpus)
        return RunMetrics(wall, cpu, self._peak, count, spread, self._started)

    def on_start(self, _event: Any) -> None:
        self._depth += 1
        if self._depth == 1:
            self._paused = time.perf_counter(), time.process_time()
            if self._watching_memory:
                self._note_peak()
                self._grown = self._usage.growth()
            self._announce("compiling", 0.0, math.nan)

    def on_end(self, _event: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            if self._watching_memory:
                self._level = self._usage.mark(self._grown)
            self._announce(self.phase, self._paused[0] - self._began, self._level)
            wall = time.perf_counter() - self._paused[0]
            self._began += wall
            self._compiled_wall += wall
            self._compiled_cpu += time.process_time() - self._paused[1]

    @property
    def _watching_memory(self) -> bool:
        return self.phase in SOLVING and not math.isnan(self._level)
