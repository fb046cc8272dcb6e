"""Collects and parses the expressions that a study writes. `derived` evaluates them.

They are of two kinds. A derived parameter, written `m: {expr: 2 * n}`, is computed from others.
A condition under `skip`, such as "k > n", marks the runs that are not to be made. A place is the
path of keys to a value in the study, such as ("grid", "m").
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from sweep._common.errors import suggestion
from sweep._study.document import Place
from sweep._study.draft import Draft
from sweep._study.expressions import CONSTANTS, Expression
from sweep._study.groups import members
from sweep._study.values import is_derived


class Formula(NamedTuple):
    """An expression, and the place in the study at which to report its errors."""

    place: Place
    expression: Expression


def names_in(formulas: Iterable[Formula]) -> set[str]:
    """Return all the names that these formulas use."""
    return {name for formula in formulas for name in formula.expression.names}


class Formulas:
    """Those of a study's expressions that can be parsed. The others are recorded as errors.

    A derived parameter that cannot be parsed also clears the draft's `is_complete`.

    Attributes:
        derived: The formulas of the derived parameters, by their places.
        skips: The conditions to apply. Without `with_skips` they are checked, but left out.
        names: The names that any expression of the study uses.
    """

    def __init__(self, draft: Draft, *, with_skips: bool) -> None:
        self.derived: dict[Place, Formula] = {}
        for owner, section in draft.sections.items():
            for key in (key for key, written in section.items() if is_derived(written)):
                place = *owner, key
                with draft.document.catching(place):
                    self.derived[place] = Formula(place, _parse_derived(key, section[key]))
                draft.is_complete &= place in self.derived
        skips = []
        for index, text in enumerate(draft.study.skip):
            with draft.document.catching(place := ("skip", index)):
                skips.append(Formula(place, _parse_skip(text, draft)))
        self.skips = skips if with_skips else []
        self.names = names_in([*self.derived.values(), *skips])


def _parse_derived(key: str, written: Mapping[str, Any]) -> Expression:
    """Return the expression of a derived parameter, or raise ValueError."""
    if len(members(key)) > 1:
        raise ValueError("an expression gives one parameter")
    if len(written) > 1:
        raise ValueError("expr stands alone; put an expression with a comma in quotes")
    return Expression(written["expr"])


def _parse_skip(text: str, draft: Draft) -> Expression:
    """Return a condition, or raise ValueError. In it, `solver` is the label of the run's solver."""
    expression, known = Expression(text), ["solver", *draft.names]
    if name := min(expression.names - {*known, *CONSTANTS}, default=None):
        hint = "; put text in quotes" if name in draft.entries else suggestion(name, known)
        raise ValueError(f"no parameter {name!r}{hint}")
    if labels := sorted(expression.texts_compared_with("solver") - draft.entries.keys()):
        raise ValueError(f"no solver {labels[0]!r}{suggestion(labels[0], draft.entries)}")
    return expression
