"""Joins stores into a new one."""

import os
import sys
from collections.abc import Sequence
from typing import Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweep._common.errors import InputError, suggestion
from sweep._common.text import plural, printable
from sweep._store.copying import check_outside, new_store, write_rows, writing
from sweep._store.cubes import load
from sweep._store.merged import MergedTable
from sweep._store.rows import RunIdentities
from sweep._store.table import StorePathLike, Table, local_path
from sweep._store.writer import is_occupied

Duplicates = Literal["best", "refuse"]
OnChange = Literal["refuse", "keep"]
_WORTH = ["ok", "unconverged", "timeout", "pruned", "error", "lost"]  # the first is worth most


def merge(
    stores: Sequence[StorePathLike],
    out: StorePathLike,
    *,
    duplicates: Duplicates = "best",
    on_change: OnChange = "refuse",
    progress: bool = True,
) -> xr.DataTree:
    """Write the runs of several stores to a new one, and return `load` of it.

    Args:
        stores: Paths or URLs. They are only read.
        duplicates: Of a run that several have, keep the "best": the one that got furthest, and of
            equals that of the first store. Or "refuse".
        on_change: Whether to "refuse" or to "keep" runs of different code or input files.
        progress: Whether to say on stderr what was done.
    """
    for line in merge_into(stores, out, duplicates, on_change):
        if progress:
            print(printable(line), file=sys.stderr)
    return load(out)


def merge_into(
    stores: Sequence[StorePathLike], out: StorePathLike, duplicates: Duplicates, on_change: OnChange
) -> list[str]:
    """Returns what there is to say."""
    for name, given, kind in (
        ("duplicates", duplicates, Duplicates),
        ("on_change", on_change, OnChange),
    ):
        if given not in get_args(kind):
            raise InputError(f"{name} is {given!r}{suggestion(given, get_args(kind))}")
    if isinstance(stores, str | os.PathLike) or not (tables := list(map(Table, stores))):
        raise InputError("give a list of stores to merge")
    path = local_path(out).resolve()
    if is_occupied(path):
        raise InputError(f"{out} exists; merge makes a new store")
    check_outside(path, tables)
    merged = MergedTable(tables)
    if merged.changes and on_change == "refuse":
        raise InputError(
            "the stores were not made alike:\n"
            + "".join(f"  {change}\n" for change in merged.changes)
            + "To merge them all the same, give --on-change keep (on_change= in Python)."
        )
    kept, said = _chosen(merged, duplicates)
    with writing(out), new_store(path) as writer:
        write_rows(merged, kept, writer)
    shares = (
        f"{kept[own].sum():,} from {t.path}" for t, own in zip(tables, merged.parts, strict=True)
    )
    total = f"{out}: {plural(int(kept.sum()), 'run')}: {', '.join(shares)}"
    return [*(f"{change}: kept" for change in merged.changes), *merged.remarks, *said, total]


def _chosen(merged: MergedTable, duplicates: Duplicates) -> tuple[NDArray[np.bool_], list[str]]:
    identity = pd.DataFrame(
        dict(enumerate(map(merged.column, ("solver", *merged.metadata.parameters))))
    )
    runs = identity.groupby(list(identity), dropna=False, sort=False).ngroup().to_numpy()
    status = merged.column("status")
    limits = np.where(
        status == "timeout", np.nan_to_num(merged.column("time_limit"), nan=np.inf), 0
    )
    order = np.lexsort([-limits, pd.Index(_WORTH).get_indexer(status), runs])
    best = order[np.diff(runs[order], prepend=-1) > 0]  # by run
    kept = np.zeros(len(runs), bool)
    kept[best] = True
    if kept.all():
        return kept, ["no run was in two stores"]
    twice = f"{plural(int((~kept).sum()), 'duplicate run')}, such as {_name(merged, ~kept)}"
    if duplicates == "refuse":
        raise InputError(f"the stores have {twice}")
    said = [f"left out {twice}; of each, the one that got furthest stays, or else the first"]
    both = ~kept & (status == "ok")
    for name in dict.fromkeys(k for each in merged.metadata.solvers.values() for k in each.scalars):
        ours, theirs = (column := merged.column(name))[best[runs]], column
        same = ours == theirs if column.dtype == object else np.isclose(ours, theirs, 1e-9, 0, True)
        if (differ := both & ~same).any():
            said.append(
                f"{name} differs in {differ.sum():,} of them, such as {_name(merged, differ)}"
            )
    return kept, said


def _name(merged: MergedTable, which: NDArray[np.bool_]) -> str:
    table, own = next(
        each for each in zip(merged.tables, merged.parts, strict=True) if which[each[1]].any()
    )
    return RunIdentities(table, np.flatnonzero(which[own])[:1]).name(0)
