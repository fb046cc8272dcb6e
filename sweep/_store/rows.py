"""Selects rows of the flat table by a `where` condition, and names the runs in them.

Unlike a selection for an analysis, this may use any column, such as `machine` or `seconds`.
"""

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
    """Return whether a list is a stored value, and one of its items is as well."""
    if any(isinstance(value, slice) for value in wanted):
        return False
    whole, *parts = (value_text(canonical(value)) in stored for value in (wanted, *wanted))
    return whole and any(parts)


def _as_value(value: Any) -> Any:
    """Return an entry of a column as a study would give it: JSON text as a list, blank as None."""
    if isinstance(value, str) and value.startswith(("[", "{")):
        with contextlib.suppress(ValueError):
            return parsed if value_text(parsed := json.loads(value)) == value else value
    return None if value != value or value == "" else value


class RunIdentities:
    """The solver's label and the parameter values of each of some rows."""

    def __init__(self, table: Table, rows: NDArray[np.intp]) -> None:
        self._metadata = StoreMetadata.read(table)
        names = ("solver", *self._metadata.parameters)
        self._columns = {name: table.column(name)[rows] for name in names if len(rows)}

    def values(self, at: int) -> tuple[str, dict[str, Any]]:
        """Return the label and the values of the row at this index among them."""
        label = self._columns["solver"][at]
        parameters = self._metadata.solvers[label].parameters.items()
        values = {
            k: with_kind(self._columns[k][at : at + 1], v.kind).tolist()[0] for k, v in parameters
        }
        return label, {name: _as_value(value) for name, value in values.items()}

    def name(self, at: int) -> str:
        """Return the `run_name` of the row at this index among them."""
        return run_name(*self.values(at))
