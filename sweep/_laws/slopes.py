"""The slopes of ln y in ln x that are measured between neighbouring values of a variable."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sweep._laws.cells import Cells
from sweep._laws.sample import Floats
from sweep._laws.variables import as_written


class Slopes(NamedTuple):
    """The steps from the easy end to the hard one. The field names are those of `sweep.fit`."""

    slopes: Floats
    slope_margins: Floats  # half the 95% intervals, from how the instances differ
    slope_starts: Floats
    slope_ends: Floats


def measured_slopes(cells: Cells, signs: Sequence[int], index: int) -> Slopes:
    """Return the slopes in one variable, each at the hardest values of the others that finished.

    `signs` has the `Variable.sign` of every variable.
    """
    cells = cells.part(cells.exact)
    x, others = cells.x[:, index], np.delete(cells.x, index, axis=1)
    # For each value of the variable, its cells by the values of the others, the hardest first.
    lines: dict[float, dict[bytes, int]] = {level: {} for level in np.unique(x)[:: signs[index]]}
    for cell in np.argsort(-others @ np.delete(signs, index), kind="stable"):
        lines[x[cell]][others[cell].tobytes()] = cell
    steps = (
        next(((cell, after[line]) for line, cell in before.items() if line in after), None)
        for before, after in itertools.pairwise(lines.values())
    )
    starts, ends = np.array(list(filter(None, steps)), np.intp).reshape(-1, 2).T
    weights, rows = np.zeros((len(starts), len(x))), np.arange(len(starts))
    weights[rows, ends] = 1 / (x[ends] - x[starts])
    weights[rows, starts] = -weights[rows, ends]
    quantile = special.stdtrit(cells.freedom, 0.975) if cells.freedom else math.nan
    margins = quantile * np.sqrt(np.diag(cells.covariance(weights)))
    values = (np.array(list(map(as_written, x[each]))) for each in (starts, ends))
    return Slopes(weights @ cells.y, margins, *values)
