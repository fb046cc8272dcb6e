"""Scaling exponents for each solver, and for each value of its other axes."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._analysis.regression import PowerLaw, power_law
from sweep._analysis.selection import (
    Results,
    Runs,
    as_tree,
    checked,
    groups,
    require_parameters,
    select,
)
from sweep._errors import InputError
from sweep._store.ledger import Ledger, Origin
from sweep._study.schema import FitSpec

PER_VARIABLE = ("exponent", "low", "high")


def fit(
    store: Results,
    *,
    x: str | Sequence[str],
    y: str = "seconds",
    solvers: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    over: str | Sequence[str] | None = None,
) -> xr.DataTree:
    """Fit y = coefficient * prod(x ** exponent), with 95% intervals over instances.

    Args:
        store: A store's path, or a tree or a cube from `load`.
        x: One or more parameters. Iterations that grow as 1 / eps^2 give -2 for "eps".
        y: An output. Where a run did not finish, its value counts as a lower bound.
        solvers: Labels to keep; by default all.
        where: Parameter values to keep, such as {"n": [100, 400]}.
        over: The axes of replication; by default `instance`, `seed` and axes of files.

    Returns:
        For each solver, over its other axes: `exponent`, `low` and `high` along `x`;
        `coefficient`; the counts `points`, `censored`, `omitted` and `instances`; and `warning`,
        which is empty where the fit can be taken at face value.
    """
    spec = checked(FitSpec, {"x": x, "y": y, "solvers": solvers, "where": where, "over": over})
    names = list(dict.fromkeys(spec.x))
    if not names or spec.y in names or "solver" in names:
        raise InputError(f"x must name numeric parameters other than y, not {names}")
    tree = as_tree(store)
    selected = select(tree, spec, *names)
    require_parameters(selected, *names)
    origins = Ledger(provenance=json.loads(tree.attrs.get("provenance", "[]"))).origins
    for runs in selected:
        for name in (spec.y, *names):
            if name in runs.cube and (not runs.is_scalar(name) or runs.cube[name].dtype == object):
                raise InputError(f"{name!r} is not a single number in each run of {runs.label!r}")
    fits = {
        runs.label: xr.DataTree(_fit(runs, spec.y, names, origins))
        for runs in selected
        if any(name in runs.cube for name in names)
    }
    return xr.DataTree(xr.Dataset(attrs={"y": spec.y}), fits)


def _fit(runs: Runs, y: str, x: list[str], origins: list[Origin]) -> xr.Dataset:
    others = [dim for dim in runs.dims if dim not in (*x, *runs.over)]
    # The result's own names take precedence over an axis called, say, "x".
    dims = [f"{dim}_" if dim in ("x", *PowerLaw._fields) else dim for dim in others]
    shape = tuple(runs.cube.sizes[dim] for dim in others)
    blanks: dict[str, Any] = {"coefficient": np.nan, "warning": np.array("no runs", object)}
    fields = {
        name: np.full((*shape, len(x)), np.nan)
        if name in PER_VARIABLE
        else np.full(shape, blanks.get(name, 0))
        for name in PowerLaw._fields
    }
    for key, rows in groups(runs.frame(y, *x), others):
        law = power_law(rows, y, x, runs.over)
        notes = [law.warning, *_pooled(rows, y, origins)]
        law = law._replace(warning="; ".join(filter(None, notes)))
        cell = tuple(pd.Index(runs.cube[dim].values).get_loc(key[dim]) for dim in others)
        for name, value in law._asdict().items():
            fields[name][cell] = value
    coords = {new: runs.cube[old].values for new, old in zip(dims, others, strict=True)}
    return xr.Dataset(
        {k: ([*dims, "x"] if k in PER_VARIABLE else dims, v) for k, v in fields.items()},
        coords | {"x": np.array(x, object)},
    )


def _pooled(rows: pd.DataFrame, y: str, origins: list[Origin]) -> Iterator[str]:
    if y.endswith("seconds") and (count := len(set(rows["machine"]) - {""})) > 1:
        yield f"timings from {count} machines are pooled"
    if origins and "provenance" in rows:
        first, *others = (origins[int(index)] for index in rows["provenance"].unique())
        if not all(map(first.matches, others)):
            yield "runs of different versions of the code are pooled"
