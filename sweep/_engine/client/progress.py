"""Shows how a sweep is going: a bar in a terminal, a live line in a notebook, or plain lines."""

import contextlib
import math
import threading
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from typing import Any, Self

from rich import progress as bars
from rich.console import Console
from rich.text import Text

from sweep._common.cells import replay_command
from sweep._common.columns import FAILED, STATUSES
from sweep._common.text import format_duration, plural, printable
from sweep._engine.client.agenda import Agenda
from sweep._engine.messages import Outcome
from sweep._study.plan import Plan

_LINE_SECONDS, _FAILURES_SHOWN = 10.0, 20
_QUIET_SECONDS = 60.0  # without a worker, after which even a quiet sweep says so


def tally(counts: Counter[str]) -> str:
    return ", ".join(f"{counts[status]:,} {status}" for status in STATUSES if counts[status])


def _notebook_line() -> Any:
    from IPython.display import display

    return display({"text/plain": "starting"}, raw=True, display_id=True)


class Progress:
    def __init__(self, plan: Plan, total: int, *, quiet: bool) -> None:
        self._plan, self._total = plan, total
        in_notebook = Console().is_jupyter
        # Rich's own way of drawing in a notebook needs ipywidgets.
        self._console = console = Console(
            stderr=not in_notebook,
            quiet=quiet,
            soft_wrap=True,
            force_jupyter=False,
            force_terminal=False if in_notebook else None,
        )
        self._cell = _notebook_line() if in_notebook and total and not quiet else None
        self._bar = bars.Progress(
            bars.BarColumn(),
            bars.TextColumn("{task.description}", markup=False),
            console=console,
            disable=quiet or not console.is_interactive,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("starting", total=total)
        self.counts: Counter[str] = Counter()
        self._shown = 0
        self._remarked: set[int] = set()
        self._not_held: set[tuple[int, str]] = set()
        self._start = self._drawn = self._manned = time.monotonic()

    def __enter__(self) -> Self:
        if not self._bar.disable:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if not self._bar.disable:
            self._bar.stop()
        if self._cell:
            self._cell.update({"text/plain": ""}, raw=True)
        if self.counts:
            spent = format_duration(time.monotonic() - self._start)
            self.say(
                f"computed {plural(self.counts.total(), 'run')} in {spent}: {tally(self.counts)}"
            )

    def say(self, text: str, style: str = "") -> None:
        self._console.print(Text(printable(text), style=style))

    @contextlib.contextmanager
    def waiting(self, what: str) -> Iterator[None]:
        """Say now and then that a call which blocks has not been forgotten."""
        start, over = time.monotonic(), threading.Event()

        def remind() -> None:
            while not over.wait(_LINE_SECONDS):
                self.say(f"waiting for {what} ({format_duration(time.monotonic() - start)})")

        threading.Thread(target=remind, daemon=True).start()
        try:
            yield
        finally:
            over.set()

    def describe(self, outcome: Outcome, solver: int) -> str:
        name = self._plan.solvers[solver].run_names.name(outcome.run - self._plan.starts[solver])
        return f"{outcome.status}: {name}: {outcome.message}"

    def replay(self, outcome: Outcome, solver: int) -> str:
        own = self._plan.solvers[solver]
        values = own.run_names.values(outcome.run - self._plan.starts[solver])
        given = {k: v for k, v in values.items() if own.parameters[k].arguments is not None}
        return replay_command(self._plan.source, own.label, given)

    def count(self, outcome: Outcome, solver: int) -> None:
        self.counts[outcome.status] += 1
        own = self._plan.solvers[solver]
        for name in outcome.not_held:
            if own.function.takes(name) and (solver, name) not in self._not_held:
                self._not_held.add((solver, name))
                self.say(
                    f"{own.label} is not held to its {name}, which no built-in solver shares; if "
                    f"that is the scorer's accuracy, add `held_to: {{{name}: {own.label}}}`"
                )
        if outcome.status == "ok" and outcome.message and solver not in self._remarked:
            self._remarked.add(solver)
            self.say(self.describe(outcome, solver))
        elif outcome.status in (*FAILED, "timeout"):
            self._shown += 1
            if self._shown <= _FAILURES_SHOWN:
                style = "red" if outcome.status in FAILED else "yellow"
                self.say(self.describe(outcome, solver), style)
                self.say(f"  {self.replay(outcome, solver)}")
            elif self._shown == _FAILURES_SHOWN + 1:
                self.say("further failures are only counted; `sweep status` lists them")

    def show(self, agenda: Agenda, threads: int, remark: str = "") -> None:
        if threads:
            self._manned = time.monotonic()
        elif self._console.quiet and time.monotonic() - self._manned > _QUIET_SECONDS:
            self._manned = math.inf
            warnings.warn(f"the sweep is waiting for workers; {remark}".strip("; "), stacklevel=1)
        live = self._cell or not self._bar.disable
        if time.monotonic() - self._drawn < (0.25 if live else _LINE_SECONDS):
            return
        self._drawn, done = time.monotonic(), self.counts.total()
        parts = [f"{done:,}/{self._total:,}", tally(self.counts)]
        if not threads:
            parts.append("waiting for workers")
        elif done and (seconds := agenda.seconds_left) is not None:
            parts.append(f"about {format_duration(seconds / threads)} left")
        line = "  ".join(filter(None, [*parts, remark]))
        if self._cell:
            self._cell.update({"text/plain": line}, raw=True)
        elif self._bar.disable:
            self.say(line)
        else:
            self._bar.update(self._task, completed=done, description=line, refresh=True)
