"""Divides the selected runs into *series*, each of which has one law.

`fit`, `check` and `predict` share this. A series has one solver and one value of each axis that is
neither a variable of the law nor pooled.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep._analysis.selection.axes import require_numbers, require_parameters
from sweep._analysis.selection.conditions import condition_warnings, is_time
from sweep._analysis.selection.runs import Key, Runs, groups
from sweep._analysis.selection.select import select
from sweep._analysis.selection.traces import STEP, is_trace, trace_points
from sweep._common.errors import InputError
from sweep._common.text import plural
from sweep._laws.growth import prior_for
from sweep._laws.posterior import Prior
from sweep._study.schema import Selection


class LawSeries(NamedTuple):
    """One series: its values of the other axes, a row for each run, and warnings about those."""

    key: Key
    rows: pd.DataFrame
    warnings: list[str]


def select_for_law(tree: xr.DataTree, spec: Selection, x: Sequence[str]) -> list[Runs]:
    """Return the runs of each solver that has any of the variables x, after checking them.

    A variable is a parameter, or an output that gives the size of an instance. If y is a trace, the
    one variable is an array along it, or its steps.
    """
    if not x or spec.y in x or "solver" in x:
        raise InputError(f"x must name numeric parameters other than y, not {list(x)}")
    known = {name for cube in tree.children.values() for name in cube.variables}
    selected = select(tree, spec, *(name for name in x if name != STEP or name in known))
    if any(is_trace(runs, spec.y) for runs in selected):
        traced = [
            runs
            for runs in selected
            if is_trace(runs, spec.y)
            and (is_trace(runs, x[0]) or (x[0] == STEP and STEP not in runs.cube))
        ]
        if len(x) > 1 or not traced:
            raise InputError(
                f"{spec.y!r} is not a single number in each run; to fit it as a trace, give "
                f"x={STEP!r} or one array of the same length"
            )
        return traced
    if STEP in x and STEP not in known:
        select(tree, spec, STEP)  # this raises the usual error for an unknown name
    selected = [_outputs_as_sizes(runs, x) for runs in selected if any(n in runs.cube for n in x)]
    require_parameters(selected, *x)
    require_numbers(selected, spec.y, *x)
    for runs in selected:
        for name in x:
            # With m = 2 * n and both in x, m has no dimension left to vary along.
            if name in runs.derived and name not in runs.replaced_dims:
                sources = " and ".join(map(str, runs.cube[name].dims))
                raise InputError(
                    f"{name} follows {sources}, so it has no exponent of its own; fit one of them"
                )
    return selected


def _outputs_as_sizes(runs: Runs, x: Sequence[str]) -> Runs:
    """Make each numeric output in x a derived parameter, along the dimensions that it follows.

    A run that left no value, as after a time-out, thus gets that of the same instance's other runs.
    """
    cube = runs.cube
    for name in x:
        if name in cube.data_vars and runs.is_scalar(name) and cube[name].dtype.kind in "if":
            values = cube[name].variable
            for dim in runs.dims:
                least, most = (values.reduce(each.reduce, dim) for each in (np.fmin, np.fmax))
                if least.equals(most):
                    values = least
            cube = cube.drop_vars(name).assign_coords({name: values})
    return runs if cube is runs.cube else replace(runs, cube=cube).along()


def other_axes(runs: Runs, x: Sequence[str]) -> list[str]:
    """Return the axes that tell a solver's series apart."""
    return [name for name in runs.all_axes if name not in (*x, *runs.over)]


def all_series(runs: Runs, y: str, x: Sequence[str], *extra: str) -> Iterator[LawSeries]:
    """Yield a solver's series. Their rows also have the variables `extra`."""
    for key, rows in groups(runs.frame(y, *x, *extra), other_axes(runs, x)):
        warnings = list(condition_warnings(runs, rows, y))
        yield LawSeries(
            key, trace_points(runs, rows, y, x[0]) if is_trace(runs, y) else rows, warnings
        )


def law_prior(runs: Runs, y: str) -> Prior:
    """Return the prior that suits an output."""
    return prior_for(is_time=is_time(runs, y), is_trace=is_trace(runs, y))


def pooling(runs: Runs, rows: pd.DataFrame, *, median: bool) -> str:
    """Return what a series' law is of, such as "geometric mean over 5 instances and 3 seeds"."""
    counts = []
    for name in (*runs.replicates.sized, *runs.over):
        if (count := rows[name].nunique()) > 1:
            is_noun = name in ("instance", "seed", "repeat")
            counts.append(plural(count, name) if is_noun else f"{count:,} values of {name}")
    if not counts:
        return ""
    return f"{'median' if median else 'geometric mean'} over {' and '.join(counts)}"


def store_warnings(tree: xr.DataTree, selected: list[Runs], x: Sequence[str]) -> list[str]:
    """Return the warnings that concern every series alike."""
    warnings = []
    planned, stored = (int(tree.attrs.get(name, 0)) for name in ("planned", "stored"))
    if 0 < stored < planned:
        warnings.append(
            f"the store is partial: it has {stored:,} of {plural(planned, 'planned run')}"
        )
    for name in x:  # a derived parameter has its formula in the attribute "expr"
        formulas = {runs.cube[name].attrs.get("expr") for runs in selected if name in runs.cube}
        if len(formulas - {None}) > 1:
            warnings.append(f"the solvers work {name} out differently")
    return warnings
