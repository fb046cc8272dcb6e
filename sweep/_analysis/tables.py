"""Fits as rows of text, as JSON and as LaTeX."""

import json
import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sweep._analysis.fit import PER_VARIABLE
from sweep._analysis.selection import describe
from sweep._text import printable

_LATEX = {letter: "\\" + letter for letter in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\ these would be read as its options
    "*": "{*}",
    "\n": " ",
}


class FitTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]  # numbered from 1 in the last column


def _records(fits: xr.DataTree) -> list[dict[str, Any]]:
    records = []
    for label, node in fits.children.items():
        for cell in np.ndindex(node["warning"].shape):
            one = node.to_dataset().isel(dict(zip(node["warning"].dims, cell, strict=True)))
            if one["warning"].item() == "no runs":
                continue
            record: dict[str, Any] = {"solver": label, "y": fits.attrs["y"]}
            record["parameters"] = {dim: _plain(one[dim].item()) for dim in node["warning"].dims}
            for name, variable in one.data_vars.items():
                value = variable.values.tolist()
                if name in PER_VARIABLE:
                    value = dict(zip(one["x"].values, map(_plain, value), strict=True))
                record[str(name)] = _plain(value)
            records.append(record)
    return records


def _plain(value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def as_json(fits: xr.DataTree) -> str:
    return json.dumps(_records(fits), indent=2, allow_nan=False)


def as_table(fits: xr.DataTree) -> FitTable:
    records = _records(fits)
    x = list(records[0]["exponent"]) if records else []
    rows, notes = [], []
    for record in records:
        key = {k: math.nan if v is None else v for k, v in record["parameters"].items()}
        cells = [describe({"solver": record["solver"], **key})]
        for name in x:
            exponent, low, high = (record[field][name] for field in PER_VARIABLE)
            interval = "" if low is None else f" [{low:z.2f}, {high:z.2f}]"
            cells.append("-" if exponent is None else f"{exponent:z.2f}{interval}")
        own = [note for note in record["warning"].split("; ") if note]
        notes += [note for note in own if note not in notes]
        marks = ",".join(str(notes.index(note) + 1) for note in own)
        rows.append([*cells, str(record["points"]), marks])
    title = f"Exponents of {fits.attrs['y']}, with 95% intervals"
    return FitTable(title, ["solver", *x, "runs", "notes"], rows, notes)


def as_latex(fits: xr.DataTree) -> str:
    """A plain tabular, which needs no package."""

    def text(cell: str) -> str:
        return "".join(_LATEX.get(letter, letter) for letter in printable(cell))

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    table = as_table(fits)
    lines = [rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 2)}l}}", r"\hline"]
    lines += [line(list(map(text, table.header))), r"\hline"]
    for name, *numbers, runs, marks in table.rows:
        typeset = ["$" + cell.replace(" [", r"\;[") + "$" for cell in numbers]
        lines.append(line([text(name), *typeset, runs, marks]))
    lines += [r"\hline", r"\end{tabular}", "", text(table.title) + "."]
    lines += [f"({number}) {text(note)}." for number, note in enumerate(table.notes, 1)]
    return "\n".join(lines)
