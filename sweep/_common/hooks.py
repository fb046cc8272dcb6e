"""What a problem or a solver may tell the engine, beyond its signature."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, NamedTuple, TypeVar

_F = TypeVar("_F", bound=Callable[..., Any])
_T = TypeVar("_T")
_ON_REQUEST = "on request"

OnRequest = Annotated[_T, _ON_REQUEST]
"""Marks a scorer's parameter whose name a user's solver may have for another purpose.

The scorer gets it only where a built-in solver shares the value, or the study says `held_to`.
"""
HeldValues = Mapping[str, list[Sequence[Any]] | None]  # by parameter; None stands for all values


class Hooks(NamedTuple):
    """A function's hooks. They enter its digest, so a new field would look like an edit."""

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


def is_on_request(annotation: object) -> bool:
    """Return whether an annotation is `OnRequest`."""
    return any(mark is _ON_REQUEST for mark in getattr(annotation, "__metadata__", ()))


def is_held(held: HeldValues, name: str, value: Any) -> bool:
    """Return whether a scorer's `OnRequest` parameter is to get this value."""
    lists = held.get(name, [])
    return lists is None or any(value in values for values in lists)
