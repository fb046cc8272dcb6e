"""Text for people to read."""

import re
from collections.abc import Sequence


def printable(text: object) -> str:
    """Spell out the control characters that a terminal or an SVG file would act on."""
    return re.sub(
        "[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda m: ascii(m[0])[1:-1], str(text)
    )


def align_columns(rows: Sequence[Sequence[object]], left: Sequence[bool] = (True,)) -> list[str]:
    """A table's lines, never cut or wrapped, so that they can be piped. `left` is by column."""
    from rich.cells import cell_len

    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]

    def padded(at: int, cell: str) -> str:
        room = " " * (widths[at] - cell_len(cell))
        return cell + room if at < len(left) and left[at] else room + cell

    return ["  ".join(padded(*each) for each in enumerate(row)).rstrip() for row in cells]


def format_duration(seconds: float) -> str:
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * int(count != 1)}"
