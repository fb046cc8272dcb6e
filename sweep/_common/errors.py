"""The two exceptions that the engine raises, and the hints that their messages give for a typo."""

import difflib
import os
from collections.abc import Iterable
from typing import get_args

INTERRUPTED = 130  # the shell's exit code for Ctrl-C


class InputError(ValueError):
    """Something that the user gave is wrong, and nothing was lost. The command exits with 2."""


class SweepError(RuntimeError):
    """A sweep stopped early, with its results so far in the store. The command exits with 1."""


def describe_error(error: BaseException) -> tuple[str, int] | None:
    """Return the command's message and exit code for an error, or None if it is unexpected."""
    if isinstance(error, OSError) and error.filename:
        return f"{os.fsdecode(error.filename)}: {error.strerror}", 2
    if isinstance(error, InputError | SweepError | OSError):
        return str(error), 2 if isinstance(error, InputError) else 1
    return None


def did_you_mean(name: object, valid: Iterable[object]) -> str:
    """Return "; did you mean ...?" if a valid name is close to an unknown one, or else ""."""
    names = {str(each).lower(): str(each) for each in valid}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    return f"; did you mean {names[nearest[0]]!r}?" if nearest else ""


def suggestion(name: object, valid: Iterable[object]) -> str:
    """Return `did_you_mean` or, if no valid name is close, a list of them all."""
    names = list(dict.fromkeys(map(str, valid)))
    return did_you_mean(name, names) or (f"; choose from {', '.join(names)}" if names else "")


def check_choice(name: str, given: object, literal: object) -> None:
    """Raise InputError unless an argument is one of the values of a `Literal` type."""
    if given not in get_args(literal):
        raise InputError(f"{name} is {given!r}{suggestion(given, get_args(literal))}")
