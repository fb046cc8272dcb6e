"""The state walk, which digests a function with the state of the objects that it reaches.

It goes depth first. A plain value, such as a number, is fed to the hash. Any other object is split
into its parts, which are visited in turn: a function into its defaults, its closure and the globals
that it uses, an instance into its class and its attributes. Code is read only in tracked modules,
such as the user's own (see `base`), and a library's functions and classes count by name.

The digest must be the same in another process, in another folder and after the function has run,
so addresses, caches and absolute paths are kept out of it. Stores hold these digests, so what is
fed to the hash, and its order, must never change.
"""

import contextlib
import dataclasses
import datetime
import enum
import functools
import inspect
import math
import re
import tempfile
import uuid
from collections.abc import Set
from pathlib import Path, PurePath
from types import FunctionType, MappingProxyType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from sweep._study.fingerprint import numba_objects, objects
from sweep._study.fingerprint.base import BaseWalk, closure_values, is_written_member, read_bytecode
from sweep._study.fingerprint.definitions import definition

# Past this many instances of libraries' classes, a walk has strayed into a library's own workings,
# and reads no more of them. A higher limit would see more of a large object, and take longer.
_MAX_LIBRARY_OBJECTS = 100_000

_PLAIN = type(None), bool, int, float, complex, str, range, type(...)
_MAY_BE_VOLATILE = datetime.date, uuid.UUID, PurePath, tempfile.TemporaryDirectory
# The class attributes in which dataclasses, pydantic and attrs keep the declared fields.
_FIELD_DECLARATIONS = re.compile(r"(_fields|_attrs|private_attributes)__$")


class _Global(NamedTuple):
    """A global variable. It is the owner of every object that the walk reaches through it."""

    scope: dict[str, Any]
    name: str


def walk_state(root: object, *, may_import: bool) -> "StateWalk":
    """Walk the state of an object, however deep it is."""
    try:
        return StateWalk(root, may_import=may_import, set_depth=math.inf)
    except RecursionError:  # To order a set it walks each member, and those lead to sets again.
        return StateWalk(root, may_import=may_import, set_depth=1)


