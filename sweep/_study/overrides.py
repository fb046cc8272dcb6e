"""Applies the values that replace a study's own: `--set`, or `overrides=` in Python.

An override's key is a setting of the study, such as "timeout"; a parameter, such as "eps"; or one
solver's parameter, such as "mine.step".
"""

from collections.abc import Mapping
from typing import Any

from sweep._common.errors import suggestion
from sweep._study.document import OVERRIDDEN, Document
from sweep._study.draft import Draft, normalise_key
from sweep._study.formulas import is_derived
from sweep._study.functions import any_takes
from sweep._study.schema import Study

_SETTINGS = "timeout", "setup_timeout", "max_runs"


def draft_with_overrides(document: Document, overrides: Mapping[str, Any]) -> Draft:
    """Return the draft of the study in a document, with the overrides applied in their order.

    "repeats" is a setting only if it is not one of the user's parameters, which come first.
    """
    data = document.data | {key: overrides[key] for key in _SETTINGS if key in overrides}
    draft = Draft(document, document.parse(Study, data))
    for key, value in overrides.items():
        if key == "repeats" and not (any_takes(draft.functions(), key) or draft.has_key(key)):
            draft.study = document.parse(Study, data | {key: value})
        elif key not in _SETTINGS:
            _set_parameter(draft, key, value)
    return draft


def _set_parameter(draft: Draft, key: str, value: Any) -> None:
    """Set a parameter for the solver that the key names, or else wherever the study writes it."""
    label, _, name = key.rpartition(".")
    name = normalise_key(name)
    if label and label not in draft.entries:
        hint = suggestion(label, draft.entries)
        draft.document.add_error((), f"cannot set {key}: no such solver{hint}")
        return
    if not draft.has_key(name):
        draft.added.add(name)
    if label:
        sections = [draft.entries[label]]
    else:  # A solver that has opted out of an axis, by giving it as null, stays out.
        sections = [each for each in draft.sections.values() if each.get(name) is not None]
    for section in sections or [draft.grid]:
        old = section.get(name)
        was_axis = isinstance(old, list | Mapping) and not is_derived(old)
        section[name] = [value] if was_axis and isinstance(value, int | float | str) else value
    for place in [("solvers", label)] if label else draft.sections:
        draft.document.lines[*place, name] = OVERRIDDEN
