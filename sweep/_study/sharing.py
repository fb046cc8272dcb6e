"""Decides who gets a parameter that both a built-in function and a user's function name.

Both get it, as a solver and its problem both get `n`. But a built-in may gain an option whose name
users have long had for something else. So where the built-in cannot take a value, it declines:
that value is the user's alone, and the built-in keeps its default.
"""

from pathlib import Path
from typing import Any

from sweep._common.files import Files
from sweep._study.axes import AxisMaker, alternatives
from sweep._study.functions import Function


def is_optional(function: Function, name: str) -> bool:
    """Return whether this is a built-in's parameter that has a default and names no file."""
    if not function.is_built_in or name not in function.parameters.keys() - function.required:
        return False
    return not {Path, list[Path]} & set(alternatives(function.hints.get(name)))


def declines(function: Function, name: str, value: Any) -> bool:
    """Return whether a built-in leaves this value to a user's function of the same parameter.

    The parameters before `*` are sizes and seeds. A number that is wrong for one stays an error,
    since otherwise a run would be stored under a size that it did not have.
    """
    is_size = name not in function.keyword_only and isinstance(value, int | float)
    if is_size or not is_optional(function, name):
        return False
    maker = AxisMaker(name, [function], Path())
    return isinstance(value, Files) or not maker.accepts_strictly(value)
