"""A study while it is being planned: its parameters as written, and its functions.

Parameters are written in sections. The section `grid` holds those of all solvers, and each
solver's entry under `solvers` holds its own, beside `use`, which names its function. A key in a
section is one parameter's name, or a group such as "rows, columns" whose members vary together.
A place is the path of keys to a value, such as ("solvers", "mine", "step").

Overrides, from `--set` or `overrides=`, replace the study's own values. An override's key is a
setting, such as "timeout"; a parameter, such as "eps"; or one solver's, such as "mine.step".
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

from sweep._common.columns import name_error
from sweep._common.errors import suggestion
from sweep._common.hooks import files_of
from sweep._programs.command import Command
from sweep._programs.sources import read_program
from sweep._programs.template import Template, placeholders
from sweep._study.document import OVERRIDDEN, Document, Place
from sweep._study.functions import Function, any_takes, resolve, without_partial
from sweep._study.groups import members
from sweep._study.modules import built_in
from sweep._study.schema import Study
from sweep._study.values import is_derived

GRID: Place = ("grid",)
_SETTINGS = "timeout", "setup_timeout", "max_runs"
_YIELDING = "repeats", "budget"  # These are settings too, unless the user has such a parameter.


def _normalise_key(key: Any) -> Any:
    """Return the one spelling of a group's key, with ", " between its members."""
    return ", ".join(members(key)) if isinstance(key, str) else key


class Draft:
    """The study that the planner's steps share, with the overrides applied in their order.

    Attributes:
        grid: The section that all solvers share.
        entries: Each solver's own section, by its label.
        sections: All of those, by their places.
        has_problem: Whether the study names a problem, even one that cannot be found.
        problem: The problem's function, if it was found.
        added: The keys that only overrides have written.
        is_complete: Whether all keys, functions and expressions so far could be read. If not, a
            name that seems to be unknown may only be a consequence of that.
    """

    def __init__(self, document: Document, overrides: Mapping[str, Any]) -> None:
        data = document.data | {key: overrides[key] for key in _SETTINGS if key in overrides}
        study = document.parse(Study, data)
        self.document, self.study = document, study
        self.sections: dict[Place, dict[str, Any]] = {}
        self.grid = self._add_section(GRID, study.grid)
        self.entries = {}
        for label, entry in getattr(study, "solvers", {}).items():  # An invalid key is left out.
            written = entry if isinstance(entry, Mapping | None) else {"use": entry}
            self.entries[label] = self._add_section(("solvers", label), written or {})
        self.added: set[str] = set()
        self.is_complete = not document.errors
        self.has_problem = document.data.get("problem") is not None
        self.problem = None
        if study.problem:
            self.problem = self._resolve(("problem",), study.problem, "problems")
        # Any `use` goes first, since the solvers' functions are looked up only once.
        for key in sorted(overrides, key=lambda key: key.rpartition(".")[2] != "use"):
            value = overrides[key]
            if key in _YIELDING and not (any_takes(self.functions(), key) or self._has_key(key)):
                data |= {key: value}
                self.study = document.parse(Study, data)
            elif key not in _SETTINGS:
                self._override(key, value)

    def _add_section(self, place: Place, written: Mapping[str, Any]) -> dict[str, Any]:
        """Copy a section with normalised keys, which keep their lines in the file."""
        section = self.sections[place] = {}
        lines = self.document.lines
        for key, value in written.items():
            section[name := _normalise_key(key)] = value
            if (*place, key) in lines:
                lines[*place, name] = lines[*place, key]
        return section

    def _override(self, key: str, value: Any) -> None:
        """Set a parameter for the solver that the key names, or else wherever it is written."""
        label, _, name = key.rpartition(".")
        name = _normalise_key(name)
        if label and label not in self.entries:
            hint = suggestion(label, self.entries)
            self.document.add_error((), f"cannot set {key}: no such solver{hint}")
            return
        if not self._has_key(name):
            self.added.add(name)
        if label:
            sections = [self.entries[label]]
        else:  # A solver that has opted out of an axis, by giving it as null, stays out.
            sections = [each for each in self.sections.values() if each.get(name) is not None]
        for section in sections or [self.grid]:
            old = section.get(name)
            was_axis = isinstance(old, list | Mapping) and not is_derived(old)
            section[name] = [value] if was_axis and isinstance(value, int | float | str) else value
        for place in [("solvers", label)] if label else self.sections:
            self.document.lines[*place, name] = OVERRIDDEN

    def _resolve(self, place: Place, given: object, group: str) -> Function | None:
        """Return the problem or the solver that is given there, or record why there is none."""
        with self.document.catching(place):
            function = resolve(given, group, after_problem=group == "solvers" and self.has_problem)
            return self._with_program(function)
        self.is_complete = False
        return None

    def _with_program(self, function: Function) -> Function:
        """Return a function with the files of its program, if it has one. Raises ValueError."""
        files = files_of(function.call)
        lines: tuple[Template, ...] = ()
        if isinstance(call := without_partial(function.call), Command):
            if call is not function.call:
                raise ValueError("give a command's fixed values in the study, and not by `partial`")
            files, lines = call.files, tuple(filter(None, [call.template, call.score]))
        if not lines and not any(files):
            return function
        for name in (name for name in placeholders([files.build]) if not function.takes(name)):
            raise ValueError(f"the build uses {{{name}}}, which {function.name} does not take")
        programs = self.document.programs
        if (files, lines) not in programs:
            try:
                programs[files, lines] = read_program(files, lines, self.document.folder)
            except OSError as error:
                raise ValueError(f"cannot read {error.filename}: {error.strerror}") from None
        return replace(function, program=programs[files, lines])

    @cached_property
    def solvers(self) -> dict[str, Function]:
        """The solvers' functions that can be found, by label. An override may change `use`."""
        found = {}
        for label, entry in self.entries.items():
            place = "solvers", label
            if error := name_error(label, is_label=True):
                self.document.add_error(place, f"the label {error}")
            use = (*place, "use") if "use" in entry else place
            if (
                "command" in entry
                and "use" not in entry
                and label not in built_in("solvers")
                and ":" not in label
            ):
                self.document.add_error(place, "a command goes under `use`: {use: {command: ...}}")
                self.is_complete = False
                continue
            if function := self._resolve(use, entry.get("use", label), "solvers"):
                found[label] = function
        return found

    @cached_property
    def names(self) -> set[str]:
        """The names of all the parameters that the study or an override writes."""
        keys = (key for section in self.sections.values() for key in section)
        return {name for key in keys for name in members(key)} - {"use"}

    def functions(self, *labels: str) -> list[Function]:
        """Return the problem, if there is one, and then these solvers, or by default all."""
        solvers = [self.solvers[label] for label in labels or self.solvers]
        return [self.problem, *solvers] if self.problem else solvers

    def _has_key(self, key: str) -> bool:
        """Return whether any section has this key."""
        return any(key in section for section in self.sections.values())

    def place_of(self, label: str, name: str) -> Place:
        """Return where the study writes a solver's parameter, or () if it does not."""
        for section in ("solvers", label), GRID:
            for key in self.sections[section]:
                if name in members(key):
                    return *section, key
        return ()

    def reaches_user(self, place: Place, name: str) -> bool:
        """Return whether a user's own function gets the parameter that is written at this place."""
        reached = self.functions() if place[0] == "grid" else self.functions(place[1])
        return any(function.takes(name) and not function.is_built_in for function in reached)
