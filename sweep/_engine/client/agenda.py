"""The runs still to do, and the order and batches in which they go out."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.repeats import total_seconds
from sweep._engine.client.durations import History
from sweep._engine.messages import Batch, Outcome
from sweep._resume.places import codes_of
from sweep._resume.reconcile import Reconciliation
from sweep._study.plan import Plan, Solver
from sweep._study.values import Axis

_BATCH_SECONDS, _BATCH_RUNS = 0.25, 4000
# A batch costs the client and the scheduler some milliseconds, so many workers get longer ones.
_BATCHES_A_SECOND, _LONGEST_BATCH = 30, 10.0
_OVERRUN = 0.75  # seconds, for which a batch that was misjudged goes on
_MEMORY = 0.99  # of the last runs' predictions and times, at each run
_UNKNOWN_SECONDS, _LEAST_SECONDS = 1e6, 5e-5  # a solver never seen to finish goes first, alone
_BATCHES_LEFT = 4  # for each thread, at least, so that all end together
_RAMP = 8  # runs in a batch for each that has finished: early predictions rest on little
_SAMPLES = 7  # runs from all over a solver's grid, which teach the model which ones are long
# The queue is sorted anew when the finished runs have grown so much: rarely, once it is slow.
_GROWTH, _LATE_GROWTH, _LATE, _FIRST_REVIEW = 1.5, 4, 10_000, 4
_DEAR_BUILDING = 0.25  # of the solving time; beyond it, the runs of an instance stay together
_UNTIMED, _ALL_SHORT = _BATCH_SECONDS / 4, _BATCH_SECONDS / 8  # a guess; no order is needed below


class Agenda:
    """Long tasks go first, and those of one instance stay together.

    A task is a value on each axis that all solvers have. They take turns within it, so that a
    machine whose speed drifts favours none.

    Where runs may be pruned, the easiest go first instead.

    An instance's reference is computed by the first of its runs, and the others wait for that.
    """

    def __init__(self, state: Reconciliation) -> None:
        plan = state.plan
        self._starts, self._repeats = np.array(plan.starts), plan.study.repeats
        self.open = state.open.copy()
        self._levels = state.pruning.levels if state.pruning else None
        self.left = int(self.open.sum())
        self._queue = np.flatnonzero(self.open)[::-1]  # grids tend to end with their hardest values
        self._returned: deque[int] = deque()
        self._histories = [History(solver, state) for solver in plan.solvers]
        self._seen = [len(history) > 0 for history in self._histories]
        self._predicted = np.zeros(len(self.open), np.float32)
        self._instances, self._optima = _instances(state)
        self._tasks = _tasks(plan)
        made = plan.problem and plan.problem.hints.get("return")
        self._shares_references = hasattr(made, "reference")
        self._scouts: dict[int, int] = {}
        self._parked: dict[int, list[int]] = {}
        self._finished, self._next_review = 0, 0
        self._building = self._solving = 0.0
        self._batch_seconds = _BATCH_SECONDS
        # Recent predictions and times. Their ratio corrects batch sizes where the model is off.
        self._expected = self._actual = _BATCH_SECONDS
        self._review()

    def solver_of(self, run: int) -> int:
        return int(self._starts.searchsorted(run, side="right")) - 1

    @property
    def seconds_left(self) -> float | None:
        """Of work, summed over all workers."""
        return float(self._predicted.sum(where=self.open)) if all(self._seen) else None

    @property
    def batches_left(self) -> int:
        return math.ceil(np.minimum(self._predicted / self._batch_seconds, 1).sum(where=self.open))

    def take(self, threads: int) -> Batch | None:
        if self._finished >= self._next_review:
            self._review()
        most = min(
            _BATCH_RUNS, 1 + self.left // (_BATCHES_LEFT * threads), _RAMP * self._finished + 1
        )
        self._batch_seconds = min(max(threads / _BATCHES_A_SECOND, _BATCH_SECONDS), _LONGEST_BATCH)
        runs: list[int] = []
        while not runs and (self._returned or len(self._queue)):
            if self._returned:
                self._queue = np.concatenate([self._returned, self._queue])
                if self._levels is not None:  # the rest of a batch may be harder than what waits
                    front = self._queue[: len(self._returned) + _BATCH_RUNS]
                    front[:] = front[self._levels[front].argsort(kind="stable")]
                self._returned.clear()
            head = self._queue[:most]
            budget = self._batch_seconds * self._expected / self._actual
            count = max(self._predicted[head].cumsum().searchsorted(budget), 1)
            self._queue = self._queue[count:]
            if not self.open[head].any():  # pruned, and perhaps by the million
                self._queue = self._queue[self.open[self._queue]]
            runs = [run for run in head[:count].tolist() if self.open[run] and self._may_go(run)]
        return self.batch(runs) if runs else None

    def batch(self, runs: list[int]) -> Batch:
        instances = zip(runs, self._instances[runs].tolist(), strict=True)
        optima = {run: self._optima[i] for run, i in instances if i in self._optima}
        return Batch(runs, optima, self._batch_seconds + _OVERRUN)

    def give_back(self, runs: list[int]) -> None:
        self._returned.extend(run for run in runs if self.open[run])

    def finish(self, outcome: Outcome, solver: int) -> None:
        run = outcome.run
        self.open[run] = False
        self.left -= 1
        self._finished += 1
        self._histories[solver].add(run - self._starts[solver], outcome.metrics.seconds)
        self._building += outcome.overhead
        self._solving += (seconds := spent if (spent := outcome.metrics.spent) > 0 else 0.0)
        expected = float(self._predicted[run])
        if expected < _UNKNOWN_SECONDS and outcome.status != "pruned":
            self._expected = _MEMORY * self._expected + expected
            self._actual = _MEMORY * self._actual + seconds + outcome.overhead + _LEAST_SECONDS
        if not self._seen[solver] and outcome.status != "pruned":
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
        growth = _GROWTH if self._finished < _LATE else _LATE_GROWTH
        self._next_review = _FIRST_REVIEW + int(growth * self._finished)
        self._expected = self._actual = _BATCH_SECONDS
        building = self._building / max(self._finished, 1)
        queue = np.concatenate([np.array(self._returned, np.int64), self._queue])
        self._returned.clear()
        queue = queue[self.open[queue]]
        firsts = []
        for solver, history in enumerate(self._histories):
            start, stop = self._starts[solver : solver + 2]
            model = history.fit()
            seconds = _UNTIMED
            if model:
                seconds = total_seconds(self._repeats, model.predict(np.arange(stop - start)))
            self._predicted[start:stop] = seconds + building + _LEAST_SECONDS
            if not self._seen[solver]:
                self._predicted[start:stop] = _UNKNOWN_SECONDS
                own = np.flatnonzero((start <= queue) & (queue < stop))
                self._seen[solver] = not self.open[start:stop].any()
                firsts.append([*own[:1], *np.random.default_rng(0).permutation(own[1:])[:_SAMPLES]])
        instances, predicted = self._instances[queue], self._predicted[queue]
        turns: list[NDArray[Any]] = []
        longest = predicted
        if self._tasks is not None:
            owners = self._starts.searchsorted(queue, side="right")
            longest, turns = _taking_turns(self._tasks[queue], owners, predicted)
        if self._building > _DEAR_BUILDING * self._solving:
            keys = [instances, -np.bincount(instances, predicted)[instances]]
        else:
            keys = [instances, -np.log2(np.maximum(longest, _ALL_SHORT)).round()]
        turn = np.full(len(queue), math.inf, np.float32)
        for places in firsts:
            turn[places] = np.arange(len(places))
        if self._levels is not None:
            turn = self._levels[queue]
        self._queue = queue[np.lexsort([*turns, -longest.round(2), *keys, turn])]


def _taking_turns(
    tasks: NDArray[Any], solvers: NDArray[Any], predicted: NDArray[Any]
) -> tuple[NDArray[Any], list[NDArray[Any]]]:
    """The longest run of each run's task, and sorting keys that spread each solver over it."""
    longest = np.zeros(tasks.max(initial=0) + 1, np.float32)
    np.maximum.at(longest, tasks, predicted)
    order = np.lexsort([-predicted, solvers, tasks])
    begins = np.flatnonzero(np.diff(tasks[order], prepend=-1) | np.diff(solvers[order], prepend=-1))
    counts = np.diff(begins, append=len(order))
    ranks = np.arange(len(order)) - begins.repeat(counts)
    offsets = np.random.default_rng(0).random(len(begins))  # nobody always goes first
    shares = np.empty(len(order), np.float32)
    shares[order] = (ranks + offsets.repeat(counts)) / counts.repeat(counts)
    return longest[tasks], [shares, tasks]


