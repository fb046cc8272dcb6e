"""The name walk, which gives the digests of the first release.

Like the state walk, it goes depth first from a function through the globals that the code names,
and splits each object into parts. But it passes over the state of most of libraries' objects, and
so misses some edits. It is kept only so that stores of the first release can be resumed, merged
and compared. What it feeds to the hash must therefore never change, not even to mend a flaw.
"""

import enum
import functools
import inspect
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from sweep._study.fingerprint.base import BaseWalk, closure_values, is_written_member, read_bytecode

_PLAIN = int, float, complex, str, bytes, range, slice


def _repr(value: object) -> str:
    """Return its repr, or nothing if it is too deep for one or holds too long an integer.

    The state walk covers such a value, and no store that lacks that walk's digests has one.
    """
    try:
        return repr(value)
    except (ValueError, RecursionError):
        return ""


class NameWalk(BaseWalk):
    """One name walk. It reads code only in the user's and other tracked modules (see `base`)."""

    def _walk(self, root: object) -> None:
        seen: dict[int, object] = {}  # It keeps each object, so that no other takes its id.
        stack: list[Any] = [root]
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
        """Return the parts of an object that is not plain, or none if it is of an unknown kind."""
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
        if isinstance(value, FunctionType) and self._track(value.__globals__.get("__name__")):
            return self._function_parts(value)
        if isinstance(value, type) and self._track(value.__module__):
            members = sorted(vars(value).items())
            return [*value.__bases__, *(m for m in members if is_written_member(value, *m))]
        if inspect.getattr_static(value, "__wrapped__", None):
            return [value.__wrapped__]  # It is a jitted, a cached or a static function.
        if isinstance(value, type | np.ufunc) or inspect.isroutine(value):
            return [getattr(value, "__name__", None)]
        if self._track(type(value).__module__):
            return [type(value), getattr(value, "__dict__", None)]
        if hasattr(type(value), "tocoo"):
            return [value.shape, value.tocoo().coords, value.tocoo().data]
        if hasattr(type(value), "__array__"):
            try:
                array = np.asarray(value)
            except (TypeError, ValueError, RuntimeError):  # xarray's Dataset refuses, for one.
                return []
            self._add(_repr(array.tolist()) if array.dtype.hasobject else array.tobytes())
            return [array.shape, array.dtype.str]
        return []

    def _function_parts(self, function: FunctionType) -> list[Any]:
        """Add a function's code, and return its defaults and the values that it uses."""
        self._add_code(function)
        code, scope = read_bytecode(function.__code__), function.__globals__
        reached = [scope[name] for name in sorted(code.globals - {"__file__"}) if name in scope]
        reached += [*closure_values(function).values(), *self._import_tracked(function)]
        for value in reached:  # The list grows, to take in the attributes used of each module.
            if isinstance(value, ModuleType) and self._track(value.__name__):
                members = (vars(value).get(name) for name in sorted(code.names - {"__file__"}))
                reached += [
                    m for m in members if m is not None and all(m is not r for r in reached)
                ]
        return [function.__defaults__, function.__kwdefaults__, *reached]
