"""The cells of a table as numbers, whichever marks they have for decimals and thousands."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

import sweep

_PLAIN = r"[-+]?(?=[.,]?\d)[\d.,' ]*([eE][-+]?\d+)?"
_CURRENCY = "$€£¥"
NUMBER = re.compile(
    rf"{_PLAIN} ?[%{_CURRENCY}]?|[-+]?[{_CURRENCY}] ?{_PLAIN}|[-+]?(nan|inf|infinity)", re.I
)
MISSING = re.compile(r'|""|#?n/?a|<na>|null|none|\?|#[a-z/0]+[!?]', re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")
_SIGNS = str.maketrans("", "", f"%{_CURRENCY}")


def decimal_mark(path: Path, cells: Iterable[tuple[int, str]], delimiter: str) -> str | None:
    """From pairs of a line number and text that matches NUMBER. None if no cell shows it."""
    proofs: dict[str, tuple[int, str]] = {}
    unclear = None
    for line, cell in cells:
        if marks := [letter for letter in cell if letter in ".,"]:
            if not _GROUPED.fullmatch(cell.translate(_SIGNS).strip()):
                proofs.setdefault(marks[-1], (line, cell))
            elif len(marks) > 1:
                proofs.setdefault("," if marks[0] == "." else ".", (line, cell))
            elif marks[0] == "," or delimiter == ";":
                unclear = unclear or (line, cell)
    if len(proofs) > 1:
        (line, cell), (other_line, other) = proofs.values()
        raise sweep.InputError(
            f"{path}:{other_line}: {other!r} and {cell!r} on line {line} differ in decimal mark"
        )
    if unclear and not proofs:
        raise sweep.InputError(
            f"{path}:{unclear[0]}: {unclear[1]!r} is ambiguous, a decimal or thousands; "
            "set decimal to point or comma"
        )
    return next(iter(proofs), None)


def value_of(cell: str, mark: str) -> float:
    """NaN if it has none."""
    if not NUMBER.fullmatch(cell):
        return math.nan
    whole, point, fraction = (
        re.sub(r"^([-+]?) ", r"\1", cell.translate(_SIGNS)).strip().partition(mark)
    )
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[.,' ]", "", whole)
    try:
        number = (
            math.nan if mark == "," and "." in whole else float(whole + "." * len(point) + fraction)
        )
    except ValueError:
        return math.nan
    return number / 100 if cell.endswith("%") else number


def currencies(cells: Iterable[str]) -> set[str]:
    return set("".join(cells)) & set(_CURRENCY)
