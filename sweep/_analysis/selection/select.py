"""Turns the arguments that all analyses share into the runs of each solver.

`solvers` keeps some labels, `where` keeps some values of parameters, `over` names the axes of
replication, over which runs are pooled, `by` names axes that are not, and `best` names a parameter
to tune. A *cube* is one solver's dataset, and a *tree* has a cube for each solver, as `sweep.load`
returns it. A request that cannot be met raises `InputError`.
"""

import json
import warnings
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from sweep._analysis.measurements.cubes import POOLED
from sweep._analysis.selection.runs import Runs, is_replication
from sweep._analysis.selection.tuning import tuned
from sweep._common.columns import FAILED
from sweep._common.errors import InputError, suggestion
from sweep._common.values import canonical, value_text
from sweep._common.where import as_list, display_text, matches, value_texts
from sweep._store.metadata import StoreMetadata
from sweep._study.document import Document
from sweep._study.schema import Selection

_VALUES_LISTED = 20  # in a message; more would help to find a typo, but bury the message

_Cubes = dict[str, xr.Dataset]  # by the solver's label
_Spec = TypeVar("_Spec", bound=Selection)


class AbsentValueWarning(UserWarning):
    """Some of the values in `where` are not in the store."""


def parse_arguments(spec: type[_Spec], arguments: dict[str, Any]) -> _Spec:
    """Validate the arguments of an analysis, with the same messages as for a study file."""
    document = Document(arguments)
    parsed = document.parse(spec, arguments)
    document.raise_errors()
    return parsed


def parse_call(spec: type[_Spec], variables: dict[str, Any]) -> _Spec:
    """Validate those of a public function's `locals()` that are fields of `spec`."""
    return parse_arguments(spec, {name: variables[name] for name in spec.model_fields})


def select(tree: xr.DataTree, spec: Selection, *names: str | None) -> list[Runs]:
    """Return the matching runs of each solver that has any, and that has the output `spec.y`.

    The other solvers are left out without a warning. It is an error only if none remains.

    Args:
        names: Further variables that the analysis is about, such as x, or None where the user
            gave none. Some solver must have each.
    """
    where, named = dict(spec.where or {}), list(filter(None, names))
    is_table = bool(tree.attrs.get("is_foreign"))
    by = [name for name in spec.by or () if name != "solver"]
    labels = spec.solvers or list(tree.children)
    cubes = _choose_solvers(tree, labels, as_list(where.pop("solver", labels)))
    known = [name for cube in cubes.values() for name in cube.variables]
    for name in (spec.y, *named, *where, *(spec.over or ()), *by):
        # A table's counter is no axis if it only numbers the rows.
        is_pooled_column = is_table and name in (spec.over or ())
        if name not in known and name != "solver" and not is_pooled_column:
            raise InputError(f"no axis or output {name!r} in the store{suggestion(name, known)}")
    for name in by:
        if any(name in cube.data_vars for cube in cubes.values()):
            raise InputError(f"`by` takes parameters, and {name!r} is an output")
    if spec.best:
        _check_best(spec.best, [spec.y, *named], tree)
    stored = {}
    for name, wanted in where.items():
        stored[name] = _check_condition(name, wanted, list(cubes.values()))
    origins = StoreMetadata(provenance=json.loads(tree.attrs.get("provenance", "[]"))).origins
    selected = []
    for label, whole in cubes.items():
        cube = _apply_conditions(whole, where, stored) if spec.y in whole.variables else None
        if cube is not None and (cube.status != "").any():
            if cube[spec.y].dtype == object:
                raise InputError(f"{spec.y!r} is text, and y must be a number")
            over = _replication_axes(cube, spec.over, is_table=is_table)
            over = [dim for dim in over if dim not in _dimensions_of(cube, by)]
            runs = Runs(label, cube, over, origins).along(*named)
            selected.append(tuned(runs, spec.y, spec.best) if spec.best else runs)
    if not selected:
        raise InputError(f"no run with {spec.y!r} matches {spec.where}")
    return selected


def _check_best(name: str, others: list[str], tree: xr.DataTree) -> None:
    """Raise InputError unless `best` names a parameter that the analysis has no other use for."""
    parameters = [str(each) for cube in tree.children.values() for each in cube.coords]
    if name not in parameters:
        raise InputError(f"best: no parameter {name!r} in the store{suggestion(name, parameters)}")
    if name in others:
        raise InputError(f"best chooses {name}, so it cannot be a variable too")


