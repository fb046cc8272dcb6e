"""Formats text for a terminal: safe characters, aligned columns, durations and counts."""

import math
import re
import textwrap
from collections.abc import Sequence

WIDTH = 100  # the columns of a terminal that sentences may fill

_UNITS = {
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours"], 3600),
    **dict.fromkeys(["d", "day", "days"], 86400),
}


def printable(text: object) -> str:
    """Return text with escapes for the control characters that a terminal or SVG would act on."""
    return re.sub(
        "[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda m: ascii(m[0])[1:-1], str(text)
    )


def wrap(text: str, indent: str = "", later_indent: str | None = None) -> list[str]:
    """Return printable text in lines of at most `WIDTH` characters, broken only at spaces.

    Lines after the first are by default indented four spaces further.
    """
    return textwrap.wrap(
        printable(text),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=f"{indent}    " if later_indent is None else later_indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


def align_columns(rows: Sequence[Sequence[object]], left: Sequence[bool] = (True,)) -> list[str]:
    """Return a table's lines, never cut or wrapped, so that they can be piped.

    `left` says for each of the first columns whether it is aligned left; the others go right.
    """
    from rich.cells import cell_len

    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(at: int, cell: str) -> str:
        room = " " * (widths[at] - cell_len(cell))
        return cell + room if at < len(left) and left[at] else room + cell

    return ["  ".join(padded(*each) for each in enumerate(row)).rstrip() for row in cells]


def format_duration(seconds: float) -> str:
    """Return a time in the largest unit of which it has at least two, such as "3.5 min"."""
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def round_duration(seconds: float) -> str:
    """Return a time of a second or more, rounded up to one digit, as `parse_duration` reads it."""
    unit = next((each for each in ("h", "min") if seconds >= 1.5 * _UNITS[each]), "s")
    step = 10 ** math.floor(math.log10(count := seconds / _UNITS[unit]))
    return f"{math.ceil(count / step) * step} {unit}"


def parse_duration(given: object) -> object:
    """Return the seconds in text such as "90 s", "5min", "1h30m" or "1:30:00".

    A number is returned as it is. Raises ValueError for text that is no duration.
    """
    if not isinstance(given, str | bool):
        return given
    text, number = str(given).strip().lower(), r"\d+\.?\d*(?:e[+-]?\d+)?|\.\d+"
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", text):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    if re.fullmatch(number, text):
        return float(text)
    parts = re.findall(rf"({number})\s*([a-z]+)\s*", text)
    is_whole = re.fullmatch(rf"(({number})\s*[a-z]+\s*)+", text)
    if not is_whole or any(unit not in _UNITS for _, unit in parts):
        raise ValueError(f"{given!r} is no duration; write it as in 90 s, 5 min, 2 h or 1:30:00")
    return sum(float(count) * _UNITS[unit] for count, unit in parts)


def plural(count: int, noun: str) -> str:
    """Return text such as "1 run" or "1,200 runs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(words: Sequence[str]) -> str:
    """Return text such as "n, L and eps"."""
    return f"{', '.join(words[:-1])} and {words[-1]}" if len(words) > 1 else "".join(words)
