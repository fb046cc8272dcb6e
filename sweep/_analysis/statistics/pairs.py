"""Pairs each run of a solver with the baseline's run on the same instance of the same task.

Instances often differ more than solvers do, and a ratio within a pair cancels that difference.
A parameter either describes the *task*, as n does, or is a *setting* of a solver, as a step size
is. Runs are matched on equal values of the task's parameters and of the axes of replication. They
are matched on a setting only if both sides vary it over some of the same values. Otherwise each
of our values is paired with each of theirs, and the baseline's setting L becomes the axis
`baseline_L`. `selection.runs` defines axes, dimensions and derived parameters.

"Ours" is the solver's side throughout, and "theirs" is the baseline's.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep._analysis.results import unused_name
from sweep._analysis.selection.runs import Runs
from sweep._common.columns import FAILED
from sweep._common.values import value_text
from sweep._common.where import display_text
from sweep._laws.sample import Replicates, numbered


class Pairs(NamedTuple):
    """The pairs of one solver with the baseline. Each frame has a row for each pair.

    Attributes:
        keys: The values of the comparison's axes.
        values: The columns of `_log_ratios`, and numbers that identify the `instance` and the
            `cell`, which is the same for equal `keys`. `file` names the input files, or is "".
        sides: Our selected runs and theirs.
        rows: Our run and their run, as rows of `Runs.frame`.
        unshared_axes: The axes on which runs were not matched.
        unmatched: The number of the baseline's runs that are in no pair.
    """

    keys: pd.DataFrame
    values: pd.DataFrame
    sides: tuple[Runs, Runs]
    rows: tuple[pd.DataFrame, pd.DataFrame]
    unshared_axes: list[str]
    unmatched: int
    warnings: list[str]


def pair_runs(runs: Runs, base: Runs, y: str, is_task: Callable[[str], bool]) -> Pairs:
    """Return the pairs of `runs` with `base`. `is_task` tells a task's parameter from a setting."""
    sides = runs, base
    ours, theirs = (side.frame(y, *map(str, side.cube.coords)) for side in sides)
    over = list(dict.fromkeys([*runs.over, *base.over]))
    matched, warnings = [], []
    for name in map(str, runs.cube.coords):
        if name not in base.cube.coords:
            continue
        ours[name], theirs[name] = _to_common_type(ours[name], theirs[name])
        is_axis_of_both = all(name in (*side.dims, *side.replaced_dims) for side in sides)
        attrs = [side.cube[name].attrs for side in sides]
        # "expr" is a derived parameter's formula, and "role" marks one that no function takes.
        if not is_axis_of_both and all(each.get("expr") and "role" in each for each in attrs):
            continue  # it is computed only to be stored, and tells no runs apart
        if attrs[0].get("expr") != attrs[1].get("expr") and (is_axis_of_both or is_task(name)):
            warnings.append(
                f"{name} is not set alike on both sides, so only runs with equal {name} are paired"
            )
        if any(name in (*side.dims, *side.derived) for side in sides):
            # A setting that is merely derived from an axis adds nothing to a match on that axis.
            overlaps = is_axis_of_both and ours[name].isin(theirs[name]).any()
            if name in over or is_task(name) or overlaps:
                matched.append(name)
        elif is_task(name):
            our_value, their_value = (display_text(rows[name].iloc[0]) for rows in (ours, theirs))
            if our_value != their_value:
                warnings.append(f"{name} is {our_value}, but {their_value} in the baseline")

    their_settings = {
        name: unused_name(f"baseline_{name}", runs.all_axes)
        for name in base.all_axes
        if not (name in (*matched, *over) or is_task(name))
    }
    # The slash keeps the columns of row numbers apart from any parameter.
    left, right = (
        rows[list(dict.fromkeys([*side.all_axes, *matched]))].assign(**{column: range(len(rows))})
        for side, rows, column in [(runs, ours, "/ours"), (base, theirs, "/theirs")]
    )
    right = right.rename(columns=their_settings)
    keys = left.merge(right, on=matched) if matched else left.merge(right, how="cross")
    unmatched = len(theirs) - keys["/theirs"].nunique()
    ours, theirs = ours.iloc[keys.pop("/ours")], theirs.iloc[keys.pop("/theirs")]

    files = [name for side in sides for name in side.replicates.instances if name != "seed"]
    replicates = Replicates.of({name: keys[name].nunique() for name in over}, files)
    # Runs may be matched on a parameter that only repeats what an axis says.
    redundant = [*runs.replaced_dims.values(), *set(runs.derived) - runs.replaced_dims.keys()]
    redundant += set(base.derived) - {*runs.all_axes, *base.all_axes}
    axes = [name for name in keys if name not in (*over, *redundant)]
    unshared = [name for name in axes if name not in matched]
    warnings += replicates.warnings()
    instance, cell = numbered(keys, replicates.instances), numbered(keys, axes)
    values = _log_ratios(ours, theirs, y).assign(
        instance=instance, cell=cell, file=_files(runs, ours)
    )
    return Pairs(keys[axes], values, sides, (ours, theirs), unshared, unmatched, warnings)


def _files(runs: Runs, rows: pd.DataFrame) -> list[str] | str:
    """Return the pooled input files of each row, such as "graph=a.txt", or "" if there are none."""
    pooled = *runs.over, *runs.replicates.sized
    names = [name for name in pooled if runs.cube[name].attrs.get("kind") == "file"]
    texts = ([f"{name}={value}" for value in rows[name]] for name in names)
    return [", ".join(each) for each in zip(*texts, strict=True)] if names else ""


def _to_common_type(ours: pd.Series, theirs: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return the two sides' values of a parameter in one type, so that equal ones match."""
    is_numeric = ours.dtype.kind in "bif"
    if is_numeric != (theirs.dtype.kind in "bif"):
        return ours.map(value_text), theirs.map(value_text)
    if is_numeric and ours.dtype != theirs.dtype:
        return ours.astype(float), theirs.astype(float)
    return ours, theirs


def _log_ratios(ours: pd.DataFrame, theirs: pd.DataFrame, y: str) -> pd.DataFrame:
    """Return what each pair says about the ratio, in these columns.

    log: ln(our y / their y). It is NaN if neither run finished, or if one failed, diverged
        or has no positive y.
    may_be_more, may_be_less: Our run, or theirs, did not finish, so that `log` is only a bound.
    unfinished: Only the baseline finished with a finite y.
    from_zero: Their y is 0, and ours is above it.
    """
    # In these arrays, row 0 is our side and row 1 is theirs.
    values = np.array([ours[y], theirs[y]], np.float64)
    status = np.array([ours["status"], theirs["status"]], object)
    finished, finite = status == "ok", np.isfinite(values)
    has_value = finite & (values > 0) & ~np.isin(status, (*FAILED, "diverged"))
    logs = np.log(np.where(has_value, values, np.nan))
    solved = finished & finite
    return pd.DataFrame(
        {
            "log": np.where(finished.any(axis=0), logs[0] - logs[1], np.nan),
            "may_be_more": ~finished[0],
            "may_be_less": ~finished[1],
            "unfinished": solved[1] & ~solved[0],
            "from_zero": (values[1] == 0) & (values[0] > 0),
        }
    )
