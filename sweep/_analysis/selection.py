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

from sweep._common.columns import FAILED, REPLICATES
from sweep._common.errors import InputError, suggestion
from sweep._common.values import canonical, value_text
from sweep._common.where import as_list, display_text, matches, value_texts
from sweep._laws.sample import Replicates
from sweep._store.cubes import load
from sweep._store.table import StorePathLike
from sweep._study.document import Document
from sweep._study.schema import Selection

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


def describe(key: dict[str, Any]) -> str:
    return ", ".join(str(v) if k == "solver" else f"{k}={display_text(v)}" for k, v in key.items())


@dataclass(frozen=True, eq=False)
class Runs:
    """One solver's selected runs.

    Attributes:
        over: Its axes of replication.
        named: The variables that are asked about. A derived or grouped one among them takes the
            place of an axis that it follows, which would else split the runs into single points.
    """

    label: str
    cube: xr.Dataset
    over: list[str]
    named: Sequence[str] = ()

    @cached_property
    def dims(self) -> list[str]:
        return list(map(str, self.cube.status.dims))

    @cached_property
    def dependents(self) -> list[str]:
        """The parameters that vary, but are no dimensions."""
        coords = self.cube.coords.items()
        return [
            str(k) for k, v in coords if v.ndim and k not in self.dims and self.is_scalar(str(k))
        ]

    @cached_property
    def stand_ins(self) -> dict[str, str]:
        """For each of the named dependents, the dimension that it replaces, if one is left."""
        found: dict[str, str] = {}
        for name in (name for name in self.named if name in self.dependents):
            free = [str(dim) for dim in self.cube[name].dims if dim not in self.named]
            free = [d for d in free if d not in found.values() or "kind" in self.cube[d].attrs]
            if free:
                found[name] = max(free, key=self._dispensability)
        return found

    def _dispensability(self, dim: str) -> tuple[int, ...]:
        size = self.cube.sizes[dim]
        return size > 1, dim not in self.over, "role" in self.cube[dim].attrs, size

    @cached_property
    def spanning(self) -> list[str]:
        """The dimensions, with their stand-ins in their places."""
        each = ([k for k, v in self.stand_ins.items() if v == dim] or [dim] for dim in self.dims)
        return [name for names in each for name in names]

    @property
    def axes(self) -> list[str]:
        """Those that vary, and must not be pooled."""
        sizes = {name: self.cube.sizes[self.stand_ins.get(name, name)] for name in self.spanning}
        return [name for name, size in sizes.items() if name not in self.over and size > 1]

    def levels(self, name: str) -> NDArray[Any]:
        values = self.cube[name].values.ravel()
        return values if name in self.dims else pd.factorize(values, sort=True)[1]

    def against(self, *names: str) -> "Runs":
        runs = Runs(self.label, self.cube, self.over, (*self.named, *names))
        over = [name for name in self.over if name in runs.spanning and name not in names]
        return Runs(self.label, self.cube, over, runs.named)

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
            for name in dict.fromkeys(
                [*self.dims, *self.stand_ins, *names, *_CIRCUMSTANCES, *measures]
            )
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
    also = as_list(where.pop("solver", labels))
    for label in (*labels, *also):
        if label not in tree.children:
            raise InputError(f"no solver {label!r} in the store{suggestion(label, tree.children)}")
    cubes = {label: tree[label].to_dataset() for label in labels if label in also}
    if not cubes:
        raise InputError(f"no solver is among both {labels} and {also}")
    if all(np.isin(cube.status, ["", "pruned", *FAILED]).all() for cube in cubes.values()):
        raise InputError("every run has failed; `sweep status` says why")
    known = dict.fromkeys(str(name) for cube in cubes.values() for name in cube.variables)
    for name in (spec.y, *needed, *where, *(spec.over or ())):
        if name not in known and name != "solver":
            raise InputError(f"no axis or output {name!r} in the store{suggestion(name, known)}")
    stored = {}
    for name, wanted in where.items():
        stored[name] = _checked_values(name, wanted, list(cubes.values()))
    selected = []
    for label, whole in cubes.items():
        cube = _narrowed(whole, where, stored) if spec.y in whole.variables else None
        if cube is not None and (cube.status != "").any():
            if cube[spec.y].dtype == object:
                raise InputError(f"{spec.y!r} is text, and y must be a number")
            over = _replicates(cube) if spec.over is None else spec.over
            known_here = (cube[name].dims for name in over if name in cube.coords)
            own = dict.fromkeys(str(dims[0]) for dims in known_here if len(dims) == 1)
            selected.append(Runs(label, cube, list(own)).against(*needed))
    if not selected:
        raise InputError(f"no run with {spec.y!r} matches {spec.where}")
    return selected


