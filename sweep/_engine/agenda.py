"""The runs still to do, and the order and batches in which they go out."""

import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._engine.durations import History
from sweep._engine.job import Batch, Outcome
from sweep._store.reconcile import Reconciliation

_BATCH_SECONDS, _BATCH_RUNS, _MEMORY = 0.25, 4000, 0.99
_UNKNOWN_SECONDS, _LEAST_SECONDS = 1e6, 5e-5  # a solver never seen to finish goes first, alone


class Agenda:
    """Long runs go first, and those of one instance stay together.

    An instance's reference is computed by the first of its runs, and the others wait for that.
    """

    def __init__(self, state: Reconciliation) -> None:
        plan = state.plan
        self._starts = np.array(plan.starts)
        self.open = state.rows < 0
        self.left = int(self.open.sum())
        self._queue = np.flatnonzero(self.open)[::-1]  # grids tend to end with their hardest values
        self._returned: deque[int] = deque()
        self._histories = [History(solver, state) for solver in plan.solvers]
        self._seen = [len(history) > 0 for history in self._histories]
        self._predicted = np.zeros(len(self.open), np.float32)
        self._instances, self._optima = _instances(state)
        made = plan.problem and plan.problem.hints.get("return")
        self._shares_references = hasattr(made, "reference")
        self._scouts: dict[int, int] = {}
        self._parked: dict[int, list[int]] = {}
        self._finished, self._next_review = 0, 0
        self._building = self._solving = 0.0
        # Recent predictions and times. Their ratio corrects batch sizes where the model is off.
        self._expected = self._actual = _BATCH_SECONDS
        self._review()

    def solver_of(self, run: int) -> int:
        return int(self._starts.searchsorted(run, side="right")) - 1

    @property
    def seconds_left(self) -> float | None:
        """Of work, summed over all workers."""
        return float(self._predicted.sum(where=self.open)) if all(self._seen) else None

    def take(self, threads: int) -> Batch | None:
        if self._finished >= self._next_review:
            self._review()
        most = min(_BATCH_RUNS, 1 + self.left // (4 * threads), 8 * self._finished + 1)
        runs: list[int] = []
        while not runs and (self._returned or len(self._queue)):
            if self._returned:
                self._queue = np.concatenate([self._returned, self._queue])
                self._returned.clear()
            head = self._queue[:most]
            budget = _BATCH_SECONDS * self._expected / self._actual
            count = max(self._predicted[head].cumsum().searchsorted(budget), 1)
            self._queue = self._queue[count:]
            runs = [run for run in head[:count].tolist() if self.open[run] and self._may_go(run)]
        return self.batch(runs) if runs else None

    def batch(self, runs: list[int]) -> Batch:
        instances = zip(runs, self._instances[runs].tolist(), strict=True)
        return Batch(runs, {run: self._optima[i] for run, i in instances if i in self._optima})

    def give_back(self, runs: list[int]) -> None:
        self._returned.extend(run for run in runs if self.open[run])

    def finish(self, outcome: Outcome, solver: int) -> None:
        run = outcome.run
        self.open[run] = False
        self.left -= 1
        self._finished += 1
        self._histories[solver].add(run - self._starts[solver], outcome.seconds)
        self._building += outcome.overhead
        self._solving += (seconds := outcome.seconds if outcome.seconds > 0 else 0.0)
        if (expected := float(self._predicted[run])) < _UNKNOWN_SECONDS:
            self._expected = _MEMORY * self._expected + expected
            self._actual = _MEMORY * self._actual + seconds + outcome.overhead + _LEAST_SECONDS
        if not self._seen[solver]:
            self._seen[solver], self._next_review = True, 0
        if self._shares_references or "optimum" in outcome.scalars:
            instance = int(self._instances[run])
            if isinstance(optimum := outcome.scalars.get("optimum"), float):
                self._optima[instance] = optimum
            if self._scouts.get(instance) == run:
                self._scouts[instance] = -1  # with or without a reference, nothing waits longer
                self._returned.extend(self._parked.pop(instance, ()))

    def _may_go(self, run: int) -> bool:
        if not self._shares_references or (instance := int(self._instances[run])) in self._optima:
            return True
        if self._scouts.setdefault(instance, run) in (run, -1):
            return True
        self._parked.setdefault(instance, []).append(run)
        return False

    def _review(self) -> None:
        """Predict anew, and sort the queue. It happens ever more rarely."""
        growth = 1.5 if self._finished < 10_000 else 4
        self._next_review = 4 + int(growth * self._finished)
        self._expected = self._actual = _BATCH_SECONDS
        building = self._building / max(self._finished, 1)
        queue = np.concatenate([np.array(self._returned, np.int64), self._queue])
        self._returned.clear()
        firsts = []
        for solver, history in enumerate(self._histories):
            start, stop = self._starts[solver : solver + 2]
            model = history.fit()
            seconds = model.predict(np.arange(stop - start)) if model else _BATCH_SECONDS / 4
            self._predicted[start:stop] = seconds + building + _LEAST_SECONDS
            if not self._seen[solver]:
                self._predicted[start:stop] = _UNKNOWN_SECONDS
                own = np.flatnonzero((start <= queue) & (queue < stop))
                self._seen[solver] = not self.open[start:stop].any()
                # A few runs from all over the grid teach the model which ones are long.
                firsts.append([*own[:1], *np.random.default_rng(0).permutation(own[1:])[:7]])
        instances, predicted = self._instances[queue], self._predicted[queue]
        if self._building > self._solving / 4:
            keys = [instances, -np.bincount(instances, predicted)[instances]]
        else:
            keys = [instances, -np.log2(np.maximum(predicted, _BATCH_SECONDS / 8)).round()]
        turn = np.full(len(queue), math.inf, np.float32)
        for places in firsts:
            turn[places] = np.arange(len(places))
        self._queue = queue[np.lexsort([-predicted.round(2), *keys, turn])]


def _instances(state: Reconciliation) -> tuple[NDArray[Any], dict[int, float]]:
    """A number for the instance of each run, and the references that the store already has."""
    plan = state.plan
    if plan.problem is None:
        return np.zeros(plan.starts[-1], np.int8), {}
    numbers: dict[tuple[Any, ...], int] = {}
    optima: dict[int, float] = {}
    instances = []
    stored = state.column("optimum")
    for solver in plan.solvers:
        axes = tuple(axis for axis in solver.axes if plan.problem.takes(axis.name))
        keys: list[tuple[Any, ...]] = [()]
        for axis in axes:
            keys = [(*key, axis.name, repr(value)) for key in keys for value in axis.values]
        own = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int32)
        shape = [len(axis.values) if axis in axes else 1 for axis in solver.axes]
        instances.append(np.broadcast_to(own.reshape(shape), solver.shape).ravel())
        rows, cells = state.locate(solver, axes)
        if stored.dtype != object:
            known = np.isfinite(stored[rows])
            optima |= dict(
                zip(own[cells[known]].tolist(), stored[rows[known]].tolist(), strict=True)
            )
    return np.concatenate(instances), optima
