"""Reads the source of the user's modules that a study needs, as it is when the sweep begins."""

import ast
import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from sweep._common.digests import source_files
from sweep._common.paths import expanded
from sweep._common.sources import Source, Sources
from sweep._resume.revision import revision
from sweep._study.modules import built_in, is_users, location, top_level
from sweep._study.plan import Plan


class Snapshot(NamedTuple):
    """The user's code at one moment.

    Attributes:
        beside: The modules in the study's folder.
        elsewhere: The user's other modules, such as those of an editable installation.
        study_file: The study's absolute path, or "" if it is no file.
        git: The commit of the study's folder, as `revision` describes it.
    """

    beside: Sources
    elsewhere: Sources
    study_file: str
    git: dict[str, Any] | None

    @property
    def sources(self) -> Sources:
        """All the modules that are written in Python."""
        every = self.elsewhere | self.beside
        return {name: source for name, source in every.items() if source.path.endswith(".py")}


def take_snapshot(plan: Plan) -> Snapshot:
    """Read the user's modules that a worker will import, and those that they import in turn."""
    beside: Sources = {}
    elsewhere: Sources = {}
    seen, waiting = {"sweep", "__main__", *built_in("code")}, imported_packages(plan)
    while waiting := waiting - seen:
        name = waiting.pop()
        seen.add(name)
        local, usual = PathFinder.find_spec(name, [str(plan.folder)]), _usual_spec(name)
        if local and (local.origin or not (usual and usual.origin)):  # a plain folder gives way
            beside |= (found := _read_package(local))
        elif usual and _is_editable(usual):
            elsewhere |= (found := _read_package(usual))
        else:
            continue
        waiting.update(*(_imports(source.content) for source in found.values()))
    study_file = os.path.abspath(expanded(plan.source or ""))
    study_file = study_file if os.path.isfile(study_file) else ""
    files = [*(source.path for source in beside.values()), *filter(None, [study_file])]
    return Snapshot(beside, elsewhere, study_file, revision(plan.folder, files))


def modules_in_memory(plan: Plan) -> set[str]:
    """Return the user's modules that are reached by the functions that were given as objects."""
    walks = (walk for function, walk in plan.walks.items() if not function.reference)
    return {name for walk in walks for name in walk.modules if _is_users(name)}


def imported_packages(plan: Plan) -> set[str]:
    """Return the top-level packages that a worker will import for the study's functions."""
    imported: set[str] = set()
    for function, walk in plan.walks.items():  # a walk lists the code that a function reaches
        in_memory = set() if function.reference else set(filter(_is_users, walk.modules))
        imported |= set(map(top_level, walk.modules - in_memory)) | walk.imports
        if function.reference:
            imported.add(top_level(function.reference.split(":")[0]))
    return imported


def _is_users(module: str) -> bool:
    """Return whether a loaded module is the user's own, and not an installed library."""
    return is_users(module, location(sys.modules.get(module)))


def _is_editable(spec: ModuleSpec) -> bool:
    """Return whether a top-level module is the user's own. One that pip has copied is not."""
    if not (spec.has_location and spec.origin and is_users(spec.name, spec.origin)):
        return False
    folder = Path(spec.origin).parents[1 if spec.submodule_search_locations else 0]
    return not any(folder.glob("*.dist-info"))


def _usual_spec(name: str) -> ModuleSpec | None:
    """Return what `import name` would find outside the study's folder."""
    try:
        return find_spec(name)
    except (ImportError, ValueError):  # a module that was made in memory has no spec
        return None


def _read_package(spec: ModuleSpec) -> Sources:
    """Return a top-level module, or all the modules of a package. Compiled ones are included."""
    sources = {}
    for root in map(Path, spec.submodule_search_locations or [str(spec.origin)]):
        for file in source_files([str(root)]):
            if not (file.is_file() and os.access(file, os.R_OK)):  # such as an editor's lock
                continue
            parts = file.relative_to(root).with_suffix("").parts if root.is_dir() else ()
            name = ".".join([spec.name, *parts]).removesuffix(".__init__")
            if name not in sources or file.stem == "__init__":  # a package hides a module
                sources[name] = Source(str(file), file.read_bytes())
    return sources


def _imports(source: bytes) -> set[str]:
    """Return the top-level names of a module's absolute imports; none if it does not parse."""
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level]
    return set(map(top_level, names))
