"""Turns a study into a plan of runs, and reports all its mistakes together."""

import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from sweep._columns import BUILT_IN, name_fault
from sweep._errors import InputError, did_you_mean, suggestion
from sweep._hooks import hooks_of
from sweep._study import reader
from sweep._study.axes import alternatives, make_axis
from sweep._study.document import OVERRIDDEN, Document, Place
from sweep._study.fingerprint import Walk
from sweep._study.functions import Function, beside, built_in, built_in_studies, resolve, top_level
from sweep._study.plan import Plan, Solver
from sweep._study.schema import TABULATED, BuiltInFigure, PlotSpec, Study
from sweep._study.values import Axis

StudyLike = str | os.PathLike[str] | Mapping[str, Any] | Study


def make_plan(study: StudyLike, overrides: Mapping[str, Any] | None = None) -> Plan:
    document = _open(study)
    settings = {k: v for k, v in (overrides or {}).items() if _is_setting(k)}
    parsed = document.parse(Study, document.data | settings)
    with beside(document.folder):
        planner = _Planner(document, parsed)
        for key, value in (overrides or {}).items():
            if key == "repeats" and not planner.is_parameter(key):
                parsed = document.parse(Study, document.data | settings | {key: value})
            elif key not in settings:
                planner.override(key, value)
        solvers = planner.solvers()
        _check_analysis(document, parsed)
        document.raise_mistakes()
        functions = [solver.function for solver in solvers] + planner.problem
        walks: dict[int, Walk] = {}
        for function in functions:
            walks[id(function.call)] = walks.get(id(function.call)) or Walk(function.call)
    return Plan(
        parsed.model_copy(update={"grid": planner.grid, "solvers": planner.entries}),
        parsed.name or (document.path.stem if document.path else "study"),
        document.folder,
        next(iter(planner.problem), None),
        solvers,
        {function: walks[id(function.call)] for function in functions},
    )


def _is_setting(key: str) -> bool:
    return key in ("timeout", "setup_timeout", "max_runs")


def _open(study: StudyLike) -> Document:
    if isinstance(study, Study | Mapping):
        return Document(dict(study))
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"a study is a file, a name, a dict or a Study, not {study!r:.60}")
    path, known = Path(study).expanduser(), built_in_studies()
    if not os.path.isfile(path) and str(study) in known:
        path = known[str(study)]
    if not os.path.exists(path):
        nearby = [*map(str, path.parent.glob("*.y*ml")), *known]
        raise InputError(
            f"no study file or built-in study {str(study)!r}{suggestion(study, nearby)}"
        )
    return reader.read(path)


