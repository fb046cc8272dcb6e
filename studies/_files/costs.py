"""Reads a cost matrix from a file, and matches files of masses to its rows and columns.

The matrix has a row for each source and a column for each target, and inf forbids a pair. Masses
are matched to it by their labels where both have some, and otherwise by position. Labels that only
count from 0 or 1 may have been made up by a program, so a mismatch of those is no error.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from studies._common.parameters import Floats
from studies._files.contents import Labels, to_matrix
from studies._files.headings import are_numbered, first_numbers
from studies._files.masses import Masses, read_masses, read_plain_table
from studies._files.options import ReadOptions
from studies._files.report import Report
from studies._files.tables.trimming import TrimmedTable
from studies._files.text import code_pages
from sweep import InputError

# The headings of tables that are no plain matrix: a tableau with its masses, or a list of pairs.
_MASSES = re.compile(r"supply|demand|capacity", re.I)
_SOURCE = re.compile(r"source|from|origin|src|row|i", re.I)
_COST = re.compile(r"cost|price|dist(ance)?", re.I)

_AXES = "rows", "columns"
_BY_POSITION = "matched by position, since the cost lacks its labels"


class CostMatrix(NamedTuple):
    """Costs from a file. They print as their shape."""

    report: Report
    C: Floats
    labels: tuple[Labels, Labels]  # of the rows and of the columns

    def __str__(self) -> str:
        size = "costs of {:,} by {:,}".format(*self.C.shape)
        forbidden = np.isinf(self.C).sum()
        return f"{size}, {forbidden:,} forbidden" if forbidden else size


def read_problem(
    cost: Path,
    paths: Sequence[Path | None],
    options: Sequence[ReadOptions],
    *,
    is_barycenter: bool = False,
) -> tuple[CostMatrix, list[Masses]]:
    """Return a cost matrix, and masses in its order: for its rows and then its columns.

    For a barycenter, all the masses are for the rows. A path of None stands for equal masses.
    `options` has an entry for each path, and then one for the cost.
    """
    pairs = zip(paths, options, strict=False)
    given = [read_masses(path, each) if path else None for path, each in pairs]
    sizes = [len(each.values) for each in given if each]
    matrix = read_costs(cost, options[-1], (sizes[0], sizes[-1]) if all(given) else None)
    masses = [_match(each, matrix, 0 if is_barycenter else i) for i, each in enumerate(given)]
    if not any(matrix.labels):
        first = masses[0].labels or []
        for each in masses[1:]:
            if each.labels and each.labels != first and sorted(each.labels) == sorted(first):
                each.report.warn(_BY_POSITION)
    return matrix, masses


def read_costs(
    path: Path, options: ReadOptions, shape: tuple[int, int] | None = None
) -> CostMatrix:
    """Return the matrix in a file. The `shape` that its masses imply tells numbering from costs."""
    source = read_plain_table(path, options, is_cost=True)
    expected, report = shape, source.report
    # A square table is taken whole: |i - j| begins 0, 1, 2, as a numbering does.
    if not shape and source.rows == sum(not column.is_text for column in source.columns):
        expected = source.rows, source.rows
    table = TrimmedTable(source, options.for_contents(), is_cost=True, shape=expected)

    names = [column.name for column in source.columns]
    if _MASSES.fullmatch(names[-1]):
        raise report.error(f"{names[-1]} is no cost; give the masses in files of their own")
    if len(names) in (3, 4) and (_SOURCE.fullmatch(names[-3]) or _COST.fullmatch(names[-1])):
        raise InputError(f"{path} lists pairs; pivot it, to a row for each source")
    row_names = table.index
    for column in [column for column in table.columns if column.is_text]:
        if row_names or column.place > 1:
            raise report.error(f"{column} holds {column.values[0]!r:.40}, which is no cost")
        row_names = column
        table.remove(column, "the rows' labels")
    if not table.columns:
        raise InputError(f"{path} has only an index or labels, and no costs")

    C = to_matrix(table.columns)
    if table.has_header and not row_names and not shape and C.shape[1] == C.shape[0] + 1:
        report.warn(f"{table.columns[0]} is taken for costs; else set has_index (--index)")
    _warn_of_other_forms(C, report, has_masses=bool(shape))
    return CostMatrix(report, C, (row_names.labels() if row_names else None, table.column_labels()))


def _warn_of_other_forms(C: Floats, report: Report, *, has_masses: bool) -> None:
    """Warn if C may be half of a symmetric matrix, SciPy's condensed form, or a list of pairs."""
    rows, columns = C.shape
    if rows == columns > 2 and np.tril(C, -1).any() != np.triu(C, 1).any():
        report.warn("all the costs on one side of the diagonal are 0, and are taken so")
    if has_masses:  # they confirm the shape
        return
    if min(C.shape) == 1 < C.size:
        report.warn("it has one row or column, and is not taken for a condensed matrix")
    pairs = C[:, :2]
    may_be_list = columns == 3 < rows and np.isfinite(C).all() and not (pairs % 1).any()
    if may_be_list and len(np.unique(C[:, 0])) < rows == len(np.unique(pairs, axis=0)):
        report.warn("it is taken for a matrix, and not for a list of pairs")


def _match(masses: Masses | None, matrix: CostMatrix, axis: int) -> Masses:
    """Return masses in the order of the rows (axis 0) or the columns; by default equal ones."""
    size, labels, across = matrix.C.shape[axis], matrix.labels[axis], matrix.labels[1 - axis]
    side, other_side, cost = _AXES[axis], _AXES[1 - axis], matrix.report.path
    if masses is None:
        return Masses(Report(cost), np.full(size, 1 / size), labels)
    report, own = masses.report, masses.labels
    if len(masses.values) == size + 1 and not masses.values[0] and not own:
        report.warn("its first 0 is taken for a header, as pandas writes")
        masses.values = masses.values[1:]
    if labels and (matched := masses.reordered(labels)):
        return matched

    is_named = labels and not are_numbered(labels)
    if across and not are_numbered(across) and (matched := masses.reordered(across)):
        if is_named:
            raise InputError(f"{report.path} names the {other_side} of {cost}; swap the masses")
        if len(across) == size:
            matched.report.warn(f"the {side} of {cost} are taken to have its {other_side}' labels")
            return matched
    if len(masses.values) != size:
        raise InputError(f"{report.path} has {masses}, but {cost} has {size:,} {side}")
    if not own or are_numbered(own):
        masses.labels = labels or own
    elif labels and is_named:
        odd = sorted(set(own) - set(labels)) or [each for each in own if own.count(each) > 1] or own
        message = f"{odd[0]!r} is not just one of the {side} of {cost}"
        for each in report, matrix.report:
            if each.guessed_text:
                message += f"; {each.path} is in an unknown code page: {code_pages.ADVICE}"
        raise report.error(message)
    elif first_numbers(own) == sorted(first_numbers(own)):
        report.note(_BY_POSITION)
    else:  # numbers in the labels suggest another order
        report.warn(_BY_POSITION)
    return masses
