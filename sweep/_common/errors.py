"""The two ways in which a call can fail."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something that the user gave is wrong. Nothing was lost. The command exits with 2."""


class SweepError(RuntimeError):
    """A sweep stopped early. Its results so far are in the store. The command exits with 1."""


def did_you_mean(name: object, valid: Iterable[object]) -> str:
    """The end of a message about an unknown name, if a valid one is near it."""
    names = {str(each).lower(): str(each) for each in valid}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    return f"; did you mean {names[nearest[0]]!r}?" if nearest else ""


def suggestion(name: object, valid: Iterable[object]) -> str:
    """As `did_you_mean`, or else all the valid names."""
    names = list(dict.fromkeys(map(str, valid)))
    return did_you_mean(name, names) or (f"; choose from {', '.join(names)}" if names else "")
