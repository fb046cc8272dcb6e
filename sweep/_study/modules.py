"""Tells the user's modules from built-in ones, and imports the user's from a study's folder.

Built-ins are what proxsweep or a plug-in registers through entry points. The user's own modules are
those that are not installed, such as the files beside the study. They are imported afresh for each
plan, so that an edit is seen without restarting Python.
"""

import contextlib
import importlib
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sweep._common.errors import InputError

_is_importing = False


@cache
def built_in(group: str) -> dict[str, EntryPoint]:
    """Return the entry points in a group such as "solvers", by name."""
    return {entry.name: entry for entry in entry_points(group=f"proxsweep.{group}")}


def built_in_studies() -> dict[str, Path]:
    """Return the study files that packages register, by name."""
    specs = (find_spec(entry.module) for entry in built_in("studies").values())
    folders = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.yaml"))}


def top_level(module: str) -> str:
    """Return the first part of a dotted module name."""
    return module.partition(".")[0]


@cache
def is_users(module: str, file: str | None) -> bool:
    """Return whether a module is the user's own, and not a library, proxsweep or a plug-in."""
    if module == "__main__":
        return True
    if file is None or top_level(module) in ("sweep", *built_in("code")):
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not file.startswith(sysconfig.get_path("stdlib"))


def location(module: object) -> str | None:
    """Return a module's file, or the folder of a package that has no __init__.py."""
    attributes = getattr(module, "__dict__", {})
    return attributes.get("__file__") or next(iter(attributes.get("__path__", ())), None)


@contextlib.contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Import from a study's folder as it is on disk now, and unload those modules afterwards."""
    global _is_importing
    if _is_importing:
        raise InputError('a module starts a sweep on import; use `if __name__ == "__main__":`')

    importlib.invalidate_caches()
    names = {path.stem for path in folder.iterdir()} - {"__main__"}
    hidden, dont_write_bytecode = _unload(names), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    # A cached .pyc would hide an edit made within the same second.
    _is_importing = sys.dont_write_bytecode = True
    try:
        yield
    finally:
        _is_importing, sys.dont_write_bytecode = False, dont_write_bytecode
        _unload(names)
        sys.path.remove(str(folder))
        sys.modules.update(hidden)


def _unload(packages: set[str]) -> dict[str, Any]:
    """Remove the user's modules with these top-level names from `sys.modules`, and return them."""
    loaded = [name for name in list(sys.modules) if top_level(name) in packages]
    users = [name for name in loaded if is_users(name, location(sys.modules[name]))]
    return {name: sys.modules.pop(name) for name in users}
