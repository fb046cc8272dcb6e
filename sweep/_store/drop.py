"""Removes runs from a store."""

import contextlib
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sweep._errors import InputError, SweepError
from sweep._store.heap import Packing
from sweep._store.ledger import Ledger
from sweep._store.rows import Named, rows_where
from sweep._store.table import StorePathLike, Table
from sweep._store.writer import Writer

_EXAMPLES = 5


class Doomed(NamedTuple):
    counts: Counter[tuple[str, str]]  # by solver and status
    examples: list[str]
    seconds: float
    stored: int


def drop(store: StorePathLike, where: Mapping[str, Any], *, dry_run: bool = False) -> int:
    """Remove the runs that match, so that the next sweep makes them again. Returns their number.

    Args:
        where: Values or ranges of any columns, such as {"machine": "node7", "n": slice(100, None)}.
            A run must match them all.
        dry_run: Only count them.
    """
    if dry_run:
        return int(rows_where(Table(store), _checked(where)).sum())
    return drop_if(store, where, lambda _doomed: True)


def _checked(where: Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(where, Mapping) or not where:
        raise InputError("say which runs to drop, as in --where n=100 or where={'n': 100}")
    return where


def drop_if(
    store: StorePathLike, where: Mapping[str, Any], agrees: Callable[[Doomed], bool]
) -> int:
    """No sweep can write between the question and the commit."""
    _checked(where)
    Table(store)  # a writer would make a store where there is none
    with contextlib.closing(Writer(store)) as writer:
        going = rows_where(writer, where)
        if not len(rows := np.flatnonzero(going)):
            return 0
        labels, status, seconds = (writer.column(k)[rows] for k in ("solver", "status", "seconds"))
        named = Named(writer, first := rows[:_EXAMPLES])
        counts = Counter(zip(labels, status, strict=True))
        examples = list(map(named.name, range(len(first))))
        if not agrees(Doomed(counts, examples, float(np.nansum(seconds)), len(writer))):
            return 0
        try:
            _remove(writer, ~going)
        except OSError as error:
            raise SweepError(
                f"cannot write to {writer.path}: {error.strerror or error}. The store is whole; "
                "`sweep status` shows whether the runs have gone."
            ) from None
        return len(rows)


def _remove(writer: Writer, kept: np.ndarray) -> None:
    writer.repair()
    before, ledger = Table(writer.path), Ledger.read(writer)
    packing = Packing(before.column("array_index")[kept], 0)
    if is_packed := packing.size < before.heap_size:
        writer.replace_heap(packing.values(before))
    writer.move_rows()
    for name in before.names:
        is_index = is_packed and name == "array_index"
        writer.replace(name, packing.indexes if is_index else before.column(name)[kept])
    ledger.commit(writer)
    writer.repair()
