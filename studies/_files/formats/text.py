"""Reads a text table with `sweep.read_table`, and words the errors of its bad cells."""

from pathlib import Path
from typing import Any

import numpy as np

import sweep
from studies._files import headings
from studies._files.contents import FILL_COSTS, Column, Table, are_usable
from studies._files.options import ReadOptions
from studies._files.report import ENCODING_ADVICE


def read_text_table(path: Path, options: ReadOptions, is_cost: bool) -> Table:
    """Return the table in a text file. Only a cost matrix may hold infinite values."""
    read = sweep.read_table(
        path,
        decimal=options.decimal,
        encoding=options.encoding,
        has_header=options.has_header,
        has_index=options.has_index,
        is_heading=headings.is_known,
        records=False,
    )
    read.report.warn_of_code_page(ENCODING_ADVICE)
    columns = [
        Column(each.ordinal, each.name, each.values, each.error or _error(each, path, is_cost))
        for each in read.columns
    ]
    return Table(
        read.report,
        columns,
        has_header=read.has_header,
        is_from_text=True,
        has_row_names=read.has_row_names,
        has_quoted_header=read.has_quoted_header,
        totals=read.totals,
    )


def _error(column: Any, path: Path, is_cost: bool) -> str:
    """Return the error for the first cell of a column of numbers that cannot be used, or ""."""
    if not column.non_finite:
        return ""
    is_valid = are_usable(column.values[~np.isfinite(column.values)], is_cost)
    if is_valid.all():
        return ""
    line, cell = column.non_finite[is_valid.argmin()]
    advice = FILL_COSTS if is_cost and cell.lower() in ("", "nan") else ""
    if sweep.cell_kind(cell) == "number":
        return f"{path}:{line}: {cell!r} is not a finite number{advice}"
    if column.name and not cell:
        return f"{path}: {column.name} is empty on line {line}{advice}"
    if line == 1:
        advice = "; if that line is the header, set has_header (--header)"
    error = f"cell {column.ordinal} is {cell!r:.40}, where most rows have a number"
    return f"{path}:{line}: {error}{advice}"
