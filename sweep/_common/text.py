"""Formats text for a terminal: safe characters, aligned columns, durations and counts."""

import re
from collections.abc import Sequence


def printable(text: object) -> str:
    """Return text with escapes for the control characters that a terminal or SVG would act on."""
    return re.sub(
        "[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda m: ascii(m[0])[1:-1], str(text)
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


def plural(count: int, noun: str) -> str:
    """Return text such as "1 run" or "1,200 runs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