def _numbered(solver: Solver, axes: Sequence[Axis], numbers: dict[Any, int]) -> NDArray[np.int32]:
    """A number for each combination of values, shaped to broadcast over the solver's grid.

    Solvers that share `numbers` number a combination alike.
    """
    keys: list[tuple[Any, ...]] = [()]
    for axis in axes:
        keys = [(*key, axis.name, repr(value)) for key in keys for value in axis.values]
    shape = [len(axis.values) if axis in axes else 1 for axis in solver.axes]
    return np.array([numbers.setdefault(k, len(numbers)) for k in keys], np.int32).reshape(shape)


def _tasks(plan: Plan) -> NDArray[Any] | None:
    """A number for the task of each run, where there are solvers to take turns."""
    if len(plan.solvers) == 1:
        return None
    shared = []
    for name in plan.study.grid:
        axes = [axis for solver in plan.solvers for axis in solver.axes if axis.name == name]
        if len(axes) == len(plan.solvers) and all(len(axis.values) > 1 for axis in axes):
            shared.append(axes)
    tasks = [np.zeros(solver.shape, np.int64) for solver in plan.solvers]
    for axes in shared:
        numbers: dict[Any, int] = {}
        places = [_numbered(s, [axis], numbers) for s, axis in zip(plan.solvers, axes, strict=True)]
        tasks = [task * len(numbers) + place for task, place in zip(tasks, places, strict=True)]
    return np.unique(np.concatenate(tasks, axis=None), return_inverse=True)[1].astype(np.int32)


