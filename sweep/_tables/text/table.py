"""Reads CSV or similar text, however a person, a program or a spreadsheet saved it.

`Sections` finds the header and the body, and each cell of the body is then parsed in Python. That
is too slow for a long file, so its middle is first tried with `np.loadtxt`, in blocks. A block is
kept if it is plain: it has nothing but rows like the first ones. All other lines are parsed in
Python, which is also what gives an error its line number.
"""

import itertools
import math
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep._common.errors import InputError
from sweep._tables.contents import Cell, FileColumn, FileTable
from sweep._tables.text import code_pages
from sweep._tables.text.numbers import currencies, is_missing, parse_number
from sweep._tables.text.options import TextOptions
from sweep._tables.text.rows import Row, is_empty, join_quoted
from sweep._tables.text.sections import Sections

# The first and the last lines are parsed in Python, since titles and totals are there.
_HEAD_LINES, _TAIL_LINES = 300, 20
_BLOCK_LINES = 5000  # larger blocks are quicker, but one odd line leaves a whole block to Python
_MIN_BLOCK_LINES = 100  # for a shorter middle, reading the head twice costs more than it saves
_START_CHARACTERS = 20_000  # that are searched for the signs of another format

# Typographic minus signs and separators of thousands, with their plain forms.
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


class _Block(NamedTuple):
    """Consecutive lines that NumPy has parsed."""

    start: int  # the index of the first, from 0
    records: np.ndarray  # with the field f0, f1, ... for each column


def read_text_table(path: Path, options: TextOptions) -> FileTable:
    """Return the table in a text file."""
    lines, is_code_page_guessed = _read_lines(path, options.encoding)
    if options.records:
        lines = join_quoted(lines)
    blocks = _plain_blocks(path, lines, options)
    is_unparsed = np.ones(len(lines), bool)
    for start, records in blocks:
        is_unparsed[start : start + len(records)] = False
    unparsed = ((i + 1, lines[i]) for i in np.flatnonzero(is_unparsed).tolist())
    sections = Sections(unparsed, options, path)
    if blocks and len(blocks[0].records[0]) != sections.width:  # unlike the first lines
        blocks, sections = [], Sections(enumerate(lines, 1), options, path)
    if sections.delimiter == "," and options.decimal == "auto" and not sections.header:
        _refuse_split_decimals(sections)
    _check_empty_rows(lines, sections)
    mark = sections.decimal_mark() or "."
    columns = [_parse_column(sections, i, mark) for i in range(sections.width)]
    if blocks:
        columns = [_insert_blocks(column, sections.body, blocks) for column in columns]
    if is_code_page_guessed:
        code_pages.report_guess(columns, sections.report)
    totals = None
    if sections.total:
        values = enumerate((parse_number(cell, mark) for cell in sections.total.cells), 1)
        totals = {ordinal: value for ordinal, value in values if math.isfinite(value)}
    return FileTable(
        sections.report,
        columns,
        has_header=bool(sections.header),
        has_row_names=sections.has_row_names,
        has_quoted_header=sections.has_quoted_header,
        totals=totals,
    )


def _read_lines(path: Path, encoding: str | None) -> tuple[list[str], bool]:
    """Return a file's lines, and whether its code page was guessed. Refuse other text formats."""
    text, is_guessed = code_pages.read_text(path, encoding)
    for typographic, plain in _LOOKALIKES.items():
        text = text.replace(typographic, plain)
    for pattern, name in _OTHER_FORMATS.items():
        if re.search(pattern, text[:_START_CHARACTERS]):
            raise InputError(f"{path} is {name}, which is not read; save it as CSV")
    return text.split("\n"), is_guessed


def _plain_blocks(path: Path, lines: list[str], options: TextOptions) -> list[_Block]:
    """Return the blocks that NumPy parses, without loss, in the way that the first lines show."""
    end = len(lines) - _TAIL_LINES
    if end - _HEAD_LINES < _MIN_BLOCK_LINES:
        return []
    try:
        head = Sections(enumerate(lines[:_HEAD_LINES], 1), options, path)
        mark = head.decimal_mark()
    except InputError:  # later lines may remove the ambiguity
        return []
    if head.total or mark == head.delimiter or (not mark and head.delimiter == ";"):
        return []
    fields = [(f"f{i}", float if numeric else object) for i, numeric in enumerate(head.is_numeric)]
    delimiter, blocks = head.delimiter.strip(" ") or None, []
    for start in range(_HEAD_LINES, end, _BLOCK_LINES):
        part = lines[start : min(start + _BLOCK_LINES, end)]
        if mark == ",":  # NumPy knows only decimal points
            joined = "\n".join(part)
            if "." in joined or ('"' in joined and not all(head.is_numeric)):
                continue
            part = joined.replace(",", ".").split("\n")
        try:
            with warnings.catch_warnings(action="error"):
                records = np.loadtxt(
                    part, fields, comments=None, delimiter=delimiter, quotechar='"', ndmin=1
                )
        except (ValueError, UserWarning):
            continue
        is_finite = all(np.isfinite(records[name]).all() for name, cls in fields if cls is float)
        if is_finite and len(records) == len(part):
            blocks.append(_Block(start, records))
    return blocks


