"""Writes the command that would answer what a fit or a check has left open.

The command has the study explore further, so it needs no values from here: the sweep takes only
those that the problem accepts, cheapest first, and within a budget.
"""

import json
import math
import os
import shlex
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.selection.runs import Runs
from sweep._common.cells import as_yaml
from sweep._common.columns import ACCURACIES
from sweep._common.text import round_duration
from sweep._study.modules import built_in_studies
from sweep._study.schema import LawSpec

# The command lets variables go this factor further, and instances rise to this many times theirs or
# to at least so many. Its budget is a multiple of the time spent so far, and at least these
# seconds.
_FURTHER, _MORE_INSTANCES, _LEAST_INSTANCES = 30, 4, 30
_MORE_TIME, _LEAST_SECONDS = 3, 110


def command_to_go_on(
    tree: xr.DataTree, selected: list[Runs], spec: LawSpec, x: Sequence[str]
) -> str:
    """Return a `sweep run` command, or "" if the runs have no study file or nothing to explore."""
    source, store = _study_file(tree), tree.attrs.get("path")
    study = json.loads(tree.attrs.get("study", "{}"))
    limits = _limits(selected, x, study.get("explore") or {})
    if not (source and store and limits):
        return ""
    words = ["sweep", "run", source]
    if os.path.normpath(store) != f"{json.loads(tree.attrs['name'])}.zarr":
        words += ["--out", store]
    overrides = json.loads(tree.attrs.get("overrides", "{}"))
    if study.get("timeout") and any((runs.cube["status"] == "timeout").any() for runs in selected):
        overrides["timeout"] = _MORE_TIME * study["timeout"]
    for name, value in overrides.items():
        words += ["--set", f"{name}={_as_flow(value)}"]
    for name, limit in limits.items():
        words += ["--explore", f"{name}={limit:g}"]
    question = {k: v for k, v in spec.model_dump(exclude_defaults=True).items() if v != {}}
    words += ["--ask", _as_flow(question)]
    spent = sum(float(np.nansum(runs.cube.get("seconds", 0))) for runs in selected)
    budget = round_duration(max(_MORE_TIME * spent, _LEAST_SECONDS))
    return shlex.join([*words, "--budget", budget.replace(" ", "")])


def _study_file(tree: xr.DataTree) -> str:
    """Return the name by which the store's study can be run from here, or ""."""
    source = json.loads(tree.attrs.get("source", '""'))
    beside = os.path.join(os.path.dirname(os.path.normpath(tree.attrs.get("path", ""))), source)
    found = (path for path in (source, beside) if os.path.isfile(path))
    return next(found, source if source in built_in_studies() else "")


def _limits(selected: list[Runs], x: Sequence[str], explored: dict[str, float]) -> dict[str, float]:
    """Return the new limits of the plain axes behind the variables x, and of the instances."""
    limits: dict[str, float] = {}
    for runs in selected:
        for name in x:
            dim = runs.replaced_dims.get(name, name)
            if dim not in runs.dims or runs.cube[dim].attrs.get("kind"):  # files, or linked
                continue
            values = runs.cube[dim].values
            if (
                values.dtype.kind in "if"
                and (values > 0).all()
                and dim not in runs.replicates.sized
            ):
                is_down = (
                    explored.get(dim, math.inf) < values.max() and explored[dim] <= values.min()
                )
                if dim.lower() in ACCURACIES or is_down:
                    limits[dim] = min(
                        limits.get(dim, math.inf),
                        explored.get(dim, math.inf),
                        values.min() / _FURTHER,
                    )
                else:
                    limits[dim] = max(
                        limits.get(dim, 0), explored.get(dim, 0), values.max() * _FURTHER
                    )
        if limits and "instance" in runs.over and runs.cube["instance"].dtype.kind == "i":
            count = max(_MORE_INSTANCES * runs.cube.sizes["instance"], _LEAST_INSTANCES)
            limits["instance"] = max(limits.pop("instance", 0), explored.get("instance", 0), count)
    return {name: float(f"{limit:.1g}") for name, limit in limits.items()}


def _as_flow(value: Any) -> str:
    """Return a value as YAML on one line."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_yaml(k)}: {_as_flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, slice):
        return as_yaml(
            "..".join("" if end is None else str(end) for end in (value.start, value.stop))
        )
    if isinstance(value, list | tuple | range | np.ndarray):
        return f"[{', '.join(map(_as_flow, value))}]"
    return as_yaml(value.item() if isinstance(value, np.generic) else value)
