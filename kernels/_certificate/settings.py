"""The options of the transport and barycenter solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from kernels._arrays import count, one_of, positive

Stop = Literal["gap", "theory"]
TransportStop = Literal["gap", "theory", "authors"]
Start = Literal["warm", "unit", "marginals"]
Schedule = Literal["fixed", "adaptive", "auto"]
Progress = Callable[[float, float], object]

DEFAULT_EPS, DEFAULT_RTOL = 1e-2, 1e-3


@dataclass(frozen=True)
class Settings:
    """Checked. With neither `eps` nor `rtol`, the default `eps` applies."""

    eps: float | None = None
    rtol: float | None = None
    stop: TransportStop = "gap"
    max_iter: int | None = None
    timeout: float | None = None
    truncate: bool = True
    gamma: float | None = None
    L: float | None = None
    schedule: Schedule | None = None
    warm_start: bool | None = None
    max_outer: int | None = None
    inner_iterations: int | None = None
    inner_tol: float | None = None
    trace_barycenter: bool = False
    inner_start: Start | None = None
    progress: Progress | None = None
    insist: bool = False  # whether the method still runs after a shortcut that falls short

    def __post_init__(self) -> None:
        if self.eps is None and self.rtol is None:
            object.__setattr__(self, "eps", DEFAULT_EPS)
        if self.progress is not None and not callable(self.progress):
            raise ValueError(f"progress must be a function, not {self.progress!r}")
        for name in ("eps", "rtol", "timeout", "gamma", "L", "inner_tol"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, positive(name, getattr(self, name)))
        for name in ("max_iter", "max_outer", "inner_iterations"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, count(name, getattr(self, name)))
        one_of("stop", self.stop, ("gap", "theory", "authors"))
        one_of("inner_start", self.inner_start, ("warm", "unit", "marginals", None))
        one_of("schedule", self.schedule, ("fixed", "adaptive", "auto", None))
        one_of("warm_start", self.warm_start, (True, False, None))
        one_of("truncate", self.truncate, (True, False))
        one_of("trace_barycenter", self.trace_barycenter, (True, False))
        inner_rule = self.inner_iterations is not None or self.inner_tol is not None
        papers_own = self.stop != "gap" or inner_rule or self.inner_start == "marginals"
        if self.schedule == "auto" and papers_own:
            raise ValueError(
                'schedule="auto" has its own stopping rules: stop="theory" or "authors", '
                'inner_start="marginals", inner_iterations and inner_tol need '
                'schedule="fixed" or "adaptive"'
            )
        if self.inner_iterations is not None and self.inner_tol is not None:
            raise ValueError("inner_iterations and inner_tol exclude each other; give one")
        if self.schedule is None:
            automatic = self.L is None and not papers_own
            object.__setattr__(self, "schedule", "auto" if automatic else "fixed")
        if self.inner_start == "warm" and self.warm_start is False:
            raise ValueError('inner_start="warm" contradicts warm_start=False')
        if self.warm_start is None:
            is_warm = self.inner_start == "warm" if self.inner_start else self.stop != "theory"
            object.__setattr__(self, "warm_start", is_warm)
