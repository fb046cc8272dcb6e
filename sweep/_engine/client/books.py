"""What follows from a run's end: it is stored, counted, and may prune others."""

from collections.abc import Iterable
from typing import Any

from sweep._common.columns import FAILED, RunMetrics
from sweep._engine.client.agenda import Agenda
from sweep._engine.client.progress import Progress
from sweep._engine.client.recorder import Recorder
from sweep._engine.messages import Outcome
from sweep._resume.pruning import Pruned, Pruning

NO_WORKER = {"machine": ""}


class Books:
    """Attributes:
    gains: The runs so far that were not lost.
    failure: The first, in words.
    """

    def __init__(
        self, agenda: Agenda, recorder: Recorder, progress: Progress, pruning: Pruning | None
    ) -> None:
        self.agenda, self.recorder, self.progress = agenda, recorder, progress
        self._pruning, self.gains, self.failure = pruning, 0, ""

    def enter(self, outcomes: Iterable[Outcome], worker: dict[str, Any]) -> None:
        origins: dict[int, int] = {}
        for outcome in outcomes:
            if not self.agenda.open[outcome.run]:
                continue  # Dask runs a task at least once, and early outcomes come twice
            solver = self.agenda.solver_of(outcome.run)
            if solver not in origins:
                origins[solver] = self.recorder.origin(solver, worker)
            outcome = self.recorder.add(outcome, solver, origins[solver])
            self.agenda.finish(outcome, solver)
            self.progress.count(outcome, solver)
            self.gains += outcome.status != "lost"
            if outcome.status in FAILED and not self.failure:
                replay = self.progress.replay(outcome, solver)
                self.failure = f"{self.progress.describe(outcome, solver)}\n  {replay}"
            if self._pruning and outcome.has_reached_limit:
                is_memory = outcome.limit == "memory"
                self.prune([self._pruning.after(outcome.run, solver, out_of_memory=is_memory)])

    def prune(self, pruned: Iterable[Pruned]) -> None:
        for runs, why in pruned:
            left = runs[self.agenda.open[runs]].tolist()
            self.enter(
                (Outcome(k, "pruned", why, "", RunMetrics(), 0, {}, {}) for k in left), NO_WORKER
            )
