"""Each variable's hard end, and the slopes measured between its neighbouring values."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from sweep._laws.cells import Cells
from sweep._laws.sample import Codes, Floats

ACCURACIES = ("eps", "epsilon", "tol", "tolerance", "rtol", "atol", "accuracy")


class Variable(NamedTuple):
    name: str
    levels: Floats  # logarithms of the values at which runs finished, the hard end last

    @property
    def hard(self) -> float:
        return float(self.levels[-1])

    @property
    def sign(self) -> int:
        """1 if large values are the hard ones, else -1."""
        return 1 if self.levels[-1] > self.levels[0] else -1

    @property
    def range(self) -> float:
        """The factor between its ends."""
        return round(math.exp(min(-self.depths[0], 700)), 9)

    @property
    def depths(self) -> Floats:
        """Of the levels, below the hard end: from minus the span up to 0."""
        return self.sign * (self.levels - self.hard)


def is_hard_when_large(name: str, values: Floats, slope: float) -> bool:
    """Accuracies are hard when small and counts when large. Others are where y is greater."""
    if name.lower() in ACCURACIES:
        return False
    return name == "n" or slope >= 0 or bool(np.allclose(values, values.round(), 1e-9, 0))


def variables_of(cells: Cells, names: list[str], slopes: Floats) -> list[Variable]:
    variables = []
    for name, column, slope in zip(names, cells.x[cells.exact].T, slopes, strict=True):
        levels = np.unique(column)
        rising = is_hard_when_large(name, np.exp(levels), slope)
        variables.append(Variable(name, levels if rising else levels[::-1]))
    return variables


class Slopes(NamedTuple):
    """Between neighbouring values of one variable, from its easy end to its hard one."""

    slopes: Floats
    slope_margins: Floats
    slope_starts: Floats
    slope_ends: Floats


class Steps(NamedTuple):
    """Pairs of cells that are neighbours in one variable, from its easy end to its hard one."""

    starts: Codes
    ends: Codes
    widths: Floats  # in the logarithm of the variable

    def slopes(self, y: Floats) -> Floats:
        return (y[self.ends] - y[self.starts]) / self.widths

    def margins(self, cells: Cells) -> Floats:
        """Half the 95% intervals of the measured slopes."""
        margins = []
        for start, end, width in zip(*self, strict=True):
            weights = np.zeros(len(cells.y))
            weights[[start, end]] = -1 / width, 1 / width
            margins.append(cells.margin(weights))
        return np.array(margins)


def steps_along(cells: Cells, variables: list[Variable], index: int) -> Steps:
    """Each step is taken at the hardest values of the other variables at which it finished."""
    others = np.delete(cells.x, index, axis=1)
    hardness = others @ np.delete([variable.sign for variable in variables], index)
    lines: dict[float, dict[bytes, int]] = {level: {} for level in variables[index].levels}
    for cell in np.argsort(-hardness, kind="stable"):
        if cells.exact[cell]:
            lines[cells.x[cell, index]][others[cell].tobytes()] = cell
    at = list(lines.values())
    found = (
        next(((cell, after[line]) for line, cell in before.items() if line in after), None)
        for before, after in itertools.pairwise(at)
    )
    starts, ends = np.array([pair for pair in found if pair], np.intp).reshape(-1, 2).T
    return Steps(starts, ends, cells.x[ends, index] - cells.x[starts, index])
