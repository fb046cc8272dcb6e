"""Which level each measure of a problem is at, and how its answers reach the points themselves."""

import copy
from typing import Any

import numpy as np

from kernels._arrays import Floats
from kernels._costs.points import PointCost, Ruler
from kernels._entries import Entries
from kernels._jit import kernel
from kernels._levels.pyramid import Cells, Pyramid, cell_sums
from kernels._levels.splitting import split
from kernels._problem import Problem

_FIRST_CELLS = 64
_LAGGING = 3  # a measure waits while its cells' variance is this many times below another's
_CUTOFF = 8.0  # of a soft minimum's terms, in units of gamma
_SMOOTHING = 3.0  # of a coarse barycenter, in units of its cells' variance


@kernel
def added_cost(squared: bool, squares: Any, variances: Any) -> Any:
    """At most what spreading mass over two cells adds, given their centres' squared distance."""
    if squared:
        return variances
    return variances / (np.sqrt(squares + variances) + np.sqrt(squares) + 1e-300)


class Ladder:
    """Starts at a few dozen cells for each measure.

    Attributes:
        rows: The present cells of each plan's rows.
        columns: And those of the columns, whose masses are uniform for a barycenter.
    """

    def __init__(self, problem: Problem) -> None:
        cost, self.free = problem.points, problem.q is None
        self.ruler, self.weights = cost.ruler, problem.stack.weights
        self._places, self._smallest_gamma = problem.places, problem.smallest_gamma
        masses = [problem.stack.p[problem.block(block)] for block in range(problem.m)]
        masses.append(np.full(cost.n, 1 / cost.n) if problem.q is None else problem.q)
        self._pyramids = list(map(Pyramid, [*cost.xs, cost.y], masses))
        self._step_to(
            [
                sum(len(cells.masses) > _FIRST_CELLS for cells in pyramid.levels)
                for pyramid in self._pyramids
            ]
        )

    def _cells(self, levels: list[int]) -> list[Cells]:
        return [pyramid.levels[at] for pyramid, at in zip(self._pyramids, levels, strict=True)]

    def _step_to(self, levels: list[int]) -> None:
        self._levels = levels
        *self.rows, self.columns = self._cells(levels)

    @property
    def is_finest(self) -> bool:
        return not any(self._levels)

    @property
    def size(self) -> int:
        """Of the largest measure, in cells."""
        return max(len(cells.masses) for cells in (*self.rows, self.columns))

    @property
    def variance(self) -> float:
        return float(self.weights @ [cells.variance for cells in self.rows]) + self.columns.variance

    @property
    def parents(self) -> np.ndarray:
        return self._pyramids[-1].parents(self._levels[-1])

    def refined(self) -> "Ladder":
        variances = [cells.variance for cells in (*self.rows, self.columns)]
        due = [_LAGGING * variance >= max(variances) for variance in variances]
        finer = copy.copy(self)
        finer._step_to([max(at - go, 0) for at, go in zip(self._levels, due, strict=True)])
        return finer

    def start(self) -> tuple[Floats, float]:
        """Column potentials against each measure's centre of mass, and the scale of the rest."""
        *rows, columns = self._cells([-1] * len(self._levels))
        centres = np.concatenate([cells.points.coordinates for cells in rows])
        squares = ((centres - columns.points.coordinates) ** 2).sum(axis=1)
        variances = np.array([cells.variance + columns.variance for cells in rows])
        scale = float(self.weights @ added_cost(self.ruler.squared, squares, variances))
        return self.facing(rows, np.zeros(len(rows)), 0.0), scale

    def facing(self, rows: list[Cells], f: Floats, gamma: float, *, finest: bool = False) -> Floats:
        """The column potentials that balance any rows' potentials f, at a gamma that may be 0."""
        columns = self._pyramids[-1].levels[0] if finest else self.columns
        g, first = np.empty((len(rows), len(columns.masses))), 0
        for block, cells in enumerate(rows):
            own, first = f[first : first + len(cells.masses)], first + len(cells.masses)
            sides = columns.points, cells.points
            if gamma >= self._smallest_gamma:
                found = self.ruler.gibbs(
                    *sides, own, (columns.masses, cells.masses), gamma, _CUTOFF
                )
                g[block] = found.lowest - gamma * np.log(found.sums)
            else:
                g[block] = self.ruler.minima(*sides, own)
        return g - (self.weights @ g if self.free else g[0] @ columns.masses)

    def lifted(self, plans: list[Entries], q: Floats) -> tuple[list[Entries], Floats]:
        """Feasible plans between the present cells, and their column sums, as between points."""
        *rows, columns = self._cells([0] * len(self._levels))
        q = self._spread(q) if self.free else columns.masses
        return [
            split(plan, coarse.starts, fine.masses, self.columns.starts, q)
            for plan, coarse, fine in zip(plans, self.rows, rows, strict=True)
        ], q

    def any_plans(self) -> tuple[list[Entries], Floats]:
        """The same from one cell for each measure, with no search."""
        top, first = copy.copy(self), np.zeros(1, np.int64)
        top._step_to([-1] * len(self._levels))
        return top.lifted([Entries(first, first, np.ones(1))] * len(self.rows), np.ones(1))

    def _spread(self, q: Floats) -> Floats:
        """Within each cell, in proportion to a blurred copy, so that an image shows no blocks."""
        coarse, fine = self.columns, self._pyramids[-1].levels[0]
        if coarse is fine or not coarse.variance:
            return (q / np.diff(coarse.starts)).repeat(np.diff(coarse.starts))
        masses, width = (fine.masses, q + 1e-9 * q.max()), _SMOOTHING * coarse.variance
        blurred = Ruler(True).gibbs(fine.points, coarse.points, 0 * q, masses, width, _CUTOFF)
        shares = blurred.sums * np.exp(-np.minimum(blurred.lowest / width, _CUTOFF))
        return shares * (q / cell_sums(shares, coarse.starts)).repeat(np.diff(coarse.starts))

    def problem(self) -> Problem:
        """Of transport between the present cells."""
        (rows,), columns = self.rows, self.columns
        cost = PointCost([rows.points], columns.points, self.ruler)
        return Problem(cost, [rows.masses], self.weights, columns.masses, self._places)
