"""The walk that follows names, and passes over most of libraries' objects.

Released stores know their code by its digests alone, so they must never change.
"""

import enum
import functools
import inspect
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from sweep._study.fingerprint.reach import Reach, closed_over, read

_PLAIN = int, float, complex, str, bytes, range, slice


def _repr(value: object) -> str:
    """Return its repr, or nothing if it is too deep for one or holds too long an integer.

    The walk of state covers such a value, and no store that lacks that walk's digests has one.
    """
    try:
        return repr(value)
    except (ValueError, RecursionError):
        return ""


class NameWalk(Reach):
    def _walk(self, function: object) -> None:
        seen: dict[int, object] = {}  # it keeps each object, so that no other takes its id
        stack: list[Any] = [function]
        while stack:
            value = stack.pop()
            if value is None or isinstance(value, _PLAIN):
                self._add(_repr(value))
            elif isinstance(value, PurePath | enum.Enum):
                self._add(value.name)
            elif id(value) not in seen:
                seen[id(value)] = value
                stack += reversed(self._parts(value))

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, list | tuple):
            return [len(value), *value]
        if isinstance(value, dict):
            return [len(value), *value.items()]
        if isinstance(value, set | frozenset):
            return sorted(value, key=_repr)
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if isinstance(value, property | functools.cached_property):
            return [value.fget if isinstance(value, property) else value.func]
        if inspect.ismethod(value):
            return [value.__func__, value.__self__]
        if isinstance(value, FunctionType) and self._follows(value.__globals__.get("__name__")):
            return self._function(value)
        if isinstance(value, type) and self._follows(value.__module__):
            return self._class(value)
        if inspect.getattr_static(value, "__wrapped__", None):
            return [value.__wrapped__]  # jitted, cached or static
        if isinstance(value, type | np.ufunc) or inspect.isroutine(value):
            return [getattr(value, "__name__", None)]
        if self._follows(type(value).__module__):
            return [type(value), getattr(value, "__dict__", None)]
        if hasattr(type(value), "tocoo"):
            return [value.shape, value.tocoo().coords, value.tocoo().data]
        if hasattr(type(value), "__array__"):
            try:
                array = np.asarray(value)
            except (TypeError, ValueError, RuntimeError):  # xarray's Dataset refuses, for one
                return []
            self._add(_repr(array.tolist()) if array.dtype.hasobject else array.tobytes())
            return [array.shape, array.dtype.str]
        return []

    def _class(self, cls: type) -> list[Any]:
        members = [item for item in sorted(vars(cls).items()) if self._is_written(cls, *item)]
        return [*cls.__bases__, *members]

    def _function(self, function: FunctionType) -> list[Any]:
        self._add_code(function)
        code, scope = read(function.__code__), function.__globals__
        reached = [scope[name] for name in sorted(code.globals - {"__file__"}) if name in scope]
        reached += [*closed_over(function).values(), *self._imported(function)]
        for value in reached:  # grows, to take in the attributes used of each module
            if isinstance(value, ModuleType) and self._follows(value.__name__):
                members = (vars(value).get(name) for name in sorted(code.names - {"__file__"}))
                reached += [
                    m for m in members if m is not None and all(m is not r for r in reached)
                ]
        return [function.__defaults__, function.__kwdefaults__, *reached]
