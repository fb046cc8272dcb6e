"""Turns whatever an analysis is given into a *tree*, which has a cube of runs for each solver."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd
import xarray as xr

from sweep._analysis.measurements import exports, sources
from sweep._analysis.measurements.table import Question
from sweep._analysis.measurements.tree import make_tree
from sweep._analysis.selection.settings import parse_setting
from sweep._common.columns import STATUSES
from sweep._common.errors import InputError
from sweep._common.paths import expanded, is_url
from sweep._common.where import as_list
from sweep._store.cubes import load
from sweep._store.table import StorePathLike
from sweep._study.expressions import Expression
from sweep._study.schema import Selection
from sweep._tables.contents import FileTable

Results: TypeAlias = (
    StorePathLike | xr.DataTree | xr.Dataset | xr.DataArray | pd.DataFrame | FileTable
)
_FILE_SUFFIXES = ".csv", ".tsv", ".txt", ".json", ".parquet", ".nc"  # where no store was meant


def as_tree(results: Results, asked: Selection | Question | None = None) -> xr.DataTree:
    """Return the tree of a store, of one cube or of measurements. A tree stays as it is.

    Args:
        asked: The arguments of the analysis, which give a table's columns their roles.
    """
    name, path = "the Dataset", measurements_file(results)
    if path and sources.file_format(path) == "netCDF":
        name, results, path = str(path), exports.read_netcdf(path), None
    if isinstance(results, xr.DataArray):
        results = results.to_dataset(name=results.name or getattr(asked, "y", None) or "seconds")
    if isinstance(results, xr.DataTree):
        if "status" not in results.data_vars:
            return results
        cube = xr.DataTree(results.to_dataset())
        return xr.DataTree(xr.Dataset(attrs=results.root.attrs), {results.name or "runs": cube})
    if isinstance(results, xr.Dataset) and is_cube(results):
        return xr.DataTree(children={"runs": xr.DataTree(results)})
    if isinstance(results, str | os.PathLike) and not path:
        return load(results)
    question = _question(asked) if isinstance(asked, Selection) else asked or Question()
    if path:
        table = sources.from_file(path)
    elif isinstance(results, xr.Dataset):
        table = sources.from_dataset(results, question.y, name)
    elif isinstance(results, pd.DataFrame):
        table = sources.from_frame(results)
    elif isinstance(results, FileTable):
        table = sources.from_columns(results)
    else:
        raise InputError(
            f"give a store, a file of measurements, a DataFrame, a Dataset or a tree, not a "
            f"{type(results).__name__}"
        )
    return make_tree(table, question)


def measurements_file(results: object) -> Path | None:
    """Return the file that a path names, or None for a store, which is a folder, and all else."""
    if not isinstance(results, str | os.PathLike) or is_url(results):
        return None
    path = expanded(results)
    if not path.exists() and path.suffix.lower() in _FILE_SUFFIXES:
        raise InputError(f"there is no file {path}")
    return path if path.is_file() else None


def location_of(results: object) -> str:
    """Return the path or the URL from which results come, or "" if they are in memory."""
    if isinstance(results, FileTable):
        return str(results.report.path)
    return os.fspath(results) if isinstance(results, str | os.PathLike) else ""


def reading_of(*trees: xr.DataTree) -> dict[str, str]:
    """Return the attribute by which a result says how its tables were read, if any were."""
    texts = dict.fromkeys(tree.attrs["reading"] for tree in trees if "reading" in tree.attrs)
    return {"reading": "\n".join(texts)} if texts else {}


def is_cube(data: xr.Dataset | xr.DataTree) -> bool:
    """Return whether a dataset is one solver's, with statuses like those of a store."""
    if "status" not in data.data_vars or "solver" in data["status"].dims:
        return False
    if "solver" in data.variables and data["solver"].size > 1:
        return False
    return set(pd.Series(data.variables["status"].values.ravel()).dropna()) <= {"", *STATUSES}


def _question(spec: Selection) -> Question:
    """Return the columns that the arguments of any analysis name."""
    given: Mapping[str, Any] = dict(spec)
    x = as_list(given.get("x") or list(given.get("at", ())))
    used = sorted(Expression(given["claim"]).names) if given.get("claim") else []
    if given.get("kind") == "work-precision":  # its x is an output
        x, used = [], []
    layout = [*(given.get("color") or ()), *(given.get(key) for key in ("col", "row", "along"))]
    chosen = [*(spec.where or ()), spec.best, *layout, *parse_setting(given.get("baseline"))]
    return Question(spec.y, x, used, spec.by or (), spec.over or (), list(filter(None, chosen)))
