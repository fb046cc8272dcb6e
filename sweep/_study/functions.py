"""Finds problems and solvers by name, and reads their signatures."""

import contextlib
import importlib
import inspect
import pkgutil
import sys
import sysconfig
import traceback
import typing
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from importlib.metadata import EntryPoint, entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sweep._common.errors import InputError, suggestion
from sweep._common.values import canonical

_LONGEST_DEFAULT = 1000  # characters
_importing = False


@cache
def built_in(group: str) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"proxsweep.{group}")}


def built_in_studies() -> dict[str, Path]:
    specs = (find_spec(entry.module) for entry in built_in("studies").values())
    folders = [Path(spec.origin).parent for spec in specs if spec and spec.origin]
    return {path.stem: path for folder in folders for path in sorted(folder.glob("*.yaml"))}


def top_level(module: str) -> str:
    return module.partition(".")[0]


def unwrapped(function: Any) -> Any:
    return function.func if isinstance(function, partial) else function


def name_of(function: object) -> str:
    """Never a repr: that holds an address, and a name must be the same in the next process."""
    inner = unwrapped(function)
    return inner if isinstance(inner, str) else getattr(inner, "__name__", type(inner).__name__)


def is_users(module: str, file: str | None) -> bool:
    """Whether a module is the user's own: neither a library, nor proxsweep, nor a plug-in."""
    if module == "__main__":
        return True
    if file is None or top_level(module) in ("sweep", *built_in("code")):
        return False
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not installed and not file.startswith(sysconfig.get_path("stdlib"))


def location(module: object) -> str | None:
    """A module's file, or the folder of a package that has no __init__.py."""
    attributes = getattr(module, "__dict__", {})
    return attributes.get("__file__") or next(iter(attributes.get("__path__", ())), None)


@contextlib.contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Import from a study's folder as it is on disk now, and leave no trace in the process."""
    global _importing
    if _importing:
        raise InputError('a module starts a sweep on import; use `if __name__ == "__main__":`')

    def take_out() -> dict[str, Any]:
        loaded = [
            (name, module)
            for name, module in sys.modules.copy().items()
            if top_level(name) in names
        ]
        users = [name for name, module in loaded if is_users(name, location(module))]
        return {name: sys.modules.pop(name) for name in users}

    importlib.invalidate_caches()
    names = {path.stem for path in folder.iterdir()} - {"__main__"}
    hidden, writes_bytecode = take_out(), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    # A cached .pyc would hide an edit made within the same second.
    _importing = sys.dont_write_bytecode = True
    try:
        yield
    finally:
        _importing, sys.dont_write_bytecode = False, writes_bytecode
        take_out()
        sys.path.remove(str(folder))
        sys.modules.update(hidden)


@dataclass(frozen=True, eq=False)
class Function:
    call: Callable[..., Any]
    name: str
    reference: str | None  # "module:function", unless it was given as an object
    parameters: dict[str, inspect.Parameter]
    takes_any: bool
    hints: dict[str, Any]
    problem_hint: Any  # of a solver's first argument

    def takes(self, name: str) -> bool:
        return self.takes_any or name in self.parameters

    @cached_property
    def is_built_in(self) -> bool:
        """Whether it is one of proxsweep's or a plug-in's, as opposed to a user's own."""
        module = getattr(unwrapped(self.call), "__module__", None) or ""
        entries = (*built_in("problems").values(), *built_in("solvers").values())
        return top_level(module) in built_in("code") or any(
            entry.value == self.reference for entry in entries
        )

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """Those that a study could hold, as canonical values: not the data in a partial."""
        found = {}
        for name, parameter in self.parameters.items():
            with contextlib.suppress(ValueError, TypeError):
                small = getattr(parameter.default, "size", 1) <= _LONGEST_DEFAULT
                if small and len(repr(value := canonical(parameter.default))) <= _LONGEST_DEFAULT:
                    found[name] = value
        return found

    def default(self, name: str) -> Any:
        return self.parameters[name].default if name in self.parameters else inspect.Parameter.empty


def resolve(given: object, group: str, *, after_problem: bool = False) -> Function:
    """Raises ValueError with the reason. `after_problem`: the first argument is the problem."""
    if isinstance(given, str):
        name, known = given, built_in(group)
        if ":" not in given and given not in known:
            raise ValueError(
                f"unknown {group[:-1]} {given!r}{suggestion(given, known)} "
                "(your own is written module:function)"
            )
        target = known[given].value if given in known else given
        call, reference = _imported(target), None if target.startswith("__main__:") else target
    else:
        call, reference = given, None
        name = name_of(given)
    if not callable(call):
        raise ValueError(f"{given!r} is not a function")
    listed = list(inspect.signature(call).parameters.values())
    first = listed[0].name if after_problem and listed else ""
    if after_problem:
        if not listed or listed[0].kind in (listed[0].KEYWORD_ONLY, listed[0].VAR_KEYWORD):
            raise ValueError(f"{name} must take the problem as its first argument")
        listed = listed[1:]
    if any(p.kind == p.POSITIONAL_ONLY and p.default is p.empty for p in listed):
        raise ValueError(f"{name} must take its parameters by name")
    named = {p.name: p for p in listed if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    try:
        hints = typing.get_type_hints(unwrapped(call), include_extras=True)
    except (NameError, TypeError, AttributeError, SyntaxError):
        hints = {}
    takes_any = any(p.kind == p.VAR_KEYWORD for p in listed)
    return Function(call, name, reference, named, takes_any, hints, hints.get(first))


def _imported(reference: str) -> object:
    module_name, _, attribute = reference.partition(":")
    if module_name.endswith(".py"):
        raise ValueError(f"write {Path(module_name).stem}:{attribute}, without .py")
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == top_level(module_name):
            nearby = [found.name for found in pkgutil.iter_modules(sys.path[:1])]
            raise ValueError(
                f"no module {module_name!r} beside the study or on the import path"
                + suggestion(module_name, nearby)
            ) from None
        frame = traceback.extract_tb(error.__traceback__)[-1]
        where = "" if frame.filename.startswith("<") else f" ({frame.filename}:{frame.lineno})"
        raise ValueError(
            f"importing {module_name} failed: {type(error).__name__}: {error}{where}"
        ) from None
    try:
        return pkgutil.resolve_name(reference)
    except (AttributeError, ValueError):
        functions = [name for name, value in vars(module).items() if inspect.isfunction(value)]
        raise ValueError(
            f"{module_name} ({getattr(module, '__file__', 'built in')}) has no {attribute!r}"
            + suggestion(attribute, functions)
        ) from None
