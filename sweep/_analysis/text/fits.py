"""Lays out the result of `fit`: as records for JSON and CSV, and as tables for people.

A fit has a law for each solver and each value of its other axes. The fields of `Along` and `Slopes`
have a value for each variable in x, and the other fields have one for the whole law. `sweep.fit`
lists them all.
"""

import json
import math

import xarray as xr

from sweep._analysis.results import BEST_ALONG, FIT_COUNTS, LAW_DEFAULTS, cells
from sweep._analysis.selection.runs import describe
from sweep._analysis.text.records import Record
from sweep._analysis.text.tables import TextTable, pooled_line, tuned_name
from sweep._laws.classes import product_name
from sweep._laws.growth import Along
from sweep._laws.slopes import Slopes

FIELDS = "warning", *LAW_DEFAULTS, *Along._fields, *Slopes._fields
_SLOPES_SHOWN = 10  # more would show more of the easy end, but make the table too wide


def records(fits: xr.DataTree) -> list[Record]:
    """Return a record for each cell that has runs. A field along x maps variables to values."""
    along, whole = list(Along._fields), [*LAW_DEFAULTS, "warning"]
    if fits.attrs.get("best"):
        along += [f"best_{name}" for name in BEST_ALONG]
        whole.append("best_law")
    found = []
    for label, node in fits.children.items():
        x = node.coords["x"].values.tolist()
        for key, law in cells(node, [*whole, *along, *Slopes._fields]):
            if not any(law[count] for count in FIT_COUNTS):
                continue
            record = {"solver": label, "y": fits.attrs["y"], "parameters": key}
            record |= {name: dict(zip(x, law[name], strict=True)) for name in along}
            record |= {name: law[name] for name in whole}
            for name in Slopes._fields:
                record[name] = dict(zip(x, map(json.loads, law[name]), strict=True))
            found.append(record)
    return found


def tables(fits: xr.DataTree) -> list[TextTable]:
    """Return tables of the growth, of that of any best value, of the formulas and of the slopes."""
    found, y = records(fits), tuned_name(fits.attrs)
    names = list({name: 0 for each in found for name in (*each["growth"], *each["parameters"])})
    result = [_growth_table(found, y, "")]
    result[0].legend = "\n".join(filter(None, [pooled_line(found), result[0].legend]))
    result[0].command = fits.attrs.get("command", "")
    formulas = TextTable(f"Formulas for {y}", ["solver", "law", "residual", "runs"], "tfnn")
    if best := fits.attrs.get("best"):
        tuned = [record for record in found if record["best_law"]]
        result.append(_growth_table(tuned, f"the best {best}", "best_"))
        formulas.header.append(f"best {best}")
        formulas.column_types += "f"
    slopes = TextTable(
        f"Measured slopes of {y}, from the easy end to the hard one",
        ["solver", "in", "law's range", "between neighbouring values", "as one power"],
        column_types="ttntn",
    )
    for record in filter(lambda record: record["law"], found):
        name = describe(record["solver"], record["parameters"])
        row = [name, record["law"], f"{record['residual']:.1%}", str(record["points"])]
        formulas.rows.append([*row, record["best_law"]] if best else row)
        for variable in filter(record["growth"].get, record["growth"]):
            along = Along(*(record[field][variable] for field in Along._fields))
            span = f"{along.easy_end:.8g} to {along.hard_end:.8g}"
            single = _format_exponent(along.exponent, along.low, along.high)
            measured = _format_slopes(record["slopes"][variable])
            slopes.rows.append([name, variable, span, measured, single])
    result += [table for table in (formulas, slopes) if table.rows]
    for table in result:
        table.variables = [*names, best] if best else names
        table.drop_empty_columns()
    return [table for table in result if table.rows or table is result[0]]


def _growth_table(found: list[Record], y: str, prefix: str) -> TextTable:
    """Return each law's name and exponents, from the fields whose names have this prefix."""
    x = list(found[0]["growth"]) if found else []
    table = TextTable(
        f"Growth of {y}, and its exponents with 95% intervals",
        ["solver", "growth", *x, "not excluded", "notes"],
        column_types=f"tg{'n' * len(x)}gt",
    )
    for record in found:
        own = {name: record[prefix + name] for name in BEST_ALONG}
        exponents = []
        for name in x:
            ends = own["leading_low"][name], own["leading_high"][name]
            text = _format_exponent(own["leading"][name], *ends)
            if own["growth"][name] and not own["settled"][name]:
                text, table.legend = f"? {text}", "? marks an exponent that is not settled"
            exponents.append(text)
        warnings = [] if prefix else record["warning"].split("; ")
        # The table of slopes says more about a bend than its warning does.
        warnings = [text for text in warnings if text not in record["bend"].values()]
        rivals = (
            f"constant in {name}" if rival == "constant" and len(x) > 1 else rival
            for name, rival in own["rival"].items()
            if rival
        )
        name, growth = describe(record["solver"], record["parameters"]), product_name(own["growth"])
        notes = table.add_notes([*warnings, *own["advice"].values()])
        table.rows.append([name, growth or "-", *exponents, ", ".join(rivals), notes])
    return table


def _format_exponent(value: float, low: float, high: float) -> str:
    """Return text such as "2.21 [1.80, 2.84]", without an interval that says nothing, or "-"."""
    if math.isnan(value):
        return "-"
    return (
        f"{value:z.2f}"
        if math.isnan(low) or (math.isinf(low) and low == high)
        else f"{value:z.2f} [{low:z.2f}, {high:z.2f}]"
    )


def _format_slopes(slopes: list[float]) -> str:
    """List the slopes: of a long list, only the first and those at the hard end."""
    texts = [f"{slope:z5.2f}" for slope in slopes]
    if len(texts) > _SLOPES_SHOWN:
        texts[1 : 2 - _SLOPES_SHOWN] = ["..."]
    return " ".join(texts)
