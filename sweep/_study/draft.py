"""A study while it is being planned: its parameters as written, and its functions.

Parameters are written in sections. The section `grid` holds those of all solvers, and each
solver's entry under `solvers` holds its own, beside `use`, which names its function. A key in a
section is one parameter's name, or a group such as "rows, columns" whose members vary together.
A place is the path of keys to a value, such as ("solvers", "mine", "step").
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from sweep._common.columns import name_error
from sweep._study.document import Document, Place
from sweep._study.functions import Function, resolve
from sweep._study.groups import members
from sweep._study.schema import Study

GRID: Place = ("grid",)


def normalise_key(key: Any) -> Any:
    """Return the one spelling of a group's key, with ", " between its members."""
    return ", ".join(members(key)) if isinstance(key, str) else key


class Draft:
    """The study that the planner's steps share. Overrides edit its sections before all else.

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

    def __init__(self, document: Document, study: Study) -> None:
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

    def _add_section(self, place: Place, written: Mapping[str, Any]) -> dict[str, Any]:
        """Copy a section with normalised keys, which keep their lines in the file."""
        section = self.sections[place] = {}
        lines = self.document.lines
        for key, value in written.items():
            section[name := normalise_key(key)] = value
            if (*place, key) in lines:
                lines[*place, name] = lines[*place, key]
        return section

    def _resolve(self, place: Place, given: object, group: str) -> Function | None:
        """Return the problem or the solver that is given there, or record why there is none."""
        with self.document.catching(place):
            return resolve(given, group, after_problem=group == "solvers" and self.has_problem)
        self.is_complete = False
        return None

    @cached_property
    def solvers(self) -> dict[str, Function]:
        """The solvers' functions that can be found, by label. An override may change `use`."""
        found = {}
        for label, entry in self.entries.items():
            place = "solvers", label
            if error := name_error(label, is_label=True):
                self.document.add_error(place, f"the label {error}")
            use = (*place, "use") if "use" in entry else place
            if function := self._resolve(use, entry.get("use", label), "solvers"):
                found[label] = function
        return found

    @cached_property
    def names(self) -> set[str]:
        """The names of all the parameters that the study writes, once overrides are applied."""
        keys = (key for section in self.sections.values() for key in section)
        return {name for key in keys for name in members(key)} - {"use"}

    def functions(self, *labels: str) -> list[Function]:
        """Return the problem, if there is one, and then these solvers, or by default all."""
        solvers = [self.solvers[label] for label in labels or self.solvers]
        return [self.problem, *solvers] if self.problem else solvers

    def has_key(self, key: str) -> bool:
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
