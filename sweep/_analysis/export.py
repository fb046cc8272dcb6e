"""A store as CSV or netCDF."""

import os
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sweep._columns import NUMBERS, TEXT
from sweep._errors import InputError
from sweep._store.cubes import load
from sweep._store.ledger import Ledger
from sweep._store.table import StorePathLike, Table


def export(store: StorePathLike, out: str | os.PathLike[str]) -> Path:
    """Write the flat table to a .csv file, or that and the cubes to a .nc file."""
    table, path = Table(store), Path(out)
    if path.suffix.lower() not in (".csv", ".nc"):
        raise InputError(f"{path} must end in .csv or .nc")
    ledger = Ledger.read(table)
    outputs = [name for record in ledger.solvers.values() for name in record.scalars]
    measures = [name for name in ledger.measures.values() if name in table.names]
    leading = ["solver", *ledger.parameters, "status", *outputs]
    names = dict.fromkeys([*leading, *NUMBERS, *TEXT, *measures])
    columns = {name: table.column(name) for name in names if name != "array_index"}
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        if path.suffix.lower() == ".csv":
            as_csv(pd.DataFrame(columns), draft)
        else:
            tree = load(store)
            flat = xr.Dataset({k: ("run", v) for k, v in columns.items()}, attrs=tree.attrs)
            flat = flat.set_coords(["solver", "status", *ledger.parameters])
            _without_nul(flat).to_netcdf(draft, engine="h5netcdf")
            for label, cube in tree.children.items():
                own = _without_nul(cube.to_dataset())
                own.to_netcdf(draft, "a", group=f"cubes/{label}", engine="h5netcdf")
        draft.replace(path)
    return path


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
