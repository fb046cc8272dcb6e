"""Runs the `check` hooks of a solver and its problem on the values that the study gives them.

A `check` hook (see `sweep.hooks`) raises ValueError for a combination of parameters that cannot
work, so that the study is refused before any run. Text that it returns is a note for the user.
"""

from contextlib import suppress
from typing import Any

from sweep._common.cells import format_assignments
from sweep._common.hooks import hooks_of
from sweep._study import sharing
from sweep._study.document import Place
from sweep._study.draft import Draft
from sweep._study.functions import Function
from sweep._study.grids import GridBuilder
from sweep._study.plan import Solver


def run_check_hooks(
    solver: Solver, draft: Draft, builder: GridBuilder, notes: list[str]
) -> Solver | None:
    """Record each hook's first error, add the hooks' text to `notes`, and return the solver.

    A built-in's hook may fail only because of an option that was meant for a user's function of
    the same parameter name. Then the solver is built again, without that option for the built-in.
    """
    for function in draft.functions(solver.label):
        check: Any = hooks_of(function.call).check
        for arguments, _ in solver.hook_calls(check, function):
            try:
                if isinstance(text := check(**arguments), str):
                    notes += text.splitlines()
            except ValueError as error:
                if options := _users_options(draft, solver.label, function, arguments):
                    builder.withhold(options, function)
                    rebuilt = builder.build(solver.label)
                    return rebuilt and run_check_hooks(rebuilt, draft, builder, notes)
                place = ("solvers", solver.label) if function is solver.function else ("problem",)
                given = {k: str(v) for k, v in arguments.items() if k in solver.parameters}
                where = f" (at {format_assignments(given):.200})" if given else ""
                draft.document.add_error(place, f"{error}{where}")
                break
    return solver


def _users_options(draft: Draft, label: str, function: Function, given: Any) -> dict[str, Place]:
    """Return the places of a built-in's options that are also the user's, if they are to blame.

    They are if its hook passes without them. Only options that are off by default count, such as
    the name of a column in a file.
    """
    options = {
        name: place
        for name, value in given.items()
        if value is not None and function.default(name) is None
        if sharing.is_optional(function, name) and name in function.keyword_only
        if (place := draft.place_of(label, name)) and draft.reaches_user(place, name)
    }
    with suppress(ValueError):
        if options and (check := hooks_of(function.call).check):
            check(**given | dict.fromkeys(options))
        return options
    return {}
