"""Selects rows of the flat table by a `where` condition, and names the runs in them.

Unlike a selection for an analysis, this may use any column, such as `machine` or `seconds`.
"""

import contextlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.cells import run_name
from sweep._common.columns import STATUSES
from sweep._common.errors import InputError, suggestion
from sweep._common.values import canonical, value_text
from sweep._common.where import as_list, matches, value_texts
from sweep._store.cube_axes import with_kind
from sweep._store.metadata import StoreMetadata
from sweep._store.table import Table


def rows_where(table: Table, where: Mapping[str, Any], *, exactly: bool) -> NDArray[np.bool_]:
    """Return which rows match in every named column. A run without a named parameter fails.

    Args:
        exactly: Whether to rule out guesses: a number never matches one that is only shown alike,
            and a list that could be one value or several is refused.
    """
    metadata, chosen = StoreMetadata.read(table), np.ones(len(table), bool)
    labels = table.column("solver")
    for name, wanted in where.items():
        if name not in table.names:
            raise InputError(f"no column {name!r} in the store{suggestion(name, table.names)}")
        known = {"solver": list(metadata.solvers), "status": list(STATUSES)}.get(name, [])
        for value in as_list(wanted):
            if known and value not in known:
                raise InputError(f"no {name} {value!r}{suggestion(value, known)}")
        column, factors = table.column(name), []
        for label, record in metadata.solvers.items():
            own, parameter = labels == label, record.parameters.get(name)
            if own.any() and (parameter or name not in metadata.parameters):
                values = with_kind(column[own], parameter.kind) if parameter else column[own]
                factors.append((own, *pd.factorize(values, use_na_sentinel=False)))
        stored = value_texts(levels for *_, levels in factors)
        found = np.zeros(len(table), bool)
        for own, codes, levels in factors:
            found[own] = matches(levels, wanted, None if exactly else stored)[codes]
        if exactly and isinstance(wanted, list | tuple) and _is_ambiguous(list(wanted), stored):
            raise InputError(
                f"{name} = {wanted} is both a stored list and several stored values; write "
                f"[{wanted}] for the list, or give the values one at a time"
            )
        chosen &= found
    return chosen


def _is_ambiguous(wanted: list[Any], stored: set[str]) -> bool:
    """Return whether a list is a stored value, and one of its items is as well."""
    if any(isinstance(value, slice) for value in wanted):
        return False
    whole, *parts = (value_text(canonical(value)) in stored for value in (wanted, *wanted))
    return whole and any(parts)


def as_value(value: Any) -> Any:
    """Return an entry of a column as a study would give it: JSON text as a list, blank as None."""
    if isinstance(value, str) and value.startswith(("[", "{")):
        with contextlib.suppress(ValueError):
            return parsed if value_text(parsed := json.loads(value)) == value else value
    return None if pd.isna(value) or value == "" else value


def run_identities(table: Table, rows: NDArray[np.intp]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the solver's label and the parameter values of each of these rows."""
    if not len(rows):  # this spares reading the columns
        return
    metadata = StoreMetadata.read(table)
    columns = {name: table.column(name)[rows] for name in ("solver", *metadata.parameters)}
    for at, label in enumerate(columns["solver"]):
        own = metadata.solvers[label].parameters
        yield label, {k: as_value(with_kind(columns[k][[at]], own[k].kind).item()) for k in own}


def run_names(table: Table, rows: NDArray[np.intp]) -> Iterator[str]:
    """Yield the `run_name` of each of these rows."""
    return (run_name(label, values) for label, values in run_identities(table, rows))
