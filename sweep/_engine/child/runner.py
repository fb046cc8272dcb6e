"""Makes one run: builds its problem, times its solver, and has the answer scored."""

import bisect
import copy
import inspect
import math
import pickle
import pkgutil
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import psutil

from sweep._common.files import Files
from sweep._common.hooks import hooks_of, is_held, is_on_request
from sweep._common.scratch import scratch_space
from sweep._engine.child.outputs import as_mapping, outcome_of
from sweep._engine.child.stopwatch import Inputs, Stopwatch
from sweep._engine.messages import SOLVING, Arguments, Grid, Job, Outcome, storable

_CACHED_INSTANCES, _CACHED_BYTES = 64, 256 * 2**20


@dataclass
class _Instance:
    problem: Any
    size: int
    optimum: float | None = None


class Runner:
    """Makes the runs of one job.

    Attributes:
        not_held: The scorer's `OnRequest` parameters that had a value in the last run, but were
            not given it.
    """

    def __init__(self, job: Job, moved: dict[str, str], watch: Stopwatch) -> None:
        self._job, self._moved, self._watch = job, moved, watch
        self._make = _function(job.problem)
        self._solvers = [_function(grid.function) for grid in job.grids]
        self._defaults = list(map(_defaults, self._solvers))
        self._starts = [grid.start for grid in job.grids]
        self._instances: dict[str, _Instance] = {}
        self._scorers: dict[type, list[inspect.Parameter]] = {}
        self._warm: dict[int, Callable[..., object] | None] = {}  # with any that needs the problem
        self._process = psutil.Process()
        self.not_held: tuple[str, ...] = ()

    def run(self, run: int, optimum: float | None) -> Outcome:
        watch = self._watch
        try:
            returned, overhead = self.attempt(run, optimum)
            outcome = outcome_of(run, returned, watch.metrics, overhead)
            return outcome._replace(not_held=self.not_held) if self.not_held else outcome
        except BaseException as error:  # a solver's sys.exit() too
            where = "" if watch.phase in SOLVING else f"while {watch.phase}: "
            message = where + traceback.format_exception_only(error)[-1].strip()[:2000]
            lines = traceback.format_exception(type(error), error, error.__traceback__.tb_next)  # type: ignore[union-attr]
            message, trace = storable(message), storable("".join(lines)[-20_000:])
            limit = "memory" if isinstance(error, MemoryError) else ""
            return Outcome(run, "error", message, trace, watch.metrics, 0, {}, {}, limit=limit)

    def attempt(
        self, run: int, optimum: float | None, wrap: Callable[[Any], Any] = lambda solve: solve
    ) -> tuple[Any, float]:
        """What the solver or the scorer returns, and the seconds that building took."""
        index = bisect.bisect(self._starts, run) - 1
        grid, solve, watch = self._job.grids[index], self._solvers[index], self._watch
        cell, self.not_held = run - grid.start, ()
        arguments = self._values(grid.solver_arguments, cell)
        if grid.cooperative and math.isfinite(self._job.timeout):
            arguments["timeout"] = self._job.timeout
        for_problem = self._values(grid.problem_arguments, cell)

        def fresh() -> Inputs:
            problem = [self._unspoilt(instance, for_problem)] if self._make else []
            return problem, _unshared(arguments)

        watch.clear()
        self._warm_up(solve)
        if self._make:
            self._warm_up(self._make)
            watch.start("building the problem")
            instance = self._instance(for_problem)
        inputs = fresh()
        overhead = watch.elapsed if self._make else 0.0
        if self._make and (warm_up := self._warm[id(solve)]):
            watch.start("warming up")
            warm_up(*inputs[0])
        returned = watch.first(
            "cooperating" if grid.cooperative else "solving", wrap(solve), inputs
        )
        del inputs
        if self._job.repeats != 1 and (as_mapping(returned) or {}).get("status") != "timeout":
            watch.repeat(self._job.repeats, solve, fresh)
        if self._make and callable(getattr(type(instance.problem), "score", None)):
            values = self._values(grid.scorer_arguments, cell)
            given = {k: v for k, v in values.items() if v is not None} | arguments
            returned = self._scored(
                instance, returned, optimum, self._defaults[index] | given, grid
            )
        return returned, overhead

    def _values(self, given: Arguments, cell: int) -> dict[str, Any]:
        values = {}
        for name, (arguments, lookup) in given.items():
            value = arguments[lookup(cell)]
            values[name] = value.argument(self._moved) if isinstance(value, Files) else value
        return _unshared(values)

    def _warm_up(self, function: object) -> None:
        if id(function) not in self._warm:
            warm_up = hooks_of(function).warm_up
            if warm_up and not _requires_argument(warm_up):
                self._watch.start("warming up")
                warm_up()
                warm_up = None
            self._warm[id(function)] = warm_up

    def _instance(self, arguments: dict[str, Any]) -> _Instance:
        key, kept = repr(sorted(arguments.items())), self._instances
        if (instance := kept.pop(key, None)) is None:
            while len(kept) >= _CACHED_INSTANCES or (
                sum(each.size for each in kept.values()) > _CACHED_BYTES
            ):
                del kept[next(iter(kept))]
            before, uses = self._process.memory_info().rss, scratch_space.uses
            problem = self._make(**_unshared(arguments))
            instance = _Instance(problem, max(self._process.memory_info().rss - before, 0))
            if scratch_space.uses > uses:  # its files go with this run
                return instance
        kept[key] = instance
        return instance

    def _unspoilt(self, instance: _Instance, arguments: dict[str, Any]) -> Any:
        """A solver that changes its problem must not change that of the next call."""
        try:
            return copy.deepcopy(instance.problem)
        except (TypeError, ValueError, RuntimeError, pickle.PicklingError):  # or RecursionError
            return self._make(**_unshared(arguments))

    def _scored(
        self,
        instance: _Instance,
        returned: Any,
        optimum: float | None,
        values: dict[str, Any],
        grid: Grid,
    ) -> Any:
        problem = instance.problem
        referenced = callable(getattr(type(problem), "reference", None))
        if optimum is not None:
            instance.optimum = optimum
        elif referenced and instance.optimum is None:
            self._watch.start("computing the reference")
            instance.optimum = math.nan if (found := problem.reference()) is None else float(found)
        self._watch.start("scoring")
        leading = [returned, instance.optimum] if referenced else [returned]
        if (parameters := self._scorers.get(type(problem))) is None:
            parameters = list(inspect.signature(problem.score).parameters.values())
            self._scorers[type(problem)] = parameters
        if not parameters or parameters[-1].kind != inspect.Parameter.VAR_KEYWORD:
            values = {p.name: values[p.name] for p in parameters if p.name in values}
        self.not_held = tuple(
            p.name
            for p in parameters
            if is_on_request(p.annotation) and values.get(p.name) is not None
            if not is_held(grid.held, p.name, values[p.name])
        )
        taken = [*(parameter.name for parameter in parameters[: len(leading)]), *self.not_held]
        scored = problem.score(*leading, **{k: v for k, v in values.items() if k not in taken})
        if referenced and (outputs := as_mapping(scored)) is not None:
            return {**outputs, "optimum": instance.optimum}
        return scored


def _defaults(function: Any) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def _requires_argument(function: Callable[..., object]) -> bool:
    try:
        inspect.signature(function).bind()
    except TypeError:
        return True
    except ValueError:  # it has no signature to read
        pass
    return False


def _function(given: Any) -> Any:
    return pkgutil.resolve_name(given) if isinstance(given, str) else given


def _unshared(values: dict[str, Any]) -> dict[str, Any]:
    return {k: copy.deepcopy(v) if isinstance(v, list | dict) else v for k, v in values.items()}
