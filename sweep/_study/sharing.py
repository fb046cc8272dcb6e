"""Decides who gets a parameter that both a built-in function and a user's function name.

Both get it, as a solver and its problem both get `n`. But a built-in may gain an option whose name
users have long had for something else, and their studies must keep working. Take the built-in

    def problem(n: PositiveInt = 9, *, matrix: bool = True, weight_column: str | None = None)

and a user's solver with the same three names. A value that the built-in cannot take is one of:

- Declined, by the built-in's annotation. With `matrix: [false, csr]` the solver gets both values.
  The built-in gets False in one run, and in the other declines "csr" and keeps its default.
- Withheld, because of the built-in's `check` hook (see `check_hooks`). With `weight_column: [a, b]`
  and a file that has no column b, the built-in gets neither value, and always keeps its default.
- Invalid. With `n: -1` the study is refused, since a run would otherwise be stored under a size
  that it did not have. So it is for a wrong value of a parameter with no default, or of a file.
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

    The parameters before `*` are sizes and seeds. A number for one of those is never declined.
    """
    is_size = name not in function.keyword_only and isinstance(value, int | float)
    if is_size or not is_optional(function, name):
        return False
    maker = AxisMaker(name, [function], Path())
    return isinstance(value, Files) or not maker.accepts_strictly(value)
