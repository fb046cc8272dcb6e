"""Lays out one solver's rows as a cube, with few empty cells.

Each parameter that varies is a dimension, unless it follows others. It is then a coordinate along
those, as a size is along instances that each have their own. Rows that agree in every parameter
are numbered along one more dimension, `repeat`.
"""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._analysis.measurements import headings
from sweep._analysis.measurements.cleaning import typed
from sweep._analysis.measurements.roles import MAX_LEVELS, Roles, determines, has_values, recurs
from sweep._analysis.measurements.table import Measurements, Question
from sweep._analysis.results import unused_name
from sweep._common.columns import METRICS, REPLICATES
from sweep._common.text import listed
from sweep._common.values import blank_column, canonical, value_text
from sweep._store.cube_axes import with_kind

# Attributes of a dimension that is pooled whatever `over` says, and of an output that is a timing.
POOLED, TIMING = "pooled", "timing"
_MAX_CELLS = 5_000_000  # a larger cube that is mostly empty is refused, to spare the memory


def make_cube(
    table: Measurements, rows: pd.DataFrame, roles: Roles, question: Question
) -> xr.Dataset:
    """Return the cube of one solver's rows."""
    own = [name for name in roles.parameters if has_values(rows[name]).any()]
    keys = pd.DataFrame({name: _parameter_values(rows[name]) for name in own}, rows.index)
    pooled = [name for name in own if name in roles.pooled]
    if not table.is_export:
        # A number or a seed that is new in most rows would only make the cube sparse.
        for name in (name for name in pooled if name == "seed" or headings.is_counter(name)):
            if not recurs(table.frame[name]) and name not in question.chosen:
                keys = keys.sort_values(name, kind="stable").drop(columns=name)
        rows = rows.loc[keys.index]
        pooled += _add_instances(keys, pooled, question)
    follows = _dependencies(keys, pooled, roles, question, is_export=table.is_export)
    dims = [name for name in keys if name not in follows]
    repeats = keys.groupby(dims, dropna=False).cumcount() if dims else np.arange(len(keys))
    if repeats.max() > 0 or not dims:
        dims.append(repeat := unused_name("repeat", [*table.frame, *keys]))
        pooled.append(repeat)
        keys[repeat] = repeats

    factors = {d: pd.factorize(keys[d].to_numpy(), sort=True, use_na_sentinel=False) for d in dims}
    sizes = {dim: len(levels) for dim, (_, levels) in factors.items()}
    if (count := math.prod(sizes.values())) > max(_MAX_CELLS, 10 * len(rows)):
        raise table.error(
            f"{listed(dims)} have {count:,} combinations for {len(rows):,} runs; keep fewer "
            "columns, or name the instances in a column `instance`"
        )

    def spread(column: pd.Series, along: list[str]) -> np.ndarray:
        """Put each row's value in its cell of an array over these dimensions."""
        values, shape = column.to_numpy(), [sizes[dim] for dim in along]
        if not along:
            return values[:1].reshape(())
        cells = np.ravel_multi_index([factors[dim][0] for dim in along], shape)
        array = blank_column(math.prod(shape), text=values.dtype == object)
        if len(np.unique(cells)) == len(array):
            array = np.empty(len(array), values.dtype)
        array[cells] = values
        return array.reshape(shape)

    coords = {}
    for name in keys:
        attrs: dict[str, Any] = {"kind": "file"} if name in roles.files else {}
        if follows.get(name):
            attrs["expr"] = ", ".join(follows[name])
        is_stored = table.is_export and name in roles.parameters
        if name in pooled and not is_stored and name not in REPLICATES:
            attrs[POOLED] = 1
        if name in pooled and [name] in follows.values() and not table.is_export:
            attrs.setdefault("kind", "group")  # so that several sizes may stand in for it
        along = follows.get(name, [name])
        coords[name] = along, spread(keys[name], along), attrs
    variables: dict[str, Any] = {"status": (dims, spread(rows["status"], dims))}
    for name in roles.outputs:
        if has_values(rows[name]).any() or name == "seconds":
            variables[name] = dims, spread(rows[name], dims), _output_attributes(table, name)
    return xr.Dataset(variables, coords)


def _parameter_values(column: pd.Series) -> pd.Series:
    """Return one solver's values of a parameter as a store would: to 12 digits, or as integers."""
    column = typed(column)
    if column.dtype != float:
        return column
    codes, levels = pd.factorize(column.to_numpy(), use_na_sentinel=False)
    rounded = np.array([canonical(v) if math.isfinite(v) else v for v in levels], np.float64)
    return pd.Series(with_kind(rounded, "number")[codes], column.index)


def _lists_instances(name: str, keys: pd.DataFrame) -> bool:
    """Return whether a pooled parameter tells instances apart, and not repetitions of one."""
    return headings.names_instances(name) or keys[name].dtype == object


def _add_instances(keys: pd.DataFrame, pooled: list[str], question: Question) -> list[str]:
    """Where many sizes were measured and no instance is named, add one for each size.

    Returns the name of the new column, if there is one. Its values spell the sizes, so that they
    agree between two tables.
    """
    sizes = [name for name in question.x if name in keys and keys[name].nunique() > MAX_LEVELS]
    is_named = "instance" in keys or any(_lists_instances(k, keys) for k in pooled if k in keys)
    if not sizes or is_named:
        return []
    spelt = zip(*(map(value_text, keys[name].tolist()) for name in sizes), strict=True)
    keys["instance"] = pd.Series([", ".join(each) for each in spelt], keys.index, dtype=object)
    return ["instance"]


def _dependencies(
    keys: pd.DataFrame, pooled: list[str], roles: Roles, question: Question, *, is_export: bool
) -> dict[str, list[str]]:
    """Return the dimensions that each other parameter follows. A constant follows none."""
    follows: dict[str, list[str]] = {
        name: [] for name in keys if name not in roles.x and determines(keys, [], name)
    }
    varying = [name for name in keys if name not in follows]
    if not is_export:
        instances = [k for k in varying if k in pooled and _lists_instances(k, keys)]
        for name in (name for name in varying if name in roles.x and keys[name].nunique() > 1):
            if sources := [each for each in instances if determines(keys, [each], name)]:
                follows[name] = sources[:1]
    dims: list[str] = []
    for name in (name for name in varying if name not in follows):
        if is_export:  # a study may derive a parameter from several others
            subsets = (list(c) for count in (1, 2, 3) for c in itertools.combinations(dims, count))
        else:  # one that merely follows from another, as on separate sizes, must not be pooled
            subsets = ([dim] for dim in dims if determines(keys, [name], dim))
        found = next((each for each in subsets if determines(keys, each, name)), None)
        is_needed = name in question.by or [name] in follows.values() or keys[name].nunique() < 2
        if found and not is_needed and name not in REPLICATES:
            follows[name] = found
        else:
            dims.append(name)
    return follows


def _output_attributes(table: Measurements, name: str) -> dict[str, Any]:
    """Return the attributes by which an analysis knows a run metric, or a foreign timing."""
    if not table.is_export:
        return {TIMING: 1} if headings.is_timing(name) else {}
    names = list(table.frame)
    is_metric = names.index(name) > names.index("provenance") and name.rstrip("_") in METRICS
    return {"measure": name.rstrip("_")} if is_metric else {}
