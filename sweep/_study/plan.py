"""A checked study: its functions and its runs, numbered but never expanded."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep._errors import InputError
from sweep._files import Files
from sweep._hooks import hooks_of
from sweep._study.fingerprint import Walk
from sweep._study.functions import Function
from sweep._study.schema import Study
from sweep._study.values import Axis

_COMBINATIONS_CHECKED = 10_000


@dataclass(frozen=True, eq=False)
class Solver:
    label: str
    function: Function
    axes: tuple[Axis, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def hook_calls(
        self, hook: Callable[..., Any] | None, function: Function
    ) -> Iterator[tuple[dict[str, Any], Any]]:
        """Call a function's hook at the values that it names; yield the arguments and results."""
        if hook is None:
            return
        given = {axis.name: axis.arguments for axis in self.axes if axis.arguments is not None}
        names = list(inspect.signature(hook).parameters)
        choices = [given.get(name, [function.default(name)]) for name in names]
        if any(choice[0] is inspect.Parameter.empty for choice in choices):
            return
        for values in itertools.islice(itertools.product(*choices), _COMBINATIONS_CHECKED):
            local = (value.argument({}) if isinstance(value, Files) else value for value in values)
            arguments = dict(zip(names, local, strict=True))
            yield arguments, hook(**arguments)


@dataclass(frozen=True, eq=False)
class Plan:
    """Runs are numbered solver by solver, each grid in C order."""

    study: Study
    name: str
    folder: Path
    problem: Function | None
    solvers: tuple[Solver, ...]
    walks: dict[Function, Walk]

    @property
    def starts(self) -> list[int]:
        """Each solver's first run, and then the number of runs."""
        return [0, *itertools.accumulate(solver.size for solver in self.solvers)]

    def functions(self, solver: Solver) -> list[Function]:
        return [self.problem, solver.function] if self.problem else [solver.function]

    def check_memory(self, limit: float) -> None:
        for solver in self.solvers:
            for function in self.functions(solver):
                hook = hooks_of(function.call).memory
                for arguments, needed in solver.hook_calls(hook, function):
                    if needed > limit:
                        given = ", ".join(f"{k} = {v!s:.60}" for k, v in arguments.items() if v)
                        raise InputError(
                            f"{function.name} with {given} needs about {needed / 1e9:,.2f} GB, but "
                            f"a worker has {limit / 1e9:,.2f} GB; use a smaller size, or a cluster "
                            "profile with fewer or larger workers"
                        )
