"""The cells of a table as numbers, whichever marks they have for decimals and thousands."""

import math
import re
from pathlib import Path

import sweep
from studies._parameters import Decimal

NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,' ]*([eE][-+]?\d+)?|[-+]?(nan|inf|infinity)", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")


def _decimal_mark(path: Path, cells: list[tuple[int, str]], delimiter: str) -> str:
    proofs: dict[str, tuple[int, str]] = {}
    unclear = None
    for line, cell in cells:
        if marks := [letter for letter in cell if letter in ".,"]:
            if not _GROUPED.fullmatch(cell):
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
    return next(iter(proofs), ".")


def read_numbers(
    path: Path, cells: list[tuple[int, str]], delimiter: str, decimal: Decimal
) -> list[float]:
    """`cells` are pairs of a line number and text that matches NUMBER."""
    mark = {"point": ".", "comma": ","}.get(decimal) or _decimal_mark(path, cells, delimiter)
    numbers = []
    for line, cell in cells:
        whole, point, fraction = cell.partition(mark)
        if _GROUPED.fullmatch(whole):
            whole = re.sub(r"[.,' ]", "", whole)
        if delimiter == "," and re.fullmatch(r"0\d+", cell):
            raise sweep.InputError(
                f"{path}:{line}: {cell!r} looks like what follows a decimal comma; "
                "set decimal to comma, or separate cells by semicolons"
            )
        try:
            number = (
                math.nan
                if mark == "," and "." in whole
                else float(whole + "." * len(point) + fraction)
            )
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise sweep.InputError(f"{path}:{line}: {cell!r} is not a finite number")
        numbers.append(number)
    return numbers
