"""A digest of a function and of all the code and constants that it reaches.

So an edit to one solver, or to a comment, leaves the results of another valid. Libraries count by
name only; their versions are recorded with each run.
"""

import contextlib
import dataclasses
import dis
import enum
import functools
import hashlib
import importlib
import inspect
import sys
from importlib.util import find_spec, resolve_name
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from sweep._digests import Fingerprint
from sweep._study.functions import built_in, is_users, location, top_level, unwrapped


class _Code(NamedTuple):
    instructions: str
    globals: frozenset[str]
    names: frozenset[str]
    imports: frozenset[str]


@functools.lru_cache(maxsize=4096)
def _read(code: CodeType) -> _Code:
    used: set[str] = set()
    imports: set[str] = set()
    lines, names = [], set(code.co_names)
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        argument = step.argval
        if isinstance(argument, CodeType):
            argument, *inner = _read(argument)
            for found, more in zip((used, names, imports), inner, strict=True):
                found |= more
        elif isinstance(argument, frozenset):
            argument = sorted(map(repr, argument))
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            used.add(argument)
        elif step.opname == "IMPORT_NAME":
            imports.add("." * steps[at - 2].argval + argument)
        lines.append(f"{step.opname} {argument!r}")
    lines.append(repr(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]))
    digest = hashlib.sha256("\n".join(lines).encode(errors="replace")).hexdigest()
    return _Code(digest, frozenset(used), frozenset(names), frozenset(imports))


class Walk:
    """Attributes: `modules`, whose code was read, and `imports`, which functions make when run."""

    def __init__(self, function: object) -> None:
        self.modules: set[str] = set()
        self.imports: set[str] = set()
        own = top_level(getattr(unwrapped(function), "__module__", None) or "__main__")
        self._packages = {own, *built_in("code")}
        self._seen: dict[int, object] = {}
        self._bytecode, self._source = hashlib.sha256(), hashlib.sha256()
        self._visit(function)
        digests = self._bytecode.hexdigest()[:16], self._source.hexdigest()[:16]
        self.fingerprint = Fingerprint("{}.{}".format(*sys.version_info), *digests)

    def _add(self, content: str | bytes) -> None:
        data = content.encode(errors="replace") if isinstance(content, str) else content
        self._bytecode.update(data + b"\0")
        self._source.update(data + b"\0")

    def _follows(self, module: str | None) -> bool:
        module = module or "__main__"
        file = location(sys.modules.get(module))
        followed = top_level(module) in self._packages or is_users(module, file)
        if followed:
            self.modules.add(module)
        return followed or module not in sys.modules

    def _visit(self, value: Any) -> None:
        if value is None or isinstance(value, int | float | complex | str | bytes | range | slice):
            return self._add(repr(value))
        if isinstance(value, PurePath | enum.Enum):
            return self._add(value.name)
        if id(value) in self._seen:
            return None
        self._seen[id(value)] = value
        for part in self._parts(value):
            self._visit(part)
        return None

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, list | tuple):
            return [len(value), *value]
        if isinstance(value, dict):
            return [len(value), *value.items()]
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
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
            array = np.asarray(value)
            self._add(repr(array.tolist()) if array.dtype.hasobject else array.tobytes())
            return [array.shape, array.dtype.str]
        return []

    def _class(self, cls: type) -> list[Any]:
        generates = dataclasses.is_dataclass(cls) or issubclass(cls, tuple)

        def written(name: str, member: Any) -> bool:
            """Python adds special members of its own, and they differ between its versions."""
            if not name.startswith("__"):
                return True
            code = getattr(inspect.unwrap(member), "__code__", None) if callable(member) else None
            if code is None or (generates and code.co_filename == "<string>"):
                return False
            return is_users("", code.co_filename) or top_level(cls.__module__) in code.co_filename

        members = [item for item in sorted(vars(cls).items()) if written(*item)]
        return [*cls.__bases__, *members]

    def _function(self, function: FunctionType) -> list[Any]:
        code = _read(function.__code__)
        self._bytecode.update(code.instructions.encode())
        try:
            self._source.update(inspect.getsource(function.__code__).encode(errors="replace"))
        except (OSError, SyntaxError, IndexError):
            self._source.update(code.instructions.encode())
        scope = function.__globals__
        reached = [scope[name] for name in sorted(code.globals - {"__file__"}) if name in scope]
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # an empty cell
                reached.append(cell.cell_contents)
        for name in sorted(code.imports):
            with contextlib.suppress(Exception):  # the run itself will report it
                name = resolve_name(name, scope.get("__package__"))
                self.imports.add(top := top_level(name))
                spec = find_spec(top)
                if top in self._packages or (spec and is_users(top, spec.origin)):
                    reached.append(importlib.import_module(name))
        for value in reached:  # grows, to take in the attributes used of each module
            if isinstance(value, ModuleType) and self._follows(value.__name__):
                members = (vars(value).get(name) for name in sorted(code.names - {"__file__"}))
                reached += [
                    m for m in members if m is not None and all(m is not r for r in reached)
                ]
        return [function.__defaults__, function.__kwdefaults__, *reached]
