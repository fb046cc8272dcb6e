"""`sweep.fit`: a scaling law for each solver, and for each value of its other axes.

`sweep._laws` fits one series of runs, and has the statistical details. This module divides the
selected runs into such series, and gathers their laws and warnings in labelled arrays. A *cube* is
one solver's dataset from `sweep.load`. A *derived* parameter is determined by others, as m is in
`m = 2 * n`.
"""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.results import FIT_COUNTS, LAW_DEFAULTS, ResultBuilder
from sweep._analysis.selection.axes import require_numbers, require_parameters
from sweep._analysis.selection.conditions import condition_warnings
from sweep._analysis.selection.runs import Runs, groups
from sweep._analysis.selection.select import Results, as_tree, parse_call, select
from sweep._analysis.text.records import jsonable
from sweep._analysis.text.render import ResultTree
from sweep._common.errors import InputError
from sweep._laws.growth import Along, growth
from sweep._laws.steps import Slopes
from sweep._study.schema import FitSpec

# An axis of the user's may have the name of a field of the result. For these names the axis is
# renamed, so an axis `low` becomes `low_`. For other names the field is, so `law` becomes `law_`.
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

    The model is ln y = ln law(x) + a level for each instance + noise, fitted by least squares. The
    candidate laws are a power c·n^p, a logarithm, a power times a logarithm or its square, a
    constant plus a power, two powers, a power with a jump or a knee, and some combinations. A more
    complex law wins only if it fits better by a set penalty. An exponent's interval holds every
    value that some candidate can have without being rejected at about 95%, and is widened by how
    much the instances differ in that exponent.

    Args:
        store: A store's path, a tree from `load`, or one solver's node or dataset of such a tree.
        x: One or more parameters. Iterations that grow as 1 / eps^2 give -2 for "eps".
        y: An output. Where a run did not finish, its value counts as a lower bound.
        solvers: Labels to keep; by default all. A solver is left out, without a warning, if it
            lacks y, has none of the parameters in x, or has no run that `where` keeps.
        where: Parameter values to keep, such as {"n": [100, 400]} or {"n": slice(100, None)}.
        over: The axes whose runs are pooled as replicates; by default `instance`, `seed`, and any
            axis whose values are input files.

    Returns:
        A node for each solver. Its dimensions are the solver's axes that are neither in x nor
        pooled, and these fields have a value for each law:

        - `law`: the formula, or "" if none could be fitted. The estimates are then NaN.
        - `residual`: exp(r) - 1, where r is the root mean square, over the values of x, of the
          difference between the mean of ln y and ln law(x).
        - `coefficient`: c in the best single power c·x^`exponent`.
        - `points`, `censored`, `omitted`: how many runs finished, are bounds, and were left out.
        - `instances`: the number of independent instances.
        - `warning`: empty where the fit can be taken at face value.

        These fields also have the dimension `x`, with a value for each parameter in x:

        - `easy_end`, `hard_end`: the range that the law is fitted to. The hard end is the small one
          for an accuracy such as eps, the large one for whole numbers, and else where y is greater.
        - `leading`, `leading_low`, `leading_high`: the power in the term that dominates at the hard
          end, such as 3 for a + c·n^3, with its interval.
        - `settled`: whether that power can be trusted. It is false if, for example, x spans under a
          decade, the interval is wider than 0.6, or the last slopes have not reached the power.
        - `advice`: if `settled` is false, the reason and what to run next.
        - `exponent`, `low`, `high`: the best single power, with a jackknife interval.
        - `slopes`: the slopes of ln y in ln x from each of `slope_starts` to the neighbouring
          value in `slope_ends`, with `slope_margins`, the half-widths of their 95% intervals. All
          four are lists in JSON text.

    Example:
        >>> import sweep
        >>> solvers = {"slow": lambda n: {"steps": n**2}, "fast": lambda n: {"steps": 6 * n}}
        >>> study = {"grid": {"n": [2, 4, 8, 16]}, "solvers": solvers}
        >>> tree = sweep.run(study, "steps.zarr", progress=False)
        >>> fits = sweep.fit(tree, x="n", y="steps")
        >>> round(fits["slow"].leading.item(), 2)
        2.0
    """
    spec = parse_call(FitSpec, locals())
    names = list(dict.fromkeys(spec.x))
    if not names or spec.y in names or "solver" in names:
        raise InputError(f"x must name numeric parameters other than y, not {names}")
    selected = select(as_tree(store), spec, *names)
    require_parameters(selected, *names)
    require_numbers(selected, spec.y, *names)
    warnings = []
    for name in names:  # a derived parameter has its formula in the attribute "expr"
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
        # With m = 2 * n and both in x, m has no dimension left to vary along.
        if name in runs.derived and name not in runs.replaced_dims:
            sources = " and ".join(map(str, runs.cube[name].dims))
            raise InputError(
                f"{name} follows {sources}, so it has no exponent of its own; fit one of them"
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
