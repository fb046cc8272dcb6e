"""Runs the `check` hooks of a solver and its problem on the values that the study gives them.

A `check` hook (see `sweep.hooks`) raises ValueError for a combination of parameters that cannot
work, so that the study is refused before any run. Text that it returns is a note for the user.

A built-in function's hook may reject a value that was meant for a user's function with the same
parameter name. That is no error: the parameter is withheld from the built-in (see `sharing`).
"""

from collections.abc import Callable
from typing import Any

from sweep._common.cells import format_assignments
from sweep._common.hooks import hooks_of
from sweep._study import sharing
from sweep._study.draft import Draft
from sweep._study.functions import Function
from sweep._study.grids import GridBuilder
from sweep._study.plan import Solver


def run_check_hooks(
    solver: Solver, draft: Draft, builder: GridBuilder, notes: list[str]
) -> Solver | None:
    """Record each hook's first error, add the hooks' text to `notes`, and return the solver.

    If a parameter has to be withheld, the solver is built and checked again. The result is then
    the new solver, or None if that one has errors in its grid. Only the last check's notes count.
    """
    label, own_notes = solver.label, []
    for function in draft.functions(label):
        if (check := hooks_of(function.call).check) is None:
            continue
        for arguments, _ in solver.hook_calls(check, function):
            try:
                if isinstance(text := check(**arguments), str):
                    own_notes += text.splitlines()
            except ValueError as error:
                shared = _shared_options(draft, label, function, arguments)
                if shared and _passes(check, arguments | dict.fromkeys(shared)):
                    for name in shared:
                        builder.withhold(label, name, arguments[name], function)
                    rebuilt = builder.build(label)
                    return run_check_hooks(rebuilt, draft, builder, notes) if rebuilt else None
                place = ("solvers", label) if function is solver.function else ("problem",)
                given = {k: str(v) for k, v in arguments.items() if k in solver.parameters}
                where = f" (at {format_assignments(given):.200})" if given else ""
                draft.document.add_error(place, f"{error}{where}")
                break
    notes += own_notes
    return solver


def _shared_options(
    draft: Draft, label: str, function: Function, arguments: dict[str, Any]
) -> list[str]:
    """Return the names among a built-in's arguments that may be meant for a user's function.

    Such an option is keyword-only and defaults to None, as the name of a column in a file does.
    The study gives it a value, which a user's function gets too.
    """
    return [
        name
        for name, value in arguments.items()
        if value is not None and function.default(name) is None
        if sharing.is_optional(function, name) and name in function.keyword_only
        if (place := draft.place_of(label, name)) and draft.reaches_user(place, name)
    ]


def _passes(check: Callable[..., object], arguments: dict[str, Any]) -> bool:
    """Return whether a hook accepts these arguments."""
    try:
        check(**arguments)
    except ValueError:
        return False
    return True
