"""What exploring costs beside a full grid, on the real algorithms and a simulated clock.

A run costs its count of operations, plus a hundredth of the smallest run's. The clock is scaled so
that the starting grid takes ten seconds: three doublings of each variable from the easy end of the
algorithm's own range, with three instances. Exploring may go to four times the hard end of that
range, and to 30 instances.

The baseline doubles every variable in step, with five instances. It costs as much as the smallest
such grid whose answer is right and settled. Nobody could stop there without knowing the answer, so
the grid one doubling larger is given too, which would confirm it as exploring does.
"""

import itertools
import math
import statistics
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import sweep
from benchmarks.algorithms import DEVELOPMENT, HELD_OUT, Algorithm
from benchmarks.laws import is_right
from benchmarks.timing import header, row
from sweep._explore.candidates import RunStates
from sweep._explore.explorer import Explorer
from sweep._study.planner import make_plan

_START_SECONDS, _GRID_INSTANCES, _MOST_INSTANCES = 10.0, 5, 30
_BEYOND = 4  # the factor by which the algorithm's own range may be exceeded


class Outcome(NamedTuple):
    """What exploring has cost, whether it ended in an answer, and whether that is right."""

    seconds: float
    has_answer: bool
    is_right: bool


class Simulation:
    """One algorithm with one question: its law, or the verdict on its true claim."""

    def __init__(self, algorithm: Algorithm, *, as_claim: bool) -> None:
        self._algorithm, self._x = algorithm, list(algorithm.grid)
        self._question: dict[str, Any] = {"y": "y", "x": self._x}
        if as_claim:
            self._question["claim"] = algorithm.claim
        self._ladders = {name: self._doublings(name) for name in self._x}
        start = list(itertools.product(range(3), *(each[:3] for each in self._ladders.values())))
        counts = [_count(algorithm.name, *run) for run in start]
        self._overhead = min(counts) / 100
        self._unit = _START_SECONDS / (sum(counts) + len(counts) * self._overhead)

    def _doublings(self, name: str) -> list[float]:
        """Return a variable's values up to its limit. Those of an exponential go by even steps."""
        own, (power, _) = self._algorithm.grid[name], self._algorithm.growth[name]
        if math.isinf(power):
            return list(range(int(own[0]), int(own[-1]) + 3, max(int(own[-1] - own[0]) // 8, 1)))
        count = math.floor(abs(math.log2(own[-1] / own[0])) + math.log2(_BEYOND))
        return [own[0] * (0.5 if name == "eps" else 2) ** k for k in range(count + 1)]

    def _seconds(self, run: tuple[Any, ...]) -> float:
        return self._unit * (_count(self._algorithm.name, *run) + self._overhead)

    def _tree(self, runs: list[tuple[Any, ...]]) -> xr.DataTree:
        """Return these runs, each an instance and its variables, as a store would load them."""
        table = pd.DataFrame(runs, columns=["instance", *self._x])
        table = table.assign(y=[_count(self._algorithm.name, *run) for run in runs], status="ok")
        cube = table.set_index([*self._x, "instance"]).to_xarray()
        return xr.DataTree.from_dict(
            {"s": cube.assign(status=cube.status.fillna("").astype(object))}
        )

    def _answer(self, tree: xr.DataTree) -> tuple[bool, bool]:
        """Return whether the question is settled, and whether the answer is right."""
        if "claim" in self._question:
            verdict = sweep.check(tree, **self._question)["s"].verdict.item()
            return verdict != "undecided", verdict == "tight"
        fit = sweep.fit(tree, **self._question)["s"].to_dataset()
        found = list(zip(fit.leading.values, fit.log_power.values, strict=True))
        return bool(fit.settled.all()), is_right(self._algorithm.growth, found)

    def grids(self) -> tuple[float, float]:
        """Return the seconds of the least full grid that is right, and of the next; or NaN."""

        def grid(length: int) -> list[tuple[Any, ...]]:
            axes = (each[:length] for each in self._ladders.values())
            return list(itertools.product(range(_GRID_INSTANCES), *axes))

        for length in range(4, min(map(len, self._ladders.values())) + 1):
            if all(self._answer(self._tree(grid(length)))):
                return sum(map(self._seconds, grid(length))), sum(
                    map(self._seconds, grid(length + 1))
                )
        return math.nan, math.nan

    def explore(self) -> Outcome:
        """Drive the explorer as one worker would, until it has nothing more to run."""
        study = {
            "grid": {name: each[:3] for name, each in self._ladders.items()}
            | {"instance": range(3)},
            "explore": {k: each[-1] for k, each in self._ladders.items()}
            | {"instance": _MOST_INSTANCES},
            "solvers": {"s": lambda **_: {}},
            "claims" if "claim" in self._question else "fits": [self._question],
        }
        plan = make_plan(study)
        explorer, size = Explorer(plan), plan.starts[-1]
        blank = np.full(size, np.nan), np.zeros(size, bool)
        states = RunStates(plan.allowed & ~plan.wanted, plan.wanted.copy(), *blank)
        numbers, runs = np.flatnonzero(plan.wanted), []
        while len(numbers):
            for number in numbers:
                values = plan.solvers[0].run_names.values(int(number))
                runs.append(tuple(values[name] for name in ("instance", *self._x)))
                states.seconds[number] = self._seconds(runs[-1])
            explorer.update(tree := self._tree(runs))
            numbers = explorer.next_round(states, idle=1, seconds=0, seconds_left=math.inf).runs
        (finding,) = explorer.findings(states)
        return Outcome(float(np.nansum(states.seconds)), finding.is_answered, self._answer(tree)[1])


@cache
def _count(name: str, instance: int, *values: float) -> float:
    algorithm = next(each for each in (*DEVELOPMENT, *HELD_OUT) if each.name == name)
    return algorithm.measure(instance, **dict(zip(algorithm.grid, values, strict=True)))


def main() -> None:
    """Print, for laws and for verdicts, how often exploring stops, is wrong, and what it costs."""
    header(
        "question",
        "algorithms",
        "stops",
        "wrong",
        "cost over the least grid",
        "over the next grid",
        "the start alone",
    )
    for question, variables in itertools.product(("law", "verdict"), ((1,), (2,), (1, 2))):
        chosen = [each for each in (*DEVELOPMENT, *HELD_OUT) if len(each.grid) in variables]
        results = [_result(each.name, question == "verdict") for each in chosen]
        stops = [outcome for outcome, _ in results if outcome.has_answer]
        # Where exploring gives no right answer and a grid does, it counts as infinitely costly.
        ratios = [
            [own.seconds / grid if own.has_answer and own.is_right else math.inf for grid in grids]
            for own, grids in results
            if not math.isnan(grids[0])
        ]
        medians = (f"{statistics.median(column):.2f}" for column in zip(*ratios, strict=True))
        start = statistics.median(_START_SECONDS / g[0] for _, g in results if not math.isnan(g[0]))
        title = f"{len(chosen)} in {' or '.join(map(str, variables))} of the variables"
        row(
            question,
            title,
            len(stops),
            sum(not each.is_right for each in stops),
            *medians,
            f"{start:.2f}",
        )


@cache
def _result(name: str, as_claim: bool) -> tuple[Outcome, tuple[float, float]]:
    algorithm = next(each for each in (*DEVELOPMENT, *HELD_OUT) if each.name == name)
    simulation = Simulation(algorithm, as_claim=as_claim)
    return simulation.explore(), simulation.grids()
