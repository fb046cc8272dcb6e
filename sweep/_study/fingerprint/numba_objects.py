"""Takes Numba's objects apart for the state walk, into what they were made from.

The state walk (see `state`) hashes these parts, to tell whether stored runs are of the same code.
A jitted function's other state changes as it compiles, so only its Python function, its options and
its explicit signatures may enter a digest. Numba has no public interface for these. If an internal
that is read here is missing, the user is warned that an edit may go unnoticed.
"""

import operator
import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

from sweep._study.fingerprint.objects import library_name, module_of

# Each of these that an object has is part of its digest, in this order.
_SOURCES = (
    "py_func", "targetoptions", "locals",
    "_dispatcher",
    "gufunc_builder.py_func", "gufunc_builder.signature", "gufunc_builder.targetoptions",
    "_pyfunc", "_sig", "_compiler.targetoptions",
    "kernel_ir.func_id.func", "mode", "options",
    "_defn",
)  # fmt: skip
# The attributes that the digest needs, by the name of Numba's class.
_REQUIRED = {
    "Dispatcher": ("py_func", "targetoptions", "locals", "_can_compile", "signatures"),
    "UFuncDispatcher": ("py_func", "targetoptions", "locals"),
    "DUFunc": ("_dispatcher", "_frozen", "types"),
    "GUFunc": (*(name for name in _SOURCES if name.startswith("gufunc")), "_frozen", "types"),
    "CFunc": ("_pyfunc", "_sig", "_compiler.targetoptions"),
    "StencilFunc": ("kernel_ir.func_id.func", "mode", "options"),
    "_Intrinsic": ("_defn",),
}


def is_numba_object(value: object) -> bool:
    """Return whether it is an instance of a class of Numba's, or a jitclass but no other class."""
    if not _derives_from(value, "numba."):
        return False
    return _is_jitclass(value) or not issubclass(type(value), type)


def _derives_from(value: object, *modules: str) -> bool:
    """Return whether the object's class has a base in a module whose name starts in this way."""
    return any(str(base.__module__).startswith(modules) for base in type(value).__mro__)


def _is_jitclass(value: object) -> bool:
    is_class = issubclass(type(value), type)
    return hasattr(value, "class_type") or (is_class and _derives_from(value, "numba.experimental"))


def _warn(what: str, why: object) -> None:
    version = getattr(sys.modules.get("numba"), "__version__", "")
    warnings.warn(
        f"proxsweep cannot read {what} of Numba {version} ({why}), so an edit there may go "
        "unnoticed and old runs be kept. After such an edit, use a new store.",
        stacklevel=1,
    )


def numba_parts(value: Any) -> list[Any]:
    """Return the functions, options and data that a Numba object was made from."""
    if _derives_from(value, "numba.core.types", "numba.core.typing"):
        return [type(value), str(value)]
    parts, what = [], f"a {type(value).__name__}"
    try:
        if (contents := _contents(value)) is not None:
            return contents
        for name in _SOURCES:
            with suppress(AttributeError):
                parts.append((name, operator.attrgetter(name)(value)))
        if not getattr(value, "_can_compile", True):  # It was given its signatures.
            parts.append(("signatures", list(map(str, value.signatures))))
        elif getattr(value, "_frozen", False):
            parts.append(("signatures", value.types))
        required = [k for base in type(value).__mro__ for k in _REQUIRED.get(base.__name__, ())]
        for name in required:
            operator.attrgetter(name)(value)  # It raises if the attribute is missing.
    except AttributeError as error:
        _warn(what, error)
    else:
        # One that Numba itself exports, as it does `objmode`, holds nothing of the user's.
        if not required and not library_name(value, module_of(type(value))):
            _warn(what, "its class is unknown")
    return parts


def _contents(value: Any) -> list[Any] | None:
    """Return the parts of a jitclass, of an instance of one, or of a typed container; or None."""
    if _is_jitclass(value):
        return [*value.__bases__, dict(value.class_type.struct)]
    # An empty container may have no type yet, and would raise if it were asked for one.
    is_typed = hasattr(type(value), "_numba_type_") and isinstance(value, Collection)
    if is_typed and not _derives_from(value, "numba.experimental.jitclass"):
        return list(value.items() if isinstance(value, Mapping) else value)
    if (fields := getattr(getattr(value, "_numba_type_", None), "struct", None)) is not None:
        return [value._numba_type_.methods, {name: getattr(value, name) for name in fields}]
    return None


def overloads(*, warn: bool) -> list[tuple[Any, Any, dict[str, Any]]]:
    """Return the function or attribute name, the implementation and the options of each @overload.

    With `warn`, the user is told if Numba's registry of them cannot be read.
    """
    found = []
    try:
        for target, function, options in _registered_overloads():
            scope = getattr(function, "__globals__", {})
            # The registry also remembers modules that have been imported anew since.
            if getattr(sys.modules.get(scope.get("__name__", "")), "__dict__", None) is scope:
                found.append((target, function, options))
    except (AttributeError, KeyError) as error:
        if warn:
            _warn("the @overload registry", error)
    return found


def _registered_overloads() -> Iterator[tuple[Any, Any, dict[str, Any]]]:
    """Yield every overload of a function or a method. Raises KeyError if Numba is not loaded."""
    templates: Any = sys.modules["numba.core.typing.templates"]
    for template in templates.builtin_registry.functions:
        if issubclass(template, templates._OverloadFunctionTemplate):
            yield template.key, template._overload_func, template._jit_options
    for template in templates.builtin_registry.attributes:
        if issubclass(template, templates._OverloadAttributeTemplate):
            yield template._attr, template._overload_func, {}
