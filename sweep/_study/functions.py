"""Finds the problems and solvers that a study names, imports them, and reads their signatures.

A function is given as an object, as a reference "module:function", or by a built-in name. A
mapping with the key `command` holds the arguments of `sweep.command`.
"""

import contextlib
import importlib
import inspect
import os
import pkgutil
import sys
import traceback
import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from sweep._common.errors import suggestion
from sweep._common.values import canonical
from sweep._programs.command import Command, command
from sweep._programs.sources import Program
from sweep._programs.template import placeholders
from sweep._study.modules import built_in, top_level

# A longer default, in characters, is not recorded. It would bloat the store's metadata, but without
# it stored runs have no place on a new axis of that parameter.
_MAX_DEFAULT_LENGTH = 1000


def without_partial(function: Any) -> Any:
    """Return the function inside a `functools.partial`, or any other object as it is."""
    return function.func if isinstance(function, partial) else function


def name_of(function: object) -> str:
    """Return a name for a callable that, unlike a repr, is the same in the next process."""
    inner = without_partial(function)
    return inner if isinstance(inner, str) else getattr(inner, "__name__", type(inner).__name__)


@dataclass(frozen=True, eq=False)
class Function:
    """A problem or a solver, with what its signature says.

    Attributes:
        reference: The "module:function" by which a worker can import it, or None if it has to be
            sent as an object.
        parameters: Those that can be given by name, apart from a solver's argument for the problem.
        takes_any: Whether it has **kwargs.
        hints: Its annotations, or none if they cannot be evaluated.
        problem_hint: The annotation of a solver's argument for the problem, if any.
        program: The files of a command, or those that a function's hooks declare.
    """

    call: Callable[..., Any]
    name: str
    reference: str | None
    parameters: dict[str, inspect.Parameter]
    takes_any: bool
    hints: dict[str, Any]
    problem_hint: Any
    program: Program | None = None

    def takes(self, name: str) -> bool:
        """Return whether it can be called with this keyword."""
        return self.takes_any or name in self.parameters

    @cached_property
    def required(self) -> set[str]:
        """The parameters that have no default."""
        return {name for name, each in self.parameters.items() if each.default is each.empty}

    @cached_property
    def keyword_only(self) -> set[str]:
        """The parameters after `*`."""
        return {name for name, each in self.parameters.items() if each.kind == each.KEYWORD_ONLY}

    @cached_property
    def is_built_in(self) -> bool:
        """Whether it is one of proxsweep's or a plug-in's, as opposed to a user's own."""
        module = getattr(without_partial(self.call), "__module__", None) or ""
        entries = (*built_in("problems").values(), *built_in("solvers").values())
        return top_level(module) in built_in("code") or self.reference in [e.value for e in entries]

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """The defaults that a study could hold, as canonical values. Large data is left out."""
        found = {}
        for name, parameter in self.parameters.items():
            with contextlib.suppress(ValueError, TypeError):
                if getattr(parameter.default, "size", 1) <= _MAX_DEFAULT_LENGTH:
                    value = canonical(parameter.default)
                    if len(repr(value)) <= _MAX_DEFAULT_LENGTH:
                        found[name] = value
        return found

    def default(self, name: str) -> Any:
        """Return a parameter's default, or `inspect.Parameter.empty` if there is none."""
        return self.parameters[name].default if name in self.parameters else inspect.Parameter.empty


def any_takes(functions: Iterable[Function], name: str) -> bool:
    """Return whether any of these functions can be called with this keyword."""
    return any(function.takes(name) for function in functions)


def resolve(given: object, group: str, *, after_problem: bool = False) -> Function:
    """Return the function that a study gives, or raise ValueError with the reason.

    Args:
        group: "problems" or "solvers", the entry points among which to look for a plain name.
        after_problem: Whether its first argument is the problem, and so is no parameter.
    """
    if isinstance(given, Mapping):
        given = _command(given)
    if isinstance(given, Command):
        if given.score and group == "solvers":
            raise ValueError("`score` belongs to the problem, so that all solvers are judged alike")
        for file in (line.stdout for line in (given.template, given.score) if line):
            if file not in ("", os.devnull) and not placeholders([file]):
                raise ValueError(f"all runs would write {file} at once; write > {{scratch}}/{file}")
        if given.uses_problem and not after_problem:
            raise ValueError("{problem} is for a solver, in a study that has a problem")
    call, name, reference = given, name_of(given), None
    if isinstance(given, str):
        known = built_in(group)
        if ":" not in given and given not in known:
            unknown = f"unknown {group.removesuffix('s')} {given!r}{suggestion(given, known)}"
            raise ValueError(f"{unknown} (your own is written module:function)")
        target = known[given].value if given in known else given
        call = _import(target)
        if not target.startswith("__main__:"):  # A worker has another __main__.
            reference = target
    if not callable(call):
        raise ValueError(f"{given!r} is not a function")
    listed = list(inspect.signature(call).parameters.values())
    first = ""
    if after_problem:
        if not listed or listed[0].kind in (listed[0].KEYWORD_ONLY, listed[0].VAR_KEYWORD):
            raise ValueError(f"{name} must take the problem as its first argument")
        first = listed.pop(0).name
    if any(p.kind == p.POSITIONAL_ONLY and p.default is p.empty for p in listed):
        raise ValueError(f"{name} must take its parameters by name")
    named = {p.name: p for p in listed if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    try:
        hints = typing.get_type_hints(without_partial(call), include_extras=True)
    except (NameError, TypeError, AttributeError, SyntaxError):
        hints = {}
    takes_any = any(p.kind == p.VAR_KEYWORD for p in listed)
    return Function(call, name, reference, named, takes_any, hints, problem_hint=hints.get(first))


def _command(written: Mapping[str, Any]) -> Command:
    """Return the command that a study writes as a mapping, or raise ValueError."""
    known = inspect.signature(command).parameters
    for key in (key for key in written if key not in known):
        raise ValueError(f"unknown key {key!r}{suggestion(key, known)}")
    if "command" not in written:
        raise ValueError("'command' is missing")
    return command(**written)


def _import(reference: str) -> object:
    """Return the object that "module:name" refers to, or raise ValueError with advice."""
    module_name, _, attribute = reference.partition(":")
    if module_name.endswith(".py"):
        raise ValueError(f"write {Path(module_name).stem}:{attribute}, without .py")
    try:
        module = importlib.import_module(module_name)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and error.name == top_level(module_name):
            hint = suggestion(module_name, (m.name for m in pkgutil.iter_modules(sys.path[:1])))
            message = f"no module {module_name!r} beside the study or on the import path{hint}"
        else:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            where = "" if frame.filename.startswith("<") else f" ({frame.filename}:{frame.lineno})"
            message = f"importing {module_name} failed: {type(error).__name__}: {error}{where}"
        raise ValueError(message) from None
    try:
        return pkgutil.resolve_name(reference)
    except (AttributeError, ValueError):
        hint = suggestion(attribute, (k for k, v in vars(module).items() if inspect.isfunction(v)))
        file = getattr(module, "__file__", "built in")
        raise ValueError(f"{module_name} ({file}) has no {attribute!r}{hint}") from None
