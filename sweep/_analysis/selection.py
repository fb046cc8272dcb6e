"""Picks the runs that a fit or a figure is about."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from sweep._columns import FAILED, REPLICATES
from sweep._errors import InputError, suggestion
from sweep._store.cubes import load
from sweep._store.table import StorePathLike
from sweep._study.document import Document
from sweep._study.schema import Selection
from sweep._study.values import canonical, spelled

Results = StorePathLike | xr.DataTree
_Spec = TypeVar("_Spec", bound=Selection)


def as_tree(results: Results) -> xr.DataTree:
    return results if isinstance(results, xr.DataTree) else load(results)


def checked(spec: type[_Spec], arguments: dict[str, Any]) -> _Spec:
    document = Document(arguments)
    parsed = document.parse(spec, arguments)
    document.raise_mistakes()
    return parsed


def shown(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).lower()
    if isinstance(value, float | np.floating):
        return "null" if np.isnan(value) else f"{value:.6g}"
    return str(value) or "null"


def describe(key: dict[str, Any]) -> str:
    return ", ".join(str(v) if k == "solver" else f"{k}={shown(v)}" for k, v in key.items())


@dataclass(frozen=True, eq=False)
class Runs:
    """One solver's selected runs. `over` are its axes of replication."""

    label: str
    cube: xr.Dataset
    over: list[str]

    @cached_property
    def dims(self) -> list[str]:
        return list(map(str, self.cube.status.dims))

    @property
    def axes(self) -> list[str]:
        """Those that vary, and must not be pooled."""
        return [dim for dim in self.dims if dim not in self.over and self.cube.sizes[dim] > 1]

    def is_scalar(self, name: str) -> bool:
        return name in self.cube.variables and set(self.cube[name].dims) <= set(self.dims)

    def frame(self, *names: str) -> pd.DataFrame:
        """A row for each run, indexed by its place in the flattened cube."""
        status = self.cube.status
        columns = {
            name: self.cube[name].broadcast_like(status).transpose(*self.dims).values.ravel()
            for name in dict.fromkeys([*self.dims, *names, "status", "machine"])
            if self.is_scalar(name)
        }
        frame = pd.DataFrame(columns).assign(solver=self.label)
        return frame[frame["status"].notna() & (frame["status"] != "")]


def groups(frame: pd.DataFrame, names: Sequence[str]) -> Iterator[tuple[dict[str, Any], Any]]:
    if not names:
        yield {}, frame
        return
    for values, rows in frame.groupby(list(names), dropna=False, sort=True):
        yield dict(zip(names, values, strict=True)), rows


def select(tree: xr.DataTree, spec: Selection, *needed: str) -> list[Runs]:
    """Raises InputError for a name that no solver has."""
    if not tree.children:
        raise InputError("the store has no runs yet")
    for label in spec.solvers or ():
        if label not in tree.children:
            raise InputError(f"no solver {label!r} in the store{suggestion(label, tree.children)}")
    cubes = {label: tree[label].to_dataset() for label in spec.solvers or tree.children}
    if all(np.isin(cube.status, ["", *FAILED]).all() for cube in cubes.values()):
        raise InputError("every run has failed; `sweep status` says why")
    known = dict.fromkeys(str(name) for cube in cubes.values() for name in cube.variables)
    for name in (spec.y, *needed, *(spec.where or ()), *(spec.over or ())):
        if name not in known and name != "solver":
            raise InputError(f"no axis or output {name!r} in the store{suggestion(name, known)}")
    selected = []
    for label, whole in cubes.items():
        cube = _narrowed(whole, spec.where or {}) if spec.y in whole.variables else None
        if cube is not None and (cube.status != "").any():
            if cube[spec.y].dtype == object:
                raise InputError(f"{spec.y!r} is text, and y must be a number")
            over = _replicates(cube) if spec.over is None else spec.over
            own = [name for name in over if name in cube.dims and name not in needed]
            selected.append(Runs(label, cube, own))
    if not selected:
        stored = "".join(_stored(name, list(cubes.values())) for name in spec.where or ())
        raise InputError(f"no run with {spec.y!r} matches {spec.where}{stored}")
    return selected


def _stored(name: str, cubes: list[xr.Dataset]) -> str:
    axes = (np.atleast_1d(cube[name].values) for cube in cubes if name in cube.coords)
    values = list(dict.fromkeys(shown(value) for axis in axes for value in axis))
    return f"; {name} has {', '.join(values[:20])}{', ...' * (len(values) > 20)}"


def _replicates(cube: xr.Dataset) -> list[str]:
    dims = map(str, cube.status.dims)
    return [d for d in dims if d in REPLICATES or cube[d].attrs.get("kind") == "file"]


def _narrowed(cube: xr.Dataset, where: dict[str, Any]) -> xr.Dataset | None:
    """A solver without the parameter stays whole."""
    for name, wanted in where.items():
        if name in cube.data_vars:
            raise InputError(f"`where` selects by parameters, and {name!r} is an output")
        if name not in cube.coords:
            continue
        listed = list(wanted) if isinstance(wanted, list | tuple | range | np.ndarray) else [wanted]
        have = [spelled(value) for value in np.atleast_1d(cube[name].values).tolist()]
        # A list is several values, or one value of a parameter that takes lists.
        keep = np.isin(have, [spelled(canonical(value)) for value in (*listed, listed)])
        if not keep.any():  # perhaps copied from a table, which shows six digits
            rounded = [shown(value) for value in np.atleast_1d(cube[name].values)]
            keep = np.isin(rounded, [shown(value) for value in listed])
        if not keep.any():
            return None
        if name in cube.dims:
            cube = cube.isel({name: keep})
    return cube