def _replicates(cube: xr.Dataset) -> list[str]:
    dims = map(str, cube.status.dims)
    return [d for d in dims if d in REPLICATES or cube[d].attrs.get("kind") == "file"]


def _checked_values(name: str, wanted: Any, cubes: list[xr.Dataset]) -> set[str]:
    """Return the spellings of a parameter's stored values, once some wanted one is among them."""
    if any(name in cube.data_vars for cube in cubes):
        raise InputError(f"`where` selects by parameters, and {name!r} is an output")
    axes = [pd.unique(cube[name].values.ravel()) for cube in cubes if name in cube.coords]
    stored, values = value_texts(axes), as_list(wanted)
    levels = list(
        dict.fromkeys(display_text(value) for axis in axes for value in np.atleast_1d(axis))
    )
    have = f"{name} has {', '.join(levels[:20])}{', ...' if len(levels) > 20 else ''}"
    if not any(matches(axis, wanted, stored).any() for axis in axes):
        raise InputError(f"no run has {name} = {', '.join(map(display_text, values))}; {have}")
    doubtful = (v for v in values if len(values) > 1 and value_text(canonical(v)) not in stored)
    absent = [v for v in doubtful if not any(matches(axis, [v], stored).any() for axis in axes)]
    if 0 < len(absent) < len(values):
        message = f"no run has {name} = {', '.join(map(display_text, absent))}; {have}"
        warnings.warn(message, AbsentValueWarning, stacklevel=4)
    return stored


def _narrowed(
    cube: xr.Dataset, where: dict[str, Any], stored: dict[str, set[str]]
) -> xr.Dataset | None:
    """A solver without the parameter stays whole."""
    for name in (name for name in where if name in cube.coords):
        coordinate = cube[name].variable
        if not (keep := matches(coordinate.values.ravel(), where[name], stored[name])).any():
            return None
        mask = xr.Variable(coordinate.dims, keep.reshape(coordinate.shape))
        cube = cube.isel({dim: mask.any(set(mask.dims) - {dim}).values for dim in mask.dims})
        if mask.ndim > 1:  # what is left of the grid may have other values too
            coordinate = cube[name].variable
            keep = matches(coordinate.values.ravel(), where[name], stored[name])
            mask = xr.Variable(coordinate.dims, keep.reshape(coordinate.shape))
            cube = cube.assign(status=cube["status"].variable.where(mask, ""))
    return cube


def shared_axes(selected: list[Runs]) -> list[str]:
    """The axes that describe the task: those along which most of the solvers vary."""
    names = dict.fromkeys(name for runs in selected for name in runs.axes)
    return [n for n in names if sum(n in runs.axes for runs in selected) > len(selected) / 2]


def sizes(selected: list[Runs]) -> list[str]:
    """The shared axes whose values are positive numbers, with n first."""

    def is_size(name: str) -> bool:
        axes = [runs.levels(name) for runs in selected if name in runs.axes]
        return all(axis.dtype.kind in "if" and (axis > 0).all() for axis in axes)

    return sorted(filter(is_size, shared_axes(selected)), key="n".__ne__)


def default_x(selected: list[Runs]) -> list[str]:
    """n, wherever it is an axis of numbers; or else the first size, if there is one."""
    having = [runs for runs in selected if "n" in runs.against("n").axes]
    if having and all(runs.cube["n"].dtype.kind in "if" for runs in having):
        return ["n"]
    members = [runs.against(*runs.dependents) for runs in selected]
    return (sizes(selected) or sizes(members))[:1]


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