class _Planner:
    def __init__(self, document: Document, study: Study) -> None:
        self.document, self.limit = document, study.max_runs
        self.grid = dict(study.grid)
        self.entries = {
            label: dict(entry or {}) if isinstance(entry, Mapping | None) else {"use": entry}
            for label, entry in getattr(study, "solvers", {}).items()
        }
        self.has_problem = document.data.get("problem") is not None
        self.complete = not document.mistakes  # else a missing name may only be a consequence
        found = study.problem and self._resolve(("problem",), study.problem, "problems")
        self.problem = [found] if found else []
        self._made = found.hints.get("return") if found else None
        self._added: set[str] = set()  # by overrides
        self._shared: dict[tuple[Any, ...], Axis | None] = {}

    def is_parameter(self, name: str) -> bool:
        """Whether the study or a function has it. That comes before a setting of the same name."""
        functions = [*self.problem, *self._functions.values()]
        written = any(name in each for each in (self.grid, *self.entries.values()))
        return written or any(function.takes(name) for function in functions)

    def override(self, key: str, value: Any) -> None:
        label, _, name = key.rpartition(".")
        if label and label not in self.entries:
            hint = suggestion(label, self.entries)
            return self.document.complain((), f"cannot set {key}: no such solver{hint}")
        # A solver that has opted out of an axis stays out.
        holders = [
            each for each in (self.grid, *self.entries.values()) if each.get(name) is not None
        ]
        if not any(name in each for each in (self.grid, *self.entries.values())):
            self._added.add(name)
        for holder in [self.entries[label]] if label else holders or [self.grid]:
            was_axis = isinstance(holder.get(name), list | Mapping)
            scalar = isinstance(value, int | float | str)
            holder[name] = [value] if was_axis and scalar else value
        owners: list[Place] = [("solvers", each) for each in ([label] if label else self.entries)]
        for owner in owners if label else [("grid",), *owners]:
            self.document.lines[(*owner, name)] = OVERRIDDEN
        return None

    @cached_property
    def _functions(self) -> dict[str, Function]:
        functions = {}
        for label, entry in self.entries.items():
            place = ("solvers", label, "use") if "use" in entry else ("solvers", label)
            if fault := name_fault(label, is_label=True):
                self.document.complain(("solvers", label), f"the label {fault}")
            if function := self._resolve(place, entry.get("use", label), "solvers"):
                functions[label] = function
        return functions

    def solvers(self) -> tuple[Solver, ...]:
        functions = self._functions
        if self.complete or (self.problem and len(functions) == len(self.entries) > 0):
            for name in self.grid:
                self._check_named(("grid", name), [*self.problem, *functions.values()])
        solvers = tuple(self._solver(label, function) for label, function in functions.items())
        for name in self.grid if not solvers else ():
            self._axis(("grid", name), self.grid[name], self.problem)
        if (total := sum(solver.size for solver in solvers)) > self.limit:
            self.document.complain(
                ("grid",), f"{total:,} runs are past the limit of {self.limit:,}; raise max_runs"
            )
        return solvers

    def _resolve(self, place: Place, given: object, group: str) -> Function | None:
        try:
            return resolve(given, group, after_problem=group == "solvers" and self.has_problem)
        except ValueError as error:
            self.document.complain(place, str(error))
            self.complete = False
            return None

    def _check_named(self, place: Place, functions: list[Function]) -> None:
        if not any(function.takes(place[-1]) for function in functions):
            known = [name for function in functions for name in function.parameters]
            names = " or ".join(dict.fromkeys(function.name for function in functions))
            self.document.complain(
                place, f"not a parameter of {names}{suggestion(place[-1], known)}"
            )
        elif place[-1] in self._added and not any(place[-1] in f.parameters for f in functions):
            # Only **kwargs takes it, and that would swallow a typo.
            written = {name for each in (self.grid, *self.entries.values()) for name in each}
            if hint := did_you_mean(place[-1], written - self._added):
                warnings.warn(f"{place[-1]!r} is new to the study{hint}", stacklevel=1)

    def _solver(self, label: str, function: Function) -> Solver:
        functions = [*self.problem, function]
        knows_problem = bool(self.problem) == self.has_problem
        written: dict[str, tuple[Place, Any]] = {k: (("grid", k), v) for k, v in self.grid.items()}
        for name, value in self.entries[label].items():
            if value is None and name in self.grid and not any(f.takes(name) for f in functions):
                del written[name]  # the solver opts out of an axis that it does not use
            elif name != "use":
                written[name] = ("solvers", label, name), value
                if knows_problem:
                    self._check_named(written[name][0], functions)
        for each in functions if "grid" in self.document.data or self.complete else ():
            for name, parameter in each.parameters.items():
                given = name in written or (name == "timeout" and each is function)
                if parameter.default is parameter.empty and not given:
                    place = ("solvers", label) if each is function else ("problem",)
                    fault = f"{each.name} needs a value for {name!r}"
                    if each is function and name in getattr(self._made, "__annotations__", {}):
                        fault += f"; its first argument is the whole problem, with .{name}"
                    self.document.complain(place, fault)
        self._check_family(label, function)
        axes = [self._axis(place, value, functions) for place, value in written.values()]
        solver = Solver(label, function, tuple(axis for axis in axes if axis))
        for each in functions if all(axes) else ():
            try:
                for _ in solver.hook_calls(hooks_of(each.call).check, each):
                    pass
            except ValueError as error:
                place = ("solvers", label) if each is function else ("problem",)
                self.document.complain(place, str(error))
        return solver

    def _check_family(self, label: str, solver: Function) -> None:
        """A solver for one scored class of a package is not for that package's others."""
        made = self._made
        if not (isinstance(made, type) and hasattr(made, "score")):
            return
        wanted = [each for each in alternatives(solver.problem_hint) if hasattr(each, "score")]
        if wanted and all(_is_sibling(each, made) for each in wanted):
            self.document.complain(
                ("solvers", label),
                f"{solver.name} solves a {wanted[0].__name__}, but {self.problem[0].name} makes a "
                f"{made.__name__}",
            )

    def _axis(self, place: Place, written: Any, functions: list[Function]) -> Axis | None:
        name = place[-1]
        takers = [function for function in functions if name in function.parameters]
        key = place, *(id(function.call) for function in takers)
        if key not in self._shared:
            self._shared[key] = None
            try:
                if name in BUILT_IN:
                    raise ValueError("this is the name of a built-in column; rename the parameter")
                if fault := name_fault(name):
                    raise ValueError(f"the name {fault}")
                self._shared[key] = make_axis(
                    name, written, takers, self.document.folder, self.limit
                )
            except ValueError as error:
                self.document.complain(place, str(error))
        return self._shared[key]


def _check_analysis(document: Document, study: Study) -> None:
    for key, spec in TABULATED.items():
        for index, arguments in enumerate(getattr(study, key)):
            document.parse(spec, arguments, (key, index))
    for name, arguments in study.figures.items():
        place = "figures", name
        if fault := name_fault(name):
            document.complain(place, f"the name {fault}")
        document.parse(BuiltInFigure if "use" in arguments else PlotSpec, arguments, place)
        if "use" in arguments and str(arguments["use"]) not in built_in("figures"):
            hint = suggestion(arguments["use"], built_in("figures"))
            document.complain((*place, "use"), f"unknown figure{hint}")


def _is_sibling(wanted: Any, made: type) -> bool:
    """Two plain classes of one package, of which neither can stand for the other."""
    if not isinstance(wanted, type) or getattr(wanted, "_is_protocol", False):
        return False
    related = (
        wanted in made.__mro__ or made in wanted.__mro__ or getattr(made, "_is_protocol", False)
    )
    return not related and top_level(wanted.__module__) == top_level(made.__module__)
