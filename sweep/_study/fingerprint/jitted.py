"""What Numba's objects were made from. Their other state changes as they compile."""

import operator
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from typing import Any

_SOURCES = (
    "py_func", "targetoptions", "locals",  # jit
    "_dispatcher",  # vectorize
    "gufunc_builder.py_func", "gufunc_builder.signature", "gufunc_builder.targetoptions",
    "_pyfunc", "_sig", "_compiler.targetoptions",  # cfunc
    "kernel_ir.func_id.func", "mode", "options",  # stencil
    "_defn",  # intrinsic
)  # fmt: skip


def is_numbas(value: object) -> bool:
    return any(str(base.__module__).startswith("numba.") for base in type(value).__mro__)


def numba_parts(value: Any) -> list[Any]:
    kinds = ("numba.core.types", "numba.core.typing")
    if any(str(base.__module__).startswith(kinds) for base in type(value).__mro__):
        return [type(value), str(value)]
    if hasattr(value, "class_type"):  # a jitclass
        return [*value.__bases__, dict(value.class_type.struct)]
    if hasattr(value, "_numba_type_"):  # an instance of one, or a typed list or dict
        fields = getattr(value._numba_type_, "struct", None)
        if fields is not None:
            return [value._numba_type_.methods, {name: getattr(value, name) for name in fields}]
        if isinstance(value, Collection):
            return list(value.items() if isinstance(value, Mapping) else value)
    parts = []
    for name in _SOURCES:
        with suppress(AttributeError):
            parts.append((name, operator.attrgetter(name)(value)))
    if not getattr(value, "_can_compile", True):  # it was given its signatures
        parts.append(("signatures", list(map(str, value.signatures))))
    elif getattr(value, "_frozen", False):
        parts.append(("signatures", value.types))
    return parts


def overloads() -> Iterator[tuple[Any, Any, dict[str, Any]]]:
    """The function or attribute name, the implementation and the options of each @overload."""
    if (templates := sys.modules.get("numba.core.typing.templates")) is None:
        return
    registry = templates.builtin_registry
    found = [(t.key, t) for t in registry.functions] + [
        (getattr(t, "_attr", None), t) for t in registry.attributes
    ]
    for target, template in found:
        function = getattr(template, "_overload_func", None)
        scope = getattr(function, "__globals__", {})
        # The registry also remembers modules that have been imported anew since.
        if getattr(sys.modules.get(scope.get("__name__", "")), "__dict__", None) is scope:
            yield target, function, getattr(template, "_jit_options", {})
