"""Lays out the result of `compare`: as records for JSON and CSV, and as tables for people.

A comparison has a ratio to the baseline in each cell, a crossover for each line of cells along x,
and a geometric mean over all the axes that the solver shares with the baseline.
"""

import json
import math
from typing import Any

import xarray as xr

from sweep._analysis.results.arrays import cells
from sweep._analysis.results.fields import MEAN_FIELDS
from sweep._analysis.selection.runs import Key, describe
from sweep._analysis.statistics.crossovers import Crossover
from sweep._analysis.statistics.ratios import AT_LEAST, AT_MOST, UNKNOWN, Ratio
from sweep._analysis.text.records import Record
from sweep._analysis.text.tables import TextTable, format_interval, format_number
from sweep._common.where import display_text

_BOUND_SIGNS = {"": "", AT_LEAST: "≥ ", AT_MOST: "≤ "}


def records(comparison: xr.DataTree) -> list[Record]:
    """Return a record for each ratio, with the crossover and the mean that it belongs to."""
    fields = [*Ratio._fields, "omitted", *Crossover._fields]
    fields += [*MEAN_FIELDS, "unfinished", "from_zero", "warning"]
    shared = {name: comparison.attrs[name] for name in ("baseline", "y")}
    return [
        {"solver": label, **shared, "parameters": key, **cell}
        for label, node in comparison.children.items()
        for key, cell in cells(xr.broadcast(node.to_dataset())[0], fields)
        if cell["pairs"]
    ]


def tables(comparison: xr.DataTree) -> list[TextTable]:
    """Return a table of the geometric means, and one of the ratios along x if there are any."""
    y, x, baseline = (comparison.attrs[name] for name in ("y", "x", "baseline"))
    means = TextTable(
        f"Ratios of {y} to {baseline}, with 95% intervals",
        ["solver", "geometric mean", "pairs", "notes"],
        "tnnt",
    )
    lines: dict[str, dict[Any, Ratio]] = {}  # by the name of a row, and then by the value of x
    verdicts = {}

    def row_name(node: xr.DataTree, key: Key) -> str:
        varied = {axis: value for axis, value in key.items() if axis != x and node.sizes[axis] > 1}
        return describe(str(node.name), varied)

    for node in comparison.children.values():
        for key, cell in cells(node, [*MEAN_FIELDS, "warning"]):
            warning = cell.pop("warning")
            mean = Ratio(*cell.values())
            if mean.pairs or warning:
                text, notes = _format_ratio(mean, means), means.add_notes(warning.split("; "))
                means.rows.append([row_name(node, key), text, str(mean.pairs), notes])
        for key, cell in cells(node, Ratio._fields):
            if cell["pairs"]:
                lines.setdefault(row_name(node, key), {})[key.get(x)] = Ratio(**cell)
        for key, cell in cells(node, Crossover._fields):
            place, low, high, verdict = cell.values()
            text = "" if math.isnan(place) else format_interval(place, low, high)
            verdicts[row_name(node, key)] = text, verdict
    for label in json.loads(comparison.attrs["unpaired"]):
        notes = means.add_notes(["no run has a partner on the other side"])
        means.rows.append([label, "-", "0", notes])
    means.drop_empty_columns()
    if not lines:
        return [means]

    levels = sorted(set().union(*lines.values()), key=lambda level: (level is None, level))
    header = ["ratio" if level is None else f"{x}={display_text(level)}" for level in levels]
    ratios = TextTable(
        f"The ratio at each {x or 'setting'}",
        ["solver", *header, "crossover", "verdict"],
        f"t{'n' * len(levels)}nt",
    )
    for name, line in lines.items():
        texts = (_format_ratio(line.get(level, Ratio()), ratios) for level in levels)
        ratios.rows.append([name, *texts, *verdicts[name]])
    ratios.drop_empty_columns()
    return [means, ratios]


def _format_ratio(ratio: Ratio, table: TextTable) -> str:
    """Return the text of a cell, and explain the signs of bounds in the table if it has one."""
    if ratio.bound:
        table.legend = "≥, ≤: runs did not finish on one side. ?: on both sides"
    if ratio.bound == UNKNOWN:
        return "?"
    if math.isnan(ratio.low + ratio.high):
        return _BOUND_SIGNS[ratio.bound] + format_number(ratio.ratio)
    return _BOUND_SIGNS[ratio.bound] + format_interval(ratio.ratio, ratio.low, ratio.high)
