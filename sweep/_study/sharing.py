"""Decides who gets a parameter that both a built-in function and a user's function name.

Both get it, as a solver and its problem both get `n`. But a built-in may gain an option whose name
users have long had for something else. So where the built-in cannot take a value, that value is
the user's alone, and the built-in keeps its default.
"""

from pathlib import Path
from typing import Any

from sweep._common.files import Files
from sweep._study.axes import accepts, alternatives
from sweep._study.functions import Function


def may_yield(function: Function, name: str) -> bool:
    """Return whether this is a built-in's parameter that can do without a value."""
    parameter = function.parameters.get(name)
    if not function.is_built_in or parameter is None or parameter.default is parameter.empty:
        return False
    return not {Path, list[Path]} & set(alternatives(function.hints.get(name)))


def declines(function: Function, name: str, value: Any) -> bool:
    """Return whether a built-in leaves this value to a user's function of the same parameter.

    The parameters before `*` are sizes and seeds. A number that is wrong for one stays a mistake,
    since a run would else be stored under a size that it did not have.
    """
    if not may_yield(function, name):
        return False
    parameter = function.parameters[name]
    if parameter.kind != parameter.KEYWORD_ONLY and isinstance(value, int | float):
        return False
    return isinstance(value, Files) or not accepts(function, name, value, strictly=True)
