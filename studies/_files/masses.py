"""Reads masses without positions, for the rows or the columns of a cost matrix.

A file holds them as one row, as one column, or as the column of weights in a table. Their labels
say which row or column of the matrix each belongs to. Any other column may hold those labels, so
all are kept until the matrix is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from studies._common.parameters import Floats
from studies._files import headings
from studies._files.contents import Column, Labels, Table, to_matrix
from studies._files.formats.detect import read_file
from studies._files.measures import normalise
from studies._files.options import ReadOptions
from studies._files.report import Report
from studies._files.tables.trimming import TrimmedTable
from sweep import InputError


@dataclass
class Masses:
    """The masses of one side of a cost matrix. They print as their number."""

    report: Report
    values: Floats  # totalling 1
    labels: Labels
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


def read_plain_table(path: Path, options: ReadOptions, *, is_cost: bool = False) -> Table:
    """Return the table in a file of masses or of costs, which cannot hold images."""
    table = read_file(path, options, is_cost=is_cost)
    if not isinstance(table, Table):
        raise InputError(f"{path} holds images; with a cost matrix, give tables of numbers")
    return table


def read_masses(path: Path, options: ReadOptions) -> Masses:
    """Return the masses in a file. `has_header` and `has_index` are for the cost, and ignored."""
    source = read_plain_table(path, replace(options, has_header=None, has_index=None))
    is_wide = len(source.columns) > 1
    options = ReadOptions(
        # In a single row under labels, the first label may well be "ID".
        has_index=False if source.rows == 1 and source.columns[0].name else None,
        weight_column=options.weight_column if is_wide else None,
        label_column=options.label_column if is_wide else None,
    )
    table = TrimmedTable(source, options)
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
    is_plain = not names and len(numbers) == 1 and weight.place > 1
    if options.weight_column is None and not label and not is_plain:
        for column in numbers:
            report.warn(f"the weight is {weight}, and not {column}; else set weight_column")
    label_columns = [label] if label else names + numbers
    labels = label_columns[0].labels() if label_columns else None
    return Masses(report, normalise(to_matrix(weights)[:, 0], path), labels, label_columns)
