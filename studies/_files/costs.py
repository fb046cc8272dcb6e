"""Reads a cost matrix from a file, and matches files of masses to its rows and columns.

The matrix has a row for each source and a column for each target, and inf forbids a pair. A file
of masses holds them as one row, as one column, or as the column of weights in a table.

A label is the name of a source or a target, such as "Bern". Masses are matched to the matrix by
their labels where both have some, and otherwise by position. Labels that only count from 0 or 1 may
have been made up by a program, so a mismatch of those is no error.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from studies._common.parameters import Floats
from studies._files import headings
from studies._files.contents import Column, Labels, Table, to_matrix
from studies._files.formats.detect import read_file
from studies._files.measures import normalise
from studies._files.options import ReadOptions
from studies._files.report import ENCODING_ADVICE
from studies._files.tables.trimming import TrimmedTable
from sweep import InputError, ReadReport

# The headings of tables that are no plain matrix: a tableau with its masses, or a list of pairs.
_MASSES = re.compile(r"supply|demand|capacity", re.I)
_SOURCE = re.compile(r"source|from|origin|src|row|i", re.I)
_COST = re.compile(r"cost|price|dist(ance)?", re.I)

_AXES = "rows", "columns"
_BY_POSITION = "matched by position, since the cost lacks its labels"


class CostMatrix(NamedTuple):
    """Costs from a file. `str` gives their shape, and the number of forbidden pairs."""

    report: ReadReport
    C: Floats  # shape (sources, targets)
    labels: tuple[Labels, Labels]  # of the rows and of the columns

    def __str__(self) -> str:
        size = "costs of {:,} by {:,}".format(*self.C.shape)
        forbidden = np.isinf(self.C).sum()
        return f"{size}, {forbidden:,} forbidden" if forbidden else size


@dataclass
class Masses:
    """The masses of one side of a cost matrix. `str` gives their number, as in "3 masses"."""

    report: ReadReport
    values: Floats  # totalling 1
    labels: Labels  # one for each value, or None
    label_columns: Sequence[Column] = ()  # any of which may turn out to hold the matrix's labels

    def __str__(self) -> str:
        return "1 mass" if len(self.values) == 1 else f"{len(self.values):,} masses"

    def reordered(self, labels: list[str]) -> "Masses | None":
        """Return new masses in the order of these labels, or None if no column has just those."""
        candidates = [(str(column), column.labels()) for column in self.label_columns]
        for name, own in candidates or [("label", self.labels or [])]:
            order = headings.permutation(*map(headings.strip_r_prefix, (own, labels)))
            if order or own == labels:  # equal lists match even if they repeat a label
                report = self.report.copy()
                report.note(f"matched by {name}")
                return Masses(report, self.values[order] if order else self.values, labels)
        return None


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
    files = zip(paths, options, strict=False)
    given = [_read_masses(path, each) if path else None for path, each in files]
    sizes = [len(each.values) for each in given if each]
    matrix = read_costs(cost, options[-1], (sizes[0], sizes[-1]) if all(given) else None)
    masses = [_match(each, matrix, 0 if is_barycenter else i) for i, each in enumerate(given)]
    if not any(matrix.labels):  # then warn of files that have the same labels in different orders
        first = masses[0].labels or []
        for each in masses[1:]:
            if each.labels and each.labels != first and sorted(each.labels) == sorted(first):
                each.report.warn(_BY_POSITION)
    return matrix, masses


def read_costs(
    path: Path, options: ReadOptions, shape: tuple[int, int] | None = None
) -> CostMatrix:
    """Return the matrix in a file.

    `shape` is the one that the files of masses imply, if both are given. It decides whether a first
    row or column such as 0, 1, 2 only numbers the others, or holds costs.
    """
    original = _read_table(path, options, is_cost=True)
    expected, report = shape, original.report
    # A square table is taken whole: |i - j| begins 0, 1, 2, as a numbering does.
    if not shape and original.rows == sum(not column.is_text for column in original.columns):
        expected = original.rows, original.rows
    table = TrimmedTable(original, options.for_contents(), is_cost=True, shape=expected)

    names = [column.name for column in original.columns]
    if _MASSES.fullmatch(names[-1]):
        raise report.error(f"{names[-1]} is no cost; give the masses in files of their own")
    if len(names) in (3, 4) and (_SOURCE.fullmatch(names[-3]) or _COST.fullmatch(names[-1])):
        raise InputError(f"{path} lists pairs; pivot it, to a row for each source")
    row_names = table.index
    for column in [column for column in table.columns if column.is_text]:
        if row_names or column.ordinal > 1:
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


def _warn_of_other_forms(C: Floats, report: ReadReport, *, has_masses: bool) -> None:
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


def _read_table(path: Path, options: ReadOptions, *, is_cost: bool = False) -> Table:
    """Return the table in a file of masses or of costs, which cannot hold images."""
    table = read_file(path, options, is_cost=is_cost)
    if not isinstance(table, Table):
        raise InputError(f"{path} holds images; with a cost matrix, give tables of numbers")
    return table


def _read_masses(path: Path, options: ReadOptions) -> Masses:
    """Return the masses in a file. `has_header` and `has_index` are for the cost, and ignored."""
    original = _read_table(path, replace(options, has_header=None, has_index=None))
    is_wide = len(original.columns) > 1
    options = ReadOptions(
        # In a single row under labels, the first label may well be "ID".
        has_index=False if original.rows == 1 and original.columns[0].name else None,
        weight_column=options.weight_column if is_wide else None,
        label_column=options.label_column if is_wide else None,
    )
    table = TrimmedTable(original, options)
    numeric, report = table.numeric, table.report
    weights = [c for c in numeric if headings.SURE_WEIGHT.fullmatch(c.name)]
    weights = weights or [c for c in numeric if headings.LIKELY_WEIGHT.fullmatch(c.name)]
    if table.rows == 1 < len(numeric) and not (weights or options.weight_column):
        return Masses(report, normalise(to_matrix(numeric)[0], path), table.column_labels())

    label = None
    if options.label_column is not None:
        label = table.find(options.label_column, "label_column", numeric=False)
    if options.weight_column is not None:
        weights = [table.find(options.weight_column, "weight_column")]
    weights = weights or [column for column in numeric if column is not label]
    if len(weights) != 1:
        raise InputError(f"{path} has {len(numeric)} columns of numbers; set weight_column")
    (weight,) = weights
    report.notes.insert(0, f"{weight} is the weight")

    names = [column for column in table.columns if column.is_text]
    if table.index:
        names.append(table.index)
    numbers = [column for column in numeric if column is not weight]
    # One other column of numbers before the weight is plainly the labels, if nothing else is.
    has_number_labels = not names and len(numbers) == 1 and weight.ordinal > 1
    if options.weight_column is None and not label and not has_number_labels:
        for column in numbers:
            report.warn(f"the weight is {weight}, and not {column}; else set weight_column")
    label_columns = [label] if label else names + numbers
    labels = label_columns[0].labels() if label_columns else None
    return Masses(report, normalise(to_matrix(weights)[:, 0], path), labels, label_columns)


def _match(masses: Masses | None, matrix: CostMatrix, axis: int) -> Masses:
    """Return masses in the order of the rows (axis 0) or the columns; for None, equal ones.

    The rules are tried in order: match the masses' labels to those of this axis, then to those of
    the other axis, and then go by position. `masses` and its report may be changed in place.
    """
    size, labels, across = matrix.C.shape[axis], matrix.labels[axis], matrix.labels[1 - axis]
    side, other_side, cost = _AXES[axis], _AXES[1 - axis], matrix.report.path
    if masses is None:
        return Masses(ReadReport(cost), np.full(size, 1 / size), labels)
    report, own = masses.report, masses.labels
    if len(masses.values) == size + 1 and not masses.values[0] and not own:
        report.warn("its first 0 is taken for a header, as pandas writes")
        masses.values = masses.values[1:]
    if labels and (matched := masses.reordered(labels)):
        return matched

    is_named = labels and not headings.are_numbered(labels)
    if across and not headings.are_numbered(across) and (matched := masses.reordered(across)):
        if is_named:
            raise InputError(f"{report.path} names the {other_side} of {cost}; swap the masses")
        if len(across) == size:
            matched.report.warn(f"the {side} of {cost} are taken to have its {other_side}' labels")
            return matched
    if len(masses.values) != size:
        raise InputError(f"{report.path} has {masses}, but {cost} has {size:,} {side}")
    if not own or headings.are_numbered(own):
        masses.labels = labels or own
    elif labels and is_named:
        odd = sorted(set(own) - set(labels)) or [each for each in own if own.count(each) > 1] or own
        message = f"{odd[0]!r} is not just one of the {side} of {cost}"
        for each in report, matrix.report:
            if each.guessed_text:
                message += f"; {each.path} is in an unknown code page: {ENCODING_ADVICE}"
        raise report.error(message)
    elif headings.first_numbers(own) == sorted(headings.first_numbers(own)):
        report.note(_BY_POSITION)
    else:  # numbers in the labels suggest another order
        report.warn(_BY_POSITION)
    return masses
