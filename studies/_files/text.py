"""A table from a CSV file, however a person, a program or a spreadsheet saved it."""

import itertools
import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import sweep
from studies._files import code_pages, numbers
from studies._files.contents import Column, Reading, Table
from studies._files.lines import Layout, Row, is_empty
from studies._files.numbers import MISSING, NUMBER

_LOOKALIKES = {"−": "-", "–": "-", "’": "'", "\u202f": " ", "\u2009": " "}
_OTHER_FORMATS = {
    r"(?m)^(NODE_COORD_SECTION|EDGE_WEIGHT_SECTION)": "TSPLIB",
    r"\A\s*<": "XML, HTML or SVG",
    r'\A\s*(\{\s*"|\[\s*[\[{"\d-])': "JSON",
    r"\A%%MatrixMarket": "Matrix Market",
    r"(?mi)^@relation": "ARFF",
    r"\Aply\n": "PLY",
    r"\AP[1-3]\s": "Netpbm",
    r"(?i)\Ancols\s": "an Esri grid",
}
# The first and the last lines are read cell by cell. So is each block between that NumPy refuses.
_HEAD, _TAIL, _BLOCK = 300, 20, 5000

Block = tuple[int, NDArray[Any]]  # its first line's number, and its rows as records


def read_table(path: Path, reading: Reading, *, may_be_infinite: bool = False) -> Table:
    text, is_guessed = code_pages.read_text(path, reading.encoding)
    for odd, plain in _LOOKALIKES.items() if not text.isascii() else ():
        text = text.replace(odd, plain)
    for pattern, kind in _OTHER_FORMATS.items():
        if re.search(pattern, text[:20_000]):
            raise sweep.InputError(f"{path} is {kind}, which is not read; save it as CSV")
    lines = text.split("\n")
    del text
    blocks = _plain_blocks(path, lines, reading)
    taken = np.zeros(len(lines), bool)
    for first, records in blocks:
        taken[first - 1 : first - 1 + len(records)] = True
    layout = Layout(path, ((at + 1, lines[at]) for at in np.flatnonzero(~taken).tolist()), reading)
    if blocks and len(blocks[0][1].dtype.names or ()) != layout.width:
        blocks, layout = [], Layout(path, enumerate(lines, 1), reading)
    if layout.delimiter == "," and reading.decimal == "auto" and not layout.header:
        _refuse_split_decimals(path, layout)
    doubts = layout.doubts + _gaps(path, lines, layout)
    mark = _mark(path, layout, reading) or "."
    own = _columns(path, layout, mark, may_be_infinite)
    totals = layout.total and {
        at + 1: value
        for at, cell in enumerate(layout.total.cells)
        if math.isfinite(value := numbers.value_of(cell, mark))
    }
    columns = _joined(own, layout.body, blocks)
    guessed_text = code_pages.non_ascii_text(columns) if is_guessed else frozenset[str]()
    if guessed_text:
        doubts.append(code_pages.doubt(guessed_text))
    return Table(
        columns,
        bool(layout.header),
        is_text=True,
        has_row_names=layout.has_row_names,
        has_quoted_header=layout.has_quoted_header,
        totals=totals,  # type: ignore[arg-type]
        notes=layout.notes,
        doubts=doubts,
        guessed_text=guessed_text,
    )


def _mark(path: Path, layout: Layout, reading: Reading) -> str | None:
    places = [at for at, is_numeric in enumerate(layout.is_numeric) if is_numeric]
    cells = ((row.line, row.cell(at)) for row in layout.body for at in places)
    given = (pair for pair in cells if NUMBER.fullmatch(pair[1]))
    stated = {"point": ".", "comma": ","}.get(reading.decimal)
    return stated or numbers.decimal_mark(path, given, layout.delimiter)


def _plain_blocks(path: Path, lines: list[str], reading: Reading) -> list[Block]:
    """Those that hold nothing but rows like the first ones."""
    if len(lines) < _HEAD + _TAIL + 100:
        return []
    try:
        layout = Layout(path, enumerate(lines[:_HEAD], 1), reading)
        mark = _mark(path, layout, reading)
    except sweep.InputError:  # later lines may settle it
        return []
    if layout.total or (mark == layout.delimiter) or (not mark and layout.delimiter == ";"):
        return []
    kinds = [(f"f{at}", float if own else object) for at, own in enumerate(layout.is_numeric)]
    delimiter, blocks = layout.delimiter.strip(" ") or None, []
    for start in range(_HEAD, len(lines) - _TAIL, _BLOCK):
        part = lines[start : min(start + _BLOCK, len(lines) - _TAIL)]
        if mark == ",":
            joined = "\n".join(part)
            if "." in joined or ('"' in joined and not all(layout.is_numeric)):
                continue
            part = joined.replace(",", ".").split("\n")
        try:
            with warnings.catch_warnings(action="error"):
                records = np.loadtxt(part, kinds, None, delimiter, quotechar='"', ndmin=1)
        except (ValueError, UserWarning):
            continue
        finite = all(np.isfinite(records[name]).all() for name, kind in kinds if kind is float)
        blocks += [(start + 1, records)] * (finite and len(records) == len(part))
    return blocks


