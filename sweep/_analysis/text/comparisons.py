"""The result of `compare` as records and as tables."""

import json
import math
from typing import Any

import xarray as xr

from sweep._analysis.compare import OVERALL
from sweep._analysis.findings import cells
from sweep._analysis.ratios import AT_LEAST, AT_MOST, UNKNOWN, Crossover, Ratio
from sweep._analysis.selection import describe
from sweep._analysis.text.sheet import Sheet, significant
from sweep._common.where import display_text

_MEANS = (*OVERALL, "unfinished", "from_zero", "warning")


def records(found: xr.DataTree) -> list[dict[str, Any]]:
    """One for each ratio, with the crossover and the mean that it belongs to."""
    fields, made = [*Ratio._fields, "omitted", *Crossover._fields, *_MEANS], []
    for label, node in found.children.items():
        head = {"solver": label, "baseline": found.attrs["baseline"], "y": found.attrs["y"]}
        (whole,) = xr.broadcast(node.to_dataset())
        made += [head | {"parameters": k} | v for k, v in cells(whole, fields) if v["pairs"]]
    return made


def _ratio(ratio: float, low: float, high: float, bound: str = "", _pairs: int = 0) -> str:
    if bound == UNKNOWN:
        return "?"
    sign = {AT_LEAST: "≥ ", AT_MOST: "≤ "}.get(bound, "")
    known = not math.isnan(low + high)
    return sign + significant(ratio) + f" [{significant(low)}, {significant(high)}]" * known


def sheets(found: xr.DataTree) -> list[Sheet]:
    y, x, baseline = (found.attrs[name] for name in ("y", "x", "baseline"))
    means = Sheet(
        f"Ratios of {y} to {baseline}, with 95% intervals",
        ["solver", "geometric mean", "pairs", "notes"],
        "tnnt",
    )
    lines: dict[str, dict[Any, str]] = {}
    verdicts: dict[str, list[str]] = {}
    for label, child in found.children.items():
        node = child.to_dataset()

        def name(key: dict[str, Any], label: str = label, node: xr.Dataset = node) -> str:
            varied = {k: v for k, v in key.items() if k != x and node.sizes[k] > 1}
            return describe({"solver": label} | varied)

        for key, cell in cells(node, _MEANS):
            if cell["total_pairs"] or cell["warning"]:
                ratio, marks = _ratio(*map(cell.get, OVERALL)), cell["warning"].split("; ")  # type: ignore[arg-type]
                means.rows.append([name(key), ratio, str(cell["total_pairs"]), means.marks(marks)])
        for key, cell in cells(node, Ratio._fields):
            if cell["pairs"]:
                lines.setdefault(name(key), {})[key.get(x)] = _ratio(*cell.values())
        for key, cell in cells(node, Crossover._fields):
            place = _ratio(*(cell[field] for field in Crossover._fields[:3]))
            verdicts[name(key)] = [place.removeprefix("-"), cell["verdict"]]
    for label in json.loads(found.attrs["unpaired"]):
        means.rows.append(
            [label, "-", "0", means.marks(["no run has a partner on the other side"])]
        )
    levels = sorted(
        {level for line in lines.values() for level in line}, key=lambda v: (v is None, v)
    )
    header = ["ratio" if level is None else f"{x}={display_text(level)}" for level in levels]
    each = Sheet(
        f"The ratio at each {x or 'setting'}",
        ["solver", *header, "crossover", "verdict"],
        f"t{'n' * len(levels)}nt",
        [[k, *(line.get(v, "-") for v in levels), *verdicts[k]] for k, line in lines.items()],
    )
    for sheet in means, each:
        if any(cell[:1] in ("≥", "≤", "?") for row in sheet.rows for cell in row[1:]):
            sheet.key = "≥, ≤: runs did not finish on one side. ?: on both sides"
    return [means.pruned(), each.pruned()] if lines else [means.pruned()]
