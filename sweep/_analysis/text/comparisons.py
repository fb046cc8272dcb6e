"""Puts the result of `compare` into words: records, tables, and the reasons of `--fail-above`.

A *pair* is a run of a solver and a run of the baseline on the same instance. Its ratio is
y(solver) / y(baseline), so a ratio of times below 1 means that the solver is faster. A comparison
has, for each solver:

- in each *cell*, which is one combination of values of the axes, the geometric mean of the ratios;
- for each line of cells along x, a *crossover*, which is the x at which the ratio passes 1, and a
  *verdict*, such as "slower up to n ≈ 100, then faster";
- an overall geometric mean over the axes that the solver shares with the baseline. With it come
  the counts of pairs in which only the baseline finished (`unfinished`), and in which only the
  baseline's y is 0 (`from_zero`).

An *unpaired* solver has no pair at all, and so has no node in the result.
"""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from sweep._analysis.results import MEAN_FIELDS, cells, read_field
from sweep._analysis.selection.runs import Key, describe
from sweep._analysis.statistics.crossovers import Crossover
from sweep._analysis.statistics.files import WorstFile
from sweep._analysis.statistics.ratios import AT_LEAST, AT_MOST, UNKNOWN, Ratio
from sweep._analysis.text.records import Record
from sweep._analysis.text.tables import TextTable, format_interval, format_number, tuned_name
from sweep._common.text import plural
from sweep._common.where import display_text

FIELDS = (
    *(*Ratio._fields, *Crossover._fields, *MEAN_FIELDS),
    *("unfinished", "from_zero", "warning", *WorstFile._fields),
)
_BOUND_SIGNS = {"": "", AT_LEAST: "≥ ", AT_MOST: "≤ "}
_LEGEND = "≥, ≤: runs did not finish on one side. ?: on both sides"


def records(comparison: xr.DataTree) -> list[Record]:
    """Return a record for each ratio, with the crossover and the mean that it belongs to.

    Unpaired solvers, and cells in which no pair gave a ratio, have no record.
    """
    shared = {name: comparison.attrs[name] for name in ("baseline", "y")}
    return [
        {"solver": label, **shared, "parameters": key, **cell}
        for label, node in comparison.children.items()
        for key, cell in cells(xr.broadcast(node.to_dataset())[0], FIELDS)
        if cell["pairs"]
    ]


def tables(comparison: xr.DataTree) -> list[TextTable]:
    """Return a table of the geometric means, and one of the ratios along x if there are any."""
    x, baseline = comparison.attrs["x"], comparison.attrs["baseline"]
    variables = [str(dim) for node in comparison.children.values() for dim in node.dims]
    means = TextTable(
        f"Ratios of {tuned_name(comparison.attrs)} to {baseline}, with 95% intervals",
        ["solver", "geometric mean", "pairs", "notes"],
        column_types="tnnt",  # t is text, and n is a number
        variables=variables,
    )
    lines: dict[str, dict[Any, Ratio]] = {}  # by the name of a row, and then by the value of x
    verdicts = {}

    def row_name(node: xr.DataTree, key: Key) -> str:
        """Return the solver's label, with the values of those axes, other than x, that vary."""
        varied = {axis: value for axis, value in key.items() if axis != x and node.sizes[axis] > 1}
        return describe(str(node.name), varied)

    for node in comparison.children.values():
        for key, cell in cells(node, [*MEAN_FIELDS, "warning"]):
            mean = Ratio(**{attribute: cell[name] for name, attribute in MEAN_FIELDS.items()})
            if mean.pairs or cell["warning"]:
                notes = means.add_notes(cell["warning"].split("; "))
                means.rows.append([row_name(node, key), _format(mean), str(mean.pairs), notes])
            if mean.bound:
                means.legend = _LEGEND
        for key, cell in cells(node, Ratio._fields):
            if cell["pairs"]:
                lines.setdefault(row_name(node, key), {})[key.get(x)] = Ratio(**cell)
        for key, cell in cells(node, Crossover._fields):
            at = Crossover(**cell)
            text = format_interval(at.crossover, at.crossover_low, at.crossover_high)
            verdicts[row_name(node, key)] = "" if math.isnan(at.crossover) else text, at.verdict
    for label in json.loads(comparison.attrs["unpaired"]):
        notes = means.add_notes(["no run has a partner on the other side"])
        means.rows.append([label, "-", "0", notes])
    means.drop_empty_columns()
    if not lines:
        return [means]

    # The level is None for a solver that has no axis x, and its column comes last.
    levels = sorted(set().union(*lines.values()), key=lambda level: (level is None, level))
    header = ["ratio" if level is None else f"{x}={display_text(level)}" for level in levels]
    ratios = TextTable(
        f"The ratio at each {x or 'setting'}",
        ["solver", *header, "crossover", "verdict"],
        column_types=f"t{'n' * len(levels)}nt",
        variables=variables,
    )
    for name, line in lines.items():
        texts = (_format(line.get(level, Ratio())) for level in levels)
        ratios.rows.append([name, *texts, *verdicts[name]])
        if any(ratio.bound for ratio in line.values()):
            ratios.legend = _LEGEND
    ratios.drop_empty_columns()
    return [means, ratios]


def _format(ratio: Ratio) -> str:
    """Return the text of a ratio, such as "≥ 1.75 [1.01, inf]". With one instance it is "1.75"."""
    if ratio.bound == UNKNOWN:
        return "?"
    if math.isnan(ratio.low) or math.isnan(ratio.high):
        return _BOUND_SIGNS[ratio.bound] + format_number(ratio.ratio)
    return _BOUND_SIGNS[ratio.bound] + format_interval(ratio.ratio, ratio.low, ratio.high)


def regressions(comparison: xr.DataTree, limit: float) -> Iterator[str]:
    """Yield each reason why a result of `compare` does not show that ratios are within `limit`.

    This lets CI catch a slower solver. Missing evidence counts as a reason. The ratio of a single
    cell counts only if its whole interval is above the limit, since among many cells some are above
    the limit by chance. The same goes for a single input file.
    """
    if missing := comparison.attrs["missing"]:
        yield f"the sweep is incomplete: it lacks {plural(missing, 'run')}"
    for label in json.loads(comparison.attrs["unpaired"]):
        yield f"{label}: it has no runs to compare"
    for label, node in comparison.children.items():
        for key, cell in cells(
            node, ["geometric_mean", "unfinished", "from_zero", *WorstFile._fields]
        ):
            name = describe(label, key)
            if cell["geometric_mean"] > limit:
                yield f"{name}: the geometric mean is {cell['geometric_mean']:.3g}"
            if cell["worst_low"] > limit:
                yield f"{name}: the ratio is {cell['worst_ratio']:.3g} for {cell['worst_file']}"
            if cell["unfinished"]:
                yield f"{name}: only the baseline finished {plural(cell['unfinished'], 'run')}"
            if cell["from_zero"]:
                yield f"{name}: it has risen from 0 in {plural(cell['from_zero'], 'run')}"
        if not read_field(node, "pairs").any():
            yield f"{label}: no pair gives a ratio"
        for key, cell in cells(node, ["ratio", "low"]):
            if np.fmin(cell["low"], cell["ratio"]) > limit:  # with one instance, `low` is NaN
                yield f"{describe(label, key)}: the ratio is {cell['ratio']:.3g}"
