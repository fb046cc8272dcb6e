"""`sweep.export`: writes a store as CSV or netCDF, for other programs, or copies it.

The *flat table* has a row for each run, and the *cubes* are the solvers' datasets from
`sweep.load`. A file is written as a draft and then moved into place, so that a failure leaves an
earlier export intact.
"""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep._analysis.measurements.exports import is_export as is_export
from sweep._analysis.text.records import escape_nul, frame_to_csv
from sweep._common.columns import NUMBERS, TEXT
from sweep._common.errors import InputError
from sweep._common.paths import expanded, is_url, output_file
from sweep._store import remote
from sweep._store.copying import copy_store
from sweep._store.cubes import load
from sweep._store.metadata import StoreMetadata
from sweep._store.table import StorePathLike, Table


def export(store: StorePathLike, out: str | os.PathLike[str], *, overwrite: bool = False) -> Any:
    """Write a store to a path or a URL, and return that path or URL.

    Args:
        out: A .csv file for the flat table, a .nc file for that and the cubes, or a .zarr folder
            for a copy of the store.
        overwrite: Whether such a copy may replace a store that is there.

    Example:
        >>> import sweep
        >>> study = {"grid": {"n": [2, 4]}, "solvers": {"mine": lambda n: {"steps": n**2}}}
        >>> tree = sweep.run(study, "steps.zarr", progress=False)
        >>> print(sweep.export("steps.zarr", "steps.csv").read_text())
        solver,n,status,steps,seconds,...
    """
    table = Table(store)
    suffix = Path(remote.local_name(out)).suffix.lower()
    if suffix not in (".csv", ".nc", ".zarr"):
        raise InputError(f"{out} must end in .csv, .nc or .zarr")
    if suffix == ".zarr":
        copy_store(table, out, overwrite=overwrite)
    elif is_url(out):
        with tempfile.TemporaryDirectory() as scratch:
            draft = Path(scratch, "export")
            _write(table, draft, suffix)
            remote.RemotePath(str(out)).upload(draft)
    else:
        _write(table, output_file(out).resolve(), suffix)  # a link stays, and its target changes
    return out if is_url(out) else expanded(out)


def _write(table: Table, path: Path, suffix: str) -> None:
    """Write the flat table to a local file, and for netCDF the cubes too."""
    metadata = StoreMetadata.read(table)
    outputs = [name for record in metadata.solvers.values() for name in record.scalars]
    metrics = [name for name in metadata.metric_columns.values() if name in table.names]
    leading = ["solver", *metadata.parameters, "status", *outputs]
    names = dict.fromkeys([*leading, *NUMBERS, *TEXT, *metrics])
    columns = {name: table.column(name) for name in names if name != "array_index"}
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        draft = Path(scratch, path.name)
        if suffix == ".csv":
            frame_to_csv(pd.DataFrame(columns), draft)
        else:
            tree = load(table.path)
            attrs = tree.attrs | {"path": ""}  # which would mean nothing where the file is read
            flat = xr.Dataset({k: ("run", v) for k, v in columns.items()}, attrs=attrs)
            flat = flat.set_coords(["solver", "status", *metadata.parameters])
            _without_nul(flat).to_netcdf(draft, engine="h5netcdf")
            for label, cube in tree.children.items():
                dataset = _without_nul(cube.to_dataset())
                dataset.to_netcdf(draft, "a", group=f"cubes/{label}", engine="h5netcdf")
        draft.replace(path)


def _without_nul(data: xr.Dataset) -> xr.Dataset:
    """Return the dataset with NUL spelled out in all its text."""
    texts = {name: v for name, v in data.variables.items() if v.dtype.kind == "O"}
    spell = np.vectorize(escape_nul, otypes=[object])
    return data.assign({name: (v.dims, spell(v.values), v.attrs) for name, v in texts.items()})
