"""Limits on iterations and time, and the words for how a run ended."""

import math
import time
from typing import Literal, NamedTuple

from kernels._arrays import count, positive

Status = Literal["ok", "unconverged", "timeout"]


class Ending(NamedTuple):
    status: Status
    message: str = ""


class OutOfTime(Exception):
    """Leaves a pass over the cost that has no useful partial result."""


class Budget:
    """Counts a run's iterations and seconds against its limits."""

    def __init__(self, max_iter: int, timeout: float | None) -> None:
        self.max_iter = count("max_iter", max_iter)
        self.timeout = math.inf if timeout is None else positive("timeout", timeout)
        self.iterations = 0
        self._start = time.perf_counter()

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    @property
    def deadline(self) -> float:
        """On the clock of `time.perf_counter`."""
        return self._start + self.timeout

    def exhausted(self) -> Ending | None:
        """The ending that a spent budget imposes. The first iteration is always allowed."""
        if self.iterations >= self.max_iter:
            return Ending("unconverged", f"max_iter = {self.max_iter} was reached")
        return self.out_of_time if self.iterations else None

    @property
    def out_of_time(self) -> Ending | None:
        if self.seconds >= self.timeout:
            return Ending("timeout", f"the limit of {self.timeout:g} s was reached")
        return None
