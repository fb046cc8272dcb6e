"""A cost matrix from a file, with the masses of its rows and columns."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from studies._files import code_pages, names
from studies._files.contents import Reading
from studies._files.margins import Margins, as_labels
from studies._files.masses import Labels, Masses, read_masses, table_in
from studies._files.measures import Account
from studies._files.roles import stacked
from studies._parameters import Floats
from sweep import InputError

_ABSENT = re.compile(
    r"(?!.*has_header).*( is empty on line| is '',|'nan' is| is nan in|holds NaN)", re.I
)
_MASSES = re.compile(r"supply|demand|capacity", re.I)
_PAIR = re.compile(r"source|from|origin|src|row|i", re.I)
_COST = re.compile(r"cost|price|dist(ance)?", re.I)
_SIDES = "rows", "columns"


class Costs(NamedTuple):
    C: Floats
    labels: tuple[Labels, Labels]
    account: Account

    def __str__(self) -> str:
        forbidden = int(np.isinf(self.C).sum())
        size = "costs of {:,} by {:,}".format(*self.C.shape)
        return size + f", {forbidden:,} forbidden" * bool(forbidden)

    def masses(self, given: Masses | None, axis: int) -> Masses:
        """In the order of the rows or the columns; equal ones by default."""
        size, labels, cost = self.C.shape[axis], self.labels[axis], self.account.path
        if given is None:
            return Masses(np.full(size, 1 / size), labels, Account(cost))
        if len(given.values) == size + 1 and not given.values[0] and not given.labels:
            account = given.account.doubting("its first 0 is taken for a header, as pandas writes")
            given = Masses(given.values[1:], None, account)
        if labels and (found := given.in_order(labels)):
            return found
        path, own, across = given.account.path, given.labels, self.labels[1 - axis]
        if across and (found := given.in_order(across)) and not names.are_numbered(across):
            if labels and not names.are_numbered(labels):
                raise InputError(f"{path} names the {_SIDES[1 - axis]} of {cost}; swap the masses")
            if len(across) == size:
                doubt = (
                    f"the {_SIDES[axis]} of {cost} are taken to have its {_SIDES[1 - axis]}' labels"
                )
                return found._replace(account=found.account.doubting(doubt))
        if len(given.values) != size:
            raise InputError(f"{path} has {given}, but {cost} has {size:,} {_SIDES[axis]}")
        if not own or names.are_numbered(own):
            return given._replace(labels=labels or own)
        if not labels or names.are_numbered(labels):
            return given.by_position(is_doubtful=sorted(ranks := names.numbers_in(own)) != ranks)
        odd = sorted(set(own) - set(labels)) or [each for each in own if own.count(each) > 1] or own
        message = f"{path}: {odd[0]!r} is not just one of the {_SIDES[axis]} of {cost}"
        for account in given.account, self.account:
            if account.guessed_text:
                message += f"; {account.path} is in an unknown code page: {code_pages.ADVICE}"
        raise InputError(message)


def read_costs(path: Path, reading: Reading, sizes: Sequence[int] = ()) -> Costs:
    """`sizes` are those of the masses, which tell a numbering from costs."""
    own = reading.for_contents()
    try:
        table = table_in(path, own, may_be_infinite=True)
        is_square = len(table) == sum(not column.is_text for column in table.columns)
        # A square table is taken whole: |i - j| begins 0, 1, 2, as a numbering does.
        shape = (sizes[0], sizes[-1]) if sizes else (len(table),) * 2 if is_square else None
        margins = Margins(path, table, own, is_matrix=True, shape=shape)
        _refuse_other_tables(path, [column.name for column in table.columns])
        side = margins.index
        for column in [column for column in margins.columns if column.is_text]:
            if side or column.place > 1:
                first = column.values[0]
                raise InputError(f"{path}: {column} holds {first!r:.40}, which is no cost")
            margins.remove(side := column, "the rows' labels")
        if not margins.columns:
            raise InputError(f"{path} has only an index or labels, and no costs")
        C = stacked(margins.columns)
    except InputError as error:
        advice = "; fill every cell, with inf if the pair is forbidden"
        raise InputError(f"{error}{advice * bool(_ABSENT.match(str(error)))}") from None
    headings = [column.name for column in margins.columns] if margins.has_header else None
    if headings and not side and C.shape[1] == C.shape[0] + 1 and not sizes:
        margins.doubts.append(
            f"{margins.columns[0]} is taken for costs; else set has_index (--index)"
        )
    doubts = *margins.doubts, *_doubts(C, has_masses=bool(sizes))
    labels = as_labels(side.values) if side else None, headings
    return Costs(C, labels, Account(path, tuple(margins.notes), doubts, table.guessed_text))


def _refuse_other_tables(path: Path, headings: list[str]) -> None:
    if _MASSES.fullmatch(headings[-1]):
        raise InputError(
            f"{path}: {headings[-1]} is no cost; give the masses in files of their own"
        )
    if len(headings) in (3, 4) and (_PAIR.fullmatch(headings[-3]) or _COST.fullmatch(headings[-1])):
        raise InputError(f"{path} lists pairs; pivot it, to a row for each source")


def _doubts(C: Floats, *, has_masses: bool) -> list[str]:
    rows, columns = C.shape
    doubts = []
    if rows == columns > 2 and np.tril(C, -1).any() != np.triu(C, 1).any():
        doubts.append("all the costs on one side of the diagonal are 0, and are taken so")
    if not has_masses and min(C.shape) == 1 < C.size:
        doubts.append("it has one row or column, and is not taken for a condensed matrix")
    if not has_masses and columns == 3 < rows and np.isfinite(C).all() and not (C[:, :2] % 1).any():
        is_list = len(np.unique(C[:, 0])) < rows == len(np.unique(C[:, :2], axis=0))
        doubts += ["it is taken for a matrix, and not for a list of pairs"] * is_list
    return doubts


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
    masses = [costs.masses(each, 0 if is_barycenter else at) for at, each in enumerate(given)]
    first = masses[0].labels or []
    for at, each in enumerate(masses[1:] if not any(costs.labels) else (), 1):
        if each.labels and each.labels != first and sorted(each.labels) == sorted(first):
            masses[at] = each.by_position(is_doubtful=True)
    return costs, masses
