"""The dry run: what is done, what is left, and how long that will take."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sweep._common.repeats import Repeats, total_seconds
from sweep._engine.client.durations import Floats, History
from sweep._engine.client.extrapolation import extrapolate
from sweep._resume.reconcile import OnChange, Reconciliation
from sweep._store.table import Table
from sweep._store.writer import is_occupied
from sweep._study.plan import Plan, Solver

_DRAWS, _SAMPLE, _LEAST_HISTORY = 400, 2000, 4
_STARTING_SECONDS, _SECONDS_PER_RUN = 3.0, 1e-4
_BEND = 0.25  # in ln(seconds): what a law misses beyond the sizes that it has seen


class Outlook(NamedTuple):
    label: str
    done: int
    left: int
    seconds: Floats | None  # draws of the solver's total time
    longest: float = 0.0
    why_not: str = ""
    laws: Sequence[str] = ()


class Forecast(NamedTuple):
    solvers: list[Outlook]
    changes: list[str]

    def elapsed(self, workers: int) -> Floats | None:
        """Low, middle and high: a 90% range."""
        draws = [each.seconds for each in self.solvers if each.seconds is not None]
        if len(draws) < len(self.solvers):
            return None
        overhead = _SECONDS_PER_RUN * sum(each.left for each in self.solvers)
        work = np.quantile(np.sum(draws, axis=0), [0.05, 0.5, 0.95]) + overhead
        longest = max(each.longest for each in self.solvers) * work / work[1]
        return np.asarray(_STARTING_SECONDS + np.maximum(work / workers, longest))


def forecast(plan: Plan, store: Path, on_change: OnChange) -> Forecast:
    """Writes nothing. Changed code counts as recomputed, unless it is to be kept."""
    choice = None if on_change == "refuse" else on_change
    state = Reconciliation(plan, Table(store) if is_occupied(store) else None, choice)
    for runs, _ in state.pruned:
        state.open[runs] = False
    starts = zip(state.plan.solvers, state.plan.starts, strict=False)
    return Forecast([_outlook(solver, start, state) for solver, start in starts], state.changes)


def _outlook(solver: Solver, start: int, state: Reconciliation) -> Outlook:
    cells = np.flatnonzero(state.open[start : start + solver.size])
    counts = solver.label, len(solver.cells) - len(cells), len(cells)
    if not len(cells):
        return Outlook(*counts, np.zeros(_DRAWS))
    history = History(solver, state)
    if len(history) < _LEAST_HISTORY or (model := history.fit()) is None:
        return Outlook(*counts, None, why_not="too few stored runs")
    if history.unseen:
        return Outlook(*counts, None, why_not=f"one stored value of {history.unseen[0]}")
    limit, random = state.plan.study.timeout or math.inf, np.random.default_rng(0)
    sample = random.permutation(cells)[:_SAMPLE]
    if by_law := extrapolate(solver, state, sample):
        # The chosen law makes half of the draws, and those that fit about as well the others.
        chosen = random.integers(len(by_law.seconds), size=_DRAWS) * (np.arange(_DRAWS) % 2)
        middle, seconds = by_law.seconds[0], by_law.seconds[chosen]
    else:
        draws = random.multivariate_normal(
            model.coefficients, model.covariance, _DRAWS, method="eigh"
        )
        middle, seconds = model.predict(sample), np.array([model.predict(sample, d) for d in draws])
    # The same for every solver: a busier machine or a slower cache affects them all.
    shifts = np.random.default_rng(1).normal(0, _BEND, _DRAWS)
    shifts += random.normal(0, model.scatter / math.sqrt(len(cells)), _DRAWS)
    repeats = state.plan.study.repeats
    totals = _spent(seconds * np.exp(shifts)[:, None], limit, repeats).mean(axis=1) * len(cells)
    longest = float(_spent(middle, limit, repeats).max())
    return Outlook(*counts, totals, longest, laws=by_law.lines if by_law else ())


def _spent(seconds: Floats, limit: float, repeats: Repeats) -> Floats:
    return np.where(seconds < limit, total_seconds(repeats, seconds), limit)
