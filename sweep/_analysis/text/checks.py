"""Lays out the result of `check`: as records for JSON and CSV, and as a table for people."""

import math

import xarray as xr

from sweep._analysis.results import CHECK_DEFAULTS, cells, variables_axis
from sweep._analysis.selection.runs import describe
from sweep._analysis.text.records import Record
from sweep._analysis.text.tables import TextTable, format_number, pooled_line, tuned_name
from sweep._laws.claims import Trend

FIELDS = *CHECK_DEFAULTS, *Trend._fields


def records(checks: xr.DataTree) -> list[Record]:
    """Return a record for each verdict. A field along x maps variables to values."""
    shared = {name: checks.attrs[name] for name in ("y", "claim")}
    shared["up_to_logs"] = bool(checks.attrs["up_to_logs"])
    found = []
    for label, node in checks.children.items():
        x = variables_axis(node, "trend").values.tolist()
        for key, cell in cells(node, FIELDS):
            if cell["verdict"]:
                along = {name: dict(zip(x, cell[name], strict=True)) for name in Trend._fields}
                found.append({"solver": label, **shared, "parameters": key} | cell | along)
    return found


def title(checks: xr.DataTree) -> str:
    """Return the claim in words."""
    claim = f"The claim that {tuned_name(checks.attrs)} grows as {checks.attrs['claim']}"
    return claim + (", up to logarithms" if checks.attrs["up_to_logs"] else "")


def judged_range(record: Record) -> str:
    """Return the range that a verdict speaks for, such as "n 49 to 900, eps 0.4 to 0.025"."""
    return ", ".join(
        f"{name} {format_number(easy)} to {format_number(record['hard_end'][name])}"
        for name, easy in record["easy_end"].items()
        if not math.isnan(easy)
    )


def tables(checks: xr.DataTree) -> list[TextTable]:
    """Return the one table, with a row for each verdict."""
    found = records(checks)
    table = TextTable(
        title(checks),
        ["solver", "verdict", "range", "reason", "notes"],
        column_types="ttttt",
        legend=pooled_line(found),
        command=checks.attrs["command"],
        variables=list(
            {name: 0 for each in found for name in (*each["parameters"], *each["trend"])}
        ),
    )
    for record in found:
        name = describe(record["solver"], record["parameters"])
        notes = table.add_notes(record["warning"].split("; "))
        table.rows.append([name, record["verdict"], judged_range(record), record["reason"], notes])
    table.add_notes([checks.attrs["left_out"]])
    table.drop_empty_columns()
    return [table]
