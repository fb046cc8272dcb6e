"""A result of `fit`, `compare` or `table` in any format."""

import json
from typing import Any, Literal, get_args

import pandas as pd
import xarray as xr

from sweep._analysis.export import as_csv
from sweep._analysis.findings import free, plain
from sweep._analysis.text import comparisons, laws, medians, sheet
from sweep._common.errors import InputError, suggestion

Format = Literal["text", "markdown", "csv", "json", "latex", "html"]
_STYLES = {
    "text": sheet.as_text,
    "markdown": sheet.as_markdown,
    "latex": sheet.as_latex,
    "html": sheet.as_html,
}


def render(result: xr.DataTree | pd.DataFrame, format: Format = "text") -> str:
    """What `fit`, `compare` or `table` returned, as the command of that name prints it.

    CSV and JSON hold every number in full. The other formats are tables for people.
    """
    if format not in get_args(Format):
        raise InputError(f"no format {format!r}{suggestion(format, get_args(Format))}")
    kind: Any = None
    if isinstance(result, pd.DataFrame) and "varied" in result.attrs:
        kind = medians
    elif isinstance(result, xr.DataTree):
        kind = {"fit": laws, "compare": comparisons}.get(result.attrs.get("kind", ""))
    if kind is None:
        raise InputError("give the whole result of sweep.fit, sweep.compare or sweep.table")
    if format == "json":
        return json.dumps(plain(kind.records(result)), indent=2, allow_nan=False)
    if format == "csv":
        return _csv(laws.flat_records(result) if kind is laws else kind.records(result))  # type: ignore[arg-type]
    return "\n\n".join(map(_STYLES[format], kind.sheets(result)))


def _csv(records: list[dict[str, Any]]) -> str:
    parameters = pd.DataFrame([record.pop("parameters") for record in records])
    frame = pd.DataFrame(records).map(lambda v: json.dumps(plain(v)) if type(v) is list else v)
    frame = frame.rename(columns=lambda name: free(name, parameters.columns))
    return as_csv(pd.concat([frame.iloc[:, :1], parameters, frame.iloc[:, 1:]], axis=1)).rstrip(
        "\n"
    )
