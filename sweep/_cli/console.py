"""Prints text that may hold a user's labels, paths or messages, without harm to the terminal."""

from typing import TextIO

from sweep._common.text import printable


def say(text: object = "", file: TextIO | None = None) -> None:
    """Print a line, with its control characters spelled out."""
    print(printable(text), file=file)
