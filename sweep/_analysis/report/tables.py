"""Lays out the report's tables so that none is wider than the window, without any script.

In a window too narrow for its columns, a table is *stacked*: each row becomes a block, in which
every cell follows its column's heading. The style sheet has a rule for each of `STACKING_WIDTHS`.
"""

import re
from typing import Any

from sweep._analysis.text import checks, comparisons, fits, medians
from sweep._analysis.text.tables import TextTable

STACKING_WIDTHS = range(30, 170, 10)  # in characters; the last is more than the page ever has
_LAYOUTS = {"claims": checks, "fits": fits, "comparisons": comparisons, "tables": medians}
_TEXT_WIDTH = 20  # a column of text may wrap to this width; less makes rows too tall to read
_PADDING = 2


def laid_out(key: str, result: Any) -> list[TextTable]:
    """Return the tables of a result under one of a study's keys, such as "fits"."""
    return list(_LAYOUTS[key].tables(result))


def number_parts(cell: str) -> list[str]:
    """Split a cell of numbers where its line may break: before an interval or a remark."""
    return re.split(r" (?=[\[(])", cell)


def stacking_width(table: TextTable) -> int:
    """Return the width, in characters, below which a table has to be stacked."""
    needed = 0
    for heading, kind, *column in zip(table.header, table.column_types, *table.rows, strict=True):
        parts = heading.split()
        for cell in column:
            parts += number_parts(cell) if kind == "n" else [*cell.split(), cell[:_TEXT_WIDTH]]
        needed += max(map(len, parts), default=0) + _PADDING
    return next((width for width in STACKING_WIDTHS if width >= needed), STACKING_WIDTHS[-1])
