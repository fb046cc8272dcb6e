"""Connects the explorer to a running sweep.

The explorer thinks in a thread of its own, on a copy of the runs' state, while the dispatcher goes
on feeding the workers. It starts before the run queue is empty, and counts the runs in progress as
made. A run that takes far longer than predicted is cut off, so that it cannot use up the budget.
"""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np

from sweep._common.text import format_duration
from sweep._engine.client.budget import Budget
from sweep._engine.client.run_queue import RunQueue
from sweep._engine.messages import Outcome
from sweep._explore.candidates import RunStates
from sweep._explore.explorer import Explorer, Finding, Round
from sweep._resume.reconcile import Reconciliation
from sweep._store.cubes import load

_ROUND_SECONDS = 0.3  # for each thread, at least; shorter rounds spend more time on thinking
# A run is cut off at this multiple of its predicted most, but not before this share of the budget,
# which is clipped to these seconds. Lower values lose more runs that were nearly done.
_OVERRUN, _OVERRUN_SHARE, _OVERRUN_SECONDS = 5.0, 0.15, (2.0, 600.0)


class Exploration:
    """The runs that a sweep adds to its study's own, until the questions are answered."""

    def __init__(self, state: Reconciliation, store: Path, budget: Budget) -> None:
        self._plan, self._store, self._budget = state.plan, store, budget
        self.explorer = Explorer(state.plan)
        self._available = state.optional  # the run queue shares it, and clears pruned runs in it
        self._seconds, self._failed = state.stored_seconds(), np.zeros(len(state.pending), bool)
        self._taken = state.pending | np.isfinite(self._seconds)
        self._at_most: dict[int, float] = {}  # by each added run that has not ended
        self._thread = ThreadPoolExecutor(1, "proxsweep-explorer")
        self._thinking: Future[tuple[Round, RunStates]] | None = None
        self._thinking_seconds = 0.0
        self._has_news = True
        self.cut_off: list[str] = []  # a sentence for each run that was

    def record(self, outcome: Outcome) -> None:
        """Learn what a run has cost."""
        self._seconds[outcome.run] = outcome.total_seconds
        self._failed[outcome.run] = outcome.status != "ok"
        self._at_most.pop(outcome.run, None)
        self._has_news = True

    @property
    def is_active(self) -> bool:
        """Whether it may still add runs."""
        return self._thinking is not None or self._should_think

    @property
    def _should_think(self) -> bool:
        """Whether results have come, and there is time to think and then to run something."""
        return self._has_news and self._budget.seconds_left > 2 * self._thinking_seconds

    def _states(self) -> RunStates:
        return RunStates(self._available, self._taken, self._seconds, self._failed).copy()

    def has_work(self) -> bool:
        """Return whether the stored runs leave a question open that some allowed run would help."""
        self.explorer.update(load(self._store))
        states, left = self._states(), self._budget.seconds_left
        found = self.explorer.next_round(
            states, idle=1, seconds=0, seconds_left=left, goes_further=False
        )
        return len(found.runs) > 0

    def advance(self, queue: RunQueue, threads: int, commit: Callable[[], None]) -> int:
        """Queue the explorer's runs if it has chosen any, and return how many.

        It is set thinking if the workers will soon need more, once `commit` has stored all results.
        """
        added, threads = 0, max(threads, 1)  # an adaptive cluster has none until there are runs
        if self._thinking and self._thinking.done():
            (found, states), self._thinking = self._thinking.result(), None
            is_free = self._available[found.runs]  # some may have been pruned meanwhile
            runs = found.runs[is_free]
            self._available &= states.available
            self._taken[runs] = True
            self._at_most |= dict(zip(runs.tolist(), found.at_most[is_free].tolist(), strict=True))
            queue.add(runs, found.seconds[is_free])
            added = len(runs)
        lead = threads * max(2 * self._thinking_seconds, _ROUND_SECONDS)
        if self._should_think and not self._thinking and queue.runs_low(threads, lead / 2):
            commit()
            self._has_news = False
            idle = max(threads - queue.left, 0)
            self._thinking = self._thread.submit(self._think, self._states(), idle, lead)
        return added

    def _think(self, states: RunStates, idle: int, seconds: float) -> tuple[Round, RunStates]:
        start = time.monotonic()
        self.explorer.update(load(self._store))
        left = self._budget.seconds_left
        found = self.explorer.next_round(states, idle=idle, seconds=seconds, seconds_left=left)
        self._thinking_seconds = time.monotonic() - start
        return found, states

    def overdue(self, running: dict[int, float]) -> list[int]:
        """Return the runs to cut off, given the seconds so far of those in progress."""
        least = float(np.clip(_OVERRUN_SHARE * self._budget.seconds, *_OVERRUN_SECONDS))
        runs = [
            k
            for k, s in running.items()
            if s > max(_OVERRUN * self._at_most.get(k, math.inf), least)
        ]
        for run in runs:
            spent, predicted = map(format_duration, (running[run], self._at_most.pop(run)))
            solver, cell = self._plan.locate(run)
            name = solver.run_names.name(cell)
            self.cut_off.append(f"{name} was cut off after {spent}, where {predicted} was expected")
            self._failed[run] = self._has_news = True
        return runs

    def findings(self, unmade: np.ndarray) -> list[Finding]:
        """Return the state of every question, once all results are stored. `unmade` marks runs."""
        self._thread.shutdown()
        self.explorer.update(load(self._store))
        states = self._states()
        states.taken[unmade], states.available[unmade] = False, True
        return self.explorer.findings(states)