def _choose_solvers(tree: xr.DataTree, labels: list[str], allowed: list[str]) -> _Cubes:
    """Return the cubes of those `labels` that are also `allowed` by `where`."""
    if not tree.children:
        raise InputError("the store has no runs yet")
    for label in (*labels, *allowed):
        if label not in tree.children:
            raise InputError(f"no solver {label!r} in the store{suggestion(label, tree.children)}")
    cubes = {label: tree[label].to_dataset() for label in labels if label in allowed}
    if not cubes:
        raise InputError(f"no solver is among both {labels} and {allowed}")
    if all(np.isin(cube.status, ["", "pruned", *FAILED]).all() for cube in cubes.values()):
        hint = "" if "reading" in tree.attrs else "; `sweep status` says why"
        raise InputError(f"every run has failed{hint}")
    return cubes


def _replication_axes(cube: xr.Dataset, over: list[str] | None, *, is_table: bool) -> list[str]:
    """Return the dimensions to pool: by default `instance`, `seed` and those that list files.

    A name in `over` that is derived from one dimension stands for that dimension. A name that the
    cube lacks, that is constant, or that is derived from several dimensions is ignored. In a table
    of measurements, `over` adds to the default, and repetitions are always pooled.
    """
    if over is None or is_table:
        usual = [dim for dim in map(str, cube.status.dims) if is_replication(cube, dim)]
        over = [*usual, *(over or ())]
    pooled = [str(dim) for dim in cube.status.dims if POOLED in cube[dim].attrs]
    return _dimensions_of(cube, [*over, *pooled])


def _dimensions_of(cube: xr.Dataset, names: list[str]) -> list[str]:
    """Return the dimension of each of these parameters that lies along exactly one."""
    dims_of_names = (cube[name].dims for name in names if name in cube.coords)
    return list(dict.fromkeys(str(dims[0]) for dims in dims_of_names if len(dims) == 1))


def _check_condition(name: str, wanted: Any, cubes: list[xr.Dataset]) -> set[str]:
    """Check one entry of `where`, and return the exact spellings of the parameter's values.

    It is an error if no run has a wanted value, and worth a warning if only some are absent.
    """
    if any(name in cube.data_vars for cube in cubes):
        raise InputError(f"`where` selects by parameters, and {name!r} is an output")
    axes = [pd.unique(cube[name].values.ravel()) for cube in cubes if name in cube.coords]
    stored, values = value_texts(axes), as_list(wanted)

    def is_present(condition: Any) -> bool:
        return any(matches(axis, condition, stored).any() for axis in axes)

    def message(absent: list[Any]) -> str:
        levels = list(dict.fromkeys(display_text(value) for axis in axes for value in axis))
        if len(levels) > _VALUES_LISTED:
            levels[_VALUES_LISTED:] = ["..."]
        listed = ", ".join(map(display_text, absent))
        return f"no run has {name} = {listed}; {name} has {', '.join(levels)}"

    if not is_present(wanted):
        raise InputError(message(values))
    if len(values) > 1:
        # The first test is only a shortcut, for long lists of exact values.
        absent = [v for v in values if not (value_text(canonical(v)) in stored or is_present([v]))]
        if 0 < len(absent) < len(values):
            warnings.warn(message(absent), AbsentValueWarning, stacklevel=4)
    return stored


def _apply_conditions(
    cube: xr.Dataset, where: dict[str, Any], stored: dict[str, set[str]]
) -> xr.Dataset | None:
    """Return the part of a cube that `where` keeps, or None if that part is empty.

    A condition on a parameter that the cube lacks is ignored.

    Args:
        stored: For each parameter in `where`, the exact spellings of its values in all solvers.
    """
    for name in where:
        if name in cube.coords:
            values = cube[name].variable
            keep = matches(values.values.ravel(), where[name], stored[name])
            if not keep.any():
                return None
            mask = xr.Variable(values.dims, keep.reshape(values.shape))
            # A derived parameter may select cells that form no rectangle. The blank status
            # marks the other cells of the enclosing rectangle as not run.
            if mask.ndim > 1:
                cube = cube.assign(status=cube["status"].variable.where(mask, ""))
            cube = cube.isel({dim: mask.any(set(mask.dims) - {dim}).values for dim in mask.dims})
    return cube
