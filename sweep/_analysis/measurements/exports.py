"""Reads back the CSV and netCDF files that `sweep.export` wrote."""

import json
from pathlib import Path

import pandas as pd
import xarray as xr

from sweep._analysis.measurements.table import Measurements
from sweep._common.errors import InputError


def is_export(path: Path) -> bool:
    """Return whether `export` wrote this CSV file. NAME.csv may as well be the study's input."""
    with path.open("rb") as file:
        header = file.readline(2**20)  # the limit is for a huge file with no line breaks
    return header.startswith(b"solver,") and b",time_limit,provenance," in header


def read_exported_csv(path: Path) -> pd.DataFrame | None:
    """Return the cells of an export as text, or None if it is not as `export` left it.

    Its dialect is known, and its logs may be longer than a cell that Python's `csv` takes.
    """
    try:
        return pd.read_csv(path, dtype=object, na_filter=False) if is_export(path) else None
    except ValueError:
        return None


def recognise_export(table: Measurements) -> None:
    """If a table has an export's columns, declare its parameters and undo its escapes."""
    names = list(table.frame)
    if names[:1] != ["solver"] or not {"status", "time_limit", "provenance"} <= set(names):
        return
    table.parameters = names[1 : names.index("status")]
    table.is_declared = table.is_export = True
    table.notes.append("an export of a store")
    for name in "solver", *table.parameters:
        if table.frame[name].dtype.kind == "O":
            table.frame[name] = table.frame[name].replace(r"^'(?=\s*[-+=@])", "", regex=True)


def read_netcdf(path: Path) -> xr.DataTree | xr.Dataset:
    """Return the tree of the store that was exported to a file, or any other file's dataset."""
    try:
        with xr.open_datatree(path, decode_timedelta=False) as opened:
            whole = opened.load()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path} as netCDF: {error}") from None
    if "cubes" not in whole.children or "solvers" not in whole.attrs:
        return whole.to_dataset()
    cubes = {}
    for label in json.loads(whole.attrs["solvers"]):
        if label in whole["cubes"].children:
            cube = whole["cubes"].children[label].to_dataset(inherit=False)
            texts = {k: v.astype(object) for k, v in cube.variables.items() if v.dtype.kind in "UT"}
            cubes[label] = xr.DataTree(cube.assign(texts))
    # The store's path is dropped, since no sweep can go on from an export.
    return xr.DataTree(xr.Dataset(attrs=whole.attrs), cubes)
