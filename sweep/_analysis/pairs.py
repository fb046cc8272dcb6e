"""Pairs a solver's runs with the baseline's, on the same instance of the same task."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep._analysis.findings import free
from sweep._analysis.selection import Runs
from sweep._common.columns import FAILED
from sweep._common.values import value_text
from sweep._common.where import display_text
from sweep._laws.sample import Replicates, numbered


class Pairs(NamedTuple):
    """`keys` and `values` have a row for each pair.

    `values` has the `log` of the ratio, NaN where the pair says nothing; whether the true one
    `may_be_more` or `may_be_less`; whether only the solver is `unfinished`; whether it has risen
    `from_zero`; and a number for the `instance`.
    """

    keys: pd.DataFrame
    values: pd.DataFrame
    shared: list[str]  # the axes that both have
    own: list[str]  # those that only one has
    ours: pd.DataFrame  # the runs on either side
    theirs: pd.DataFrame
    unmatched: int  # runs of the baseline
    notes: list[str]


def paired(runs: Runs, base: Runs, y: str, is_task: Callable[[str], bool]) -> Pairs:
    """Tasks are matched by value. Settings are too, where both vary them over some same values."""
    ours, theirs = (each.frame(y, *map(str, each.cube.coords)) for each in (runs, base))
    over = list(dict.fromkeys([*runs.over, *base.over]))
    matched, notes = [], []
    for name in (str(name) for name in runs.cube.coords if name in base.cube.coords):
        if (ours[name].dtype.kind in "bif") != (theirs[name].dtype.kind in "bif"):
            ours[name], theirs[name] = ours[name].map(value_text), theirs[name].map(value_text)
        elif ours[name].dtype != theirs[name].dtype and ours[name].dtype.kind in "bif":
            ours[name], theirs[name] = ours[name].astype(float), theirs[name].astype(float)
        varies = [name in (*each.dims, *each.dependents) for each in (runs, base)]
        # A setting that follows an axis does so on either side, and says nothing more.
        both = all(name in (*each.dims, *each.stand_ins) for each in (runs, base))
        formulas = [each.cube[name].attrs.get("expr") for each in (runs, base)]
        if (
            all(formulas)
            and all("role" in each.cube[name].attrs for each in (runs, base))
            and not both
        ):
            continue  # it is only stored, and tells no runs apart
        if any(formulas) and formulas[0] != formulas[1] and (both or is_task(name)):
            notes.append(
                f"{name} is not set alike on both sides, so only runs with equal {name} are paired"
            )
        if not any(varies):
            a, b = (display_text(frame[name].iloc[0]) for frame in (ours, theirs))
            notes += [f"{name} is {a}, but {b} in the baseline"] * (a != b and is_task(name))
        elif name in over or is_task(name) or (both and ours[name].isin(theirs[name]).any()):
            matched.append(name)
    renamed = {
        name: name if name in over or is_task(name) else free(f"baseline_{name}", runs.spanning)
        for name in base.spanning
        if name not in matched
    }
    left = ours[list(dict.fromkeys([*runs.spanning, *matched]))].reset_index(drop=True)
    right = theirs[[*matched, *renamed]].rename(columns=renamed).reset_index(drop=True)
    # No parameter can have these names.
    keys = pd.merge(
        left.reset_index(names="/ours"),
        right.reset_index(names="/theirs"),
        **({"on": matched} if matched else {"how": "cross"}),
    )
    unmatched = len(theirs) - keys["/theirs"].nunique()
    ours, theirs = ours.iloc[keys.pop("/ours")], theirs.iloc[keys.pop("/theirs")]
    files = [name for each in (runs, base) for name in each.replicates.instances if name != "seed"]
    replicates = Replicates.of({name: keys[name].nunique() for name in over}, files)
    values = _ratios(ours, theirs, y).assign(instance=numbered(keys, replicates.instances))
    replaced = [*runs.stand_ins.values(), *set(runs.dependents) - runs.stand_ins.keys()]
    replaced += set(base.dependents) - {*runs.spanning, *base.spanning}
    axes = [name for name in keys if name not in (*over, *replaced)]
    shared, own = ([name for name in axes if (name in matched) == side] for side in (True, False))
    return Pairs(
        keys[axes], values, shared, own, ours, theirs, unmatched, notes + replicates.doubt()
    )


def _ratios(ours: pd.DataFrame, theirs: pd.DataFrame, y: str) -> pd.DataFrame:
    logs, finished = [], []
    for rows in ours, theirs:
        values, status = rows[y].to_numpy(np.float64), rows["status"].to_numpy(object)
        usable = np.isfinite(values) & (values > 0) & ~np.isin(status, FAILED)
        logs.append(np.log(np.where(usable, values, np.nan)))
        finished.append(status == "ok")
    log = np.where(finished[0] | finished[1], logs[0] - logs[1], np.nan)
    return pd.DataFrame(
        {
            "log": log,
            "from_zero": (theirs[y].to_numpy() == 0) & (ours[y].to_numpy() > 0),
            "may_be_more": ~finished[0],
            "may_be_less": ~finished[1],
            "unfinished": finished[1]
            & (~finished[0] | ~np.isfinite(ours[y].to_numpy()))
            & np.isfinite(theirs[y].to_numpy()),
        }
    )
