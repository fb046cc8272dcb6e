"""What both walks need: the hashes, the reading of bytecode, and the rule for whose code counts.

A walk starts at a function, visits all that it refers to, and feeds each thing to a hash. It reads
code only in tracked modules: the user's own, those of the function's own package, and those of a
package in the entry points `proxsweep.code`. Whatever is fed to the hash here must stay as it is,
since stores hold the digests.
"""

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

from sweep._study.functions import without_partial
from sweep._study.modules import built_in, is_users, location, top_level

_CACHE_SIZE = 4096  # functions. More would keep more of the code of earlier plans alive.


class _Bytecode(NamedTuple):
    """A summary of a code object and of those nested in it."""

    digest: str  # It covers the instructions and the names of the arguments, but no line numbers.
    globals: set[str]
    names: set[str]  # These are the globals and the attributes.
    imports: set[str]  # A relative one has its leading dots.


@contextlib.contextmanager
def long_literals() -> Iterator[None]:
    """Lift Python's limit on decimal digits, which a hexadecimal literal in source may exceed."""
    limit = sys.get_int_max_str_digits()
    sys.set_int_max_str_digits(0)
    try:
        yield
    finally:
        sys.set_int_max_str_digits(limit)


@functools.lru_cache(maxsize=_CACHE_SIZE)
@long_literals()
def read_bytecode(code: CodeType) -> _Bytecode:
    """Return a digest of a code object, and the names that it uses."""
    used, names, imports, lines = set(), set(code.co_names), set(), []
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for at, step in enumerate(steps):
        argument = step.argval
        if isinstance(argument, CodeType):
            inner = read_bytecode(argument)
            argument = inner.digest
            used |= inner.globals
            names |= inner.names
            imports |= inner.imports
        elif isinstance(argument, frozenset):  # Its order differs between processes.
            argument = sorted(map(repr, argument))
        elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
            used.add(argument)
        elif step.opname == "IMPORT_NAME":
            level = steps[at - 2].argval  # The level and the names to import are loaded before it.
            imports.add("." * level + argument)
        lines.append(f"{step.opname} {argument!r}")
    lines.append(repr(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]))
    digest = hashlib.sha256("\n".join(lines).encode(errors="replace")).hexdigest()
    return _Bytecode(digest, used, names, imports)


@functools.lru_cache(maxsize=_CACHE_SIZE)
def _read_source(_function: FunctionType, code: CodeType) -> str:
    """Return the source of a code object, or the digest of its bytecode if it has none.

    The function is part of the cache's key, since code is equal whatever its file and comments.
    """
    try:
        return inspect.getsource(code)
    except (OSError, SyntaxError, IndexError):
        return read_bytecode(code).digest


def closure_values(function: FunctionType) -> dict[str, Any]:
    """Return the variables that a function takes from the functions around it."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # The variable is not bound yet.
            values[name] = cell.cell_contents
    return values


def is_written_member(cls: type, name: str, member: Any) -> bool:
    """Return whether the author of a class wrote this member.

    Python adds special members of its own, and they differ between its versions.
    """
    if not name.startswith("__"):
        return True
    has_generated_code = dataclasses.is_dataclass(cls) or issubclass(cls, tuple)
    code = getattr(inspect.unwrap(member), "__code__", None) if callable(member) else None
    if code is None or (has_generated_code and code.co_filename == "<string>"):
        return False
    return is_users("", code.co_filename) or top_level(cls.__module__) in code.co_filename


class BaseWalk:
    """Walks from a root when it is made. A subclass says how, in `_walk`.

    Attributes:
        digests: Two digests of all that was visited: one with functions as bytecode, and one with
            functions as source text.
        modules: The tracked modules that it met.
        imports: The top-level packages that the visited functions import when they run.
        has_skipped_import: Whether one of those is tracked, but was left out for lack of
            `may_import`. The digests are then incomplete.
    """

    def __init__(self, root: object, *, may_import: bool) -> None:
        self.modules: set[str] = set()
        self.imports: set[str] = set()
        self._may_import, self.has_skipped_import = may_import, False
        own = top_level(getattr(without_partial(root), "__module__", None) or "__main__")
        self._packages = {own, *built_in("code")}
        self._bytecode, self._source = hashlib.sha256(), hashlib.sha256()
        self._walk(root)
        self.digests = self._bytecode.hexdigest()[:16], self._source.hexdigest()[:16]

    def _walk(self, root: object) -> None:
        raise NotImplementedError

    def _add(self, content: str | bytes) -> None:
        """Feed data to both hashes."""
        data = content.encode(errors="replace") if isinstance(content, str) else content
        self._bytecode.update(data + b"\0")
        self._source.update(data + b"\0")

    def _add_code(self, function: FunctionType) -> None:
        """Feed a function's bytecode to one hash, and its source to the other."""
        self._bytecode.update(read_bytecode(function.__code__).digest.encode())
        self._source.update(_read_source(function, function.__code__).encode(errors="replace"))

    def _track(self, module: str | None) -> bool:
        """Add a module to `modules` if it is tracked, and return whether its code counts.

        The code of a module that is not loaded counts too, since it cannot be told whose it is.
        """
        module = module or "__main__"
        file = location(sys.modules.get(module))
        if top_level(module) in self._packages or is_users(module, file):
            self.modules.add(module)
            return True
        return module not in sys.modules

    def _import_tracked(self, function: FunctionType) -> list[ModuleType]:
        """Import and return the tracked modules among those that a function imports when run."""
        found = []
        for name in sorted(read_bytecode(function.__code__).imports):
            with contextlib.suppress(Exception):  # The run itself will report it.
                name = resolve_name(name, function.__globals__.get("__package__"))
                self.imports.add(top := top_level(name))
                spec = find_spec(top)
                if top in self._packages or (spec and is_users(top, spec.origin)):
                    if self._may_import:
                        found.append(importlib.import_module(name))
                    else:
                        self.has_skipped_import = True
        return found
