"""Decides which of a study's parameters belong to one solver's runs.

A solver has the parameters of the study's `grid` and of its own entry, and its entry wins a clash.
Two kinds are left out, because they would only repeat its runs: an axis of the grid that the
solver sets to null, and a parameter that serves only the expressions of other solvers.
A parameter is derived if an expression computes it, and a key may name a group of parameters.
A place is the path of keys to a value in the study, such as ("grid", "n").
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sweep._study import checks, sharing
from sweep._study.document import Place
from sweep._study.draft import GRID, Draft
from sweep._study.formulas import Formula, Formulas, names_in
from sweep._study.functions import Function, any_takes
from sweep._study.groups import members
from sweep._study.values import is_derived


class Parameters(NamedTuple):
    """The parameters of one solver."""

    axes: dict[Place, Any]  # The values as written, for each key that is not derived.
    derived: dict[str, Formula]


def select_parameters(draft: Draft, formulas: Formulas, label: str) -> Parameters | None:
    """Check a solver's parameters and return them, or None if an error leaves them unclear."""
    functions = draft.functions(label)
    places = {key: (*GRID, key) for key in draft.grid}
    for key, value in draft.entries[label].items():
        if value is None and key in draft.grid and not _takes_null(draft, key, functions):
            del places[key]
        elif key != "use":
            places[key] = "solvers", label, key
            if draft.problem or not draft.has_problem:  # A missing problem might take any name.
                checks.check_names(draft, formulas, places[key], functions)

    key_of: dict[str, str] = {}
    for key, place in places.items():
        for name in members(key):
            if key_of.setdefault(name, key) != key:
                group = max(key, key_of[name], key=len)
                message = f"{name!r} is one of {group!r}, and is set with them"
                draft.document.add_error(place, message)
                return None
    checks.check_signatures(draft, label, key_of)

    written = {place: draft.sections[place[:-1]][key] for key, place in places.items()}
    if any(is_derived(written[place]) for place in written.keys() - formulas.derived.keys()):
        return None  # Its expression could not be parsed.
    derived = {place[-1]: formulas.derived[place] for place in written if place in formulas.derived}
    needed = _needed_names(draft, formulas, label, set(key_of), derived)
    keys = {key_of[name] for name in needed & key_of.keys() - derived.keys()}
    return Parameters(
        axes={place: value for place, value in written.items() if place[-1] in keys},
        derived={name: formula for name, formula in derived.items() if name in needed},
    )


def _takes_null(draft: Draft, key: str, functions: list[Function]) -> bool:
    """Return whether null is a value for these functions, and not a way out of an axis."""
    return any(
        function.takes(name)
        and not (sharing.declines(function, name, None) and draft.reaches_user(GRID, name))
        for function in functions
        for name in members(key)
    )


def _needed_names(
    draft: Draft, formulas: Formulas, label: str, names: set[str], derived: Mapping[str, Formula]
) -> set[str]:
    """Return which of a solver's `names` its runs need, with all that those are computed from."""
    in_derived, in_skips = names_in(formulas.derived.values()), names_in(formulas.skips)

    def is_needed(name: str) -> bool:
        if any_takes(draft.functions(label), name):
            return True
        is_taken_elsewhere = any_takes(draft.functions(), name)
        if name not in derived:  # It is an axis, unless all that it does is to feed expressions.
            return is_taken_elsewhere or name not in in_derived
        # A derived parameter that nothing uses is there to be stored. That one, and one that a
        # `skip` condition uses, are kept if this solver has all of their inputs.
        is_stored_only = not is_taken_elsewhere and name not in formulas.names
        has_inputs = _with_inputs({name}, derived) & draft.names <= names
        return (is_stored_only or name in in_skips) and has_inputs

    return _with_inputs(set(filter(is_needed, names)), derived)


def _with_inputs(names: set[str], derived: Mapping[str, Formula]) -> set[str]:
    """Return these names and those that their expressions use, directly or not."""
    while more := names_in(derived[name] for name in names & derived.keys()) - names:
        names = names | more
    return names
