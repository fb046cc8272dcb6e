"""The options of the transport and barycenter solvers, checked and with their defaults filled in.

The public functions, `sinkhorn` and `prox_sinkhorn` above all, say what each option means.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, get_args

from kernels._numeric.checks import count, one_of, positive

Stop = Literal["gap", "theory"]
TransportStop = Literal["gap", "theory", "authors"]
Start = Literal["warm", "unit", "marginals"]
Schedule = Literal["fixed", "adaptive", "auto"]
Progress = Callable[[float, float], object]

DEFAULT_EPS = 1e-2  # where neither eps nor rtol is given
DEFAULT_MAX_ITER = 1_000_000


@dataclass(frozen=True)
class Settings:
    """The options of one run. Making one raises ValueError if any is invalid or they conflict.

    With neither `eps` nor `rtol`, the default `eps` applies. `schedule` and `warm_start` are never
    None afterwards: where they are not given, they follow from the other options.
    """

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
    threads: int = 1
    always_run: bool = False  # whether the method still runs after a shortcut that falls short

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> "Settings":
        """Return the settings among a public solver's arguments: those named like a field."""
        return cls(**{name: arguments[name] for name in arguments.keys() & cls.__annotations__})

    def __post_init__(self) -> None:
        set_field = partial(object.__setattr__, self)  # the dataclass is frozen
        if self.eps is None and self.rtol is None:
            set_field("eps", DEFAULT_EPS)
        if self.progress is not None and not callable(self.progress):
            raise ValueError(f"progress must be a function, not {self.progress!r}")
        for name in ("eps", "rtol", "timeout", "gamma", "L", "inner_tol"):
            if getattr(self, name) is not None:
                set_field(name, positive(name, getattr(self, name)))
        for name in ("max_iter", "max_outer", "inner_iterations", "threads"):
            if getattr(self, name) is not None:
                set_field(name, count(name, getattr(self, name)))
        one_of("stop", self.stop, get_args(TransportStop))
        one_of("inner_start", self.inner_start, (*get_args(Start), None))
        one_of("schedule", self.schedule, (*get_args(Schedule), None))
        one_of("warm_start", self.warm_start, (True, False, None))
        one_of("truncate", self.truncate, (True, False))
        one_of("trace_barycenter", self.trace_barycenter, (True, False))
        has_inner_rule = self.inner_iterations is not None or self.inner_tol is not None
        has_own_rule = self.stop != "gap" or has_inner_rule or self.inner_start == "marginals"
        if self.schedule == "auto" and has_own_rule:
            raise ValueError(
                'schedule="auto" has its own stopping rules: stop="theory" or "authors", '
                'inner_start="marginals", inner_iterations and inner_tol need '
                'schedule="fixed" or "adaptive"'
            )
        if self.inner_iterations is not None and self.inner_tol is not None:
            raise ValueError("inner_iterations and inner_tol exclude each other; give one")
        if self.schedule is None:
            is_automatic = self.L is None and not has_own_rule
            set_field("schedule", "auto" if is_automatic else "fixed")
        if self.inner_start == "warm" and self.warm_start is False:
            raise ValueError('inner_start="warm" contradicts warm_start=False')
        if self.warm_start is None:
            is_warm = self.inner_start == "warm" if self.inner_start else self.stop != "theory"
            set_field("warm_start", is_warm)
