"""Lays out the result of `table`: as records for JSON and CSV, and as a paper would print it.

The result has a row for each solver and each value of its axes. The printed table has a column
for each value of x instead, with the median and the quartiles in each cell.
"""

import math

import pandas as pd

from sweep._analysis.results import table_fields, unused_name
from sweep._analysis.selection.runs import describe
from sweep._analysis.text.records import Record
from sweep._analysis.text.tables import TextTable, format_interval, format_number, tuned_name
from sweep._common.where import display_text

_LEGEND = "(3/5): three of five runs finished. ≥: the others make the median a bound"


def records(medians: pd.DataFrame) -> list[Record]:
    """Return a record for each row of the result."""
    y, axes = medians.attrs["y"], medians.attrs["axes"]
    return [
        {"solver": row["solver"], "y": y, "parameters": {name: row[name] for name in axes}}
        | {name: row[unused_name(name, axes)] for name in table_fields(medians.attrs.get("best"))}
        for row in medians.to_dict("records")
    ]


def tables(medians: pd.DataFrame) -> list[TextTable]:
    """Return the one table, with a row for each solver and each value of its axes other than x."""
    x, varied, best = medians.attrs["x"], medians.attrs["varied"], medians.attrs.get("best")
    levels = pd.factorize(medians[x], sort=True, use_na_sentinel=False)[1] if x else [None]
    columns = list(map(display_text, levels))
    table = TextTable(
        f"Median {tuned_name(medians.attrs)} over instances, with the quartiles",
        ["solver", *(f"{x}={column}" if x else "median" for column in columns), "notes"],
        column_types=f"t{'n' * len(columns)}t",  # t is text, and n is a number
        variables=[*medians.attrs["axes"], *filter(None, [best])],
    )
    lines: dict[tuple[str, str], dict[str, str]] = {}  # by solver and row, and then by column
    for record in records(medians):
        label, key = record["solver"], record["parameters"]
        name = describe(label, {axis: key[axis] for axis in varied[label] if axis != x})
        text = _format_median(record)
        if record["finished"] < record["runs"]:
            text += f" ({record['finished']}/{record['runs']})"
            table.legend = _LEGEND
        lines.setdefault((label, name), {})[display_text(key.get(x))] = text
        if best and not pd.isna(value := record["best_value"]):
            text = format_number(value) if isinstance(value, float) else display_text(value)
            lines.setdefault(("", f"{name}: best {best}"), {})[display_text(key.get(x))] = text
    for (label, name), line in lines.items():
        notes = table.add_notes(medians.attrs["notes"].get(label, ()))
        table.rows.append([name, *(line.get(column, "-") for column in columns), notes])
    table.drop_empty_columns()
    return [table]


def _format_median(record: Record) -> str:
    """Return the median as a bound, or with its quartiles if there are several runs."""
    median = record["median"]
    if record["at_least"] and not math.isnan(median):
        return f"≥ {format_number(median)}"
    if record["runs"] > 1 and not math.isnan(record["lower_quartile"]):
        return format_interval(median, record["lower_quartile"], record["upper_quartile"])
    return format_number(median)
