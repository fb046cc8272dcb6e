"""Turns a study into a plan of runs, and reports all its mistakes together."""

import inspect
import os
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from sweep._common.cells import format_assignments
from sweep._common.columns import name_error
from sweep._common.errors import InputError, did_you_mean, suggestion
from sweep._common.hooks import hooks_of
from sweep._common.paths import expanded
from sweep._study import reader, sharing
from sweep._study.axes import alternatives
from sweep._study.coupling import Formula, expression_of, is_derived
from sweep._study.document import OVERRIDDEN, Document, Place
from sweep._study.expressions import CONSTANTS, Expression
from sweep._study.fingerprint import Walk
from sweep._study.functions import (
    Function,
    built_in,
    built_in_studies,
    importing_from,
    resolve,
    top_level,
)
from sweep._study.grids import Grids, Written
from sweep._study.hardness import Hardness
from sweep._study.plan import Plan, Solver
from sweep._study.samples import members
from sweep._study.schema import TABULATED, BuiltInFigure, PlotSpec, Study

StudyLike = str | os.PathLike[str] | Mapping[str, Any] | Study
_REMARKS_SHOWN = 10


def make_plan(
    study: StudyLike, overrides: Mapping[str, Any] | None = None, only: str | None = None
) -> Plan:
    """`only` is the label of a solver to plan alone, with nothing skipped."""
    document = _open(study)
    settings = {k: v for k, v in (overrides or {}).items() if _is_setting(k)}
    parsed = document.parse(Study, document.data | settings)
    with importing_from(document.folder):
        planner = _Planner(document, parsed)
        for key, value in (overrides or {}).items():
            if key == "repeats" and not planner.is_parameter(key):
                parsed = document.parse(Study, document.data | settings | {key: value})
            elif key not in settings:
                planner.override(key, value)
        solvers = planner.solvers(only)
        _check_analysis(document, parsed)
        document.raise_mistakes()
        functions = [solver.function for solver in solvers] + planner.problem
        walks: dict[int, Walk] = {}
        for function in functions:
            walks[id(function.call)] = walks.get(id(function.call)) or Walk(function.call)
    return Plan(
        parsed.model_copy(update={"grid": planner.grid, "solvers": planner.entries}),
        parsed.name or (document.path.stem if document.path else "study"),
        os.fspath(study) if isinstance(study, str | os.PathLike) else None,
        document.folder,
        next(iter(planner.problem), None),
        solvers,
        {function: walks[id(function.call)] for function in functions},
        _shortened(list(planner.remarks)),
    )


def _shortened(lines: list[str]) -> list[str]:
    more = len(lines) - _REMARKS_SHOWN
    return lines if more < 2 else [*lines[:_REMARKS_SHOWN], f"and {more:,} more such lines"]


def _is_setting(key: str) -> bool:
    return key in ("timeout", "setup_timeout", "max_runs")


def _tidy(key: Any) -> Any:
    return ", ".join(members(key)) if isinstance(key, str) else key


