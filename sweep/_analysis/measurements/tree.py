"""Makes the tree of a table of measurements, with a text that says how the table was read."""

import json
import warnings
from typing import Any

import pandas as pd
import xarray as xr

from sweep._analysis.measurements.cleaning import clean
from sweep._analysis.measurements.cubes import make_cube
from sweep._analysis.measurements.roles import Roles, assign_roles, has_values
from sweep._analysis.measurements.table import Measurements, Question, TableWarning
from sweep._common.text import plural

_NAMES_LISTED = 8  # for each role; more would show all outputs, but bury the parameters


def make_tree(table: Measurements, question: Question) -> xr.DataTree:
    """Return a cube for each solver, and issue the table's warnings.

    Its attributes are `reading`, for people; `y` and `variables`, which may have been chosen here;
    `is_foreign`, which is 0 for a store's export; and a `study`, whose grid has the parameters on
    which the solvers' runs are to be paired.
    """
    y = clean(table, question)
    roles = assign_roles(table, question, y)
    if not table.is_export:
        _drop_rows_without_variables(table, roles)
    cubes = {
        str(label): make_cube(table, rows, roles, question)
        for label, rows in table.frame.groupby("solver", sort=False)
    }
    for message in table.warnings:
        warnings.warn(f"{table.name}: {message}", TableWarning, stacklevel=4)
    grid = [name for name in roles.parameters if _is_shared(list(cubes.values()), name)]
    attrs: dict[str, Any] = {"reading": _describe(table, roles, cubes), "y": y}
    attrs |= {"variables": json.dumps(roles.x), "is_foreign": int(not table.is_export)}
    attrs["study"] = json.dumps({"grid": dict.fromkeys(grid)})
    return xr.DataTree(xr.Dataset(attrs=attrs), {k: xr.DataTree(v) for k, v in cubes.items()})


def _drop_rows_without_variables(table: Measurements, roles: Roles) -> None:
    """Leave out the rows that lack a variable which other rows of their solver have."""
    for name in roles.x:
        frame = table.frame
        is_given = has_values(frame[name])
        is_lacking = ~is_given & is_given.groupby(frame["solver"]).transform("any")
        if count := is_lacking.sum():
            table.warnings.append(f"{plural(count, 'row')} left out, in which {name} is missing")
            table.frame = frame[~is_lacking]


def _is_shared(cubes: list[xr.Dataset], name: str) -> bool:
    """Return whether all solvers have a parameter, and some value of it in common."""
    values = [set(cube[name].values.flat) if name in cube.coords else set() for cube in cubes]
    return bool(set.intersection(*values))


def _describe(table: Measurements, roles: Roles, cubes: dict[str, xr.Dataset]) -> str:
    """Return two lines: what the table is, and what each of its columns was taken for."""
    dims = dict.fromkeys(str(dim) for cube in cubes.values() for dim in cube.dims)
    follows = {
        str(name): f"{name} (with {values.attrs['expr']})"
        for cube in cubes.values()
        for name, values in cube.coords.items()
        if "expr" in values.attrs and name not in dims
    }
    pooled = [name for name in roles.pooled if name not in follows]
    pooled += [name for name in dims if name not in roles.parameters]
    apart = [name for name in roles.apart if name in dims]
    has_own_x = bool(roles.x) or not table.is_declared
    groups = {
        "variables": [follows.get(name, name) for name in roles.x],
        "series by" if has_own_x else "parameters": ["solver"][: len(cubes) - 1] + apart,
        "derived": [text for name, text in follows.items() if name not in roles.x],
        "fixed": [name for name in roles.apart if name not in (*dims, *follows)],
        "pooled": pooled,
        "outputs": roles.outputs,
        "not used": _unused(table.frame, roles),
    }
    parts = [f"{role}: {_abridged(names)}" for role, names in groups.items() if names]
    first = "; ".join([f"read {table.name} as {plural(len(table.frame), 'run')}", *table.notes])
    return f"{first}\n  {'; '.join(parts)}"


def _unused(frame: pd.DataFrame, roles: Roles) -> list[str]:
    """Return the columns that have no role."""
    used = "solver", "status", *roles.parameters, *roles.outputs
    return [name for name in frame if name not in used]


def _abridged(names: list[str]) -> str:
    """Return the first names, and the number of the others."""
    rest = len(names) - _NAMES_LISTED
    return ", ".join(names[:_NAMES_LISTED]) + (f" and {rest} more" if rest > 0 else "")
