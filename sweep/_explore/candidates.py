"""Weighs the runs that could be added to one series: what each would tell, against its cost.

A *step* takes one point to a greater number of instances. Those instances are also run at all the
easier points that have any, which costs little and shows each instance's own level and slope.

Costs are least predictable just where a sweep is heading. So a new point must lie close to one that
has finished, and closer still once the runs are slow.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._analysis.selection.runs import AT_EDGE, WINNER
from sweep._explore.lattice import Lattice
from sweep._laws.cells import FULL_WEIGHT
from sweep._laws.design import Design
from sweep._laws.growth import prior_for
from sweep._laws.law import Law, find_law
from sweep._laws.sample import Floats, Mask, Replicates, usable_runs
from sweep._laws.settling import LEAST_RANGE, Remedy
from sweep._study.ladder import is_round

Numbers = NDArray[np.int64]

# A new point is at most the first of these factors beyond a finished one, or the second if that
# takes under `_QUICK` seconds. Its cost should not exceed `_LEAP` times the greatest so far.
_REACH, _QUICK_REACH, _QUICK, _LEAP = 2.6, 5.1, 0.05, 12.0
_LEAST_SECONDS = 1e-3  # what the engine spends on a run
_MOST_POINTS = 400  # that are weighed at once; the time grows as their square
_COST_DRAWS = 64
_LEAST_GAIN = 0.003  # a step that tells less than this is never taken
# What a step gains by meeting a need, beside what `Design.gains` gives it, and the share of its
# gain that is left if it brings a new value that is not round.
_NEED_GAIN, _ODD_VALUE = 1.0, 0.6
_TIMEOUT_SHARE = 0.8  # a run that is predicted to take more of its time limit is not made


class RunStates(NamedTuple):
    """The state of every run of a plan, by its number. The explorer updates it in place.

    Attributes:
        available: Whether it may still be chosen.
        taken: Whether it is stored, or has been chosen.
        seconds: What it has cost, or NaN if it has not ended.
        failed: Whether it has ended without finishing, or was cut off.
    """

    available: Mask
    taken: Mask
    seconds: Floats
    failed: Mask

    def copy(self) -> "RunStates":
        """Return a copy that shares no array with this one."""
        return RunStates._make(field.copy() for field in self)


class Step(NamedTuple):
    """Runs to add, with their predicted seconds each, and a limit that they should stay within."""

    runs: Numbers
    seconds: Floats
    at_most: Floats
    gain: float


class Candidates:
    """The steps that a series can take next.

    Args:
        rows: The series' runs so far, as in `Runs.frame`.
        timeout: The study's limit on one run.
        reach: Replaces the limit on how far a new point may be, for looking further ahead.
    """

    def __init__(
        self,
        lattice: Lattice,
        law: Law,
        rows: pd.DataFrame,
        states: RunStates,
        timeout: float,
        reach: float = 0,
    ) -> None:
        self._states, self._law = states, law
        t = np.log(lattice.values) * law.signs
        has_runs: Any = self._flags(states.taken, lattice.runs).any(axis=(1, 2))
        point_of = pd.MultiIndex.from_arrays(lattice.values.T).get_indexer(
            pd.MultiIndex.from_frame(rows[law.names].astype(np.float64))
        )
        ended = np.bincount(point_of[point_of >= 0], minlength=len(t))
        finished = np.bincount(
            point_of[point_of >= 0], rows["status"][point_of >= 0] == "ok", len(t)
        )
        is_known = 2 * finished > ended
        # A point without rows may have been cut off.
        has_failed = np.any(self._flags(states.failed, lattice.runs), axis=(1, 2))
        is_stopped = np.where(ended, ~is_known, has_failed)
        is_open: Any = ~np.any(np.all(t[:, None] >= t[is_stopped] - 1e-9, axis=2), axis=1)

        spent = np.where(lattice.runs >= 0, states.seconds[lattice.runs], np.nan)
        slowest = np.nan_to_num(spent).sum(axis=2).max(axis=1)
        limits = np.log(reach or np.where(slowest[is_known] < _QUICK, _QUICK_REACH, _REACH))
        beyond: Any = np.maximum(t[:, None] - t[is_known], 0).sum(axis=2)
        kept = np.flatnonzero((is_open & (beyond <= limits).any(axis=1)) | has_runs)
        order = np.lexsort([np.random.default_rng(0).random(len(kept)), ~has_runs[kept]])
        kept = np.sort(kept[order[: max(_MOST_POINTS, has_runs.sum() + 50)]])

        self._t, self._lattice = t[kept], Lattice._make(field[kept] for field in lattice)
        self._known, self._is_open = t[is_known], is_open[kept]
        self._is_easier = (self._t[:, None] >= self._t - 1e-9).all(axis=2)  # [harder, easier]
        self._design = Design(law, self._t * law.signs)
        self._edges = self._winners_at_edge(rows, point_of, kept)
        self._cost, self._high_cost = self._predict_costs(spent[kept])
        self._is_usual = self._lattice.is_usual | self._tried_settings()
        repeats = np.maximum(self._is_usual[:, 0].sum(axis=1), 1)
        self._is_open &= has_runs[kept] | (self._cost / repeats < _TIMEOUT_SHARE * timeout)
        self._repeats = repeats
        is_leap = ~has_runs[kept] & (self._high_cost > max(_LEAP * slowest.max(), _LEAP * _QUICK))
        # Where even the nearest values are leaps, there is no safer way on.
        distance = beyond.min(axis=1, initial=np.inf)[kept]
        nearest = distance[self._is_open & (distance > 0)].min(initial=np.inf)
        self._is_open &= ~is_leap | (distance <= nearest + 1e-9) | bool(reach)
        self._is_odd = np.array([[not is_round(v) for v in row] for row in self._lattice.values])
        self._observe()
        self._first_variances = self._design.variances

    @staticmethod
    def _flags(flags: Mask, runs: Numbers) -> Mask:
        """Return a flag for each entry of a lattice, which is false where that has no run."""
        return np.asarray(flags[runs] & (runs >= 0))

    def _observe(self) -> Numbers:
        """Return each point's number of instances, with the runs that are chosen but not ended."""
        has_instance = self._flags(self._states.taken, self._lattice.runs).any(axis=2)
        counts = (has_instance * np.arange(1, has_instance.shape[1] + 1)).max(axis=1)
        self._design.observe(has_instance.sum(axis=1) * self._is_open.astype(float))
        return np.asarray(counts)

    def _predict_costs(self, spent: Floats) -> tuple[Floats, Floats]:
        """Return the median and a high quantile of the seconds of one instance at each point."""
        law, has_ended = self._law, np.isfinite(spent)
        totals = np.where(has_ended, spent + _LEAST_SECONDS, 0).sum(axis=2)
        is_whole = (has_ended | ~self._flags(self._states.taken, self._lattice.runs)).all(axis=2)
        point, instance = np.nonzero(is_whole & has_ended.any(axis=2))
        x, names = self._t * law.signs, [f"x{index}" for index in range(len(law.names))]
        rows = pd.DataFrame(np.exp(x[point]), columns=names)
        rows = rows.assign(instance=instance, cost=totals[point, instance], status="ok")
        usable = usable_runs(rows, "cost", names, Replicates(["instance"], ["instance"]))
        found = find_law(
            usable, prior_for(is_time=True), signs=dict(zip(names, law.signs, strict=True))
        )
        if found is None or len(found.names) < len(names):
            return np.full((2, len(x)), totals.max(initial=_LEAST_SECONDS))  # type: ignore[return-value]
        logs = np.quantile(found.draw(x, _COST_DRAWS, np.random.default_rng(0)), [0.5, 0.9], axis=0)
        # No point is cheaper than an easier one has been.
        measured = np.bincount(point, rows["cost"], len(x)) / np.maximum(
            np.bincount(point, minlength=len(x)), 1
        )
        floor = np.where(measured > 0, measured, (self._is_easier * measured).max(axis=1) / 2)
        cost, high = np.maximum(np.exp(np.minimum(logs, 50)), floor)
        return cost, high

    def _tried_settings(self) -> Mask:
        """Mark the runs whose tuned value has been tried at some point, as after an edge won."""
        settings, taken = (
            self._lattice.settings,
            self._flags(self._states.taken, self._lattice.runs),
        )
        return np.isin(settings, settings[taken])

    def _winners_at_edge(
        self, rows: pd.DataFrame, point_of: Numbers, kept: Numbers
    ) -> list[tuple[int, int, float]]:
        """Return each point whose best value is at the grid's edge, with the side and the value."""
        if AT_EDGE not in rows:
            return []
        found = {
            (p, s, w) for p, s, w in zip(point_of, rows[AT_EDGE], rows[WINNER], strict=True) if s
        }
        return [(int(kept.searchsorted(p)), side, w) for p, side, w in sorted(found) if p in kept]

    def widening(self) -> Step | None:
        """Return runs with the next value of the tuned parameter, where the last one has won."""
        lattice, counts = self._lattice, self._observe()
        for point, side, winner in self._edges:
            own = point, slice(counts[point])
            runs, settings = lattice.runs[own], lattice.settings[own]
            with np.errstate(all="ignore"):
                beyond = side * np.log(settings / winner)
            free = self._flags(self._states.available, runs) & (beyond > math.log(1.3))
            if free.any() and not (self._flags(self._states.taken, runs) & (beyond > 1e-9)).any():
                distance = np.where(free, np.abs(beyond - math.log(2)), np.inf)
                chosen = runs[distance == distance.min()]
                seconds = np.full(len(chosen), self._cost[point] / self._repeats[point])
                return Step(chosen, seconds, np.full(len(chosen), np.inf), _NEED_GAIN)
        return None

    @property
    def progress(self) -> Floats:
        """The factor by which the chosen runs lower the variance of each power."""
        self._observe()
        return self._first_variances / self._design.variances

    def lacks_values(self, needs: dict[str, Remedy]) -> bool:
        """Return whether a need for new values is left, which the chosen runs do not meet."""
        has_runs = self._observe() > 0
        return any(
            self._meets(self._law.names.index(name), remedy, has_runs) is not None
            for name, remedy in needs.items()
        )

    def _meets(self, index: int, remedy: Remedy, has_runs: Mask) -> Floats | None:
        """Return how well each point meets a need for new values, or None if none is left."""
        t, known = self._t[:, index], self._known[:, index]
        chosen = t[has_runs & self._is_open]
        if remedy is Remedy.HARDER and chosen.max(initial=-np.inf) <= known.max() + 1e-9:
            return np.clip((t - known.max()) / math.log(2), 0, 1)
        if remedy is Remedy.RANGE and len(chosen) and np.ptp(chosen) < math.log(LEAST_RANGE) - 1e-9:
            outside = np.maximum(t - chosen.max(), chosen.min() - t)
            return np.clip(outside / min(math.log(2), math.log(LEAST_RANGE) - np.ptp(chosen)), 0, 1)
        if remedy is Remedy.VALUES and np.isin(chosen, known).all():
            return np.where(np.isin(t, chosen), 0.0, 1.0)
        return None

    def _smoothing(self, counts: Numbers, wanted: Numbers) -> Floats:
        """Return the share of the noise in a formula's miss that each point's step would remove."""
        variances = self._design.noise
        before, after = (np.minimum(each, FULL_WEIGHT) for each in (counts, wanted))
        noise = before * variances / np.maximum(counts, 1)
        change = after * variances / wanted - noise
        return np.maximum(1 - (1 + change / noise.sum()) / (1 + (after - before) / before.sum()), 0)

    def best_step(
        self, needs: dict[str, Remedy], seconds_left: float, *, only_values: bool = False
    ) -> Step | None:
        """Return the step that tells most for its cost, or None if none tells anything in time.

        With `only_values`, only a step that meets a need for new values is considered.
        """
        counts, lattice = self._observe(), self._lattice
        has_runs = counts > 0
        more = np.maximum(counts // 2, 1)
        wanted = np.minimum(counts + more, lattice.runs.shape[1])
        free = self._flags(self._states.available, lattice.runs) & self._is_usual
        ranks = np.arange(free.shape[1])
        is_possible = self._is_open & (free.any(axis=2) & (ranks < wanted[:, None])).any(axis=1)
        is_possible &= self._cost / self._repeats < seconds_left

        indices = [self._law.names.index(name) for name in needs]
        gains = self._design.gains(np.maximum(wanted - counts, 1).astype(float))[indices].sum(
            axis=0
        )
        met = [
            self._meets(index, need, has_runs)
            for index, need in zip(indices, needs.values(), strict=True)
        ]
        urgent = np.sum([np.zeros(len(gains)), *(each for each in met if each is not None)], axis=0)
        if (urgent[is_possible] > 0).any() or only_values:
            is_possible &= urgent > 0
        if Remedy.INSTANCES in needs.values():
            gains += self._smoothing(counts, wanted)
        gains += _NEED_GAIN * urgent
        is_new = [~np.isin(column, column[has_runs]) for column in self._t.T]
        gains *= np.where(self._is_odd & np.transpose(is_new), _ODD_VALUE, 1).prod(axis=1)

        # [step, point]: the instances that a step adds there
        joins = (self._is_easier & has_runs & self._is_open) | np.eye(len(counts), dtype=bool)
        added = np.maximum(wanted[:, None] - counts, 0) * joins
        scores = np.where(
            is_possible & (gains > _LEAST_GAIN), gains / np.maximum(added @ self._cost, 1e-9), 0
        )
        if not scores.any():
            return None
        best = int(scores.argmax())
        point, rank, repeat = np.nonzero(
            free & (joins[best, :, None] & (ranks < wanted[best]))[..., None]
        )
        seconds, at_most = (
            each[point] / self._repeats[point] for each in (self._cost, self._high_cost)
        )
        return Step(
            lattice.runs[point, rank, repeat], seconds, at_most * self._repeats[point], gains[best]
        )
