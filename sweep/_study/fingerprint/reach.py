"""What every walk needs: whose code counts, and the names that a function uses."""

import contextlib
import dataclasses
import dis
import functools
import hashlib
import importlib
import inspect
import sys
from collections.abc import Iterator
from importlib.util import find_spec, resolve_name
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from sweep._study.functions import built_in, is_users, location, top_level, unwrapped


class _Code(NamedTuple):
    instructions: str
    globals: frozenset[str]
    names: frozenset[str]
    imports: frozenset[str]


@contextlib.contextmanager
def long_literals() -> Iterator[None]:
    """Lift Python's limit on decimal digits, which a hexadecimal literal in source may exceed."""
    limit = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    try:
        yield
    finally:
        sys.set_int_max_str_digits(limit)


@functools.lru_cache(maxsize=4096)
@long_literals()
def read(code: CodeType) -> _Code:
    used: set[str] = set()
    imports: set[str] = set()
    lines, names = [], set(code.co_names)
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        argument = step.argval
        if isinstance(argument, CodeType):
            argument, *inner = read(argument)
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


@functools.lru_cache(maxsize=4096)
def _source_of(_function: FunctionType, code: CodeType) -> bytes:
    """The function is in the key since code is equal whatever its file and comments."""
    try:
        return inspect.getsource(code).encode(errors="replace")
    except (OSError, SyntaxError, IndexError):
        return read(code).instructions.encode()


def closed_over(function: FunctionType) -> dict[str, Any]:
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # an empty cell
            cells[name] = cell.cell_contents
    return cells


class Reach:
    """Attributes: `digests`, with functions as bytecode and as source text; and those of `Walk`."""

    def __init__(self, function: object) -> None:
        self.modules: set[str] = set()
        self.imports: set[str] = set()
        own = top_level(getattr(unwrapped(function), "__module__", None) or "__main__")
        self._packages = {own, *built_in("code")}
        self._bytecode, self._source = hashlib.sha256(), hashlib.sha256()
        self._walk(function)
        self.digests = self._bytecode.hexdigest()[:16], self._source.hexdigest()[:16]

    def _walk(self, function: object) -> None:
        raise NotImplementedError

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

    def _add_code(self, function: FunctionType) -> None:
        self._bytecode.update(read(function.__code__).instructions.encode())
        self._source.update(_source_of(function, function.__code__))

    def _imported(self, function: FunctionType) -> list[ModuleType]:
        """The modules that count, of those that it imports when it runs."""
        found = []
        for name in sorted(read(function.__code__).imports):
            with contextlib.suppress(Exception):  # the run itself will report it
                name = resolve_name(name, function.__globals__.get("__package__"))
                self.imports.add(top := top_level(name))
                spec = find_spec(top)
                if top in self._packages or (spec and is_users(top, spec.origin)):
                    found.append(importlib.import_module(name))
        return found

    @staticmethod
    def _is_written(cls: type, name: str, member: Any) -> bool:
        """Python adds special members of its own, and they differ between its versions."""
        if not name.startswith("__"):
            return True
        generates = dataclasses.is_dataclass(cls) or issubclass(cls, tuple)
        code = getattr(inspect.unwrap(member), "__code__", None) if callable(member) else None
        if code is None or (generates and code.co_filename == "<string>"):
            return False
        return is_users("", code.co_filename) or top_level(cls.__module__) in code.co_filename
