"""Lays out the result of `fit`: as records for JSON and CSV, and as tables for people.

A fit has a law for each solver and each value of its other axes. The fields of `Along` and `Slopes`
have a value for each variable in x, and the other fields have one for the whole law. `sweep.fit`
lists them all. The *leading* exponent is the power in the law's dominant term, and it is *settled*
if the runs cover enough of a range, with little enough noise, to trust it.
"""

import json
import math

import xarray as xr

from sweep._analysis.results import FIT_COUNTS, LAW_DEFAULTS, cells
from sweep._analysis.selection.runs import describe
from sweep._analysis.text.records import Record
from sweep._analysis.text.tables import TextTable
from sweep._laws.growth import BENDS, Along
from sweep._laws.steps import Slopes

FIELDS = "warning", *LAW_DEFAULTS, *Along._fields, *Slopes._fields
_SLOPES_SHOWN = 10  # more would show more of the easy end, but make the table too wide


def records(fits: xr.DataTree) -> list[Record]:
    """Return a record for each cell that has runs. A field along x maps variables to values."""
    found = []
    for label, node in fits.children.items():
        x = node.coords["x"].values.tolist()
        for key, law in cells(node, FIELDS):
            if not any(law[count] for count in FIT_COUNTS):
                continue
            record = {"solver": label, "y": fits.attrs["y"], "parameters": key}
            record |= {name: dict(zip(x, law[name], strict=True)) for name in Along._fields}
            record |= {name: law[name] for name in (*LAW_DEFAULTS, "warning")}
            for name in Slopes._fields:
                record[name] = dict(zip(x, map(json.loads, law[name]), strict=True))
            found.append(record)
    return found


def split_by_variable(laws: list[Record]) -> list[Record]:
    """Return a record for each variable of each law, since CSV cannot nest them."""
    along_x = *Along._fields, *Slopes._fields
    return [
        {"solver": law["solver"], "x": x} | law | {name: law[name][x] for name in along_x}
        for law in laws
        for x in law["leading"]
    ]


def tables(fits: xr.DataTree) -> list[TextTable]:
    """Return a table of the laws, and one of the measured slopes if there are any."""
    found, y = records(fits), fits.attrs["y"]
    x = list(found[0]["leading"]) if found else []
    laws = TextTable(
        f"Leading exponents of {y}, with 95% intervals",
        ["solver", *x, "law", "residual", "runs", "notes"],
        column_types=f"t{'n' * len(x)}fnnt",  # t is text, n a number and f a formula
        variables=x,
    )
    slopes = TextTable(
        f"Measured slopes of {y}, from the easy end to the hard one",
        ["solver", "in", "law's range", "between neighbouring values", "as one power"],
        column_types="ttntn",
    )
    for record in found:
        name, exponents = describe(record["solver"], record["parameters"]), []
        for variable in x:
            along = Along(*(record[field][variable] for field in Along._fields))
            leading = _format_exponent(along.leading, along.leading_low, along.leading_high)
            if not math.isnan(along.leading):
                if not along.settled:
                    leading, laws.legend = f"? {leading}", "? marks an exponent that is not settled"
                span = f"{along.easy_end:.8g} to {along.hard_end:.8g}"
                measured = _format_slopes(record["slopes"][variable])
                single = _format_exponent(along.exponent, along.low, along.high)
                slopes.rows.append([name, variable, span, measured, single])
            exponents.append(leading)
        residual = "-" if math.isnan(record["residual"]) else f"{record['residual']:.1%}"
        # The table of slopes says more about a bend than its warning does.
        warnings = (text for text in record["warning"].split("; ") if not text.startswith(BENDS))
        notes = laws.add_notes([*warnings, *record["advice"].values()])
        law, runs = record["law"] or "-", str(record["points"])
        laws.rows.append([name, *exponents, law, residual, runs, notes])
    laws.drop_empty_columns()
    return [laws, slopes] if slopes.rows else [laws]


def _format_exponent(value: float, low: float, high: float) -> str:
    """Return text such as "2.21 [1.80, 2.84]", without the interval if that is NaN, or "-"."""
    if math.isnan(value):
        return "-"
    return f"{value:z.2f}" if math.isnan(low) else f"{value:z.2f} [{low:z.2f}, {high:z.2f}]"


def _format_slopes(slopes: list[float]) -> str:
    """List the slopes: of a long list, only the first and those at the hard end."""
    texts = [f"{slope:z5.2f}" for slope in slopes]
    if len(texts) > _SLOPES_SHOWN:
        texts[1 : 2 - _SLOPES_SHOWN] = ["..."]
    return " ".join(texts)
