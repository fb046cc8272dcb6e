"""The check behind `sweep compare --fail-above`, with which CI can catch a slower solver."""

import json
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep._analysis.results.arrays import cells, read_field
from sweep._analysis.selection.runs import describe
from sweep._common.text import plural


def regressions(comparison: xr.DataTree, limit: float) -> Iterator[str]:
    """Yield each reason why a result of `compare` does not show that ratios are within `limit`.

    Missing evidence counts as a reason. The ratio of a single cell counts only if its whole
    interval is above the limit, since among many cells some are above it by chance.
    """
    if missing := comparison.attrs["missing"]:
        yield f"the sweep is incomplete: it lacks {plural(missing, 'run')}"
    for label in json.loads(comparison.attrs["unpaired"]):
        yield f"{label}: it has no runs to compare"
    for label, node in comparison.children.items():
        for key, cell in cells(node, ["geometric_mean", "unfinished", "from_zero"]):
            name = describe(label, key)
            if cell["geometric_mean"] > limit:
                yield f"{name}: the geometric mean is {cell['geometric_mean']:.3g}"
            if cell["unfinished"]:
                yield f"{name}: only the baseline finished {plural(cell['unfinished'], 'run')}"
            if cell["from_zero"]:
                yield f"{name}: it has risen from 0 in {plural(cell['from_zero'], 'run')}"
        if not read_field(node, "pairs").any():
            yield f"{label}: no pair gives a ratio"
        for key, cell in cells(node, ["ratio", "low"]):
            if np.fmin(cell["low"], cell["ratio"]) > limit:  # with one instance, `low` is NaN
                yield f"{describe(label, key)}: the ratio is {cell['ratio']:.3g}"
