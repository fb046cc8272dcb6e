"""The walk that follows the state of objects, whoever wrote their classes."""

import contextlib
import dataclasses
import datetime
import enum
import functools
import inspect
import re
import tempfile
import uuid
from collections.abc import Set
from pathlib import Path, PurePath
from types import (
    FunctionType,
    GetSetDescriptorType,
    MappingProxyType,
    MemberDescriptorType,
    ModuleType,
)
from typing import Any, NamedTuple

import numpy as np

from sweep._study.fingerprint import jitted, objects
from sweep._study.fingerprint.definitions import definition
from sweep._study.fingerprint.reach import Reach, closed_over, read

_LIBRARY_OBJECTS = 100_000  # past this many, a walk has strayed into a library's own workings
_PLAIN = type(None), bool, float, complex, str, range, type(...)
_OF_THE_MOMENT = datetime.date, uuid.UUID, PurePath, tempfile.TemporaryDirectory
_DECLARED = re.compile(r"(_fields|_attrs|private_attributes)__$")  # dataclasses, pydantic, attrs


class _Global(NamedTuple):
    scope: dict[str, Any]
    name: str


class StateWalk(Reach):
    def _walk(self, function: object) -> None:
        self._seen: dict[int, tuple[int, object]] = {}
        self._defined: set[tuple[int, str]] = set()
        self._names: set[str] = set()
        self._budget, self._uses_numba = _LIBRARY_OBJECTS, False
        self._visit(function)
        while used := self._overloads():
            self._visit(used)

    def _visit(self, root: object) -> None:
        stack: list[tuple[Any, _Global | None]] = [(root, None)]
        while stack:
            value, owner = stack.pop()
            if type(value) is _Global:
                owner, value = value, value.scope[value.name]
                self._add(owner.name)
                if isinstance(value, _OF_THE_MOMENT) and definition(*owner).is_new_each_time:
                    value = object()
            if type(value) in _PLAIN or type(value) in (int, bytes):
                text = hex(value) if type(value) is int else value
                self._add(value if type(value) is bytes else _plain_repr(text))
                self._add(type(value).__name__)
                continue
            if type(value) is not tuple:  # whether equal tuples are one is the compiler's whim
                if id(value) in self._seen:
                    self._add(f"again {self._seen[id(value)][0]}")
                    continue
                self._seen[id(value)] = len(self._seen), value
            try:
                parts = self._parts(value, owner)
            except objects.OpaqueError:
                parts = [type(value), *self._opaque(value, owner)]
            self._add(f"{len(parts)} parts")
            stack += ((part, owner) for part in reversed(parts))

    def _parts(self, value: Any, owner: _Global | None) -> list[Any]:
        kind = type(value)
        if kind in (list, tuple):
            return [kind.__name__, *value]
        if kind in (dict, MappingProxyType):
            return ["dict", *value.items()]
        if issubclass(kind, set | frozenset):
            return ["set", *self._members(value)]
        if issubclass(kind, ModuleType):
            return [value.__name__]
        if issubclass(kind, PurePath):
            file = owner and owner.scope.get("__file__")
            return [objects.portable(value, Path(file).absolute().parent if file else Path.cwd())]
        if issubclass(kind, enum.Enum):
            return [kind, value.name, value.value]
        if kind is dataclasses.Field:
            given = (value.default, value.default_factory)
            return [None if each is dataclasses.MISSING else [each] for each in given]
        if issubclass(kind, property):
            return [value.fget, value.fset]
        if issubclass(kind, functools.cached_property):
            return [value.func]
        if issubclass(kind, staticmethod | classmethod):
            return [value.__func__]
        if inspect.ismethod(value):
            return [value.__func__, value.__self__]
        if jitted.is_numbas(value):
            self._uses_numba = True
            return jitted.numba_parts(value)
        if kind is FunctionType:
            return self._function(value)
        if issubclass(kind, type):
            return (
                self._class(value)
                if self._follows(module := objects.module_of(value))
                else [objects.public_name(value.__name__, module)]
            )
        return self._instance(value)

    def _members(self, members: Set[Any]) -> list[Any]:
        """Return a set's members in an order that is the same in every process."""
        return sorted(members, key=lambda member: _order(member, StateWalk))

    def _instance(self, value: Any) -> list[Any]:
        kind = type(value)
        if is_users := self._follows(module := objects.module_of(kind)):
            own = objects.own_state(value, is_users=True) if hasattr(kind, "__array__") else None
        elif name := objects.library_name(value, "numpy" if kind is np.ufunc else module):
            return [name]
        else:
            own, self._budget = None, self._budget - 1
            if self._budget < 0:
                raise objects.OpaqueError
        if hasattr(kind, "__array__") or hasattr(kind, "tocoo"):
            with contextlib.suppress(Exception):  # not all that have the method can be converted
                return [kind, own, *objects.array_parts(value)]
        return [kind, *objects.object_parts(value, is_users=is_users)]

    def _opaque(self, value: Any, owner: _Global | None) -> list[Any]:
        """What can be said of it: its name, what it wraps, and the statement that made it."""
        attributes = getattr(value, "__dict__", {})
        if "__wrapped__" in attributes:
            return [attributes["__wrapped__"]]
        if self._follows(objects.module_of(type(value))):
            return objects.own_state(value, is_users=True)
        is_named = inspect.isroutine(value) or type(value) is np.ufunc
        name = getattr(value, "__name__", "") if is_named else ""
        parts = [name and objects.public_name(name, objects.module_of(value))]
        if owner is None or (id(owner.scope), owner.name) in self._defined:
            return parts
        self._defined.add((id(owner.scope), owner.name))
        text, used, _ = definition(*owner)
        return [*parts, text, *(_Global(owner.scope, name) for name in used if name in owner.scope)]

    def _class(self, cls: type) -> list[Any]:
        def counts(name: str, member: Any) -> bool:
            if isinstance(member, GetSetDescriptorType | MemberDescriptorType):
                return False
            if name == "_abc_impl" or (issubclass(cls, enum.Enum) and re.match("_[^_].*_$", name)):
                return False
            if type(member).__name__ == "_tuplegetter":
                return False
            return bool(_DECLARED.search(name)) or self._is_written(cls, name, member)

        members = [item for item in sorted(vars(cls).items()) if counts(*item)]
        return [
            *cls.__bases__,
            *members,
            dict(cls.__members__) if isinstance(cls, enum.EnumType) else None,
        ]

    def _function(self, function: FunctionType) -> list[Any]:
        scope, given = function.__globals__, [function.__defaults__, function.__kwdefaults__]
        cells = closed_over(function)
        if not self._follows(scope.get("__name__")):
            # A library's own function counts by name. One that it has made for the user has state.
            if "<locals>" not in function.__code__.co_qualname or (
                not self._follows(function.__module__)
                and objects.library_name(function, function.__module__)
            ):
                return [objects.public_name(function.__name__, objects.module_of(function))]
            kept = {k: v for k, v in (cells | vars(function)).items() if "cache" not in k}
            return [function.__name__, *given, kept]
        self._add_code(function)
        code = read(function.__code__)
        self._names |= code.names
        names = sorted(code.names - {"__file__"})
        reached = [_Global(scope, name) for name in names if name in code.globals and name in scope]
        modules = [*(scope[each.name] for each in reached), *cells.values()]
        modules += self._imported(function)
        for module in modules:  # grows, to take in the attributes used of each module
            if isinstance(module, ModuleType) and self._follows(module.__name__):
                members = [name for name in names if name in vars(module)]
                reached += [_Global(vars(module), name) for name in members]
                inner = (vars(module)[name] for name in members)
                modules += [each for each in inner if all(each is not m for m in modules)]
        return [*given, cells, vars(function), *reached]

    def _overloads(self) -> list[Any]:
        """The user's that the walk has not met, of the functions and names that it has."""
        latest = {}
        for target, function, options in jitted.overloads(warn=self._uses_numba):
            name = target if isinstance(target, str) else getattr(target, "__name__", None)
            used = id(target) in self._seen or name in self._names
            if used and self._follows(module := function.__globals__["__name__"]):
                latest[str(name), module, function.__qualname__, repr(options)] = function, options
        return [latest[key] for key in sorted(latest) if id(latest[key][0]) not in self._seen]


class _NestedSetsWalk(StateWalk):
    """Orders a set's members by all that they hold but the members of further sets."""

    def _members(self, members: Set[Any]) -> list[Any]:
        return sorted(members, key=lambda member: _order(member, _SetSizesWalk))


class _SetSizesWalk(StateWalk):
    """Takes only the size of each set."""

    def _members(self, members: Set[Any]) -> list[Any]:
        return [len(members)]


def walk_state(root: object) -> StateWalk:
    """Walk the state of an object, however deep it is."""
    try:
        return StateWalk(root)
    except RecursionError:  # to order a set it walks each member, and those lead to sets again
        return _NestedSetsWalk(root)


def _order(member: object, walk: type[StateWalk]) -> str:
    """Return the key that sorts a set's member. The repr of an object may hold an address."""
    return _plain_repr(member) if type(member) in (*_PLAIN, int) else walk(member).digests[0]


def _plain_repr(value: Any) -> str:
    """Return the repr of a plain value, in hexadecimal if Python finds it too long for decimal."""
    try:
        return repr(value)
    except ValueError:
        numbers = (value.start, value.stop, value.step) if type(value) is range else (value,)
        return " ".join(map(hex, numbers))
