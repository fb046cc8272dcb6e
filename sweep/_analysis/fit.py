"""Scaling laws for each solver, and for each value of its other axes."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.cautions import cautions, origins_of
from sweep._analysis.findings import Cube, Findings, plain
from sweep._analysis.selection import (
    Results,
    Runs,
    as_tree,
    checked,
    groups,
    require_numbers,
    require_parameters,
    select,
)
from sweep._common.errors import InputError
from sweep._laws.growth import Along, growth
from sweep._laws.steps import Slopes
from sweep._store.metadata import Origin
from sweep._study.schema import FitSpec

_COUNTS = ("points", "censored", "omitted", "instances")
WHOLE = {"law": "", "residual": np.nan, "coefficient": np.nan} | dict.fromkeys(_COUNTS, 0)
NO_RUNS = "no runs"
# An axis with one of these names gets a "_". Against any other name, it is the axis that wins.
_RESERVED = ("x", "exponent", "low", "high", "coefficient", "warning", *_COUNTS)


def fit(
    store: Results,
    *,
    x: str | Sequence[str],
    y: str = "seconds",
    solvers: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    over: str | Sequence[str] | None = None,
) -> xr.DataTree:
    """Find the law by which y grows with x, and its exponents with 95% intervals.

    Args:
        store: A store's path, or a tree or a cube from `load`.
        x: One or more parameters. Iterations that grow as 1 / eps^2 give -2 for "eps".
        y: An output. Where a run did not finish, its value counts as a lower bound.
        solvers: Labels to keep; by default all.
        where: Parameter values to keep, such as {"n": [100, 400]} or {"n": slice(100, None)}.
        over: The axes of replication; by default `instance`, `seed` and axes of files.

    Returns:
        A node for each solver, over its other axes. `law` is a formula, and `residual` its
        typical relative miss. Along `x`: `leading`, `leading_low` and `leading_high` are the power
        in the law's dominant term at `hard_end`; `settled` says if the range, from `easy_end`,
        settles it, and `advice` what to run if not. `exponent`, `low` and `high` are those of the
        best single power, whose constant is `coefficient`. `points`, `censored`, `omitted` and
        `instances` are counts, and `warning` is empty where the fit can be taken at face value.
        `slopes`, measured from `slope_starts` to `slope_ends`, and their 95% `slope_margins` are
        lists in JSON text.
    """
    spec = checked(FitSpec, {"x": x, "y": y, "solvers": solvers, "where": where, "over": over})
    names = list(dict.fromkeys(spec.x))
    if not names or spec.y in names or "solver" in names:
        raise InputError(f"x must name numeric parameters other than y, not {names}")
    tree = as_tree(store)
    selected, origins = select(tree, spec, *names), origins_of(tree)
    require_parameters(selected, *names)
    require_numbers(selected, spec.y, *names)
    formulas = (
        {r.cube[k].attrs.get("expr") for r in selected if k in r.cube} - {None} for k in names
    )
    notes = [
        f"the solvers work {name} out differently"
        for name, own in zip(names, formulas, strict=True)
        if len(own) > 1
    ]
    fits = {
        runs.label: _fit(runs, spec.y, names, origins, notes)
        for runs in selected
        if any(name in runs.cube for name in names)
    }
    return Findings(xr.Dataset(attrs={"kind": "fit", "y": spec.y}), fits)


def _fit(runs: Runs, y: str, x: list[str], origins: list[Origin], notes: list[str]) -> xr.DataTree:
    others = [dim for dim in runs.spanning if dim not in (*x, *runs.over)]
    for name in (name for name in x if name in runs.dependents and name not in runs.stand_ins):
        follows = " and ".join(map(str, runs.cube[name].dims))
        raise InputError(
            f"{name} follows {follows}, so it has no exponent of its own; fit one of them"
        )
    dims = [f"{dim}_" if dim in _RESERVED else dim for dim in others]
    axes = {new: runs.cube[old].values for new, old in zip(dims, others, strict=True)}
    laws = Cube(axes)
    laws.coords["x"] = np.array(x, object)
    laws.declare(Along()._asdict(), inner={"x": len(x)})
    laws.declare(WHOLE | {"warning": NO_RUNS})
    laws.declare(dict.fromkeys(Slopes._fields, "[]"), inner={"x": len(x)})
    for key, rows in groups(runs.frame(y, *x), others):
        found, cell = (
            growth(rows, y, x, runs.replicates),
            dict(zip(dims, key.values(), strict=True)),
        )
        warning = "; ".join([*found.warnings, *cautions(runs, rows, y, origins), *notes])
        laws.put(cell, {name: getattr(found, name) for name in WHOLE} | {"warning": warning})
        for name, along in found.along.items():
            laws.put(cell, along._asdict(), x.index(name))
            lists = {k: json.dumps(plain(v)) for k, v in found.slopes[name]._asdict().items()}
            laws.put(cell, lists, x.index(name))
    return xr.DataTree(laws.dataset())