def _instances(state: Reconciliation) -> tuple[NDArray[Any], dict[int, float]]:
    """A number for the instance of each run, and the references that the store already has."""
    plan = state.plan
    if plan.problem is None:
        return np.zeros(plan.starts[-1], np.int8), {}
    solvers, stored = plan.solvers, state.column("optimum")
    names = dict.fromkeys(k for each in solvers for k in each.parameters if plan.problem.takes(k))
    known = np.isfinite(stored) if stored.dtype != object else np.zeros(len(stored), bool)
    rows = [(own := state.rows_of(solver.label))[known[own]] for solver in solvers]
    numbers = np.zeros(plan.starts[-1] + sum(map(len, rows)), np.int64)  # runs, and then rows
    for name in names:
        scale: dict[str, int] = {}
        planned, past = [], []
        for solver, own in zip(solvers, rows, strict=True):
            if (axis := solver.parameters.get(name)) is None:
                planned.append(np.zeros(solver.size, np.int32))
                past.append(np.zeros(len(own), np.int32))
                continue
            codes = [scale.setdefault(repr(value), len(scale) + 2) for value in axis.values]
            shared = np.array([*codes, 1], np.int32)  # the last for values off the grid
            planned.append(shared[solver.lookups[name](np.arange(solver.size))])
            past.append(shared[codes_of(axis, own, state.column)])
        numbers = pd.factorize(numbers * (len(scale) + 2) + np.concatenate([*planned, *past]))[0]
    instances, theirs = np.split(numbers, [plan.starts[-1]])
    optima = zip(theirs.tolist(), stored[np.concatenate(rows)].tolist(), strict=True)
    return instances.astype(np.int32), dict(optima)
