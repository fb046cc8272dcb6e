"""Splits objects into the parts that decide whether stored runs are still valid.

The state walk (see `state`) visits every object that a problem or a solver refers to, and hashes
the parts that this module returns. If that digest differs from the stored one, the code counts as
changed. So a part that is left out hides an edit, and one that differs between processes
reports an edit that nobody made. Stores hold the digests, so the parts must not change, even where
they are imperfect. Each function states its limits.

Most objects are split into what pickle would save. Arrays give their bytes, and an object that a
library exports gives its name. Caches, addresses and the location of the project are left out.
"""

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

# A path that branches off at most so many folders above a module is taken to move with it. With
# more, paths outside the project would seem to change when the project moves.
_PROJECT_DEPTH = 2
# NumPy draws 128 bits if it is given no seed, so entropy from this on is taken to be drawn. A lower
# limit would mistake more seeds for that.
_DRAWN_ENTROPY = 2**96

_WEAK = weakref.WeakKeyDictionary, weakref.WeakValueDictionary, weakref.WeakSet
_ARRAY_METADATA = "axes", "name", "dims", "indexes", "mask", "units"


class OpaqueError(Exception):
    """An object's state cannot be read, or is new in every process."""


def module_of(value: object) -> str:
    """Return an object's `__module__`, or "builtins" if that is no text, as in Cython's types."""
    module = getattr(value, "__module__", None)
    return module if isinstance(module, str) else "builtins"


def public_name(name: str, module: str) -> str:
    """Qualify a name with its package and any public subpackage, so that files may move within.

    A name f in scipy.sparse._csr is "scipy.sparse.f", in numpy._core "numpy.f", and in _io "io.f".
    """
    package, *inner = module.lstrip("_").split(".")
    is_public = inner and not inner[0].startswith("_")
    return f"{package}.{inner[0]}.{name}" if is_public else f"{package}.{name}"


def library_name(value: object, module: str) -> str | None:
    """Return the name under which a module, or a package above it, exports this very object."""
    while module:
        scope = getattr(sys.modules.get(module), "__dict__", {})
        if names := [name for name, member in scope.copy().items() if member is value]:
            return public_name(min(names), module)
        module = module.rpartition(".")[0]
    return None


def portable_path(path: PurePath, folder: Path) -> str:
    """Spell a path so that the module in `folder` may be moved, or used from another account.

    For the folder /a/b/c/d, /a/b/x is "<module>/../../x", but /a/x branches off too far up and
    stays as it is. Another path in the home folder starts with "~".
    """
    if not path.is_absolute():
        return path.as_posix()
    below_root = folder.parents[:-1]  # The root would match every path.
    for base in (folder, *below_root[:_PROJECT_DEPTH]):
        if path.is_relative_to(base):
            return f"<module>/{os.path.relpath(path, folder)}"
    home = os.path.expanduser("~")
    return f"~/{path.relative_to(home)}" if path.is_relative_to(home) else path.as_posix()


def _is_cache(owner: object, name: object, part: object) -> bool:
    """Guess whether a library fills this attribute as the object is used.

    The guess goes by name, so it also leaves out a setting such as `_cache_size`.
    """
    if not isinstance(name, str):
        return False
    is_lazy = isinstance(getattr(type(owner), name, None), functools.cached_property)
    is_named_so = "cache" in name and (name.startswith("_") or isinstance(part, dict))
    return is_lazy or is_named_so or name in ("__doc__", "_ufunc", "_hash")


def array_parts(value: Any) -> list[Any]:
    """Return the shape and content of a sparse or dense array, with its labels, mask or units."""
    if hasattr(type(value), "tocoo"):
        entries = value.tocoo()
        return [value.format, value.shape, entries.coords, entries.data]
    array = np.asarray(value)
    has_pointers = array.dtype.hasobject or array.dtype.kind == "T"  # T is NumPy's StringDType.
    metadata = {key: getattr(value, key) for key in _ARRAY_METADATA if hasattr(type(value), key)}
    if "indexes" in metadata:
        metadata["indexes"] = dict(metadata["indexes"])
    content = array.tolist() if has_pointers else array.tobytes()
    return [array.shape, str(array.dtype), content, *metadata.items()]


def pickled_parts(value: Any, *, is_users: bool) -> list[Any]:
    """Return what pickle would save of an instance, or raise OpaqueError.

    `is_users` tells whether the class is the user's. Then the instance's attributes stand in for
    its pickled state, which omits any state of a compiled base class. The callable that pickle
    would rebuild an object with is left out for every class.

    A NumPy generator gives its seed if it remembers one, so a fresh `default_rng(0)` and one that
    has been drawn from are alike. `RandomState(42)` does not remember it, and gives its current
    state. A seed of 2**96 or more is taken for one that NumPy drew, and raises OpaqueError.
    """
    if isinstance(value, _WEAK):
        return []
    if isinstance(value, random.Random):  # It forgets whether it had a seed.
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
            # The last three of these five entries are optional in pickle's protocol.
            _, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
            state = _without_addresses(value, state)
            content = [arguments, list(items or ()), list(pairs or ())]
    except Exception:
        raise OpaqueError from None
    if is_users:  # Their __getstate__ may leave out what matters.
        return [*content, attributes(value)]
    states = state if type(state) is tuple else (state,)
    return content + [_without_caches(value, each) for each in states]


def _without_addresses(value: Any, state: Any) -> Any:
    """Leave out the arrays of a pickled state that differ in a copy of the object.

    Compiled classes, such as SciPy's k-d tree, pickle raw memory that holds addresses.
    """
    if type(state) is not tuple or not any(type(part) is np.ndarray for part in state):
        return state
    copied = copy.copy(value).__reduce_ex__(4)[2]
    pairs = zip(state, copied, strict=True)
    return tuple(a for a, b in pairs if type(a) is not np.ndarray or a.tobytes() == b.tobytes())


def attributes(value: object) -> list[dict[str, Any]]:
    """Return an instance's `__dict__` and its slots, each if it is not empty."""
    state = getattr(value, "__dict__", None)
    with suppress(TypeError):
        state = object.__getstate__(value)
    return [dict(each) for each in (state if type(state) is tuple else (state,)) if each]


def _without_caches(owner: object, state: Any) -> Any:
    """Leave the caches out of a pickled state, if it is a dict of attributes."""
    if type(state) is not dict:
        return state
    return {name: part for name, part in state.items() if not _is_cache(owner, name, part)}
