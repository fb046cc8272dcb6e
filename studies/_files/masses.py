"""Masses without positions, for the rows or the columns of a cost matrix."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from studies._files import names
from studies._files.contents import Column, Reading, Table
from studies._files.formats import read_file
from studies._files.margins import as_labels
from studies._files.measures import Account, normalised
from studies._files.roles import Roles, stacked
from studies._parameters import Floats
from sweep import InputError

Labels = list[str] | None


class Masses(NamedTuple):
    values: Floats  # totalling 1
    labels: Labels
    account: Account
    others: Sequence[Column] = ()  # any of which may turn out to hold a cost's labels

    def __str__(self) -> str:
        return f"{len(self.values):,} mass" + "es" * (len(self.values) > 1)

    def in_order(self, labels: list[str]) -> "Masses | None":
        """None unless a column has just these labels."""
        wanted = names.plain_labels(labels)
        offers = [(f" {column}", as_labels(column.values)) for column in self.others]
        for name, own in offers or [(" label", self.labels or [])]:
            places = {label: at for at, label in enumerate(names.plain_labels(own))}
            if own == labels or (len(own) == len(places) and sorted(places) == sorted(wanted)):
                order = slice(None) if own == labels else [places[label] for label in wanted]
                return Masses(self.values[order], labels, self.account.noting(f"matched by{name}"))
        return None

    def by_position(self, *, is_doubtful: bool) -> "Masses":
        remark = "matched by position, since the cost lacks its labels"
        own = self.account.doubting(remark) if is_doubtful else self.account.noting(remark)
        return self._replace(account=own)


def table_in(path: Path, reading: Reading, *, may_be_infinite: bool = False) -> Table:
    if not isinstance(table := read_file(path, reading, may_be_infinite=may_be_infinite), Table):
        raise InputError(f"{path} holds images; with a cost matrix, give tables of numbers")
    return table


def read_masses(path: Path, reading: Reading) -> Masses:
    """One row or one column of numbers, or the column of weights in a table."""
    table = table_in(path, replace(reading, has_header=None, has_index=None))
    is_wide = len(table.columns) > 1
    own = Reading(
        "grid",
        has_index=False if len(table) == 1 and table.columns[0].name else None,
        weight_column=reading.weight_column if is_wide else None,
        label_column=reading.label_column if is_wide else None,
    )
    roles = Roles(path, table, own, has_masses=True)
    margins = roles.margins
    numeric, notes, doubts = margins.numeric, margins.notes, margins.doubts
    weights = [c for c in numeric if names.SURE_WEIGHT.fullmatch(c.name)]
    weights = weights or [c for c in numeric if names.LIKELY_WEIGHT.fullmatch(c.name)]
    if len(margins) == 1 < len(numeric) and not (weights or own.weight_column):
        labels = [column.name for column in numeric] if margins.has_header else None
        account = Account(path, tuple(notes), tuple(doubts), table.guessed_text)
        return Masses(normalised(path, stacked(numeric)[0]), labels, account)
    label = None
    if own.label_column is not None:
        label = roles.find(own.label_column, "label_column", numeric=False)
    if own.weight_column is not None:
        weights = [roles.find(own.weight_column, "weight_column")]
    if len(weights := weights or [column for column in numeric if column is not label]) != 1:
        raise InputError(f"{path} has {len(numeric)} columns of numbers; set weight_column")
    rest = [column for column in margins.columns if column is not weights[0]]
    numbers = [column for column in rest if not column.is_text]
    others = [column for column in rest if column.is_text] + [*filter(None, [margins.index])]
    for column in numbers if own.weight_column is None and label is None else ():
        if others or len(numbers) > 1 or weights[0].place == 1:
            doubts.append(f"the weight is {weights[0]}, and not {column}; else set weight_column")
    others = [label] if label else others + numbers
    notes = [f"{weights[0]} is the weight", *notes]
    labels = as_labels(others[0].values) if others else None
    values = normalised(path, stacked(weights)[:, 0])
    account = Account(path, tuple(notes), tuple(doubts), table.guessed_text)
    return Masses(values, labels, account, others)
