"""A checked study: its functions and its runs, numbered but never expanded."""

import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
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
from sweep._study.schema import Study
from sweep._study.values import Axis

_COMBINATIONS_CHECKED = 10_000


class Dependent(NamedTuple):
    """A parameter that is no axis of the grid: it is derived, or one of a group."""

    axis: Axis  # its distinct values
    lookup: Lookup
    follows: Sequence[str] = ()  # the parameters, themselves not derived, that decide it
    expression: Expression | None = None


@dataclass(frozen=True, eq=False)
class Solver:
    """Attributes:
    wanted: For each cell, whether it is not skipped; None if none is.
    unused: The parameters that none of its functions take.
    """

    label: str
    function: Function
    axes: tuple[Axis, ...]
    dependents: tuple[Dependent, ...] = ()
    wanted: NDArray[np.bool_] | None = None
    unused: frozenset[str] = frozenset()

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def cells(self) -> NDArray[np.intp]:
        """Those that are wanted."""
        return np.arange(self.size) if self.wanted is None else np.flatnonzero(self.wanted)

    @cached_property
    def parameters(self) -> dict[str, Axis]:
        dependents = {each.axis.name: each.axis for each in self.dependents}
        found: dict[str, Axis] = {}
        for axis in self.axes:
            found |= {name: dependents[name] for name in axis.members} or {axis.name: axis}
        return found | dependents

    @cached_property
    def lookups(self) -> dict[str, Lookup]:
        own = {axis.name: Lookup.of(self.shape, [at]) for at, axis in enumerate(self.axes)}
        return own | {each.axis.name: each.lookup for each in self.dependents}

    @cached_property
    def run_names(self) -> RunNames:
        found = {name: (axis.values, self.lookups[name]) for name, axis in self.parameters.items()}
        return RunNames(self.label, found)

    def axis_of(self, name: str) -> int:
        """The place among the axes of a parameter that is not derived."""
        return next(at for at, axis in enumerate(self.axes) if name in (axis.name, *axis.members))

    def combinations(self, names: Sequence[str]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """A cell for each combination of these parameters, and which each wanted cell has."""
        cells = self.cells
        kinds = np.zeros(len(cells), np.intp)
        for name in names:
            if (count := len(self.parameters[name].values)) > 1:
                kinds = pd.factorize(kinds * count + self.lookups[name](cells))[0]
        firsts = np.zeros(kinds.max(initial=-1) + 1, np.intp)
        firsts[kinds[::-1]] = cells[::-1]
        return firsts, kinds

    def arguments_for(self, function: Function) -> dict[str, Sequence[Any]]:
        """Return, for each parameter that has a value, what the function would get for each."""
        found = {name: axis.arguments_for(function.call) for name, axis in self.parameters.items()}
        return {name: arguments for name, arguments in found.items() if arguments is not None}

    def hook_arguments(
        self, hook: Callable[..., Any] | None, function: Function
    ) -> Iterator[tuple[dict[str, Any], Callable[[], NDArray[np.intp]]]]:
        """For each combination of the values that a hook names: those, and a way to its cells."""
        if hook is None:
            return
        given = self.arguments_for(function)
        fixed = {name: function.default(name) for name in inspect.signature(hook).parameters}
        names = [name for name in fixed if name in given]
        if any(fixed[name] is inspect.Parameter.empty for name in fixed.keys() - given.keys()):
            return
        firsts, kinds = self.combinations(names)
        for kind, cell in enumerate(firsts[:_COMBINATIONS_CHECKED].tolist()):
            values = {name: given[name][self.lookups[name](cell)] for name in names}
            local = {k: v.argument({}) if isinstance(v, Files) else v for k, v in values.items()}
            yield fixed | local, lambda kind=kind: self.cells[kinds == kind]  # type: ignore[misc]


@dataclass(frozen=True, eq=False)
class Plan:
    """Runs are numbered solver by solver, each grid in C order, skipped cells included.

    Attributes:
        source: The study as the command line would name it; None if it is no file.
        remarks: What the `check` hooks have said.
    """

    study: Study
    name: str
    source: str | None
    folder: Path
    problem: Function | None
    solvers: tuple[Solver, ...]
    walks: dict[Function, Walk]
    remarks: list[str]

    @cached_property
    def starts(self) -> list[int]:
        """Each solver's first run, and then the number of runs."""
        return [0, *itertools.accumulate(solver.size for solver in self.solvers)]

    @cached_property
    def wanted(self) -> NDArray[np.bool_]:
        parts = (np.ones(s.size, bool) if s.wanted is None else s.wanted for s in self.solvers)
        return np.concatenate(list(parts))

    def functions(self, solver: Solver) -> list[Function]:
        return [self.problem, solver.function] if self.problem else [solver.function]

    def held_values(self, solver: Solver) -> dict[str, list[Sequence[Any]] | None]:
        """Return the values to which a scorer's `OnRequest` parameters hold a solver's runs.

        They are those that any built-in solver of the study gets. None stands for all values.
        """
        held: dict[str, Any] = {}
        for other in (other for other in self.solvers if other.function.is_built_in):
            for name, arguments in other.arguments_for(other.function).items():
                if other.function.takes(name):
                    held.setdefault(name, []).append(arguments)
        own = solver.function.parameters if solver.function.is_built_in else ()
        asked = (name for name, labels in self.study.held_to.items() if solver.label in labels)
        return held | dict.fromkeys([*own, *asked])

    def too_large(self, limit: float) -> list[tuple[NDArray[np.intp], str]]:
        """The runs that say they need more memory, and why. Only `harder` may let them pass."""
        found = []
        for solver, start in zip(self.solvers, self.starts, strict=False):
            may_stop = any(name in solver.parameters for name in self.study.harder)
            for function in self.functions(solver):
                hook: Any = hooks_of(function.call).memory
                for arguments, cells in solver.hook_arguments(hook, function):
                    if (needed := hook(**arguments)) <= limit:
                        continue
                    given = ", ".join(f"{k} = {v!s:.60}" for k, v in arguments.items() if v)
                    why = (
                        f"{function.name} with {given} needs about {needed / 1e9:,.2f} GB, but a "
                        f"worker has {limit / 1e9:,.2f} GB"
                    )
                    if not may_stop:
                        raise InputError(
                            f"{why}; use a smaller size, or a cluster profile with fewer or larger "
                            "workers"
                        )
                    found.append((start + cells(), why))
        return found
