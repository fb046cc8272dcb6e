"""The two ways in which a call can fail."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something that the user gave is wrong. Nothing was lost. The command exits with 2."""


class SweepError(RuntimeError):
    """A sweep stopped early. Its results so far are in the store. The command exits with 1."""


def suggestion(name: object, valid: Iterable[object]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or all of them."""
    names = {str(each).lower(): str(each) for each in valid}
    if nearest := difflib.get_close_matches(str(name).lower(), names, n=1):
        return f"; did you mean {names[nearest[0]]!r}?"
    return f"; choose from {', '.join(names.values())}" if names else ""
