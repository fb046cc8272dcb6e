"""What a problem or a solver may tell the engine, beyond its signature."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

_F = TypeVar("_F", bound=Callable[..., Any])


class Hooks(NamedTuple):
    check: Callable[..., object] | None = None
    memory: Callable[..., float] | None = None
    warm_up: Callable[..., object] | None = None


def hooks(
    *,
    check: Callable[..., object] | None = None,
    memory: Callable[..., float] | None = None,
    warm_up: Callable[..., object] | None = None,
) -> Callable[[_F], _F]:
    """Decorate a problem or a solver. `check` and `memory` get the parameters that they name.

    Args:
        check: Raises ValueError for a bad combination, before anything runs. Text that it returns
            is shown when a sweep starts.
        memory: The bytes that a run needs. A study that no worker can hold is refused.
        warm_up: Called once in each process, untimed, before the function's first use. A solver's
            that requires an argument is called before every run instead, with the problem.
    """

    def decorate(function: _F) -> _F:
        vars(function)["_sweep_hooks"] = Hooks(check, memory, warm_up)
        return function

    return decorate


def hooks_of(function: object) -> Hooks:
    inherited = hooks_of(function.func) if isinstance(function, partial) else Hooks()
    return getattr(function, "_sweep_hooks", inherited)
