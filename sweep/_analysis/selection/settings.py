"""Divides a solver's runs by a *setting*, which is one value of each of some parameters."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.selection.runs import Runs
from sweep._common.errors import InputError
from sweep._common.where import display_text, matches, value_texts
from sweep._study.reader import parse_value


def parse_setting(given: object) -> dict[str, Any]:
    """Return the values in a mapping or in text such as "opt=O0,cc=gcc", or else nothing."""
    if isinstance(given, Mapping) and not isinstance(given, xr.Dataset | xr.DataTree):
        return {str(name): value for name, value in given.items()}
    if not isinstance(given, str) or "=" not in given:
        return {}
    parts = (part.partition("=") for part in re.split(r",(?=\s*\w+\s*=)", given))
    return {name.strip(): value.strip() for name, _, value in parts}


def setting_text(setting: Mapping[str, Any]) -> str:
    """Return a setting as a table names it."""
    return ", ".join(f"{name}={display_text(value)}" for name, value in setting.items())


def _is_at(runs: Runs, setting: Mapping[str, Any]) -> xr.Variable:
    """Return where a cube has the setting. Text may spell a number, as on the command line."""
    mask = xr.Variable((), True)
    for name, wanted in setting.items():
        values = runs.cube[name].variable
        axis = values.values.ravel()
        if isinstance(wanted, str) and axis.dtype.kind in "bif":
            wanted = parse_value(wanted, f"baseline {name}")
        elif isinstance(wanted, str | os.PathLike) and values.attrs.get("kind") == "file":
            wanted = wanted if wanted in axis else os.path.normpath(wanted)  # ./a is stored as a
        found = matches(axis, wanted, value_texts([axis]))
        mask = mask & xr.Variable(values.dims, found.reshape(values.shape))
    return mask


def runs_at(runs: Runs, setting: Mapping[str, Any]) -> Runs | None:
    """Return the runs that have a setting, without its parameters, or None if there are none."""
    if not all(name in runs.cube.coords for name in setting):
        return None
    mask = _is_at(runs, setting)
    found = np.argwhere(mask.values)
    if len(found) > 1:
        raise InputError(
            f"the baseline {setting_text(setting)} must be one value of "
            f"{' and '.join(map(str, mask.dims))}, and is {len(found)}"
        )
    if not len(found):
        return None
    # What follows from the setting differs between the two sides, and so must not be matched.
    following = [k for k, v in runs.cube.coords.items() if set(v.dims) & set(mask.dims)]
    cube = runs.cube.isel(dict(zip(mask.dims, found[0], strict=True)))
    cube = cube.drop_vars([*setting, *(k for k in following if k not in runs.named)])
    return replace(runs, cube=cube, over=[name for name in runs.over if name in cube.dims])


def runs_apart_from(runs: Runs, setting: Mapping[str, Any]) -> Runs:
    """Return the runs that have other values of a setting's parameters, which are not pooled."""
    status = runs.cube["status"].variable.where(~_is_at(runs, setting), "")
    return replace(runs, cube=runs.cube.assign(status=status)).along(*setting)