def _open(study: StudyLike) -> Document:
    if isinstance(study, Study | Mapping):
        return Document(dict(study))
    if not isinstance(study, str | os.PathLike):
        raise InputError(f"a study is a file, a name, a dict or a Study, not {study!r:.60}")
    path, known = expanded(study), built_in_studies()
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
        self.study, self.grid = study, self._tidied(("grid",), study.grid)
        self.entries = {
            label: self._tidied(("solvers", label), entry or {})
            if isinstance(entry, Mapping | None)
            else {"use": entry}
            for label, entry in getattr(study, "solvers", {}).items()
        }
        self.has_problem = document.data.get("problem") is not None
        self.complete = not document.mistakes  # else a missing name may only be a consequence
        found = study.problem and self._resolve(("problem",), study.problem, "problems")
        self.problem = [found] if found else []
        self._made = found.hints.get("return") if found else None
        self._added: set[str] = set()  # by overrides
        self.remarks: dict[str, None] = {}

    def _tidied(self, place: Place, written: Mapping[str, Any]) -> dict[str, Any]:
        """With one spelling for the key of a group."""
        tidied, lines = {}, self.document.lines
        for key, value in written.items():
            tidied[name := _tidy(key)] = value
            if (*place, key) in lines:
                lines[(*place, name)] = lines[(*place, key)]
        return tidied

    def is_parameter(self, name: str) -> bool:
        """Whether the study or a function has it. That comes before a setting of the same name."""
        functions = [*self.problem, *self._functions.values()]
        written = any(name in each for each in (self.grid, *self.entries.values()))
        return written or any(function.takes(name) for function in functions)

    def override(self, key: str, value: Any) -> None:
        label, _, name = key.rpartition(".")
        name = _tidy(name)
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
            was_axis = isinstance(old := holder.get(name), list | Mapping) and not is_derived(old)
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
            if fault := name_error(label, is_label=True):
                self.document.complain(("solvers", label), f"the label {fault}")
            if function := self._resolve(place, entry.get("use", label), "solvers"):
                functions[label] = function
        return functions

    def solvers(self, only: str | None) -> tuple[Solver, ...]:
        functions, holders = self._functions, (self.grid, *self.entries.values())
        self._names = {name for each in holders for key in each for name in members(key)} - {"use"}
        self._takers = [*self.problem, *functions.values()]
        self._formulas = self._read_formulas()
        skips = self._read_skips()
        self._skips = [] if only else skips
        self._in_formulas = {
            name for each in (*self._formulas.values(), *skips) for name in each.expression.names
        }
        self._grids = Grids(self.document, self.limit, self._skips, self._names, self._takers)
        if self.complete or (self.problem and len(functions) == len(self.entries) > 0):
            for key in self.grid:
                self._check_named(("grid", key), self._takers)
        made = [
            self._solver(label, function)
            for label, function in functions.items()
            if only in (None, label)
        ]
        for key, value in self.grid.items() if not made else ():
            if not is_derived(value):
                self._grids.axis(("grid", key), value, self.problem)
        solvers = tuple(filter(None, made))
        if (total := sum(solver.size for solver in solvers)) > self.limit:
            self.document.complain(
                ("grid",), f"{total:,} runs are past the limit of {self.limit:,}; raise max_runs"
            )
            return ()
        solvers = tuple(filter(None, map(self._with_hooks_checked, solvers)))
        self._check_harder(solvers)
        self._check_held_to()
        left = tuple(s for s in solvers if s.wanted is None or s.wanted.any())
        if solvers and not left:
            self.document.complain(("skip",), "every run is skipped")
        return left

    def _read_formulas(self) -> dict[Place, Formula]:
        owners = {("grid",): self.grid} | {("solvers", k): v for k, v in self.entries.items()}
        formulas = {}
        for owner, written in owners.items():
            for key in (key for key, value in written.items() if is_derived(value)):
                try:
                    if len(members(key)) > 1:
                        raise ValueError("an expression gives one parameter")
                    formulas[(*owner, key)] = Formula((*owner, key), expression_of(written[key]))
                except ValueError as error:
                    self.document.complain((*owner, key), str(error))
                    self.complete = False
        return formulas

    def _read_skips(self) -> list[Formula]:
        skips, known = [], ["solver", *self._names]
        for index, text in enumerate(self.study.skip):
            try:
                expression = Expression(text)
                for name in sorted(expression.names - {*known, *CONSTANTS}):
                    hint = (
                        "; put text in quotes" if name in self.entries else suggestion(name, known)
                    )
                    raise ValueError(f"no parameter {name!r}{hint}")
                for label in sorted(expression.compared_with("solver") - self.entries.keys()):
                    raise ValueError(f"no solver {label!r}{suggestion(label, self.entries)}")
                skips.append(Formula(("skip", index), expression))
            except ValueError as error:
                self.document.complain(("skip", index), str(error))
        return skips

    def _check_harder(self, solvers: tuple[Solver, ...]) -> None:
        for name in (harder := self.study.harder):
            axes = [solver.parameters[name] for solver in solvers if name in solver.parameters]
            if name not in self._names:
                hint = suggestion(name, self._names)
                self.document.complain(("harder", name), f"no such parameter{hint}")
            elif any(axis.kind != "number" and len(axis.values) > 1 for axis in axes):
                self.document.complain(("harder", name), "its values must all be numbers")
        for solver in solvers if harder else ():
            try:
                alike = Hardness(solver, harder).alike
            except ValueError as error:
                self.document.complain(("harder",), str(error))
                continue
            for name in alike:
                if len(solver.parameters[name].values) == solver.shape[solver.axis_of(name)] > 1:
                    message = f"{name} differs in every row of its group, so name it too"
                    self.document.warn(("harder",), f"{message}, or nothing is pruned along it")

    def _check_held_to(self) -> None:
        for name, labels in self.study.held_to.items():
            for label in labels:
                function = self._functions.get(label)
                if label not in self.entries:
                    fault = f"no solver {label!r}{suggestion(label, self.entries)}"
                    self.document.complain(("held_to", name), fault)
                elif function and not (name in function.parameters or self._place(label, name)):
                    known = [*function.parameters, *self._names]
                    fault = f"{label!r} has no such parameter{suggestion(name, known)}"
                    self.document.complain(("held_to", name), fault)

    def _place(self, label: str, name: str) -> Place:
        """Return where the study writes a solver's parameter, or () if it does not."""
        for owner, written in (("solvers", label), self.entries[label]), (("grid",), self.grid):
            for key in (key for key in written if name in members(key)):
                return *owner, key
        return ()

    def _with_hooks_checked(self, solver: Solver) -> Solver | None:
        """Run the `check` hooks. The solver is made anew if a built-in leaves a user an option."""
        for each in (*self.problem, solver.function):
            check: Any = hooks_of(each.call).check
            for arguments, _ in solver.hook_arguments(check, each):
                try:
                    if isinstance(said := check(**arguments), str):
                        self.remarks |= dict.fromkeys(said.splitlines())
                except ValueError as error:
                    if self._withhold(solver, each, arguments):
                        anew = self._solver(solver.label, solver.function)
                        return anew and self._with_hooks_checked(anew)
                    place = ("solvers", solver.label) if each is solver.function else ("problem",)
                    given = {k: str(v) for k, v in arguments.items() if k in solver.parameters}
                    self.document.complain(
                        place,
                        f"{error} (at {format_assignments(given):.200})" if given else str(error),
                    )
                    break
        return solver

    def _withhold(self, solver: Solver, function: Function, arguments: dict[str, Any]) -> bool:
        """Leave to the user those options without which a built-in's `check` passes, if any.

        Only options that are off by default count, such as the name of a column in a file.
        """
        places = {
            name: place
            for name, value in arguments.items()
            if value is not None and function.default(name) is None
            if sharing.may_yield(function, name) and (place := self._place(solver.label, name))
            if function.parameters[name].kind == inspect.Parameter.KEYWORD_ONLY
            if self._grids.is_users_too(place, name, [*self.problem, solver.function])
        }
        try:
            if places and (check := hooks_of(function.call).check):
                check(**arguments | dict.fromkeys(places))
        except ValueError:
            return False
        for name, place in places.items():
            self._grids.withhold(place, name, function)
        return bool(places)

    def _resolve(self, place: Place, given: object, group: str) -> Function | None:
        try:
            return resolve(given, group, after_problem=group == "solvers" and self.has_problem)
        except ValueError as error:
            self.document.complain(place, str(error))
            self.complete = False
            return None

    def _check_named(self, place: Place, functions: list[Function]) -> None:
        known = [name for function in functions for name in function.parameters]
        for name in members(place[-1]):
            if any(function.takes(name) for function in functions):
                if name in self._added and name not in known:
                    self._doubt_override(name)
            elif name in self._in_formulas or name in self.study.held_to:
                continue
            elif place[0] == "grid" and is_derived(self.grid[place[-1]]):  # a value to plot against
                if hint := did_you_mean(name, set(known) - self._names):
                    self.document.warn(place, f"it is stored, but no function takes it{hint}")
            else:
                names = " or ".join(dict.fromkeys(function.name for function in functions))
                which = f"{name!r} is " * (name != place[-1])
                self.document.complain(
                    place, f"{which}not a parameter of {names}{suggestion(name, known)}"
                )

    def _doubt_override(self, name: str) -> None:
        """Only **kwargs takes it, and that would swallow a typo."""
        if hint := did_you_mean(name, self._names - self._added):
            warnings.warn(f"{name!r} is new to the study{hint}", stacklevel=1)

    def _solver(self, label: str, function: Function) -> Solver | None:
        functions = [*self.problem, function]
        written: dict[str, tuple[Place, Any]] = {k: (("grid", k), v) for k, v in self.grid.items()}
        for key, value in self.entries[label].items():
            if value is None and key in self.grid and not self._takes_null(key, functions):
                del written[key]  # the solver opts out of an axis that it does not use
            elif key != "use":
                written[key] = ("solvers", label, key), value
                if bool(self.problem) == self.has_problem:
                    self._check_named(written[key][0], functions)
        owners: dict[str, str] = {}
        for key, (place, _) in written.items():
            for name in (name for name in members(key) if owners.setdefault(name, key) != key):
                group = max(key, owners[name], key=len)
                self.document.complain(place, f"{name!r} is one of {group!r}, and is set with them")
                return None
        self._check_needs(label, function, set(owners))
        self._check_family(label, function)
        if any(
            is_derived(value) and place not in self._formulas for place, value in written.values()
        ):
            return None
        return self._grids.solver(label, functions, *self._needed(written, functions))

    def _takes_null(self, key: str, functions: list[Function]) -> bool:
        """Return whether null is a value for these functions, and not a way out of an axis."""
        return any(
            function.takes(name)
            and not (
                sharing.declines(function, name, None)
                and self._grids.is_users_too(("grid", key), name, functions)
            )
            for function in functions
            for name in members(key)
        )

    def _needed(
        self, written: Written, functions: list[Function]
    ) -> tuple[Written, dict[str, Formula]]:
        """Without what only the expressions of other solvers use. The derived ones come apart."""
        formulas = {k: self._formulas[p] for k, (p, _) in written.items() if p in self._formulas}
        own = {name for key in written for name in members(key)}

        def is_taken(name: str, takers: list[Function]) -> bool:
            return any(function.takes(name) for function in takers)

        def lacks_input(name: str, seen: frozenset[str] = frozenset()) -> bool:
            names = formulas[name].expression.names
            inner = names & formulas.keys() - seen
            return bool(names & self._names - own) or any(
                lacks_input(k, seen | names) for k in inner
            )

        kept = {name for name in own if is_taken(name, functions)}
        kept |= {name for name in own - formulas.keys() if is_taken(name, self._takers)}
        labels = [
            k for k in formulas if not is_taken(k, self._takers) and k not in self._in_formulas
        ]
        kept |= {name for name in labels if not lacks_input(name)}
        asked = {name for skip in self._skips for name in skip.expression.names} & formulas.keys()
        kept |= {name for name in asked if not lacks_input(name)}
        kept |= (
            own - formulas.keys() - {k for f in self._formulas.values() for k in f.expression.names}
        )
        while (
            more := {k for name in kept & formulas.keys() for k in formulas[name].expression.names}
            - kept
        ):
            kept |= more
        return (
            {k: v for k, v in written.items() if k not in formulas and kept & set(members(k))},
            {name: formula for name, formula in formulas.items() if name in kept},
        )

    def _check_needs(self, label: str, function: Function, given: set[str]) -> None:
        for each in (
            (*self.problem, function) if "grid" in self.document.data or self.complete else ()
        ):
            for name, parameter in each.parameters.items():
                is_given = name in given or (name == "timeout" and each is function)
                if parameter.default is parameter.empty and not is_given:
                    place = ("solvers", label) if each is function else ("problem",)
                    fault = f"{each.name} needs a value for {name!r}"
                    if each is function and name in getattr(self._made, "__annotations__", {}):
                        fault += f"; its first argument is the whole problem, with .{name}"
                    self.document.complain(place, fault)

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


def _check_analysis(document: Document, study: Study) -> None:
    for key, spec in TABULATED.items():
        for index, arguments in enumerate(getattr(study, key)):
            document.parse(spec, arguments, (key, index))
    for name, arguments in study.figures.items():
        place = "figures", name
        if fault := name_error(name):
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
