"""Predicts how long a solver's runs will take, from the runs that have been timed.

The run queue orders and batches by these predictions, and the dry run adds them up. A run is a
*cell* of the solver's grid. The timings come from the store, whether or not they are on that grid,
and from the sweep as it goes.

The model is a power law in the numeric parameters x_j, with a factor for each value of the others:

    ln(seconds) = b_0 + sum_j b_j ln(x_j) + sum_k effect_k(value of parameter k) + noise

That can be fitted in milliseconds, as often as the queue asks. But it is too low beyond the timed
sizes if the true growth steepens. So `simulate`, which has to extrapolate and has more time,
replaces it by the model of `sweep predict` wherever the store's runs determine that.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.columns import REPLICATES
from sweep._resume.reconcile import Reconciliation
from sweep._study.plan import Solver

Floats = NDArray[np.float64]

_SAMPLE = 2000  # stored timings in the fit, and up to twice as many new ones; more is slower
_MAX_EFFECTS = 30  # a parameter that is not numeric is ignored if it has more values than this
_RIDGE, _INTERCEPT_RIDGE = 0.01, 1e-9  # pull to 0 the coefficients that the timings leave open
_REWEIGHTINGS = 3  # of the least squares; the weights hardly change after that
_SHORTEST_SECONDS, _LONGEST_LOG = 1e-6, 25  # keep logarithms and predictions finite


class Simulation(NamedTuple):
    """The seconds of one call at each of n cells, with the uncertainty of the model."""

    expected: Floats  # (n,)
    draws: Floats  # (draws, n): each row is one plausible truth
    scatter: float  # the standard deviation of one run's ln(seconds) about that truth
    laws: list[str]  # in words, if growth laws were used


class DurationModel:
    """The durations of one solver's calls. Its `len` is the number of timings that it rests on.

    Attributes:
        undetermined: The parameters that vary on the grid, but have one value in the store.
    """

    def __init__(self, solver: Solver, state: Reconciliation) -> None:
        self._solver, self._state = solver, state
        rows, seconds = state.rows_of(solver.label), state.column("seconds")
        rows = np.random.default_rng(0).permutation(rows[np.isfinite(seconds[rows])])[:_SAMPLE]
        self.undetermined: list[str] = []
        self._features: dict[str, Floats] = {}  # by parameter; shape (its values, its coefficients)
        stored_features = [np.ones((len(rows), 1))]
        for name in (name for axis in solver.axes for name in axis.members or [axis.name]):
            planned, stored = state.as_stored(solver.parameters[name]), state.column(name)[rows]
            features = _features(np.concatenate([planned, stored]))
            if features.size and name not in REPLICATES:
                self._features[name] = features[: len(planned)]
                stored_features.append(features[len(planned) :])
                if len(pd.unique(stored)) == 1:
                    self.undetermined.append(name)
        self._stored_design, self._stored_seconds = np.hstack(stored_features), seconds[rows]
        self._cells: list[int] = []
        self._seconds: list[float] = []
        self._added, self._stride = 0, 1

    def __len__(self) -> int:
        return len(self._stored_seconds) + len(self._seconds)

    def add(self, cell: int, seconds: float) -> None:
        """Learn from a run that has just ended. An evenly spaced sample of those is kept."""
        if not math.isfinite(seconds):
            return
        self._added += 1
        if self._added % self._stride == 0:
            self._cells.append(cell)
            self._seconds.append(seconds)
            if len(self._cells) > 2 * _SAMPLE:
                del self._cells[::2], self._seconds[::2]
                self._stride *= 2

    def predict(self, cells: NDArray[Any]) -> Floats:
        """Fit the power law, and return its expected seconds of one call at each cell."""
        return _to_seconds(self._log_seconds(cells, self._fit()[0]))

    def simulate(self, cells: NDArray[Any], draws: int, random: np.random.Generator) -> Simulation:
        """Return the expected seconds at these cells, and so many draws from their uncertainty."""
        # The laws import SciPy, which a sweep should not wait for.
        from sweep._engine.client.growth_laws import extrapolate

        coefficients, covariance, scatter = self._fit()
        if found := extrapolate(self._solver, self._state, cells, draws, random):
            drawn, laws = found
            expected = np.median(drawn, axis=0)
        else:
            plausible = random.multivariate_normal(coefficients, covariance, draws, method="eigh")
            expected, laws = self._log_seconds(cells, coefficients), []
            drawn = np.array([self._log_seconds(cells, each) for each in plausible])
        return Simulation(_to_seconds(expected), _to_seconds(drawn), scatter, laws)

    def _log_seconds(self, cells: NDArray[Any], coefficients: Floats) -> Floats:
        """Evaluate the power law, term by term, since a design matrix of all cells may be huge."""
        logs, first = np.full(len(cells), coefficients[0]), 1
        for name, features in self._features.items():
            last = first + features.shape[1]
            logs += (features @ coefficients[first:last])[self._solver.lookups[name](cells)]
            first = last
        return logs

    def _fit(self) -> tuple[Floats, Floats, float]:
        """Return the power law's coefficients b, their covariance, and the residuals' scatter s.

        With the design X of shape (timings, coefficients) and y = ln(seconds), b minimises

            sum_i w_i (y_i - X_i b)^2 + b' R b

        for a small ridge R. Long runs make up the total, and short ones are mostly overhead, so w_i
        is proportional to the square root of the fitted seconds, and is found by iteration. The
        covariance is s^2 A X' W^2 X A, where A = (X' W X + R)^-1.
        """
        cells, lookups = np.array(self._cells, int), self._solver.lookups
        new = [features[lookups[name](cells)] for name, features in self._features.items()]
        design = np.vstack([self._stored_design, np.column_stack([np.ones(len(cells)), *new])])
        seconds = np.concatenate([self._stored_seconds, self._seconds]).clip(_SHORTEST_SECONDS)
        logs, weights = np.log(seconds), np.ones(len(seconds))
        ridge = np.diag([_INTERCEPT_RIDGE] + [_RIDGE] * (design.shape[1] - 1))
        for _ in range(_REWEIGHTINGS):
            inverse = np.linalg.inv(design.T * weights @ design + ridge)
            coefficients = inverse @ (design.T * weights @ logs)
            fitted = design @ coefficients
            weights = np.exp((fitted - fitted.max()) / 2)
            weights /= weights.mean()
        variance = weights @ (logs - fitted) ** 2 / max(len(logs) - len(ridge), 1)
        # A fit to logarithms gives the geometric mean, and a total needs the arithmetic one.
        coefficients[0] += math.log(seconds.sum() / np.exp(fitted).sum())
        covariance = variance * inverse @ (design.T * weights**2 @ design) @ inverse
        return coefficients, covariance, math.sqrt(variance)


def _to_seconds(logs: Floats) -> Floats:
    return np.exp(np.minimum(logs, _LONGEST_LOG))


def _features(values: NDArray[Any]) -> Floats:
    """Return a parameter's columns of the design matrix, with a row for each of these values.

    Positive numbers give their logarithm, and other numbers themselves, centred. Anything else
    gives an indicator for each distinct value, or no column if there are more than `_MAX_EFFECTS`.
    A constant gives no column.
    """
    codes, levels = pd.factorize(values, use_na_sentinel=False)
    if len(levels) > 1 and values.dtype != object and np.isfinite(values).all():
        scaled = np.log(values) if values.min() > 0 else values / np.ptp(values)
        return (scaled - scaled.mean())[:, None]
    return np.eye(len(levels))[codes] if 1 < len(levels) <= _MAX_EFFECTS else np.empty(0)
