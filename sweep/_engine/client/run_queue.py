"""Holds the runs that are still to do, and decides their order and their batches.

Long runs go first, so that all workers end at about the same time (the longest-processing-time
rule). Their durations are predicted by a model for each solver, which is fitted again as results
arrive. Where runs may be pruned, the easiest go first instead, since a timeout rules out harder
ones. Under a budget, and while exploring, the cheapest go first. Short runs go in batches, so that
Dask's cost for each task does not matter.

An *instance* is one built problem, and its *optimum* is its reference value, which may be slow to
find. The first run of an instance computes it, and the others are held back until that run ends. A
*point* is a combination of the axes that all solvers sweep; `run_groups` says why it matters.

Runs are known by their numbers in the plan, and solvers by their indexes there.
"""

import math
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._common.repeats import total_seconds
from sweep._engine.client.durations import DurationModel
from sweep._engine.client.run_groups import interleave, number_instances, number_points, size_ranks
from sweep._engine.messages import Batch, Outcome
from sweep._resume.reconcile import Reconciliation

# Longer batches cost the client and the scheduler less (some milliseconds each), but balance the
# load worse. Many workers get longer ones, so that only so many end each second.
_SHORTEST_BATCH, _LONGEST_BATCH, _BATCHES_A_SECOND = 0.25, 10.0, 30
_MAX_BATCH_RUNS = 4000  # which bounds the size of a reply
_OVERRUN_SECONDS = 0.75  # for which a misjudged batch goes on, before its rest is returned
_BATCHES_LEFT = 4  # for each thread, at least, so that all end together
_RAMP = 8  # runs in a batch for each run that has finished, since early predictions rest on little
_DECAY = 0.99  # for each run, of the sums that correct the predictions; lower adapts sooner

# The models are fitted and the queue is sorted whenever the finished runs have grown by a factor.
# A sort is slow for a large sweep, so the factor is higher after `_MANY_RUNS`.
_FIRST_SORT, _GROWTH, _LATE_GROWTH, _MANY_RUNS = 4, 1.5, 4, 10_000
_PROBES = 7  # runs from all over a new solver's grid that go early, to show which ones are long
# If building takes this share of the solving time, the runs of an instance stay together for the
# sake of the workers' caches, even where that departs from longest first.
_COSTLY_BUILDING = 0.25

_UNKNOWN_SECONDS = 1e6  # for a solver with no finished run, whose runs thus go first and alone
_UNTIMED_SECONDS = _SHORTEST_BATCH / 4  # a guess, for one whose finished runs all lack a time
_SHORT_SECONDS = _SHORTEST_BATCH / 8  # runs below this need no order among themselves
_OVERHEAD_SECONDS = 5e-5  # the engine's own cost for each run


