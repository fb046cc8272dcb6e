"""A table of numbers from a CSV file, however a person or a spreadsheet saved it."""

import csv
import itertools
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sweep
from studies._files.numbers import NUMBER, read_numbers
from studies._parameters import Decimal, Floats

_LOOKALIKES = str.maketrans("−–’\u202f\u2009", "--'  ")
_COMMENT = re.compile(r"\s*#(?![A-Z#][^\s,;|]*[,;|\t]\s*[-+.\d])")  # but not #N/A,1,2
_MISSING = re.compile(r'""|#?n/?a|null|none|#[a-z/0]+[!?]', re.I)
_SAMPLE = 200


class Table(NamedTuple):
    values: Floats  # (rows, columns), the numeric columns
    names: list[str]  # of those, in lower case; empty without a header
    texts: dict[str, list[str]]  # the other columns


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def pattern(self) -> tuple[bool, ...]:
        return tuple(bool(NUMBER.fullmatch(cell)) for cell in self.cells)


def read_table(path: Path, decimal: Decimal) -> Table:
    everything = sweep.read_text(path).translate(_LOOKALIKES).split("\n")
    lines = [
        (number, line)
        for number, line in enumerate(everything, 1)
        if not _is_empty(line) and not line.lstrip('"').startswith("sep=")
    ]
    comments = {number for number, line in lines if _COMMENT.match(line)}
    lines = [(number, line.lstrip("# ") if number in comments else line) for number, line in lines]
    try:
        delimiter = _delimiter([line for _, line in lines], decimal)
        rows = [_Row(number, _split(line, delimiter)) for number, line in lines]
    except csv.Error as error:
        raise sweep.InputError(f"{path} is not a table of numbers: {error}") from None
    header, body = _header_and_body(path, rows, comments)
    if delimiter == "," and decimal == "auto" and not header:
        _refuse_split_decimals(path, dict(lines), [r for r in rows if r.line not in comments], body)
    if len(body[0].cells) == 1:
        _refuse_holes(path, everything, body)
    rows = body
    pattern = rows[0].pattern
    cells = [
        (row.line, cell)
        for row in rows
        for cell, is_number in zip(row.cells, pattern, strict=True)
        if is_number
    ]
    values = np.array(read_numbers(path, cells, delimiter, decimal)).reshape(len(rows), -1)
    names = [name.lower() for name in header]
    texts = {
        names[at] if names else "": [row.cells[at] for row in rows]
        for at, is_number in enumerate(pattern)
        if not is_number and any(row.cells[at] for row in rows)
    }
    return Table(values, [name for name, keep in zip(names, pattern, strict=False) if keep], texts)


def _is_empty(line: str) -> bool:
    return not line.strip(' \t,;|"')


def _split(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"\s+", " ", line.strip()) if delimiter == " " else line
    cells = [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: list[str], decimal: Decimal) -> str:
    """The first that splits most of the later lines. Commas come last: they may be decimal."""
    sample = [re.sub(r'"[^"]*"', "0", line.strip()) for line in lines[len(lines) // 2 :][:_SAMPLE]]
    for delimiter in ";\t|" if decimal == "comma" else ";\t|,":
        if sum(delimiter in line for line in sample) > len(sample) / 2:
            spaced = delimiter == "," and any(re.search(r",\d+ +[-+]?\d+,", s) for s in sample)
            return " " if spaced else delimiter
    return " "


def _header_and_body(
    path: Path, rows: list[_Row], comments: set[int]
) -> tuple[list[str], list[_Row]]:
    """The body is the rows of the commonest pattern. Only words may come before it."""
    patterns = {row.line: row.pattern for row in rows if row.line not in comments}
    common = Counter(pattern for pattern in reversed(patterns.values()) if any(pattern))
    if not common:
        raise sweep.InputError(
            f"{path} holds no numbers, nor is it an image, .npy, .npz or IDX file"
        )
    usual = max(common, key=lambda pattern: (common[pattern], sum(pattern)))
    header: list[str] = []
    body: list[_Row] = []
    for row in rows:
        pattern, fits = row.pattern, len(row.cells) == len(usual)
        if row.line in comments:
            header = row.cells if fits and not body and not any(pattern) else header
        elif pattern == usual:
            body.append(row)
        elif (
            not body
            and fits
            and not row.cells[0]
            and all(row.cells[1:])
            and _counts_up(row.cells[1:])
        ):
            header = row.cells  # pandas numbers the columns, and leaves the index unnamed
        elif not body and (
            not any(pattern) or (not pattern[0] and len(row.cells) < len(usual) and row.cells[0])
        ):
            header = row.cells if len(row.cells) >= len(usual) else header
        elif not fits:
            raise sweep.InputError(
                f"{path}:{row.line}: the number of cells is {len(row.cells)}, and in most rows "
                f"{len(usual)} "
                "(a missing value, or decimal commas in a file not separated by semicolons)"
            )
        else:
            at = next(at for at, is_number in enumerate(pattern) if is_number != usual[at])
            wanted = "a number" if usual[at] else "text"
            raise sweep.InputError(
                f"{path}:{row.line}: cell {at + 1} is {row.cells[at]!r:.40}, "
                f"where most rows have {wanted}"
            )
    if len(header) > len(usual):
        raise sweep.InputError(
            f"{path}: the header {', '.join(header)[:60]} has more columns than the {len(usual)} "
            "with values; if it is a title, put # before it"
        )
    return header, body


def _refuse_split_decimals(
    path: Path, lines: dict[int, str], rows: list[_Row], body: list[_Row]
) -> None:
    """One column of decimal commas splits into two of whole numbers. Stop at any sign of it."""
    if not all(re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", lines[row.line].strip()) for row in body):
        return
    wholes, fractions = zip(*(row.cells for row in body), strict=True)
    longest = max(len(whole.lstrip("-")) for whole in wholes)
    one_heading = any(len(row.cells) == 1 and row.line < body[0].line for row in rows)
    below_one = len(body) > 2 and set(wholes) <= {"0", "-0"}
    if one_heading or below_one or max(map(len, fractions)) > max(longest, 2):
        raise sweep.InputError(
            f"{path}:{body[0].line}: {lines[body[0].line].strip()!r} is ambiguous, one decimal or "
            "two whole numbers; set decimal to comma or point, or head the columns x, y"
        )


def _refuse_holes(path: Path, lines: list[str], body: list[_Row]) -> None:
    """In one column, a missing value passes for an empty row or a header, and shifts the rest."""
    for number in range(body[-1].line, 0, -1):
        if _MISSING.fullmatch(line := lines[number - 1].strip()):
            raise sweep.InputError(f"{path}:{number}: {line!r} is a missing value")
        if line and number < body[0].line:
            break  # the header
    skipped = {
        after.line: sum(map(_is_empty, lines[before.line : after.line - 1]))
        for before, after in itertools.pairwise(body)
    }
    after_blank = body[0].line > 1 and _is_empty(lines[body[0].line - 2])
    spaced_out = len(set(skipped.values())) == 1 and (len(skipped) > 1 or after_blank)
    if any(skipped.values()) and not spaced_out:
        raise sweep.InputError(
            f"{path}:{max(skipped, key=skipped.__getitem__) - 1}: an empty row in a single column "
            "may be a missing value; remove it, or write 0"
        )


def _counts_up(cells: list[str]) -> bool:
    return cells == [str(number) for number in range(len(cells))]
