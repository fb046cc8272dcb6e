"""Picks the runs that a fit or a figure is about."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweep._analysis.ranges import as_range
from sweep._columns import FAILED, REPLICATES
from sweep._errors import InputError, suggestion
from sweep._laws.sample import Replicates
from sweep._store.cubes import load
from sweep._store.table import StorePathLike
from sweep._study.document import Document
from sweep._study.schema import Selection
from sweep._values import canonical, spelled

Results = StorePathLike | xr.DataTree | xr.Dataset
_CIRCUMSTANCES = ("status", "machine", "provenance", "seconds", "cpu_seconds")
_Spec = TypeVar("_Spec", bound=Selection)


class AbsentValueWarning(UserWarning):
    """Some of the values in `where` are not in the store."""


def as_tree(results: Results) -> xr.DataTree:
    """One solver's cube becomes a tree of its own."""
    if not isinstance(results, xr.DataTree | xr.Dataset):
        return load(results)
    if isinstance(results, xr.DataTree) and "status" not in results.data_vars:
        return results
    if "status" not in results.data_vars:
        raise InputError("give a store's path, or a tree or a cube from sweep.load")
    if isinstance(results, xr.Dataset):
        return xr.DataTree(children={"runs": xr.DataTree(results)})
    cube = xr.DataTree(results.to_dataset())
    return xr.DataTree(xr.Dataset(attrs=results.root.attrs), {results.name or "runs": cube})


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
    if isinstance(value, slice):
        return "..".join("" if end is None else shown(end) for end in (value.start, value.stop))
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

    @cached_property
    def replicates(self) -> Replicates:
        files = [name for name in self.over if self.cube[name].attrs.get("kind") == "file"]
        return Replicates.of({name: self.cube.sizes[name] for name in self.over}, files)

    def measure(self, name: str) -> str | None:
        """The variable that holds one of the engine's measures."""
        variables = self.cube.data_vars.items()
        return next((str(k) for k, v in variables if v.attrs.get("measure") == name), None)

    def is_scalar(self, name: str) -> bool:
        return name in self.cube.variables and set(self.cube[name].dims) <= set(self.dims)

    def frame(self, *names: str) -> pd.DataFrame:
        """A row for each run, indexed by its place in the flattened cube."""
        status = self.cube.status
        measures = filter(None, map(self.measure, ("repeats", "started")))
        columns = {
            name: self.cube.variables[name].set_dims(status.sizes).values.ravel()
            for name in dict.fromkeys([*self.dims, *names, *_CIRCUMSTANCES, *measures])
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
    where, labels = dict(spec.where or {}), spec.solvers or list(tree.children)
    also = _listed(where.pop("solver", labels))
    for label in (*labels, *also):
        if label not in tree.children:
            raise InputError(f"no solver {label!r} in the store{suggestion(label, tree.children)}")
    cubes = {label: tree[label].to_dataset() for label in labels if label in also}
    if not cubes:
        raise InputError(f"no solver is among both {labels} and {also}")
    if all(np.isin(cube.status, ["", *FAILED]).all() for cube in cubes.values()):
        raise InputError("every run has failed; `sweep status` says why")
    known = dict.fromkeys(str(name) for cube in cubes.values() for name in cube.variables)
    for name in (spec.y, *needed, *where, *(spec.over or ())):
        if name not in known and name != "solver":
            raise InputError(f"no axis or output {name!r} in the store{suggestion(name, known)}")
    for name, wanted in where.items():
        _check_values(name, _listed(wanted), list(cubes.values()))
    selected = []
    for label, whole in cubes.items():
        cube = _narrowed(whole, where) if spec.y in whole.variables else None
        if cube is not None and (cube.status != "").any():
            if cube[spec.y].dtype == object:
                raise InputError(f"{spec.y!r} is text, and y must be a number")
            over = _replicates(cube) if spec.over is None else spec.over
            own = [name for name in over if name in cube.dims and name not in needed]
            selected.append(Runs(label, cube, own))
    if not selected:
        raise InputError(f"no run with {spec.y!r} matches {spec.where}")
    return selected


def _replicates(cube: xr.Dataset) -> list[str]:
    dims = map(str, cube.status.dims)
    return [d for d in dims if d in REPLICATES or cube[d].attrs.get("kind") == "file"]


def _listed(wanted: Any) -> list[Any]:
    return list(wanted) if isinstance(wanted, list | tuple | range | np.ndarray) else [wanted]


def _matching(axis: Any, listed: list[Any]) -> NDArray[np.bool_]:
    """A list is several values, or one value of a parameter that takes lists."""
    if len(listed) == 1 and (span := as_range(listed[0], axis)):
        return span.within(np.atleast_1d(axis)) | _matching(axis, list(span.ends))
    have = np.atleast_1d(axis).tolist()
    spellings = list(map(spelled, have))
    try:
        keep = np.isin(spellings, [spelled(canonical(v)) for v in (*listed, listed)])
    except ValueError:
        raise InputError(f"`where` takes values or one range, not {listed}") from None
    # A value may have been copied from a table, which shows six digits.
    exact = set(spellings)
    rounded = [shown(v) for v in listed if spelled(canonical(v)) not in exact]
    return np.asarray(keep | np.isin(list(map(shown, have)), rounded))


def _check_values(name: str, listed: list[Any], cubes: list[xr.Dataset]) -> None:
    if any(name in cube.data_vars for cube in cubes):
        raise InputError(f"`where` selects by parameters, and {name!r} is an output")
    axes = [cube[name].values for cube in cubes if name in cube.coords]
    stored = list(dict.fromkeys(shown(value) for axis in axes for value in np.atleast_1d(axis)))
    have = f"{name} has {', '.join(stored[:20])}{', ...' * (len(stored) > 20)}"
    if not any(_matching(axis, listed).any() for axis in axes):
        raise InputError(f"no run has {name} = {', '.join(map(shown, listed))}; {have}")
    if len(listed) == 1:
        return
    exact = {spelled(value) for axis in axes for value in np.atleast_1d(axis).tolist()}
    doubtful = (v for v in listed if spelled(canonical(v)) not in exact)
    absent = [v for v in doubtful if not any(_matching(axis, [v]).any() for axis in axes)]
    if 0 < len(absent) < len(listed):
        message = f"no run has {name} = {', '.join(map(shown, absent))}; {have}"
        warnings.warn(message, AbsentValueWarning, stacklevel=4)


def _narrowed(cube: xr.Dataset, where: dict[str, Any]) -> xr.Dataset | None:
    """A solver without the parameter stays whole."""
    for name in (name for name in where if name in cube.coords):
        if not (keep := _matching(cube[name].values, _listed(where[name]))).any():
            return None
        if name in cube.dims:
            cube = cube.isel({name: keep})
    return cube


def shared_axes(selected: list[Runs]) -> list[str]:
    """The axes that describe the task: those along which most of the solvers vary."""
    names = dict.fromkeys(name for runs in selected for name in runs.axes)
    return [n for n in names if sum(n in runs.axes for runs in selected) > len(selected) / 2]


def sizes(selected: list[Runs]) -> list[str]:
    """The shared axes whose values are positive numbers, with n first."""

    def is_size(name: str) -> bool:
        axes = [runs.cube[name].values for runs in selected if name in runs.axes]
        return all(axis.dtype.kind in "if" and (axis > 0).all() for axis in axes)

    return sorted(filter(is_size, shared_axes(selected)), key="n".__ne__)


def default_x(selected: list[Runs]) -> list[str]:
    """n, wherever it is an axis of numbers; or else the first size, if there is one."""
    kinds = {runs.cube["n"].dtype.kind for runs in selected if "n" in runs.axes}
    return ["n"] if kinds and kinds <= set("if") else sizes(selected)[:1]


def require_numbers(selected: list[Runs], *names: str) -> None:
    for runs in selected:
        for name in names:
            if name in runs.cube and (not runs.is_scalar(name) or runs.cube[name].dtype == object):
                raise InputError(f"{name!r} is not a single number in each run of {runs.label!r}")


def require_parameters(selected: list[Runs], *names: str) -> None:
    for name in names:
        if any(name in runs.cube.data_vars for runs in selected):
            axes = dict.fromkeys(axis for runs in selected for axis in runs.axes)
            raise InputError(f"{name!r} is an output, and x takes parameters: {', '.join(axes)}")
