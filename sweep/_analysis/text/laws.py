"""The result of `fit` as records and as tables."""

import json
import math
from typing import Any

import xarray as xr

from sweep._analysis.findings import cells
from sweep._analysis.fit import NO_RUNS, WHOLE
from sweep._analysis.selection import describe
from sweep._analysis.text.sheet import Sheet
from sweep._laws.growth import BENDS, Along
from sweep._laws.steps import Slopes

_SLOPES_SHOWN = 10


def records(fits: xr.DataTree) -> list[dict[str, Any]]:
    found = []
    for label, node in fits.children.items():
        whole = node.to_dataset()
        x = whole["x"].values.tolist()
        for key, law in cells(whole, ["warning", *WHOLE, *Along._fields, *Slopes._fields]):
            if law["warning"] == NO_RUNS:
                continue
            record = {"solver": label, "y": fits.attrs["y"], "parameters": key}
            record |= {name: dict(zip(x, law[name], strict=True)) for name in Along._fields}
            record |= {name: law[name] for name in (*WHOLE, "warning")}
            for name in Slopes._fields:
                record[name] = dict(zip(x, map(json.loads, law[name]), strict=True))
            found.append(record)
    return found


def flat_records(fits: xr.DataTree) -> list[dict[str, Any]]:
    """One for each variable of each law."""
    return [
        {k: v[x] if isinstance(v, dict) and k != "parameters" else v for k, v in each.items()}
        for record in records(fits)
        for x in record["leading"]
        for each in [{"solver": record["solver"], "x": x} | record]
    ]


def exponent(value: float, low: float, high: float) -> str:
    if math.isnan(value):
        return "-"
    return f"{value:z.2f}" + ("" if math.isnan(low) else f" [{low:z.2f}, {high:z.2f}]")


def sheets(fits: xr.DataTree) -> list[Sheet]:
    found, y = records(fits), fits.attrs["y"]
    x = list(found[0]["leading"]) if found else []
    laws = Sheet(
        f"Leading exponents of {y}, with 95% intervals",
        ["solver", *x, "law", "residual", "runs", "notes"],
        f"t{'n' * len(x)}fnnt",
        variables=x,
    )
    slopes = Sheet(
        f"Measured slopes of {y}, from the easy end to the hard one",
        ["solver", "in", "law's range", "between neighbouring values", "as one power"],
        "ttntn",
    )
    for record in found:
        name, exponents = describe({"solver": record["solver"], **record["parameters"]}), []
        for v in x:
            along = Along(*(record[field][v] for field in Along._fields))
            doubted = not along.settled and not math.isnan(along.leading)
            laws.key = "? marks an exponent that is not settled" if doubted else laws.key
            exponents.append("? " * doubted + exponent(*along[:3]))
            if not math.isnan(along.leading):
                span = f"{along.easy_end:.8g} to {along.hard_end:.8g}"
                mean = exponent(along.exponent, along.low, along.high)
                slopes.rows.append([name, v, span, _listed(record["slopes"][v]), mean])
        residual = "-" if math.isnan(record["residual"]) else f"{record['residual']:.1%}"
        # The slopes below say more of a bend than its warning does.
        notes = (note for note in record["warning"].split("; ") if not note.startswith(BENDS))
        marks = laws.marks([*notes, *record["advice"].values()])
        last = [record["law"] or "-", residual, str(record["points"]), marks]
        laws.rows.append([name, *exponents, *last])
    return [laws.pruned(), slopes] if slopes.rows else [laws.pruned()]


def _listed(slopes: list[float]) -> str:
    texts = [f"{slope:z5.2f}" for slope in slopes]
    return " ".join(
        [texts[0], "...", *texts[2 - _SLOPES_SHOWN :]] if texts[_SLOPES_SHOWN:] else texts
    )
