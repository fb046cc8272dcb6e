"""Does all that follows from the end of a run.

The run is taken off the run queue, and its outcome is stored and shown in the progress report. If
the run has reached a limit on time or memory, the runs that the study calls harder are *pruned*:
they get an outcome of that status without being made.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from sweep._common.columns import FAILED
from sweep._engine.client.progress import Progress
from sweep._engine.client.recorder import Recorder
from sweep._engine.client.run_queue import RunQueue
from sweep._engine.messages import Outcome
from sweep._resume.pruning import Pruned, Pruning

if TYPE_CHECKING:
    from sweep._engine.client.exploration import Exploration


@dataclass
class ResultHandler:
    """Passes each run's first outcome to the store, the run queue and the progress report."""

    queue: RunQueue
    recorder: Recorder
    progress: Progress
    pruning: Pruning | None
    exploration: "Exploration | None" = None
    first_failure: str | None = None  # in words, with the command that replays it

    def handle(self, outcomes: Iterable[Outcome], origin: dict[str, Any] | None = None) -> None:
        """Store, count and report outcomes. `origin` is as in `Reply`, or None without a worker."""
        provenance: dict[int, int] = {}  # the index of each solver's entry in the store
        for outcome in outcomes:
            if not self.queue.pending[outcome.run]:
                continue  # Dask runs a task at least once, and early outcomes come twice
            solver = self.queue.solver_of(outcome.run)
            if solver not in provenance:
                provenance[solver] = self.recorder.origin(solver, origin or {"machine": ""})
            outcome = self.recorder.add(outcome, solver, provenance[solver])
            for path in outcome.untracked:
                if warning := self.recorder.note_untracked(path, solver):
                    self.progress.say(warning)
            self.queue.finish(outcome, solver)
            if self.exploration:
                self.exploration.record(outcome)
            self.progress.report(outcome, solver)
            if outcome.status in FAILED and not self.first_failure:
                self.first_failure = "\n".join(self.progress.describe(outcome, solver))
            if self.pruning and outcome.has_reached_limit:
                is_memory = outcome.limit == "memory"
                self.prune([self.pruning.after(outcome.run, solver, out_of_memory=is_memory)])

    def prune(self, pruned: Iterable[Pruned]) -> None:
        """Give the status `pruned` to these groups of runs, each with its reason."""
        for runs, reason in pruned:
            self.queue.optional[runs] = False
            self.handle(
                Outcome(k, "pruned", reason) for k in runs[self.queue.pending[runs]].tolist()
            )
