"""Takes any object apart as pickle would, but without what differs from process to process."""

import copy
import copyreg
import functools
import os
import random
import sys
import warnings
import weakref
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np

_NEAR = 2  # a path that branches off at most so many folders above the module moves with it
_DRAWN_ENTROPY = 2**96  # NumPy draws 128 bits where it is given no seed
_WEAK = weakref.WeakKeyDictionary, weakref.WeakValueDictionary, weakref.WeakSet
_LABELS = "axes", "name", "dims", "indexes", "mask", "units"


class OpaqueError(Exception):
    """Its state cannot be read, or is new in every process."""


def module_of(value: object) -> str:
    """Cython's types have a descriptor in its place."""
    module = getattr(value, "__module__", None)
    return module if isinstance(module, str) else "builtins"


def public_name(name: str, module: str) -> str:
    """With the leading part of its module, which a library keeps when it moves its files."""
    first, second, *_ = *module.lstrip("_").split("."), "_"
    return f"{first}.{name}" if second.startswith("_") else f"{first}.{second}.{name}"


def library_name(value: object, module: str) -> str | None:
    """The name under which that module, or a package above it, offers this very object."""
    while module:
        scope = getattr(sys.modules.get(module), "__dict__", {})
        if names := [name for name, member in scope.copy().items() if member is value]:
            return public_name(min(names), module)
        module = module.rpartition(".")[0]
    return None


def portable(path: PurePath, folder: Path) -> str:
    """Spelled so that the project may be moved, or used from another account."""
    if not path.is_absolute():
        return path.as_posix()
    for base in (folder, *folder.parents[:-1][:_NEAR]):
        if path.is_relative_to(base):
            return f"<module>/{os.path.relpath(path, folder)}"
    home = os.path.expanduser("~")
    return f"~/{path.relative_to(home)}" if path.is_relative_to(home) else path.as_posix()


def _is_cache(owner: object, name: object, part: object) -> bool:
    """Whether a library fills this attribute as the object is used."""
    if not isinstance(name, str):
        return False
    lazy = isinstance(getattr(type(owner), name, None), functools.cached_property)
    holds = "cache" in name and (name.startswith("_") or isinstance(part, dict))
    return lazy or holds or name in ("__doc__", "_ufunc", "_hash")


def array_parts(value: Any) -> list[Any]:
    if hasattr(type(value), "tocoo"):
        entries = value.tocoo()
        return [value.format, value.shape, entries.coords, entries.data]
    array = np.asarray(value)
    content = (
        array.tolist() if array.dtype.hasobject or array.dtype.kind == "T" else array.tobytes()
    )
    labels = [] if type(value) is np.ndarray else [k for k in _LABELS if hasattr(type(value), k)]
    named = [(key, getattr(value, key)) for key in labels]
    if "indexes" in labels:
        named = [(key, dict(label) if key == "indexes" else label) for key, label in named]
    return [array.shape, str(array.dtype), content, *named]


def object_parts(value: Any, *, is_users: bool) -> list[Any]:
    """Raises OpaqueError."""
    if isinstance(value, _WEAK):
        return []
    if isinstance(value, random.Random):  # it forgets whether it had a seed
        raise OpaqueError
    if isinstance(value, np.random.RandomState | np.random.Generator | np.random.BitGenerator):
        bits: Any = getattr(value, "_bit_generator", value)
        return [type(bits), bits.seed_seq or bits.state]
    if isinstance(value, np.random.SeedSequence):
        if isinstance(value.entropy, int) and value.entropy >= _DRAWN_ENTROPY:
            raise OpaqueError
        return [value.entropy, value.spawn_key]
    try:
        with warnings.catch_warnings(action="ignore"):
            reducer = copyreg.dispatch_table.get(type(value))
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
            if isinstance(reduced, str):
                raise OpaqueError
            _, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
            state = _without_addresses(value, state)
            content = [arguments, list(items or ()), list(pairs or ())]
    except Exception:
        raise OpaqueError from None
    if is_users:  # their __getstate__ may leave out what matters
        return [*content, own_state(value, is_users=True)]
    states = state if type(state) is tuple else (state,)
    return content + [_uncached(value, each) if type(each) is dict else each for each in states]


def _without_addresses(value: Any, state: Any) -> Any:
    """Compiled classes pickle raw memory, as a k-d tree does. A copy shows what is an address."""
    if type(state) is not tuple or not any(type(part) is np.ndarray for part in state):
        return state
    copied = copy.copy(value).__reduce_ex__(4)[2]
    pairs = zip(state, copied, strict=True)
    return tuple(a for a, b in pairs if type(a) is not np.ndarray or a.tobytes() == b.tobytes())


def own_state(value: object, *, is_users: bool) -> list[dict[str, Any]]:
    """Its __dict__ and its slots."""
    state = getattr(value, "__dict__", None)
    with suppress(TypeError):
        state = object.__getstate__(value)
    states = [each for each in (state if type(state) is tuple else (state,)) if each]
    return [dict(each) if is_users else _uncached(value, each) for each in states]


def _uncached(owner: object, state: dict[Any, Any]) -> dict[Any, Any]:
    return {name: part for name, part in state.items() if not _is_cache(owner, name, part)}
