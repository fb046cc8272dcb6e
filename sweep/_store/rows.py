"""Picks rows of the flat table by their values, and names them."""

import contextlib
import json
from collections.abc import Mapping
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
    """Return which rows match in every named column. A solver that lacks a parameter does not.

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
        for value in (value for value in as_list(wanted) if known and value not in known):
            raise InputError(f"no {name} {value!r}{suggestion(value, known)}")
        column, factors = table.column(name), []
        for label, record in metadata.solvers.items():
            own, parameter = labels == label, record.parameters.get(name)
            if own.any() and (parameter or name not in metadata.parameters):
                values = with_kind(column[own], parameter.kind) if parameter else column[own]
                factors.append((own, *pd.factorize(values, use_na_sentinel=False)))
        stored = value_texts(levels for *_, levels in factors)
        found = np.zeros(len(table), bool)
        for own, places, levels in factors:
            found[own] = matches(levels, wanted, None if exactly else stored)[places]
        if exactly and isinstance(wanted, list | tuple) and _is_ambiguous(list(wanted), stored):
            raise InputError(
                f"{name} = {wanted} is both a stored list and several stored values; write "
                f"[{wanted}] for the list, or give the values one at a time"
            )
        chosen &= found
    return chosen


def _is_ambiguous(wanted: list[Any], stored: set[str]) -> bool:
    if any(isinstance(value, slice) for value in wanted):
        return False
    whole, *parts = (value_text(canonical(value)) in stored for value in (wanted, *wanted))
    return whole and any(parts)


def _unspelled(value: Any) -> Any:
    if isinstance(value, str) and value.startswith(("[", "{")):
        with contextlib.suppress(ValueError):
            return parsed if value_text(parsed := json.loads(value)) == value else value
    return None if value != value or value == "" else value


class RunIdentities:
    """Some rows, with their solver's own parameters as a study would give them."""

    def __init__(self, table: Table, rows: NDArray[np.intp]) -> None:
        self._metadata = StoreMetadata.read(table)
        names = ("solver", *self._metadata.parameters)
        self._columns = {name: table.column(name)[rows] for name in names}

    def values(self, at: int) -> tuple[str, dict[str, Any]]:
        label = self._columns["solver"][at]
        parameters = self._metadata.solvers[label].parameters.items()
        values = {
            k: with_kind(self._columns[k][at : at + 1], v.kind).tolist()[0] for k, v in parameters
        }
        return label, {name: _unspelled(value) for name, value in values.items()}

    def name(self, at: int) -> str:
        return run_name(*self.values(at))
