"""A checked study: its functions and its runs, which are numbered but never listed.

Each solver has a grid, the product of its axes, and each cell of that grid is one run. An axis is
one parameter, or a group of parameters that vary together. Cells are numbered in C order, and a
`Lookup` computes from a cell's number which of a parameter's values it has. So a plan of millions
of runs takes little more memory than its axes. A cell is wanted unless one of the study's `skip`
conditions holds there. A study that explores has further cells, which are only allowed (`ladder`).
"""

import bisect
import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sweep._common.cells import Lookup, RunNames
from sweep._common.errors import InputError
from sweep._common.files import Files
from sweep._common.hooks import hooks_of
from sweep._study.expressions import Expression
from sweep._study.fingerprint import Walk
from sweep._study.functions import Function
from sweep._study.schema import CheckSpec, FitSpec, Study
from sweep._study.values import Axis

_MAX_HOOK_CALLS = 10_000  # for one solver. More would check more of a large grid, but delay it.

Cells = NDArray[np.intp]


class Derived(NamedTuple):
    """A parameter that an expression computes from others."""

    axis: Axis  # Its distinct values.
    lookup: Lookup
    inputs: list[str]  # The parameters that decide it and are not themselves derived.
    expression: Expression


@dataclass(frozen=True, eq=False)
class Solver:
    """One solver of a study, with its grid.

    Attributes:
        wanted: Whether each cell is wanted, or None if all are.
        allowed: Whether each cell is wanted or may be explored, or None if none may be explored.
        unused: The parameters that neither the solver nor the problem takes.
    """

    label: str
    function: Function
    axes: tuple[Axis, ...]
    derived: Mapping[str, Derived] = field(default_factory=dict)
    wanted: NDArray[np.bool_] | None = None
    unused: frozenset[str] = frozenset()
    allowed: NDArray[np.bool_] | None = None

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The length of each axis."""
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        """The number of cells, skipped ones included."""
        return math.prod(self.shape)

    @property
    def cells(self) -> Cells:
        """The numbers of the wanted cells."""
        return np.arange(self.size) if self.wanted is None else np.flatnonzero(self.wanted)

    @property
    def allowed_cells(self) -> Cells:
        """The numbers of the cells that are wanted or may be explored."""
        return self.cells if self.allowed is None else np.flatnonzero(self.allowed)

    @cached_property
    def strides(self) -> dict[Axis, int]:
        """How much a step along each axis adds to a cell's number."""
        return {axis: math.prod(self.shape[at + 1 :]) for at, axis in enumerate(self.axes)}

    @cached_property
    def parameters(self) -> dict[str, Axis]:
        """The distinct values of every parameter, members of groups and derived ones included."""
        found: dict[str, Axis] = {}
        for axis in self.axes:
            found |= axis.members or {axis.name: axis}
        return found | {name: each.axis for name, each in self.derived.items()}

    @cached_property
    def lookups(self) -> dict[str, Lookup]:
        """The lookup of every parameter and of every group, by name."""
        found = {name: each.lookup for name, each in self.derived.items()}
        for at, axis in enumerate(self.axes):
            found[axis.name] = Lookup.of(self.shape, [at])
            for name, member in axis.members.items():
                found[name] = Lookup.of(self.shape, [at], member.row_codes)
        return found

    @cached_property
    def run_names(self) -> RunNames:
        """The part of the solver that names its runs, and that a worker can unpickle."""
        found = {name: (axis.values, self.lookups[name]) for name, axis in self.parameters.items()}
        return RunNames(self.label, found)

    def axis_of(self, name: str) -> Axis:
        """Return the axis of the grid along which a parameter varies. It must not be derived."""
        return next(axis for axis in self.axes if name in (axis.name, *axis.members))

    def cells_along(self, axis: Axis) -> Cells:
        """Return the cells that differ from cell 0 only along this axis."""
        return self.strides[axis] * np.arange(len(axis.values))

    def arguments_for(self, function: Function) -> dict[str, Sequence[Any]]:
        """Return what a function would get for each value of each parameter that has values."""
        found = {name: axis.arguments_for(function.call) for name, axis in self.parameters.items()}
        return {name: arguments for name, arguments in found.items() if arguments is not None}

    def hook_calls(
        self, hook: Callable[..., Any], function: Function, cells: Cells | None = None
    ) -> Iterator[tuple[dict[str, Any], Callable[[], Cells]]]:
        """Yield each distinct set of arguments that these cells give a function's hook.

        The cells are by default the wanted ones. With each set comes a function that finds those
        cells, which is slow and seldom needed. Nothing is yielded if the hook names a parameter
        with no value and no default, and nothing after the first `_MAX_HOOK_CALLS` sets.
        """
        given = self.arguments_for(function)
        defaults = {name: function.default(name) for name in inspect.signature(hook).parameters}
        if any(defaults[name] is inspect.Parameter.empty for name in defaults.keys() - given):
            return
        names = [name for name in defaults if name in given]
        chosen = self.cells if cells is None else cells
        combinations = np.zeros_like(chosen)  # Cells with equal arguments get the same number.
        for name in names:
            if (count := len(self.parameters[name].values)) > 1:
                combinations = pd.factorize(combinations * count + self.lookups[name](chosen))[0]

        def cells_like(at: int) -> Cells:
            return chosen[combinations == combinations[at]]

        for at in np.flatnonzero(~pd.Index(combinations).duplicated())[:_MAX_HOOK_CALLS]:
            arguments, cell = dict(defaults), int(chosen[at])
            for name in names:
                value = given[name][self.lookups[name](cell)]
                arguments[name] = value.argument({}) if isinstance(value, Files) else value
            yield arguments, partial(cells_like, at)


