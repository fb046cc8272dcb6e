"""Guesses whether a table's numbers are a grid of masses or a list of points.

In a grid each number is the mass of one cell, as in an image. In a list each row holds the
coordinates of one point. The guess is needed only where the user has set no layout and no column is
a weight. It goes by the headings and the shape, warns where the other reading is plausible, and
refuses a table that gives no hint. docs/files.md lists the rules.
"""

import re

from studies._files.headings import COORDINATE
from studies._files.options import Layout
from studies._files.tables.trimming import TrimmedTable

# Lowering `_FEW_COORDINATES`, or raising `_MAX_ASPECT`, reads more tables as grids.
_FEW_COORDINATES = 4  # with no more columns than this, a table is as likely to list points
_MAX_ASPECT = 3  # with more rows than this for each column, a table is too tall for an image

_NUMBERED = re.compile(r"(v|x|c|col(umn)?|var)?[ _.]?\d+", re.I)  # as programs head a matrix
_ONE_COLUMN = (
    "one column is ambiguous; set layout to grid for a histogram or to points for points on a "
    "line, or head it weight or, in a table of your own, x"
)


def guess_layout(table: TrimmedTable, *, has_text: bool) -> Layout:
    """Return "grid" or "points". `has_text` says whether a column of text or labels was removed."""
    names, report = table.column_labels() or [], table.report
    rows, columns = table.rows, len(table.numeric)
    if names and all(map(COORDINATE.fullmatch, names)):
        _check_r_headings(table, names)
        return "points"
    is_image_like = columns > _FEW_COORDINATES and rows <= _MAX_ASPECT * columns
    if columns == 2 < rows and names in ([], ["0", "1"]):
        if any(column.values.min() >= 0 for column in table.numeric):
            report.warn(
                "two columns without names are read as points in the plane; set layout to points "
                "if they are, and to weighted for positions and their masses"
            )
        return "points"
    if not has_text and (rows == columns or (not names and (rows == 1 or is_image_like))):
        has_words = not all(map(_NUMBERED.fullmatch, names))
        if has_words or rows > columns or 1 < rows <= _FEW_COORDINATES:
            report.warn(
                f"{rows} rows of {columns} numbers are read as a grid; if they are points, set "
                "layout to points or weighted, and if not, to grid"
            )
        return "grid"
    if columns == 1:
        raise report.error(_ONE_COLUMN)
    header = f"headed {', '.join(names)[:60]}" if names else "with no header"
    raise report.error(
        f"{rows} rows of {columns} numbers {header} are ambiguous; set layout to grid, points or "
        "weighted (weights last), name the columns with coordinate_columns and weight_column, or "
        "head them x, y, weight"
    )


def _check_r_headings(table: TrimmedTable, names: list[str]) -> None:
    """Refuse or warn of coordinates' headings that R may have made up for masses.

    R heads any vector x, and the columns of a matrix X1, X2 and so on.
    """
    original, report = table.original, table.report
    if names == ["x"] and original.has_row_names:
        raise report.error(_ONE_COLUMN)
    if names == ["x"] and original.has_quoted_header:
        report.warn("x gives positions; if R has written masses so, set layout to grid")
    if len(names) > 2 and names == [f"X{k + 1}" for k in range(len(names))]:
        if original.has_row_names and table.rows == len(names) > _FEW_COORDINATES:
            raise report.error("R writes both a matrix and points so; set layout to grid or points")
        if table.rows <= _MAX_ASPECT * len(names):
            report.warn("read as points; for a matrix, set layout to grid")