def _insert_blocks(column: FileColumn, body: list[Row], blocks: list[_Block]) -> FileColumn:
    """Return a column of the body with the blocks' values put in, in the order of the file."""
    cuts = np.searchsorted([row.line for row in body], [block.start + 1 for block in blocks])
    first, *later = np.split(column.values, cuts)
    parts = [first]
    for block, following in zip(blocks, later, strict=True):
        values = block.records[f"f{column.ordinal - 1}"]
        if column.values.dtype == object:
            values = np.array([str(cell).strip() for cell in values], object)
        parts += [values, following]
    return replace(column, values=np.concatenate(parts))


def _parse_column(sections: Sections, index: int, mark: str) -> FileColumn:
    """Parse one column of the body. A numeric one keeps the cells that are no finite numbers."""
    name = sections.header[index] if sections.header else ""
    cells = [row.cell(index) for row in sections.body]
    if not sections.is_numeric[index]:
        return FileColumn(index + 1, name, np.array(cells, object))
    values = np.array([parse_number(cell, mark) for cell in cells])
    odd = [Cell(sections.body[at].line, cells[at]) for at in np.flatnonzero(~np.isfinite(values))]
    column = FileColumn(index + 1, name, values, non_finite=odd)
    if len(signs := currencies(cells)) > 1:
        mixed = " and ".join(sorted(signs))
        return replace(column, error=f"{sections.report.path}: {column} mixes {mixed}")
    return column


def _refuse_split_decimals(sections: Sections) -> None:
    """Raise InputError at any sign that decimal commas were split into pairs of whole numbers."""
    body = sections.body
    for row in body:
        for cell, is_numeric in zip(row.cells[1:], sections.is_numeric[1:], strict=False):
            if is_numeric and re.fullmatch(r"0\d+", cell):
                raise sections.report.error(
                    f"{cell!r} looks like what follows a decimal comma; set decimal to comma, or "
                    "to point if it is a number of its own",
                    row.line,
                )
    if not all(re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", row.text) for row in body):
        return
    wholes, fractions = zip(*(row.cells for row in body), strict=True)
    has_one_heading = any(len(row.cells) == 1 for row in sections.preamble)
    are_below_one = len(body) > 2 and set(wholes) <= {"0", "-0"}
    has_long_fraction = max(map(len, fractions)) > max(2, *(len(w.lstrip("-")) for w in wholes))
    if has_one_heading or are_below_one or has_long_fraction:
        raise sections.report.error(
            f"{body[0].text!r} is ambiguous, one decimal or two whole numbers; set decimal to "
            "comma or point, or head the columns x, y",
            body[0].line,
        )


def _check_empty_rows(lines: list[str], sections: Sections) -> None:
    """Report empty rows within the body: they may be missing values, which would shift the rest.

    In a single column that is an error. In a wider table only a row of delimiters counts, and gets
    a warning. Empty rows that space all the others evenly are harmless.
    """
    body, report, is_single = sections.body, sections.report, sections.width == 1
    if is_single:
        for number in range(body[-1].line, 0, -1):
            line = lines[number - 1].strip()
            if line and line[0] not in "0123456789":
                if is_missing(line):
                    raise report.error(f"{line!r} is a missing value", number)
                if number < body[0].line:
                    break  # the header
    gaps = {}  # the number of empty rows before each row, by the line above that row
    for before, after in itertools.pairwise(body):
        empty = filter(is_empty, lines[before.line : after.line - 1])
        gaps[after.line - 1] = sum(is_single or line.startswith(tuple(",;|\t")) for line in empty)
    starts_after_gap = body[0].line > 1 and is_empty(lines[body[0].line - 2])
    is_even = len(set(gaps.values())) == 1 and (len(gaps) > 1 or starts_after_gap)
    if is_even or not any(gaps.values()):
        return
    number = max(gaps, key=gaps.__getitem__)
    if is_single:
        raise report.error(
            "an empty row in a single column may be a missing value; remove it, or write 0", number
        )
    report.warn(f"line {number} has only empty cells, and is left out")