class RunQueue:
    """The runs of one sweep that have no outcome yet.

    Attributes:
        pending: For each run of the plan, whether it still needs an outcome. It may be on a worker.
        left: The number of those.
        optional: Whether each run may still be added.
    """

    def __init__(self, state: Reconciliation) -> None:
        plan = state.plan
        self._starts, self._repeats = np.array(plan.starts), plan.study.repeats
        self.pending = state.pending.copy()
        self.left, self.optional = int(self.pending.sum()), state.optional
        self._timeout = plan.study.timeout or math.inf
        # If the cheapest go first, this orders the runs that the models cannot yet tell apart.
        self._sizes = size_ranks(plan) if plan.study.budget or plan.study.explore else None
        self._foreseen: dict[int, float] = {}  # the seconds that the explorer has predicted, by run
        # The runs that are yet to be sent. It starts reversed, since grids tend to end hardest.
        self._queue = np.flatnonzero(self.pending)[::-1]
        self._returned: deque[int] = deque()  # runs that are to go to the front of the queue
        self._hardness = state.pruning.levels if state.pruning else None
        self._points = number_points(plan) if len(plan.solvers) > 1 else None
        self._instances, self._optima = number_instances(state)
        problem_type = plan.problem and plan.problem.hints.get("return")
        self._has_reference = hasattr(problem_type, "reference")
        # By instance: the run that computes its optimum, or None once that has ended.
        self._first_runs: dict[int, int | None] = {}
        self._held_back: dict[int, list[int]] = {}
        self._models = [DurationModel(solver, state) for solver in plan.solvers]
        # By solver: whether some run of it has ended, here or in the store, or it has none left.
        self._is_tried = [len(model) > 0 for model in self._models]
        self._predicted = np.zeros(len(self.pending), np.float32)  # the seconds of each run
        self._finished = 0
        self._build_seconds = self._solve_seconds = 0.0
        self._batch_seconds = _SHORTEST_BATCH
        # Decaying sums over the last runs. Their ratio corrects batch sizes where a model is off.
        self._recent_predicted = self._recent_actual = _SHORTEST_BATCH
        self._sort()

    def solver_of(self, run: int) -> int:
        """Return the index of a run's solver in the plan."""
        return int(self._starts.searchsorted(run, side="right")) - 1

    @property
    def seconds_left(self) -> float | None:
        """The predicted seconds of all pending runs together; None while a solver is untried."""
        return float(self._predicted.sum(where=self.pending)) if all(self._is_tried) else None

    def wall_seconds_left(self, running: dict[int, float], threads: int) -> float | None:
        """Return the time until the pending runs end, given the seconds of those in progress.

        A run that has outlasted its prediction is expected to take as long again, and so is every
        run of its solver that was predicted to take no less. Returns None if nothing is known.
        """
        running = {run: seconds for run, seconds in running.items() if self.pending[run]}
        if not all(self._is_tried):
            return None
        if self._finished >= self._next_sort:
            self._sort()
        runs = np.flatnonzero(self.pending)
        predicted = self._predicted[runs]
        expected, solvers = (
            predicted.astype(np.float64),
            self._starts.searchsorted(runs, "right") - 1,
        )
        for run, seconds in running.items():
            if seconds > self._predicted[run]:
                alike = (solvers == self.solver_of(run)) & (predicted >= self._predicted[run] / 1.5)
                expected[alike] = np.maximum(
                    expected[alike], max(min(2 * seconds, self._timeout), seconds)
                )
        at = runs.searchsorted(list(running))
        expected[at] -= list(running.values())
        return float(max(expected.sum() / threads, expected[at].max(initial=0)))

    def runs_low(self, threads: int, seconds: float) -> bool:
        """Return whether so many threads have under these seconds of work, or no run to spare."""
        return self.left <= threads or (self.seconds_left or math.inf) < seconds

    def add(self, runs: NDArray[Any], seconds: NDArray[Any]) -> None:
        """Add optional runs, with the seconds that each is predicted to take."""
        self.pending[runs] = True
        self.left += len(runs)
        self._foreseen |= zip(runs.tolist(), seconds.tolist(), strict=True)
        self._queue = np.concatenate([self._queue, runs])
        self._sort()

    def withdraw(self, run: int) -> None:
        """Give up a pending run, which gets no outcome."""
        self.pending[run] = False
        self.left -= 1
        self._free_instance(run)

    @property
    def batches_left(self) -> int:
        """The predicted number of batches that the pending runs will make."""
        shares = np.minimum(self._predicted / self._batch_seconds, 1)  # of a batch, for each run
        return math.ceil(shares.sum(where=self.pending))

    def next_batch(self, threads: int) -> Batch | None:
        """Remove and return the next batch for a cluster of so many threads.

        Returns None if every pending run has been sent or is held back.
        """
        if self._finished >= self._next_sort:
            self._sort()
        share = 1 + self.left // (_BATCHES_LEFT * threads)
        max_runs = min(_MAX_BATCH_RUNS, share, _RAMP * self._finished + 1)
        self._batch_seconds = min(max(threads / _BATCHES_A_SECOND, _SHORTEST_BATCH), _LONGEST_BATCH)
        budget = self._batch_seconds * self._recent_predicted / self._recent_actual
        runs: list[int] = []
        while not runs and (self._returned or len(self._queue)):
            if self._returned:
                self._queue = np.concatenate([self._returned, self._queue])
                if self._hardness is not None:  # the rest of a batch may be harder than what waits
                    front = self._queue[: len(self._returned) + _MAX_BATCH_RUNS]
                    front[:] = front[self._hardness[front].argsort(kind="stable")]
                self._returned.clear()
            head = self._queue[:max_runs]
            count = max(self._predicted[head].cumsum().searchsorted(budget), 1)
            self._queue = self._queue[count:]
            if not self.pending[head].any():  # pruned, and perhaps by the million
                self._queue = self._queue[self.pending[self._queue]]
            runs = list(filter(self._start_or_hold, self.still_pending(head[:count].tolist())))
        return self.make_batch(runs) if runs else None

    def make_batch(self, runs: list[int]) -> Batch:
        """Return a batch of these runs, with the optima that are known for them."""
        instances = zip(runs, self._instances[runs].tolist(), strict=True)
        optima = {run: self._optima[i] for run, i in instances if i in self._optima}
        return Batch(runs, optima, self._batch_seconds + _OVERRUN_SECONDS)

    def still_pending(self, runs: list[int]) -> list[int]:
        """Return those of these runs that have no outcome yet."""
        return [run for run in runs if self.pending[run]]

    def requeue(self, runs: list[int]) -> None:
        """Put those of these runs that have no outcome at the front of the queue."""
        self._returned.extend(self.still_pending(runs))

    def finish(self, outcome: Outcome, solver: int) -> None:
        """Mark a run as finished, learn from its duration, and free the runs that it held back."""
        run, metrics = outcome.run, outcome.metrics
        self.pending[run] = False
        self.left -= 1
        self._finished += 1
        if outcome.status != "pruned":
            self._models[solver].add(run - self._starts[solver], metrics.seconds)
            seconds = metrics.spent if metrics.spent > 0 else 0.0  # NaN if the solver never ran
            self._build_seconds += outcome.build_seconds
            self._solve_seconds += seconds
            if (predicted := float(self._predicted[run])) < _UNKNOWN_SECONDS:
                actual = seconds + outcome.build_seconds + _OVERHEAD_SECONDS
                self._recent_predicted = _DECAY * self._recent_predicted + predicted
                self._recent_actual = _DECAY * self._recent_actual + actual
            if not self._is_tried[solver]:
                self._is_tried[solver], self._next_sort = True, 0
        if self._has_reference or "optimum" in outcome.scalars:
            instance = int(self._instances[run])
            if isinstance(optimum := outcome.scalars.get("optimum"), float):
                self._optima[instance] = optimum
            self._free_instance(run)

    def _free_instance(self, run: int) -> None:
        """If others wait for this run's optimum, let them go, with or without it."""
        if self._first_runs.get(instance := int(self._instances[run])) == run:
            self._first_runs[instance] = None
            self._returned.extend(self._held_back.pop(instance, ()))

    def _start_or_hold(self, run: int) -> bool:
        """Return whether a run may go now. If not, hold it back until its instance's first ends."""
        if not self._has_reference or (instance := int(self._instances[run])) in self._optima:
            return True
        if self._first_runs.setdefault(instance, run) in (run, None):
            return True
        self._held_back.setdefault(instance, []).append(run)
        return False

    def _predict(self) -> None:
        """Fit the models, and predict each run's seconds with its repeats and its building."""
        overhead = self._build_seconds / max(self._finished, 1) + _OVERHEAD_SECONDS
        for solver, model in enumerate(self._models):
            start, stop = self._starts[solver : solver + 2]
            seconds = _UNTIMED_SECONDS if self._is_tried[solver] else _UNKNOWN_SECONDS
            if len(model):
                seconds = total_seconds(self._repeats, model.predict(np.arange(stop - start)))
            self._predicted[start:stop] = seconds + overhead
            self._is_tried[solver] |= not self.pending[start:stop].any()
        self._foreseen = {run: s for run, s in self._foreseen.items() if self.pending[run]}
        self._predicted[list(self._foreseen)] = list(self._foreseen.values())
        self._recent_predicted = self._recent_actual = _SHORTEST_BATCH

    def _sort(self) -> None:
        """Predict anew, and sort the queue by the `keys` below, whose first matters most."""
        growth = _GROWTH if self._finished < _MANY_RUNS else _LATE_GROWTH
        self._next_sort = _FIRST_SORT + int(growth * self._finished)
        self._predict()
        queue = np.concatenate([np.array(self._returned, np.int64), self._queue])
        queue = queue[self.pending[queue]]
        self._returned.clear()
        instances, predicted = self._instances[queue], self._predicted[queue]
        solvers = self._starts.searchsorted(queue, side="right") - 1

        # The runs of a point stay together, and count as long as the longest of them.
        length, within_point = predicted, []
        if self._points is not None:
            points = self._points[queue]
            longest = np.zeros(points.max(initial=0) + 1, np.float32)
            np.maximum.at(longest, points, predicted)
            length, within_point = longest[points], [points, interleave(points, solvers, predicted)]

        # Runs of about equal length (to a factor of two) are grouped by instance. If building is
        # costly, the instances are instead ordered by the total length of their runs.
        if self._build_seconds > _COSTLY_BUILDING * self._solve_seconds:
            length_class = np.bincount(instances, predicted)[instances]
        else:
            length_class = np.log2(np.maximum(length, _SHORT_SECONDS)).round()

        # The easiest runs come first if any may be pruned. Otherwise untried solvers' probes do.
        if self._hardness is not None:
            priority = self._hardness[queue]
        else:
            priority = np.full(len(queue), math.inf, np.float32)
            for solver in np.flatnonzero(np.logical_not(self._is_tried)):
                own = np.flatnonzero(solvers == solver)
                probes = [*own[:1], *np.random.default_rng(0).permutation(own[1:])[:_PROBES]]
                priority[probes] = np.arange(len(probes))

        if self._sizes is not None:  # an untried solver's runs count as short, so that it starts
            seconds = np.where(predicted < _UNKNOWN_SECONDS, predicted, 0)
            length_class = -np.log2(np.maximum(seconds, _SHORT_SECONDS)).round()
            priority = np.zeros(len(queue)) if self._hardness is None else priority
            instances = self._sizes[queue]

        keys = [priority, -length_class, instances, -length.round(2), *within_point]
        self._queue = queue[np.lexsort(keys[::-1])]  # lexsort takes the main key last
