"""Parses the cells of a text table as numbers, whatever their marks for decimals and thousands.

"1,234" is 1234 in English and 1.234 in German. So the decimal mark is worked out once for a whole
file, from the cells that can be read in only one way. Percentages and currencies are read too.
"""

import math
import re
from collections.abc import Iterable
from typing import Literal

from sweep._tables.report import ReadReport

_PLAIN = r"[-+]?(?=[.,]?\d)[\d.,' ]*([eE][-+]?\d+)?"
_CURRENCY = "$€£¥"
_NUMBER = re.compile(
    rf"{_PLAIN} ?[%{_CURRENCY}]?|[-+]?[{_CURRENCY}] ?{_PLAIN}|[-+]?(nan|inf|infinity)", re.I
)
_MISSING = re.compile(r'|""|#?n/?a|<na>|null|none|\?|#[a-z/0]+[!?]', re.I)  # the last is Excel's
TOTAL = re.compile(r"(grand |sub)?totals?:?|sum(me)?:?|all|gesamt|totale|somme|σ", re.I)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")  # digits in threes: 1,234,567
_DROP_UNITS = str.maketrans("", "", f"%{_CURRENCY}")


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number, with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell))


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or is some program's word for a missing value."""
    return bool(_MISSING.fullmatch(cell))


def cell_kind(cell: str) -> Literal["number", "missing", "total", "text"]:
    """Return what `read_table` takes a cell's text for. A "total" is a word such as "Sum:".

    >>> import sweep
    >>> [sweep.cell_kind(cell) for cell in ("1.234,5", "#N/A", "Grand total", "quicksort")]
    ['number', 'missing', 'total', 'text']
    """
    if is_number(cell):
        return "number"
    if is_missing(cell):
        return "missing"
    return "total" if TOTAL.fullmatch(cell) else "text"


def infer_mark(cells: Iterable[tuple[int, str]], delimiter: str, report: ReadReport) -> str | None:
    """Return the decimal mark that the numbers among some cells show, or None if none has one.

    Each cell comes after its line number. Raises InputError if they disagree or are all ambiguous.
    """
    evidence: dict[str, tuple[int, str]] = {}  # for each mark, the first cell that proves it
    ambiguous = None
    for line, cell in cells:
        marks = [letter for letter in cell if letter in ".,"]
        if not marks or not is_number(cell):
            continue
        if not _GROUPED.fullmatch(cell.translate(_DROP_UNITS).strip()):
            evidence.setdefault(marks[-1], (line, cell))
        elif len(marks) > 1:  # a mark that repeats separates thousands
            evidence.setdefault("," if marks[0] == "." else ".", (line, cell))
        elif marks[0] == "," or delimiter == ";":  # elsewhere 1.234 is taken for a decimal
            ambiguous = ambiguous or (line, cell)
    if len(evidence) > 1:
        (line, cell), (later, other) = evidence.values()
        raise report.error(f"{other!r} and {cell!r} on line {line} differ in decimal mark", later)
    if ambiguous and not evidence:
        line, cell = ambiguous
        raise report.error(
            f"{cell!r} is ambiguous, a decimal or thousands; set decimal to point or comma", line
        )
    return next(iter(evidence), None)


def parse_number(cell: str, mark: str) -> float:
    """Return the value of a cell with this decimal mark, or NaN if it has none."""
    if not is_number(cell):
        return math.nan
    bare = re.sub(r"^([-+]?) ", r"\1", cell.translate(_DROP_UNITS)).strip()
    whole, point, fraction = bare.partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[.,' ]", "", whole)
    if mark == "," and "." in whole:
        return math.nan
    try:
        number = float(f"{whole}.{fraction}" if point else whole)
    except ValueError:
        return math.nan
    return number / 100 if cell.endswith("%") else number


def currencies(cells: Iterable[str]) -> set[str]:
    """Return the currency signs that occur in some cells."""
    return set("".join(cells)) & set(_CURRENCY)
