"""Predicts how long runs will take, from those that have finished."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.columns import REPLICATES
from sweep._resume.reconcile import Reconciliation
from sweep._study.plan import Solver

Floats = NDArray[np.float64]
_SAMPLE, _LEVELS, _SHORTEST = 2000, 30, 1e-6


class Model(NamedTuple):
    """ln(seconds) = intercept + a term for each axis. `terms` is (values, coefficients) each."""

    terms: list[Floats]
    coefficients: Floats
    covariance: Floats
    scatter: float  # of ln(seconds)

    def predict(self, cells: NDArray[Any], coefficients: Floats | None = None) -> Floats:
        coefficients = self.coefficients if coefficients is None else coefficients
        logs, first = np.full(len(cells), coefficients[0]), len(coefficients)
        for term in reversed(self.terms):
            cells, places = np.divmod(cells, len(term))
            first -= term.shape[1]
            logs += (term @ coefficients[first : first + term.shape[1]])[places]
        return np.exp(np.minimum(logs, 25))


class History:
    """The timings of one solver: those in the store, on or off its grid, and those to come."""

    def __init__(self, solver: Solver, state: Reconciliation) -> None:
        rows = state.rows_of(solver.label)
        rows = rows[np.isfinite(state.column("seconds")[rows])]
        rows = np.random.default_rng(0).permutation(rows)[:_SAMPLE]
        self._shape, self._terms, stored = solver.shape, [], [np.ones((len(rows), 1))]
        self.unseen: list[str] = []  # axes on which the store says nothing about the grid
        for axis in solver.axes:
            terms = []
            for name in axis.members or [axis.name]:
                grid, past = state.stored(solver.parameters[name]), state.column(name)[rows]
                grid = grid[solver.lookups[name].codes] if axis.members else grid
                features = _features(np.concatenate([grid, past]), name)
                terms.append(features[: len(grid)])
                stored.append(features[len(grid) :])
                if features.shape[1] and len(pd.unique(past)) == 1:
                    self.unseen.append(name)
            self._terms.append(np.hstack(terms))
        self._design, self._seconds = np.hstack(stored), state.column("seconds")[rows]
        self._cells: list[int] = []
        self._recent: list[float] = []
        self._offered, self._stride = 0, 1

    def __len__(self) -> int:
        return len(self._seconds) + len(self._recent)

    def add(self, cell: int, seconds: float) -> None:
        """Keeps an even sample of all that it is given."""
        if not math.isfinite(seconds):
            return
        self._offered += 1
        if self._offered % self._stride == 0:
            self._cells.append(cell)
            self._recent.append(seconds)
            if len(self._cells) > 2 * _SAMPLE:
                del self._cells[::2], self._recent[::2]
                self._stride *= 2

    def fit(self) -> Model | None:
        if not len(self):
            return None
        places = np.unravel_index(np.array(self._cells, int), self._shape) if self._shape else ()
        recent = [term[place] for term, place in zip(self._terms, places, strict=True)]
        design = np.vstack([self._design, np.hstack([np.ones((len(self._cells), 1)), *recent])])
        seconds = np.maximum(np.concatenate([self._seconds, self._recent]), _SHORTEST)
        logs = np.log(seconds)
        ridge = np.diag([1e-9] + [0.01] * (design.shape[1] - 1))
        weights = np.ones(len(logs))
        for _ in range(3):
            # Long runs make up the total, and short ones are mostly overhead: weigh by length.
            inverse = np.linalg.inv(design.T * weights @ design + ridge)
            coefficients = inverse @ (design.T * weights @ logs)
            fitted = design @ coefficients
            weights = np.exp((fitted - fitted.max()) / 2)
            weights /= weights.mean()
        scatter = math.sqrt(weights @ (logs - fitted) ** 2 / max(len(logs) - len(ridge), 1))
        # Predict the mean, not the median.
        coefficients[0] += math.log(seconds.sum() / np.exp(fitted).sum())
        spread = inverse @ (design.T * weights**2 @ design) @ inverse
        return Model(self._terms, coefficients, scatter**2 * spread, scatter)


def _features(values: NDArray[Any], name: str) -> Floats:
    """A power law where the values are sizes, and otherwise an effect for each value."""
    places, levels = pd.factorize(values, use_na_sentinel=False)
    if len(levels) == 1 or name in REPLICATES:
        return np.empty((len(values), 0))
    if values.dtype != object and np.isfinite(values).all():
        scaled = np.log(values) if values.min() > 0 else values / np.ptp(values)
        return np.asarray(scaled - scaled.mean())[:, None]
    return np.eye(len(levels))[places] if len(levels) <= _LEVELS else np.empty((len(values), 0))
