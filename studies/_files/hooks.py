"""Hooks for problems that read files. Each is given all the options for reading."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import sweep
from studies._files.contents import Reading

_F = TypeVar("_F", bound=Callable[..., Any])


def reading_hooks(
    check: Callable[..., str], memory: Callable[..., float] | None = None
) -> Callable[[_F], _F]:
    """As `sweep.hooks`, for hooks whose first argument is the problem's `Reading`."""

    def decorate(problem: _F) -> _F:
        taken = inspect.signature(problem).parameters
        options = [each.name for each in fields(Reading) if each.name in taken]

        def with_options(hook: Callable[..., Any]) -> Callable[..., Any]:
            def call(**given: Any) -> Any:
                return hook(Reading.of(given), *(given[name] for name in own))

            own = list(inspect.signature(hook).parameters)[1:]
            named = [inspect.Parameter(k, inspect.Parameter.KEYWORD_ONLY) for k in (*own, *options)]
            vars(call)["__signature__"] = inspect.Signature(named)
            return call

        return sweep.hooks(check=with_options(check), memory=memory and with_options(memory))(
            problem
        )

    return decorate
