"""`sweep.table`: the median and quartiles of an output, for each solver and value of its axes.

The result is a DataFrame. Its `attrs` hold what `render` needs to lay it out: `y`, `x`, all the
`axes`, the axes that each solver has `varied`, and each solver's warnings, as `notes`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sweep._analysis.results import table_fields, unused_name
from sweep._analysis.selection.axes import resolve_x
from sweep._analysis.selection.conditions import condition_warnings
from sweep._analysis.selection.inputs import Results, as_tree, reading_of
from sweep._analysis.selection.runs import WINNER, groups
from sweep._analysis.selection.select import parse_call, select
from sweep._analysis.statistics.quantiles import censored_quantile
from sweep._study.schema import TableSpec


def table(
    store: Results,
    *,
    y: str = "seconds",
    x: str | None = None,
    solvers: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    over: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
    best: str | None = None,
) -> pd.DataFrame:
    """Return the median of y over instances. The other arguments are those of `fit`.

    Args:
        x: The parameter that `render` lays across the page; by default n, or another size.

    Returns:
        A row for each solver and value of its axes, with `median`, `lower_quartile`,
        `upper_quartile`, `runs` and `finished`. Where `at_least` is true, unfinished runs make the
        median a lower bound. A quartile that those runs leave unknown is NaN. Failed runs count in
        `runs`, but not in the quantiles. With `best`, `best_value` is the value that wins.

    Example:
        >>> import sweep
        >>> solvers = {"mine": lambda n, instance: {"steps": n + instance}}
        >>> study = {"grid": {"n": [10, 20], "instance": [0, 1, 5]}, "solvers": solvers}
        >>> tree = sweep.run(study, "steps.zarr", progress=False)
        >>> sweep.table(tree, y="steps")["median"].tolist()
        [11.0, 21.0]
    """
    spec = parse_call(TableSpec, locals())
    tree = as_tree(store, spec)
    selected = select(tree, spec, spec.x)
    x = resolve_x(selected, spec)
    selected = [runs.along(x) for runs in selected]
    axes = list(dict.fromkeys(name for runs in selected for name in runs.axes if name != x))
    if x:
        axes.append(x)
    records, warnings = [], {}
    for runs in selected:
        own_axes = [name for name in axes if name in runs.cube.coords]
        frame = runs.frame(y, *own_axes)
        warnings[runs.label] = list(condition_warnings(runs, frame, y))
        for key, rows in groups(frame, own_axes):
            cell = _summarise_cell(rows, y)
            if runs.best:
                cell["best_value"] = rows[WINNER].iloc[0]
            values = {unused_name(name, axes): value for name, value in cell.items()}
            records.append({"solver": runs.label} | key | values)
    fields = [unused_name(name, axes) for name in table_fields(spec.best)]
    result = pd.DataFrame(records, columns=["solver", *axes, *fields])
    varied = {runs.label: runs.axes for runs in selected}
    result.attrs = {"y": y, "x": x, "axes": axes, "notes": warnings, "varied": varied}
    result.attrs |= {"best": spec.best or ""} | reading_of(tree)
    return result


def _summarise_cell(rows: pd.DataFrame, y: str) -> dict[str, Any]:
    """Return the quantiles and counts for the runs of one cell."""
    median, *quartiles = (censored_quantile(rows, y, share) for share in (0.5, 0.25, 0.75))
    lower, upper = (math.nan if each.is_bound else each.value for each in quartiles)
    quantiles = {"median": median.value, "lower_quartile": lower, "upper_quartile": upper}
    finished = int((rows["status"] == "ok").sum())
    return quantiles | {"at_least": median.is_bound, "runs": len(rows), "finished": finished}
