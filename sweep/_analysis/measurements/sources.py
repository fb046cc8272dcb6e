"""Makes a table of measurements from a file, a DataFrame or a Dataset."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sweep._analysis.measurements import exports, headings, tools
from sweep._analysis.measurements.cleaning import is_absent, status_of
from sweep._analysis.measurements.table import Measurements
from sweep._common.errors import InputError, suggestion
from sweep._tables.contents import FileColumn, FileTable
from sweep._tables.read import read_table

_HOW_TO_SET = "--{0} on the command line, or sweep.read_table(path, {0}=...) in Python"
_NOT_TEXT = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"ARROW1"  # spreadsheets, archives
_NETCDF = b"\x89HDF", b"CDF\x01", b"CDF\x02"


def file_format(path: Path) -> str:
    """Return "netCDF", "JSON", or "table" for what `read_table` takes."""
    with path.open("rb") as file:
        start = file.read(512)
    if start.startswith(_NOT_TEXT):
        raise InputError(f"{path} is a workbook or an archive, which is not read; save it as CSV")
    if start.startswith(_NETCDF):
        return "netCDF"
    is_json = start.lstrip(b" \t\r\n\0\xef\xbb\xbf\xff\xfe").startswith(b"{")
    return "JSON" if is_json or path.suffix.lower() == ".json" else "table"


def from_file(path: Path) -> Measurements:
    """Return the runs in a file of JSON, text or Parquet."""
    if file_format(path) == "JSON":
        return tools.read_json(path)
    if (frame := exports.read_exported_csv(path)) is not None:
        return from_frame(frame, str(path))
    try:
        return from_columns(read_table(path))
    except InputError as error:
        if "set decimal" in str(error):
            raise InputError(f"{error} ({_HOW_TO_SET.format('decimal')})") from None
        raise


def from_columns(read: FileTable) -> Measurements:
    """Return the runs in a result of `read_table`."""
    report = read.report.copy()
    advice = f"save it as UTF-8, or give its encoding ({_HOW_TO_SET.format('encoding')})"
    report.warn_of_code_page(advice)
    if read.totals is not None:
        report.warn("its last row is taken for a total, and is left out")
    columns, flaws = [], {}
    for column in read.columns:
        # Beneath a header, a column without a heading holds the rows' numbers or names.
        if read.has_header and not column.name and column.ordinal == 1:
            continue
        values, flaw = _with_stray_text(column, report.path)
        columns.append(pd.Series(values, name=str(column), dtype=values.dtype))
        flaws[str(column)] = column.error or flaw
    frame = pd.concat(columns, axis=1) if columns else pd.DataFrame()
    table = from_frame(frame, str(report.path))
    table.flaws = {name: flaw for name, flaw in flaws.items() if flaw}
    table.notes += report.notes
    table.warnings += report.warnings
    return table


def _with_stray_text(column: FileColumn, path: Path) -> tuple[np.ndarray, str]:
    """Return a column with any words among its numbers put back, and the error for the first."""
    if not column.non_finite:
        return column.values, ""
    rows = np.flatnonzero(~np.isfinite(column.values))
    stray = {
        row: cell
        for row, cell in zip(rows, column.non_finite, strict=True)
        if np.isnan(column.values[row]) and not is_absent(cell.text)
    }
    values = column.values.astype(object) if stray else column.values
    for row, cell in stray.items():
        values[row] = cell.text
    for line, text in stray.values():
        if status_of(text) in (None, "ok"):
            return values, f"{path}:{line}: {column} is {text!r:.40}, where most rows have a number"
    return values, ""


def from_frame(frame: pd.DataFrame, name: str = "the DataFrame") -> Measurements:
    """Return the rows of a DataFrame, which stays as it is. Named levels of its index count too."""
    levels = [each for each in frame.index.names if each is not None and each not in frame]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    frame.columns = [" ".join(map(str, c)) if isinstance(c, tuple) else str(c) for c in frame]
    table = Measurements(name, frame)
    if len(repeated := frame.columns[frame.columns.duplicated()]):
        raise table.error(f"two columns are called {repeated[0]!r}")
    exports.recognise_export(table)
    return table


def from_dataset(dataset: xr.Dataset, y: str | None, name: str = "the Dataset") -> Measurements:
    """Return a row for each cell of y that holds anything. The dimensions are parameters."""
    variables = {str(key): variable for key, variable in dataset.variables.items()}
    outputs = list(map(str, dataset.data_vars))
    if not outputs or (y not in (None, "seconds") and y not in variables):
        raise InputError(f"{name} has no variable {y or 'to analyse'!r}{suggestion(y, outputs)}")
    first = next(each for each in (y, "seconds", *outputs) if each in variables)
    dims = [*variables[first].dims, *(variables["status"].dims if "status" in variables else ())]
    if not dims:
        raise InputError(f"{first!r} in {name} has no dimensions")
    kept = dataset.drop_dims(set(dataset.dims) - set(dims))
    frame = kept.to_dataframe()
    # A cell for which nothing was recorded is no run.
    full = [key for key in outputs if set(variables[key].dims) == set(dims)]
    is_blank = frame[full].isna() | frame[full].isin([""])
    table = from_frame(frame[~is_blank.all(axis=1)] if full else frame, name)
    if not table.is_declared:
        # A dimension without coordinates may only number the rows, so it is judged as a column is.
        named = [dim for dim in map(str, kept.dims) if dim in variables]
        table.parameters = [dim for dim in named if not headings.is_counter(dim)]
    return table
