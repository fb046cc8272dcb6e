"""`sweep.table`: the median and quartiles of an output, for each solver and value of its axes.

The result is a DataFrame. Its `attrs` hold what `render` needs to lay it out: `y`, `x`, all the
`axes`, the axes that each solver has `varied`, and each solver's warnings, as `notes`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from sweep._analysis.results.arrays import unused_name
from sweep._analysis.results.fields import TABLE_FIELDS
from sweep._analysis.selection.axes import resolve_x
from sweep._analysis.selection.conditions import condition_warnings
from sweep._analysis.selection.runs import groups
from sweep._analysis.selection.select import Results, as_tree, parse_arguments, select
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
) -> pd.DataFrame:
    """Return the median of y over instances. The other arguments are those of `fit`.

    Args:
        x: The parameter that `render` lays across the page; by default n, or another size.

    Returns:
        A row for each solver and value of its axes, with `median`, `lower_quartile`,
        `upper_quartile`, `runs` and `finished`. Where `at_least` is true, unfinished runs make the
        median a lower bound. A quartile that they leave unknown is NaN.

    Example:
        >>> import sweep
        >>> solvers = {"mine": lambda n, instance: {"steps": n + instance}}
        >>> study = {"grid": {"n": [10, 20], "instance": [0, 1, 5]}, "solvers": solvers}
        >>> tree = sweep.run(study, "steps.zarr", progress=False)
        >>> sweep.table(tree, y="steps")["median"].tolist()
        [11.0, 21.0]
    """
    spec = parse_arguments(TableSpec, {k: v for k, v in locals().items() if k != "store"})
    selected = select(as_tree(store), spec, spec.x)
    named = resolve_x(selected, spec)
    selected = [runs.along(*named) for runs in selected]
    others = dict.fromkeys(name for runs in selected for name in runs.axes if name not in named)
    axes, records, warnings = [*others, *named], [], {}
    fields = [unused_name(name, axes) for name in TABLE_FIELDS]
    for runs in selected:
        own_axes = [name for name in axes if name in runs.cube.coords]
        frame = runs.frame(spec.y, *own_axes)
        warnings[runs.label] = list(condition_warnings(runs, frame, spec.y))
        for key, rows in groups(frame, own_axes):
            values = dict(zip(fields, _summarise_cell(rows, spec.y), strict=True))
            records.append({"solver": runs.label} | key | values)
    result = pd.DataFrame(records, columns=["solver", *axes, *fields])
    result.attrs = {"y": spec.y, "x": named[0] if named else None, "axes": axes, "notes": warnings}
    result.attrs["varied"] = {runs.label: runs.axes for runs in selected}
    return result


def _summarise_cell(rows: pd.DataFrame, y: str) -> tuple[Any, ...]:
    """Return the values of `TABLE_FIELDS` for the runs of one cell."""
    median, *quartiles = (censored_quantile(rows, y, share) for share in (0.5, 0.25, 0.75))
    lower, upper = (math.nan if each.is_bound else each.value for each in quartiles)
    finished = int((rows["status"] == "ok").sum())
    return median.value, lower, upper, median.is_bound, len(rows), finished
