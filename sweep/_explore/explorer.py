"""Shares a sweep's time among its open questions, one round of runs at a time.

A round takes the steps that tell most for their cost, from whichever series, until the workers
have enough to do. So cheap series are answered first, and none takes the time of the others.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep._common.errors import InputError
from sweep._explore.candidates import Candidates, Numbers, RunStates, Step
from sweep._explore.lattice import Lattice, lattice_of
from sweep._explore.needs import Answer
from sweep._explore.questions import Series, question_title, series_of
from sweep._laws.sample import Floats
from sweep._laws.settling import Remedy
from sweep._study.plan import Plan

# A round costs about this share of all the runs so far. A greater one needs fewer rounds, but
# chooses more runs that the answers to come would have made needless.
_ROUND_SHARE = 0.1
_ROUND_PROGRESS = 3.0  # the most by which one round lowers a variance, for the same reason
# A harder run that costs under these seconds, plus this share of all the runs so far, is made even
# for a question that is answered. 300 n + n^2 looks linear up to n = 30.
_CHEAP_SECONDS, _CHEAP_SHARE = 0.1, 0.02
# An estimate of the time that is still needed looks this factor beyond the finished values, and is
# for runs that lower the variances by this factor, in at most so many steps.
_ESTIMATE_REACH, _ESTIMATE_PROGRESS, _ESTIMATE_STEPS = 30.0, 4.0, 200
_ESTIMATE_MARGIN = 3.0  # for a confirmation, and since a first answer often does not last


class Round(NamedTuple):
    """The runs to make next, with the seconds that each is predicted to take, and at most."""

    runs: Numbers
    seconds: Floats
    at_most: Floats


class Finding(NamedTuple):
    """The state of a question about one series.

    `seconds` estimates the work that would answer it, and is None if no allowed run can.
    """

    title: str
    text: str
    is_answered: bool
    seconds: float | None = 0.0


@dataclass
class _Tracked:
    """A series with its latest answer, and its lattice if runs can be added to it."""

    series: Series
    answer: Answer
    lattice: Lattice | None


class Explorer:
    """Chooses among the allowed runs of a plan. `memory_limit` is the bytes that a run may use."""

    def __init__(self, plan: Plan, memory_limit: float = math.inf) -> None:
        self._plan, self.memory_limit = plan, memory_limit
        self._tracked: dict[tuple[int, str], _Tracked] = {}
        self._lattices: dict[tuple[int, str, tuple[str, ...]], Lattice | None] = {}
        self._errors: dict[str, str] = {}  # why a question cannot be asked, by its title

    def update(self, tree: xr.DataTree) -> None:
        """Answer the questions anew from the runs so far, as far as those have changed."""
        tracked, self._errors = {}, {}
        for number, question in enumerate(self._plan.questions):
            try:
                for series in series_of(question, tree):
                    name = number, repr((series.runs.label, series.key))
                    if (own := self._track(name, series)) is not None:
                        tracked[name] = own
            except InputError as error:
                self._errors[question_title(question)] = str(error)
        self._tracked = tracked

    def _track(self, name: tuple[int, str], series: Series) -> _Tracked | None:
        """Return a series with its answer, or None if it arose only from another's exploring."""
        old, columns = self._tracked.get(name), [series.question.y, "status"]
        if old and old.series.rows[columns].reset_index(drop=True).equals(
            series.rows[columns].reset_index(drop=True)
        ):
            return old
        labels = [solver.label for solver in self._plan.solvers]
        if series.runs.label not in labels:
            return None
        solver = self._plan.solvers[index := labels.index(series.runs.label)]

        def lattice(x: list[str]) -> Lattice | None:
            if (key := (*name, tuple(x))) not in self._lattices:
                question, start = series.question, self._plan.starts[index]
                found = lattice_of(
                    solver, start, x, series.key, question.where or {}, question.best
                )
                self._lattices[key] = found
            return self._lattices[key]

        x = [each for each in series.x if each in series.rows]
        has_parameters = bool(x) and all(each in solver.parameters for each in x)
        if has_parameters and lattice(x) is None:
            return None
        answer = series.answer()
        return _Tracked(
            series, answer, lattice(answer.law.names) if has_parameters and answer.law else None
        )

    def _candidates(self, own: _Tracked, states: RunStates, reach: float = 0) -> Candidates | None:
        if own.lattice is None or own.answer.law is None:
            return None
        timeout = self._plan.study.timeout or math.inf
        return Candidates(own.lattice, own.answer.law, own.series.rows, states, timeout, reach)

    def next_round(
        self,
        states: RunStates,
        *,
        idle: int,
        seconds: float,
        seconds_left: float,
        goes_further: bool = True,
    ) -> Round:
        """Return the next runs, and mark them as taken in `states`.

        Args:
            idle: So many runs are returned if there are useful ones, whatever they cost.
            seconds: The least work that a round should have.
            seconds_left: No run that would take longer is chosen.
            goes_further: Whether answered questions get harder runs too, while those are cheap.
        """
        spent = float(np.nansum(states.seconds))
        room, cheap = max(seconds, _ROUND_SHARE * spent), _CHEAP_SECONDS + _CHEAP_SHARE * spent
        steps: list[Step] = []
        unanswered = []
        for own in self._tracked.values():
            if (candidates := self._candidates(own, states)) is None:
                continue
            while step := candidates.widening():
                steps += self._take(step, states)
            if own.answer.needs:
                unanswered.append((candidates, own.answer.needs))
            elif goes_further and own.answer.law:
                for name in own.answer.law.names:
                    step = candidates.best_step(
                        {name: Remedy.HARDER}, seconds_left, only_values=True
                    )
                    if step and step.seconds.sum() < cheap:
                        steps += self._take(step, states)

        def offer(candidates: Candidates, needs: dict[str, Remedy]) -> Step | None:
            has_enough = (
                candidates.progress.max() > _ROUND_PROGRESS and not candidates.lacks_values(needs)
            )
            return None if has_enough else candidates.best_step(needs, seconds_left)

        offers = {at: step for at, each in enumerate(unanswered) if (step := offer(*each))}
        while offers:
            at = max(offers, key=lambda at: offers[at].gain / offers[at].seconds.sum())
            step = offers.pop(at)
            if states.available[step.runs].all():  # else another series has taken some
                work = sum(each.seconds.sum() for each in (*steps, step))
                if work > room and sum(len(each.runs) for each in steps) >= max(idle, 1):
                    continue
                steps += self._take(step, states)
            if following := offer(*unanswered[at]):
                offers[at] = following
        fields = (np.concatenate([np.empty(0), *(step[at] for step in steps)]) for at in range(3))
        return Round(next(fields).astype(np.int64), *fields)

    def _take(self, step: Step, states: RunStates) -> Iterator[Step]:
        """Yield the part of a step that the hooks allow, and enter all of it in `states`."""
        states.available[step.runs] = False
        kept = np.array([self._plan.is_feasible(run, self.memory_limit) for run in step.runs])
        states.taken[step.runs[kept]] = True
        if kept.any():
            yield Step(step.runs[kept], step.seconds[kept], step.at_most[kept], step.gain)

    def findings(self, states: RunStates) -> list[Finding]:
        """Return the state of every question as of the last `update`."""
        found = [Finding(title, error, False, None) for title, error in self._errors.items()]
        states = states.copy()  # the estimates take runs in it
        for own in self._tracked.values():
            title, (law, needs, text) = own.series.title, own.answer
            if law and not needs:
                found.append(Finding(title, text, True))
            else:
                found.append(Finding(title, text, False, self._estimate(own, states)))
        return found

    def _estimate(self, own: _Tracked, states: RunStates) -> float | None:
        """Return the seconds of work that should answer a question, or None if no run helps."""
        if (candidates := self._candidates(own, states, _ESTIMATE_REACH)) is None:
            return None
        needs, total = own.answer.needs, 0.0
        for _ in range(_ESTIMATE_STEPS):
            lacks_values = candidates.lacks_values(needs)
            if total and not lacks_values and candidates.progress.max() > _ESTIMATE_PROGRESS:
                break
            if (step := candidates.best_step(needs, math.inf, only_values=lacks_values)) is None:
                if lacks_values:
                    return None
                break
            states.available[step.runs], states.taken[step.runs] = False, True
            total += step.seconds.sum()
        return _ESTIMATE_MARGIN * total or None
