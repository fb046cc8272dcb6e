"""The options by which a user says how a file is to be read, and a decorator that passes them on.

The options are parameters of the problems that read files, and flags of `sweep solve`. Each
overrides a decision that the rules of docs/files.md would otherwise make.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypeVar

import sweep
from studies._common.parameters import Count

Layout = Literal["auto", "grid", "points", "weighted"]  # what a table's numbers stand for
Decimal = Literal["auto", "point", "comma"]  # a text file's decimal mark
ColumnKey = Count | str  # a column's number from 1, or its heading

_Problem = TypeVar("_Problem", bound=Callable[..., Any])


@dataclass(frozen=True)
class ReadOptions:
    """How to read a file. None and "auto" leave a question to the rules.

    A column is given by its heading, or by its number from 1.
    """

    layout: Layout = "auto"
    decimal: Decimal = "auto"
    has_header: bool | None = None
    has_index: bool | None = None
    coordinate_columns: Sequence[str | int] = ()
    weight_column: str | int | None = None
    label_column: str | int | None = None
    variable: str | None = None  # which array to read, of a file with several
    encoding: str | None = None  # of a text file that is not Unicode
    n: int | None = None  # the number of pixels to which an image is resized
    invert: bool = False  # whether darkness is mass

    @classmethod
    def pick(cls, arguments: Mapping[str, Any]) -> "ReadOptions":
        """Return the options among a function's arguments. Coordinates may be the text "x, y"."""
        known = {each.name: arguments[each.name] for each in fields(cls) if each.name in arguments}
        columns = known.get("coordinate_columns")
        if isinstance(columns, str):
            columns = columns.rstrip(", ").split(",")
        known["coordinate_columns"] = [str(name).strip() for name in columns or ()]
        return cls(**known)

    def for_contents(self) -> "ReadOptions":
        """Return only the options that decide a file's contents, and not the columns' roles."""
        kept = "decimal", "has_header", "has_index", "variable", "encoding"
        return ReadOptions(**{name: getattr(self, name) for name in kept})


def file_hooks(
    check: Callable[..., str], memory: Callable[..., float] | None = None
) -> Callable[[_Problem], _Problem]:
    """Do as `sweep.hooks` does, for hooks whose first argument is the problem's `ReadOptions`.

    Before a study runs, `check` returns a text to show, and `memory` the bytes that a run needs.
    The engine passes a hook only the parameters that its signature names. So each hook is wrapped
    in a function that names its other parameters, and all the problem's options for reading.
    """

    def decorate(problem: _Problem) -> _Problem:
        """Attach the hooks to a problem, whose signature says which options it has."""
        parameters = inspect.signature(problem).parameters
        options = [each.name for each in fields(ReadOptions) if each.name in parameters]

        def wrap(hook: Callable[..., Any]) -> Callable[..., Any]:
            """Return a hook that takes the options one by one, as the engine passes them."""
            others = list(inspect.signature(hook).parameters)[1:]

            def wrapper(**given: Any) -> Any:
                return hook(ReadOptions.pick(given), *(given[name] for name in others))

            named = [inspect.Parameter(k, inspect.Parameter.KEYWORD_ONLY) for k in others + options]
            vars(wrapper)["__signature__"] = inspect.Signature(named)
            return wrapper

        return sweep.hooks(check=wrap(check), memory=memory and wrap(memory))(problem)

    return decorate