@dataclass(frozen=True, eq=False)
class Plan:
    """All the runs of a study. They are numbered solver by solver, skipped cells included.

    Attributes:
        study: The study, with its overrides applied.
        source: The study as the command line would name it, or None if it is no file.
        folder: The folder from which its modules are imported and its files are read.
        walks: The digests of each function's code, and the modules that it reaches.
        notes: The notes that the `check` hooks have returned.
        overrides: The values that were given in place of the study's own.
        questions: The fits and claims that exploring is to answer.
    """

    study: Study
    name: str
    source: str | None
    folder: Path
    problem: Function | None
    solvers: tuple[Solver, ...]
    walks: dict[Function, Walk]
    notes: list[str]
    overrides: dict[str, Any]
    questions: list[FitSpec | CheckSpec]

    @cached_property
    def starts(self) -> list[int]:
        """The number of each solver's first run, and then the number of runs."""
        return [0, *itertools.accumulate(solver.size for solver in self.solvers)]

    @cached_property
    def wanted(self) -> NDArray[np.bool_]:
        """Whether each run is wanted."""
        parts = [np.ones(s.size, bool) if s.wanted is None else s.wanted for s in self.solvers]
        return np.concatenate(parts)

    @cached_property
    def allowed(self) -> NDArray[np.bool_]:
        """Whether each run is wanted or may be explored."""
        allowed = self.wanted.copy()
        for solver, start in zip(self.solvers, self.starts, strict=False):
            if solver.allowed is not None:
                allowed[start : start + solver.size] = solver.allowed
        return allowed

    def locate(self, run: int) -> tuple[Solver, int]:
        """Return a run's solver, and its cell in that solver's grid."""
        index = bisect.bisect(self.starts, run) - 1
        return self.solvers[index], int(run - self.starts[index])

    def is_feasible(self, run: int, memory_limit: float) -> bool:
        """Return whether a run passes its `check` hooks, and its `memory` hooks at this limit."""
        solver, cell = self.locate(run)
        for function in self.functions(solver):
            hooks = hooks_of(function.call)
            for hook in filter(None, [hooks.check, hooks.memory]):
                for arguments, _ in solver.hook_calls(hook, function, np.array([cell])):
                    try:
                        result: Any = hook(**arguments)
                    except ValueError:
                        return False
                    if hook is hooks.memory and result > memory_limit:
                        return False
        return True

    def functions(self, solver: Solver) -> list[Function]:
        """Return the functions that a solver's runs call: the problem, if any, and its own."""
        return [self.problem, solver.function] if self.problem else [solver.function]

    def held_values(self, solver: Solver) -> dict[str, list[Sequence[Any]] | None]:
        """Return the accuracies to which the scorer is to hold a solver's runs.

        A scorer gets an `OnRequest` parameter, such as `rtol`, only for the values listed here.
        They are those that any built-in solver of the study gets. None stands for all values, and
        applies to a built-in solver's own parameters and to those that `held_to` names.
        """
        held: dict[str, Any] = {}
        for other in (other for other in self.solvers if other.function.is_built_in):
            for name, arguments in other.arguments_for(other.function).items():
                if other.function.takes(name):
                    held.setdefault(name, []).append(arguments)
        own = solver.function.parameters if solver.function.is_built_in else ()
        asked = (name for name, labels in self.study.held_to.items() if solver.label in labels)
        return held | dict.fromkeys([*own, *asked])

    def runs_over_memory(self, limit: float) -> list[tuple[Cells, str]]:
        """Return the runs whose `memory` hook asks for more than `limit` bytes, with the reasons.

        Raises InputError instead, unless `harder` allows the runs of that solver to be pruned.
        """
        found = []
        for solver, start in zip(self.solvers, self.starts, strict=False):
            for function in self.functions(solver):
                if (hook := hooks_of(function.call).memory) is None:
                    continue
                for arguments, find_cells in solver.hook_calls(hook, function):
                    if (needed := hook(**arguments)) <= limit:
                        continue
                    given = ", ".join(f"{k} = {v!s:.60}" for k, v in arguments.items() if v)
                    reason = (
                        f"{function.name} with {given} needs about {needed / 1e9:,.2f} GB, but a "
                        f"worker has {limit / 1e9:,.2f} GB"
                    )
                    if not solver.parameters.keys() & self.study.harder:
                        raise InputError(
                            f"{reason}; use a smaller size, or a cluster profile with fewer or "
                            "larger workers"
                        )
                    found.append((start + find_cells(), reason))
        return found
