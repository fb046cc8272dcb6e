"""The result of `table` as records, and laid out as a paper prints it."""

import math
from typing import Any

import pandas as pd

from sweep._analysis.findings import free
from sweep._analysis.selection import describe
from sweep._analysis.text.sheet import Sheet, significant
from sweep._common.where import display_text

_FIELDS = ("median", "lower_quartile", "upper_quartile", "at_least", "runs", "finished")


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    axes = table.attrs["axes"]
    return [
        {"solver": row["solver"], "y": table.attrs["y"], "parameters": {k: row[k] for k in axes}}
        | {name: row[free(name, axes)] for name in _FIELDS}
        for row in table.to_dict("records")
    ]


def _cell(record: dict[str, Any]) -> str:
    text = significant(record["median"])
    if record["at_least"] and not math.isnan(record["median"]):
        text = f"≥ {text}"
    elif record["runs"] > 1 and not math.isnan(record["lower_quartile"]):
        text += (
            f" [{significant(record['lower_quartile'])}, {significant(record['upper_quartile'])}]"
        )
    return text + f" ({record['finished']}/{record['runs']})" * (
        record["finished"] < record["runs"]
    )


def sheets(table: pd.DataFrame) -> list[Sheet]:
    x, varied = table.attrs["x"], table.attrs["varied"]
    lines: dict[tuple[str, str], dict[str, str]] = {}
    found = records(table)
    for record in found:
        label, key = record["solver"], record["parameters"]
        name = describe({"solver": label} | {k: key[k] for k in varied[label] if k != x})
        lines.setdefault((label, name), {})[display_text(key.get(x))] = _cell(record)
    levels = (
        list(map(display_text, pd.factorize(table[x], True, False)[1]))
        if x
        else [display_text(None)]
    )
    sheet = Sheet(
        f"Median {table.attrs['y']} over instances, with the quartiles",
        ["solver", *(f"{x}={level}" if x else "median" for level in levels), "notes"],
        f"t{'n' * len(levels)}t",
    )
    for (label, name), line in lines.items():
        marks = sheet.marks(table.attrs["notes"][label])
        sheet.rows.append([name, *(line.get(level, "-") for level in levels), marks])
    if any(record["finished"] < record["runs"] for record in found):
        sheet.key = "(3/5): three of five runs finished. ≥: the others make the median a bound"
    return [sheet.pruned()]