def _joined(columns: list[Column], body: list[Row], blocks: list[Block]) -> list[Column]:
    if not blocks:
        return columns
    cuts = np.searchsorted([row.line for row in body], [first for first, _ in blocks])
    joined = []
    for at, column in enumerate(columns):
        fast = [records[f"f{at}"] for _, records in blocks]
        if column.is_text:
            fast = [np.array([str(cell).strip() for cell in part], object) for part in fast]
        pairs = itertools.zip_longest(np.split(column.values, cuts), fast)
        parts = [part for pair in pairs for part in pair if part is not None]
        joined.append(column._replace(values=np.concatenate(parts)))
    return joined


def _columns(path: Path, layout: Layout, mark: str, may_be_infinite: bool) -> list[Column]:
    columns = []
    for at, is_numeric in enumerate(layout.is_numeric):
        name, cells = (
            layout.header[at] if layout.header else "",
            [row.cell(at) for row in layout.body],
        )
        if not is_numeric:
            columns.append(Column(at + 1, name, np.array(cells, object)))
            continue
        values = np.array([numbers.value_of(cell, mark) for cell in cells])
        bad = np.flatnonzero(~(np.isfinite(values) | (may_be_infinite & (values > 0))))
        fault = _fault(path, layout.body[bad[0]], at, name) if len(bad) else ""
        if len(signs := numbers.currencies(cells)) > 1:
            fault = f"{path}: {name or f'column {at + 1}'} mixes {' and '.join(sorted(signs))}"
        columns.append(Column(at + 1, name, values, fault))
    return columns


def _fault(path: Path, row: Row, at: int, name: str) -> str:
    if NUMBER.fullmatch(cell := row.cell(at)):
        return f"{path}:{row.line}: {cell!r} is not a finite number"
    if name and not cell:
        return f"{path}: {name} is empty on line {row.line}"
    advice = "; if that line is the header, set has_header (--header)" * (row.line == 1)
    return (
        f"{path}:{row.line}: cell {at + 1} is {cell!r:.40}, where most rows have a number{advice}"
    )


def _refuse_split_decimals(path: Path, layout: Layout) -> None:
    """One column of decimal commas splits into two of whole numbers. Stop at any sign of it."""
    body = layout.body
    for row in body:
        pairs = zip(row.cells[1:], layout.is_numeric[1:], strict=False)
        for cell in (
            cell for cell, is_numeric in pairs if is_numeric and re.fullmatch(r"0\d+", cell)
        ):
            raise sweep.InputError(
                f"{path}:{row.line}: {cell!r} looks like what follows a decimal comma; set decimal "
                "to comma, or to point if it is a number of its own"
            )
    if not all(re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", row.text) for row in body):
        return
    wholes, fractions = zip(*(row.cells for row in body), strict=True)
    longest = max(len(whole.lstrip("-")) for whole in wholes)
    one_heading = any(len(row.cells) == 1 for row in layout.preamble)
    below_one = len(body) > 2 and set(wholes) <= {"0", "-0"}
    if one_heading or below_one or max(map(len, fractions)) > max(longest, 2):
        raise sweep.InputError(
            f"{path}:{body[0].line}: {body[0].text!r} is ambiguous, one decimal or two whole "
            "numbers; set decimal to comma or point, or head the columns x, y"
        )


def _gaps(path: Path, lines: list[str], layout: Layout) -> list[str]:
    """An empty row may stand for missing values, and leaving it out would shift the rest."""
    body, is_single = layout.body, layout.width == 1
    for number in range(body[-1].line if is_single else 0, 0, -1):
        if (line := lines[number - 1].strip()) and line[0] not in "0123456789":
            if MISSING.fullmatch(line):
                raise sweep.InputError(f"{path}:{number}: {line!r} is a missing value")
            if number < body[0].line:
                break  # the header
    skipped = {
        after.line: sum(
            is_empty(line)
            for line in lines[before.line : after.line - 1]
            if is_single or (line[:1] in ",;|\t" and line)
        )
        for before, after in itertools.pairwise(body)
    }
    after_blank = body[0].line > 1 and is_empty(lines[body[0].line - 2])
    spaced_out = len(set(skipped.values())) == 1 and (len(skipped) > 1 or after_blank)
    if not any(skipped.values()) or spaced_out:
        return []
    number = max(skipped, key=skipped.__getitem__) - 1
    if is_single:
        raise sweep.InputError(
            f"{path}:{number}: an empty row in a single column may be a missing value; remove it, "
            "or write 0"
        )
    return [f"line {number} has only empty cells, and is left out"]