class StateWalk(BaseWalk):
    """One state walk. `set_depth` limits the nesting of the walks that order the members of sets.

    At a `set_depth` of 0, only the size of a set counts.
    """

    def __init__(self, root: object, *, may_import: bool, set_depth: float) -> None:
        self._set_depth = set_depth
        # The number of each visited object, by id. It keeps the object, so that the id stays taken.
        self._seen: dict[int, tuple[int, object]] = {}
        self._defined: set[tuple[int, str]] = set()  # The globals whose definitions were added.
        self._names: set[str] = set()  # All the globals and attributes that the visited code names.
        self._library_objects, self._uses_numba = 0, False
        super().__init__(root, may_import=may_import)

    def _walk(self, root: object) -> None:
        self._visit(root)
        while overloads := self._unseen_overloads():
            self._visit(overloads)

    def _visit(self, root: object) -> None:
        """Feed an object and all its parts to the hash. A stack lets data nest to any depth."""
        stack: list[tuple[Any, _Global | None]] = [(root, None)]
        while stack:
            value, owner = stack.pop()
            if type(value) is _Global:
                owner, value = value, value.scope[value.name]
                self._add(owner.name)
                if isinstance(value, _MAY_BE_VOLATILE) and definition(*owner).is_volatile:
                    value = object()
            cls = type(value)
            if cls in _PLAIN or cls is bytes:
                self._add(value if cls is bytes else _repr(hex(value) if cls is int else value))
                self._add(cls.__name__)
                continue
            if cls is not tuple:  # Whether equal tuples are one object is up to the compiler.
                if id(value) in self._seen:
                    self._add(f"again {self._seen[id(value)][0]}")
                    continue
                self._seen[id(value)] = len(self._seen), value
            try:
                parts = self._parts(value, owner)
            except objects.OpaqueError:
                parts = [cls, *self._opaque_parts(value, owner)]
            self._add(f"{len(parts)} parts")
            stack += ((part, owner) for part in reversed(parts))

    def _parts(self, value: Any, owner: _Global | None) -> list[Any]:
        """Return the parts of any object that is not plain, or raise OpaqueError."""
        cls = type(value)
        if cls in (list, tuple):
            return [cls.__name__, *value]
        if cls in (dict, MappingProxyType):
            return ["dict", *value.items()]
        if issubclass(cls, set | frozenset):
            return ["set", *self._set_parts(value)]
        if issubclass(cls, ModuleType):
            return [value.__name__]
        if issubclass(cls, PurePath):
            file = owner and owner.scope.get("__file__")
            folder = Path(file).absolute().parent if file else Path.cwd()
            return [objects.portable_path(value, folder)]
        if issubclass(cls, enum.Enum):
            return [cls, value.name, value.value]
        if cls is dataclasses.Field:
            given = value.default, value.default_factory
            return [None if each is dataclasses.MISSING else [each] for each in given]
        if issubclass(cls, property):
            return [value.fget, value.fset]
        if issubclass(cls, functools.cached_property):
            return [value.func]
        if issubclass(cls, staticmethod | classmethod):
            return [value.__func__]
        if inspect.ismethod(value):
            return [value.__func__, value.__self__]
        if numba_objects.is_numba_object(value):
            self._uses_numba = True
            return numba_objects.numba_parts(value)
        if cls is FunctionType:
            return self._function_parts(value)
        return self._class_parts(value) if issubclass(cls, type) else self._instance_parts(value)

    def _set_parts(self, members: Set[Any]) -> list[Any]:
        """Return a set's members in an order that is the same in every process."""

        def sort_key(member: object) -> str:
            if type(member) in _PLAIN:  # The repr of anything else may hold an address.
                return _repr(member)
            depth = self._set_depth - 1
            return StateWalk(member, may_import=self._may_import, set_depth=depth).digests[0]

        return sorted(members, key=sort_key) if self._set_depth else [len(members)]

    def _instance_parts(self, value: Any) -> list[Any]:
        """Return an instance's class and its state, or raise OpaqueError."""
        cls = type(value)
        module = objects.module_of(cls)
        if not (is_users := self._track(module)):
            if name := objects.library_name(value, "numpy" if cls is np.ufunc else module):
                return [name]
            self._library_objects += 1
            if self._library_objects > _MAX_LIBRARY_OBJECTS:
                raise objects.OpaqueError
        is_array = hasattr(cls, "__array__")
        attributes = objects.attributes(value) if is_users and is_array else None
        if is_array or hasattr(cls, "tocoo"):
            with contextlib.suppress(Exception):  # Not all that have the method can be converted.
                return [cls, attributes, *objects.array_parts(value)]
        return [cls, *objects.pickled_parts(value, is_users=is_users)]

    def _opaque_parts(self, value: Any, owner: _Global | None) -> list[Any]:
        """Return what stands in for an object's state: what it wraps, or how it was made."""
        attributes = getattr(value, "__dict__", {})
        if "__wrapped__" in attributes:
            return [attributes["__wrapped__"]]
        if self._track(objects.module_of(type(value))):
            return objects.attributes(value)
        is_named = inspect.isroutine(value) or type(value) is np.ufunc
        name = getattr(value, "__name__", "") if is_named else ""
        parts = [name and objects.public_name(name, objects.module_of(value))]
        if owner is None or (id(owner.scope), owner.name) in self._defined:
            return parts
        self._defined.add((id(owner.scope), owner.name))
        text, used, _ = definition(*owner)
        return [*parts, text, *(_Global(owner.scope, name) for name in used if name in owner.scope)]

    def _class_parts(self, cls: type) -> list[Any]:
        """Return a tracked class's bases and members, or the name of a library's class."""
        if not self._track(module := objects.module_of(cls)):
            return [objects.public_name(cls.__name__, module)]
        members = [item for item in sorted(vars(cls).items()) if _is_part_of_class(cls, *item)]
        enumerated: Any = dict(cls.__members__) if isinstance(cls, enum.EnumType) else None
        return [*cls.__bases__, *members, enumerated]

    def _function_parts(self, function: FunctionType) -> list[Any]:
        """Add a tracked function's code, and return the data and the globals that it uses."""
        scope, defaults = function.__globals__, [function.__defaults__, function.__kwdefaults__]
        closure = closure_values(function)
        if not self._track(scope.get("__name__")):
            # A library's own function counts by name. One that it has made for the user has state.
            if "<locals>" not in function.__code__.co_qualname or (
                not self._track(function.__module__)
                and objects.library_name(function, function.__module__)
            ):
                return [objects.public_name(function.__name__, objects.module_of(function))]
            state = {k: v for k, v in (closure | vars(function)).items() if "cache" not in k}
            return [function.__name__, *defaults, state]

        self._add_code(function)
        code = read_bytecode(function.__code__)
        self._names |= code.names
        names = sorted(code.names - {"__file__"})
        used = [_Global(scope, name) for name in names if name in code.globals and name in scope]
        # Of each tracked module among the values, it may use any attribute that it names.
        values = [*(scope[each.name] for each in used), *closure.values()]
        values += self._import_tracked(function)
        for value in values:  # The list grows, since an attribute may be a module again.
            if isinstance(value, ModuleType) and self._track(value.__name__):
                members = [name for name in names if name in vars(value)]
                used += [_Global(vars(value), name) for name in members]
                inner = (vars(value)[name] for name in members)
                values += [each for each in inner if all(each is not other for other in values)]
        return [*defaults, closure, vars(function), *used]

    def _unseen_overloads(self) -> list[Any]:
        """Return the user's Numba @overloads that the visited code may call, if not yet visited.

        Nothing refers to an overload: it is only in Numba's registry, where the latest one counts.
        """
        latest = {}
        for target, function, options in numba_objects.overloads(warn=self._uses_numba):
            name = target if isinstance(target, str) else getattr(target, "__name__", None)
            is_used = id(target) in self._seen or name in self._names
            if is_used and self._track(module := function.__globals__["__name__"]):
                latest[str(name), module, function.__qualname__, repr(options)] = function, options
        return [latest[key] for key in sorted(latest) if id(latest[key][0]) not in self._seen]


def _is_part_of_class(cls: type, name: str, member: Any) -> bool:
    """Return whether a member counts, unlike the bookkeeping of slots, ABCs, enums and tuples."""
    is_slot = inspect.isgetsetdescriptor(member) or inspect.ismemberdescriptor(member)
    is_enums = issubclass(cls, enum.Enum) and re.match("_[^_].*_$", name)
    if is_slot or is_enums or name == "_abc_impl" or type(member).__name__ == "_tuplegetter":
        return False
    return bool(_FIELD_DECLARATIONS.search(name)) or is_written_member(cls, name, member)


def _repr(value: Any) -> str:
    """Return the repr of a plain value, in hexadecimal if Python finds it too long for decimal."""
    try:
        return repr(value)
    except ValueError:
        numbers = (value.start, value.stop, value.step) if type(value) is range else (value,)
        return " ".join(map(hex, numbers))
