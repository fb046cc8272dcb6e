"""Lays out the result of `predict`: as records for JSON and CSV, and as a table for people."""

import math

import xarray as xr

from sweep._analysis.results import PREDICTION_DEFAULTS, cells
from sweep._analysis.selection.runs import describe
from sweep._analysis.text.records import Record
from sweep._analysis.text.tables import (
    TextTable,
    format_interval,
    format_number,
    pooled_line,
    tuned_name,
)
from sweep._laws.law import Prediction

FIELDS = *Prediction._fields, *PREDICTION_DEFAULTS


def records(predictions: xr.DataTree) -> list[Record]:
    """Return a record for each prediction of a series that has runs."""
    fields = [*FIELDS, *(["best_value"] if predictions.attrs["best"] else [])]
    return [
        {"solver": label, "y": predictions.attrs["y"], "parameters": key, **cell}
        for label, node in predictions.children.items()
        for key, cell in cells(xr.broadcast(node.to_dataset())[0], fields)
        if cell["warning"] != PREDICTION_DEFAULTS["warning"]
    ]


def tables(predictions: xr.DataTree) -> list[TextTable]:
    """Return the one table, with a row for each prediction."""
    found, attrs = records(predictions), predictions.attrs
    at, best = list(attrs["at"]), f"best {attrs['best']}"
    table = TextTable(
        f"Predicted {tuned_name(attrs)}, with 95% intervals",
        ["solver", *at, attrs["y"], best, "growth", "notes"],
        column_types=f"t{'n' * len(at)}nngt",
        legend=pooled_line(found),
        variables=list({name: 0 for record in found for name in record["parameters"]}),
    )
    for record in found:
        key, value = dict(record["parameters"]), record["value"]
        point = [format_number(key.pop(name)) for name in at]
        text = "-" if math.isnan(value) else format_interval(value, record["low"], record["high"])
        tuned = format_number(record["best_value"]) if attrs["best"] else ""
        notes = table.add_notes(record["warning"].split("; "))
        row = [describe(record["solver"], key), *point, text, tuned, record["growth"], notes]
        table.rows.append(row)
    table.drop_empty_columns()
    return [table]
