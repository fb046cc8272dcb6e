"""`sweep.fit`: a scaling law for each solver, and for each value of its other axes.

`sweep._laws` fits one series of runs. This module divides the selected runs into such series, and
gathers their laws and warnings in labelled arrays.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.analyses.result_tree import ResultTree
from sweep._analysis.results.arrays import ResultBuilder
from sweep._analysis.results.fields import FIT_COUNTS, LAW_DEFAULTS
from sweep._analysis.selection.axes import require_numbers, require_parameters
from sweep._analysis.selection.conditions import condition_warnings
from sweep._analysis.selection.runs import Runs, groups
from sweep._analysis.selection.select import Results, as_tree, parse_arguments, select
from sweep._analysis.text.records import jsonable
from sweep._common.errors import InputError
from sweep._laws.growth import Along, growth
from sweep._laws.steps import Slopes
from sweep._study.schema import FitSpec

# A user's axis with one of these names gains a "_". With any other field's name, the field does.
_RESERVED = "x", "exponent", "low", "high", "coefficient", "warning", *FIT_COUNTS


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
        typical relative error. Along `x`: `leading`, `leading_low` and `leading_high` are the power
        in the law's dominant term at `hard_end`; `settled` says if the range, from `easy_end`,
        settles it, and `advice` what to run if not. `exponent`, `low` and `high` are those of the
        best single power, whose constant is `coefficient`. `points`, `censored`, `omitted` and
        `instances` are counts, and `warning` is empty where the fit can be taken at face value.
        `slopes`, measured from `slope_starts` to `slope_ends`, and their 95% `slope_margins` are
        lists in JSON text.

    Example:
        >>> import sweep
        >>> solvers = {"slow": lambda n: {"steps": n**2}, "fast": lambda n: {"steps": 6 * n}}
        >>> study = {"grid": {"n": [2, 4, 8, 16]}, "solvers": solvers}
        >>> tree = sweep.run(study, "steps.zarr", progress=False)
        >>> fits = sweep.fit(tree, x="n", y="steps")
        >>> round(fits["slow"].leading.item(), 2)
        2.0
    """
    spec = parse_arguments(FitSpec, {k: v for k, v in locals().items() if k != "store"})
    names = list(dict.fromkeys(spec.x))
    if not names or spec.y in names or "solver" in names:
        raise InputError(f"x must name numeric parameters other than y, not {names}")
    selected = select(as_tree(store), spec, *names)
    require_parameters(selected, *names)
    require_numbers(selected, spec.y, *names)
    warnings = []
    for name in names:
        formulas = {runs.cube[name].attrs.get("expr") for runs in selected if name in runs.cube}
        if len(formulas - {None}) > 1:
            warnings.append(f"the solvers work {name} out differently")
    nodes = {
        runs.label: _fit_solver(runs, spec.y, names, warnings)
        for runs in selected
        if any(name in runs.cube for name in names)
    }
    return ResultTree(xr.Dataset(attrs={"kind": "fit", "y": spec.y}), nodes)


def _fit_solver(runs: Runs, y: str, x: list[str], shared_warnings: list[str]) -> xr.DataTree:
    """Return one solver's node, with a law for each combination of values of its other axes."""
    for name in x:
        if name in runs.derived and name not in runs.substitutes:
            follows = " and ".join(map(str, runs.cube[name].dims))
            raise InputError(
                f"{name} follows {follows}, so it has no exponent of its own; fit one of them"
            )
    others = [name for name in runs.all_axes if name not in (*x, *runs.over)]
    dims = {name: f"{name}_" if name in _RESERVED else name for name in others}
    axes = {dims[name]: runs.cube[name].values for name in others}
    result = ResultBuilder(axes | {"x": np.array(x, object)})
    result.declare(Along()._asdict(), [*axes, "x"])
    result.declare(LAW_DEFAULTS | {"warning": "no runs"}, [*axes])
    result.declare(dict.fromkeys(Slopes._fields, "[]"), [*axes, "x"])
    for key, rows in groups(runs.frame(y, *x), others):
        law = growth(rows, y, x, runs.replicates)
        cell = {dims[name]: value for name, value in key.items()}
        warning = "; ".join([*law.warnings, *condition_warnings(runs, rows, y), *shared_warnings])
        result.put(cell, {name: getattr(law, name) for name in LAW_DEFAULTS} | {"warning": warning})
        for name, along in law.along.items():
            slopes = {k: json.dumps(jsonable(v)) for k, v in law.slopes[name]._asdict().items()}
            result.put(cell | {"x": name}, along._asdict() | slopes)
    return result.node()
