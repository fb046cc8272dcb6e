"""Prints text that may hold a user's labels, paths or messages, without harm to the terminal."""

import sys
from typing import Any, TextIO

from sweep._common.text import printable


def say(text: object = "", file: TextIO | None = None) -> None:
    """Print a line, with its control characters spelled out."""
    print(printable(text), file=file)


def show_warning(message: Warning | str, *_where: Any, **_more: Any) -> None:
    """Print a warning without the file and line, which mean nothing to the user."""
    say(f"warning: {message}", sys.stderr)
