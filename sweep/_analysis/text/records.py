"""Writes CSV and JSON, the formats that programs read, with every number in full.

A *record* is a dictionary for one cell of a result. Its first entry is the solver, and its entry
"parameters" holds the values of the user's axes.
"""

import json
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sweep._analysis.results import unused_name

Record = dict[str, Any]
# Spreadsheets run text that starts like this as a formula. A signed number is harmless.
_SPREADSHEET_FORMULA = re.compile(r"\s*([=@]|[+-](?![\d.]+(e[+-]?\d+)?$))|[\t\r]")


def jsonable(value: Any) -> Any:
    """Return a value in the types that JSON has. NaN becomes None, and infinity becomes "inf"."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, dict):
        return {key: jsonable(item) for key, item in value.items()}
    return list(map(jsonable, value)) if isinstance(value, list) else value


def split_by_variable(records: list[Record]) -> list[Record]:
    """Return a record for each variable of each law, since CSV cannot nest them.

    The fields that have a value for each variable are the dictionaries other than "parameters".
    """
    flat = []
    for record in records:
        along = {k: v for k, v in record.items() if isinstance(v, dict) and k != "parameters"}
        if not along:
            flat.append(record)
        for x in next(iter(along.values()), ()):
            own = {name: values[x] for name, values in along.items()}
            flat.append({"solver": record["solver"], "x": x} | record | own)
    return flat


def records_to_csv(records: list[Record]) -> str:
    """Return a line for each record, with a column for each parameter right after the solver."""
    parameters = pd.DataFrame([record["parameters"] for record in records])
    fields = pd.DataFrame(records).drop(columns="parameters", errors="ignore")  # if no records
    fields = fields.map(lambda v: json.dumps(jsonable(v)) if type(v) is list else v)
    fields = fields.rename(columns=lambda name: unused_name(name, parameters.columns))
    frame = pd.concat([fields.iloc[:, :1], parameters, fields.iloc[:, 1:]], axis=1)
    return frame_to_csv(frame).rstrip("\n")


def frame_to_csv(frame: pd.DataFrame, path: Path | None = None) -> str:
    """Write CSV that is safe to open in a spreadsheet to a path, or else return it.

    The text in `frame` is escaped in place, which saves a copy of a large table.
    """
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        frame[name] = frame[name].map(_escape_cell)
    frame = frame.rename(columns=_escape_cell)
    return frame.to_csv(path, index=False, float_format=lambda v: str(v).removesuffix(".0")) or ""


def escape_nul(cell: Any) -> Any:
    """Spell out NUL characters in text, since netCDF and most readers of CSV stop at one."""
    return cell.replace("\0", r"\x00") if isinstance(cell, str) else cell


def _escape_cell(cell: Any) -> Any:
    """Spell out NUL, and put an apostrophe before text that a spreadsheet would run."""
    cell = escape_nul(cell)
    return f"'{cell}" if isinstance(cell, str) and _SPREADSHEET_FORMULA.match(cell) else cell
