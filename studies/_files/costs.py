"""A cost matrix from a file, with the masses of its rows and columns."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from studies._files import names
from studies._files.contents import Reading, Table
from studies._files.formats import read_file
from studies._files.margins import Margins, as_labels
from studies._files.measures import Account, normalised
from studies._files.roles import Roles, stacked
from studies._parameters import Floats
from sweep import InputError

Labels = list[str] | None
_ABSENT = re.compile(r" is empty on line| is '',|'nan' is| is nan in|holds NaN", re.I)


class Masses(NamedTuple):
    values: Floats  # totalling 1
    labels: Labels
    account: Account

    def __str__(self) -> str:
        return f"{len(self.values):,} masses"


class Costs(NamedTuple):
    C: Floats
    labels: tuple[Labels, Labels]
    account: Account

    def __str__(self) -> str:
        forbidden = int(np.isinf(self.C).sum())
        size = "costs of {:,} rows by {:,} columns".format(*self.C.shape)
        return size + f", {forbidden:,} forbidden" * bool(forbidden)

    def masses(self, given: Masses | None, axis: int) -> Masses:
        """In the order of the rows or the columns; equal ones by default."""
        size, labels, kind = self.C.shape[axis], self.labels[axis], ("rows", "columns")[axis]
        if given is None:
            return Masses(np.full(size, 1 / size), labels, Account(self.account.path))
        path, own = given.account.path, given.labels
        if len(given.values) != size:
            raise InputError(f"{path} has {given}, but {self.account.path} has {size:,} {kind}")
        if not own or not labels or own == labels:
            return given._replace(labels=labels or own)
        if sorted(own) == sorted(labels) and len(set(own)) == size:
            places = {label: at for at, label in enumerate(own)}
            account = given.account._replace(notes=(*given.account.notes, "matched by label"))
            return Masses(given.values[[places[label] for label in labels]], labels, account)
        if names.are_numbered(own) or names.are_numbered(labels):
            return given._replace(labels=own if names.are_numbered(labels) else labels)
        odd = sorted(set(own) - set(labels)) or [each for each in own if own.count(each) > 1]
        raise InputError(f"{path}: {odd[0]!r} is not just one of the {kind} of {self.account.path}")


def _table(path: Path, reading: Reading, *, may_be_infinite: bool) -> Table:
    if not isinstance(table := read_file(path, reading, may_be_infinite=may_be_infinite), Table):
        raise InputError(f"{path} holds images; with a cost matrix, give tables of numbers")
    return table


def read_costs(path: Path, reading: Reading, sizes: Sequence[int] = ()) -> Costs:
    """`sizes` are those of the masses, which tell a numbering from costs."""
    own = Reading(
        "grid", reading.decimal, reading.has_header, reading.has_index, variable=reading.variable
    )
    try:
        table = _table(path, own, may_be_infinite=True)
        is_square = len(table) == len(table.columns)  # as |i - j| is, which begins 0, 1, 2
        shape = (sizes[0], sizes[-1]) if sizes else (len(table),) * 2 if is_square else None
        margins = Margins(path, table, own, shape=shape)
        side = margins.index
        for column in [column for column in margins.columns if column.is_text]:
            if side or column.place > 1:
                raise InputError(
                    f"{path}: {column} holds {column.values[0]!r:.40}, which is no cost"
                )
            margins.remove(side := column, "the rows' labels")
        if not margins.columns:
            raise InputError(f"{path} has only an index or labels, and no costs")
        C = stacked(margins.columns)
    except InputError as error:
        advice = "; write inf for a forbidden pair" * bool(_ABSENT.search(str(error)))
        raise InputError(f"{error}{advice}") from None
    headings = [column.name for column in margins.columns] if margins.has_header else None
    if headings and not side and C.shape[1] == C.shape[0] + 1 and not sizes:
        margins.doubts.append(
            f"{margins.columns[0]} is taken for costs; else set has_index (--index)"
        )
    account = Account(path, tuple(margins.notes), tuple(margins.doubts))
    return Costs(C, (as_labels(side.values) if side else None, headings), account)


def read_masses(path: Path, reading: Reading) -> Masses:
    """One row or one column of numbers, or the column of weights in a table."""
    own = Reading(
        "grid",
        reading.decimal,
        weight_column=reading.weight_column,
        label_column=reading.label_column,
        variable=reading.variable,
    )
    table = _table(path, own, may_be_infinite=False)
    roles = Roles(path, table, own, has_masses=True)
    margins = roles.margins
    numeric, texts = margins.numeric, [column for column in margins.columns if column.is_text]
    weights = [
        c
        for c in numeric
        if names.SURE_WEIGHT.fullmatch(c.name) or names.LIKELY_WEIGHT.fullmatch(c.name)
    ]
    if reading.weight_column is not None:
        weights = [roles.find(reading.weight_column, "weight_column")]
    if len(margins) == 1 < len(numeric) and reading.weight_column is None and not texts:
        values, labels = (
            stacked(numeric)[0],
            [c.name for c in numeric] if margins.has_header else None,
        )
    elif len(weights := weights or numeric) == 1:
        side = next(iter(texts), margins.index)
        if reading.label_column is not None:
            side = roles.find(reading.label_column, "label_column", numeric=False)
        values, labels = stacked(weights)[:, 0], as_labels(side.values) if side else None
        margins.notes[:0] = [f"{weights[0]} is the weight", *[f"{side} is the label"] * bool(side)]
    else:
        raise InputError(f"{path} has {len(numeric)} columns of numbers; set weight_column")
    # The cost matrix shows whether a first 0 is a mass.
    doubts = tuple(
        doubt for doubt in margins.doubts if not doubt.startswith("the first row, 0, is")
    )
    return Masses(normalised(path, values), labels, Account(path, tuple(margins.notes), doubts))


def read_problem(
    cost: Path,
    paths: Sequence[Path | None],
    readings: Sequence[Reading],
    *,
    is_barycenter: bool = False,
) -> tuple[Costs, list[Masses]]:
    """Masses for the rows and the columns or, for a barycenter, all for the rows.

    `readings` has one for each path, and then the cost's.
    """
    pairs = zip(paths, readings, strict=False)
    given = [read_masses(path, own) if path else None for path, own in pairs]
    sizes = [len(each.values) for each in given if each]
    costs = read_costs(cost, readings[-1], sizes if len(sizes) == len(given) else ())
    return costs, [costs.masses(each, 0 if is_barycenter else at) for at, each in enumerate(given)]
