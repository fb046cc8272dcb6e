"""The checks of a study that change nothing in its plan, and only record errors and warnings.

They compare what the study writes with the signatures of its functions, and check the keys
`harder` and `held_to` and the analyses. So a slip shows before any run, and not hours later.
A place is the path of keys to a value in the study, by which the document finds its line.
"""

import warnings
from collections.abc import Collection
from typing import Any

from sweep._common.columns import name_error
from sweep._common.errors import did_you_mean, suggestion
from sweep._programs.command import Command
from sweep._study.axes import alternatives
from sweep._study.document import Document, Place
from sweep._study.draft import GRID, Draft
from sweep._study.formulas import Formulas
from sweep._study.functions import Function, any_takes
from sweep._study.groups import members
from sweep._study.hardness import Hardness
from sweep._study.modules import built_in, top_level
from sweep._study.plan import Solver
from sweep._study.schema import TABULATED, BuiltInFigure, PlotSpec, Study
from sweep._study.values import is_derived


def check_grid_names(draft: Draft, formulas: Formulas) -> None:
    """Check the names in the shared grid, unless a function that is missing might take them."""
    has_all_functions = draft.problem and len(draft.solvers) == len(draft.entries) > 0
    if draft.is_complete or has_all_functions:
        for key in draft.grid:
            check_names(draft, formulas, (*GRID, key), draft.functions())


def check_names(draft: Draft, formulas: Formulas, place: Place, functions: list[Function]) -> None:
    """Check that each parameter at this place has a use, so that a typo is not swept in vain."""
    key = place[-1]
    known = [name for function in functions for name in function.parameters]
    for name in members(key):
        if any_takes(functions, name):
            # An override that only **kwargs takes may be a typo for a parameter of the study.
            is_new = name in draft.added and name not in known
            if is_new and (hint := did_you_mean(name, draft.names - draft.added)):
                warnings.warn(f"{name!r} is new to the study{hint}", stacklevel=1)
        elif name in formulas.names or name in draft.study.held_to:
            continue
        elif place[0] == "grid" and is_derived(draft.grid[key]):  # It is there to plot against.
            if hint := did_you_mean(name, set(known) - draft.names):
                draft.document.warn(place, f"it is stored, but no function takes it{hint}")
        else:
            takers = " or ".join(dict.fromkeys(function.name for function in functions))
            error = f"not a parameter of {takers}{suggestion(name, known)}"
            draft.document.add_error(place, error if name == key else f"{name!r} is {error}")


def check_signatures(draft: Draft, label: str, given: Collection[str]) -> None:
    """Check that a solver suits the problem, and that the `given` names are all that both need."""
    solver, problem, place = draft.solvers[label], draft.problem, ("solvers", label)
    # These are the class that the problem returns, and those that the solver accepts.
    made: Any = problem and problem.hints.get("return")
    solved = [each for each in alternatives(solver.problem_hint) if hasattr(each, "score")]
    if problem and solved and all(_are_unrelated_problems(each, made) for each in solved):
        error = f"{solver.name} solves a {solved[0].__name__}"
        draft.document.add_error(place, f"{error}, but {problem.name} makes a {made.__name__}")
    if "grid" not in draft.document.data and not draft.is_complete:
        return  # The key `grid` may be mistyped, which has been reported.
    if problem:
        for name in problem.required - set(given):
            draft.document.add_error(("problem",), f"{problem.name} needs a value for {name!r}")
    # The engine supplies `timeout`, which a command cannot do without.
    supplied = {"timeout"} if draft.study.timeout or not isinstance(solver.call, Command) else set()
    for name in solver.required - {*given, *supplied}:
        error = f"{solver.name} needs a value for {name!r}"
        if name in getattr(made, "__annotations__", {}):
            error += f"; its first argument is the whole problem, with .{name}"
        draft.document.add_error(place, error)


def _are_unrelated_problems(a: Any, b: Any) -> bool:
    """Return whether these are scored classes of one package, neither derived from the other.

    Only then is a solver for one surely not for the other. Any other pair may work by duck typing.
    """
    for each in a, b:
        is_scored_class = isinstance(each, type) and hasattr(each, "score")
        if not is_scored_class or getattr(each, "_is_protocol", False):
            return False
    is_related = a in b.__mro__ or b in a.__mro__
    return not is_related and top_level(a.__module__) == top_level(b.__module__)


def check_harder(draft: Draft, solvers: list[Solver]) -> None:
    """Check that `harder` names numeric parameters, by which each solver's runs can be ordered."""
    document, harder = draft.document, draft.study.harder
    for name in harder:
        axes = [solver.parameters[name] for solver in solvers if name in solver.parameters]
        if name not in draft.names:
            hint = suggestion(name, draft.names)
            document.add_error(("harder", name), f"no such parameter{hint}")
        elif any(axis.kind != "number" and len(axis.values) > 1 for axis in axes):
            document.add_error(("harder", name), "its values must all be numbers")
    for solver in solvers:
        with document.catching(("harder",)):
            for name in Hardness(solver, harder).fixed_members:
                if len(solver.parameters[name].values) == len(solver.axis_of(name).values) > 1:
                    message = f"{name} differs in every row of its group, so name it too"
                    document.warn(("harder",), f"{message}, or nothing is pruned along it")


def check_held_to(draft: Draft) -> None:
    """Check that `held_to` names solvers, and for each an accuracy that it has as a parameter."""
    for name, labels in draft.study.held_to.items():
        place = "held_to", name
        for label in labels:
            function = draft.solvers.get(label)
            if label not in draft.entries:
                hint = suggestion(label, draft.entries)
                draft.document.add_error(place, f"no solver {label!r}{hint}")
            elif function and name not in function.parameters and not draft.place_of(label, name):
                hint = suggestion(name, [*function.parameters, *draft.names])
                draft.document.add_error(place, f"{label!r} has no such parameter{hint}")


def check_analyses(document: Document, study: Study) -> None:
    """Check the arguments of the study's fits, claims, comparisons, tables and figures."""
    for key, spec in TABULATED.items():
        for index, arguments in enumerate(getattr(study, key)):
            document.parse(spec, arguments, (key, index))
    for name, arguments in study.figures.items():
        place = "figures", name
        if error := name_error(name):
            document.add_error(place, f"the name {error}")
        document.parse(BuiltInFigure if "use" in arguments else PlotSpec, arguments, place)
        if "use" in arguments and str(arguments["use"]) not in built_in("figures"):
            hint = suggestion(arguments["use"], built_in("figures"))
            document.add_error((*place, "use"), f"unknown figure{hint}")
