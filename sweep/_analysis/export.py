"""A store as CSV, as netCDF, or as a copy."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._common.columns import NUMBERS, TEXT
from sweep._common.errors import InputError
from sweep._common.paths import expanded, is_url, output_file
from sweep._store import remote
from sweep._store.copying import copy_store
from sweep._store.cubes import load
from sweep._store.metadata import StoreMetadata
from sweep._store.table import StorePathLike, Table


def export(store: StorePathLike, out: str | os.PathLike[str], *, overwrite: bool = False) -> Any:
    """Write a store to a path or a URL, and return that.

    Args:
        out: A .csv file for the flat table, a .nc file for that and the cubes, or a .zarr folder
            for a copy of the store.
        overwrite: Whether such a copy may replace a store that is there.
    """
    table = Table(store)
    suffix = Path(remote.local_name(out)).suffix.lower()
    if suffix not in (".csv", ".nc", ".zarr"):
        raise InputError(f"{out} must end in .csv, .nc or .zarr")
    if suffix == ".zarr":
        copy_store(table, out, overwrite=overwrite)
    elif is_url(out):
        with tempfile.TemporaryDirectory() as scratch:
            _write(table, draft := Path(scratch, "export"), suffix)
            remote.RemotePath(str(out)).upload(draft)
    else:
        _write(table, output_file(out).resolve(), suffix)  # a link stays, and its target changes
    return out if is_url(out) else expanded(out)


def _write(table: Table, path: Path, suffix: str) -> None:
    metadata = StoreMetadata.read(table)
    outputs = [name for record in metadata.solvers.values() for name in record.scalars]
    measures = [name for name in metadata.metric_columns.values() if name in table.names]
    leading = ["solver", *metadata.parameters, "status", *outputs]
    names = dict.fromkeys([*leading, *NUMBERS, *TEXT, *measures])
    columns = {name: table.column(name) for name in names if name != "array_index"}
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        if suffix == ".csv":
            as_csv(pd.DataFrame(columns), draft)
        else:
            tree = load(table.path)
            flat = xr.Dataset({k: ("run", v) for k, v in columns.items()}, attrs=tree.attrs)
            flat = flat.set_coords(["solver", "status", *metadata.parameters])
            _without_nul(flat).to_netcdf(draft, engine="h5netcdf")
            for label, cube in tree.children.items():
                own = _without_nul(cube.to_dataset())
                own.to_netcdf(draft, "a", group=f"cubes/{label}", engine="h5netcdf")
        draft.replace(path)


def _spelled(cell: object) -> object:
    """netCDF and most readers of CSV end text at a NUL."""
    return cell.replace("\0", r"\x00") if isinstance(cell, str) else cell


def _without_nul(data: xr.Dataset) -> xr.Dataset:
    texts = {name: v for name, v in data.variables.items() if v.dtype.kind == "O"}
    spell = np.vectorize(_spelled, otypes=[object])
    return data.assign({name: (v.dims, spell(v.values), v.attrs) for name, v in texts.items()})


def as_csv(frame: pd.DataFrame, path: Path | None = None) -> str:
    """Write it, or else return its text."""
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(lambda cell: _inert(cell) if isinstance(cell, str) else cell)
    frame = frame.rename(columns=_inert)
    return frame.to_csv(path, index=False, float_format=lambda v: str(v).removesuffix(".0")) or ""


def is_export(path: Path) -> bool:
    """Whether a CSV file is one of ours. NAME.csv may just as well be the study's input."""
    with path.open("rb") as file:
        header = file.readline(2**20)
    return header.startswith(b"solver,") and b",time_limit,provenance," in header


def _inert(text: str) -> str:
    """Spreadsheets run text that starts like a formula, unless an apostrophe leads it."""
    text = str(_spelled(text))
    return f"'{text}" if re.match(r"\s*([=@]|[+-](?![\d.]+(e[+-]?\d+)?$))|[\t\r]", text) else text
