"""A SIMD vector of eight float64 lanes, as a type of value for compiled code.

LLVM vectorises long loops, but not the few operations between two branches of a tree search. With
this type they are written as vector operations: + - * /, `sqrt`, `absolute`, `minimum`, `maximum`
and `less_mask`. Any operand may be a plain float, which stands for itself in every lane.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_intrinsic: Callable[[Any], Any] = intrinsic  # whose own types mypy misreads
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    """The type as Numba's inference sees it."""

    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    """Tells Numba to hold the type as an LLVM vector."""

    def __init__(self, manager: Any, numba_type: _LanesType) -> None:
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def _vector(builder: Any, value: Any) -> Any:
    """Return an LLVM value as a vector, broadcasting it if it is a single number."""
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _operation(emit: Callable[..., Any], result: Any = _LANES, *, unary: bool = False) -> Any:
    """Return an intrinsic whose code is `emit(builder, *vectors)`, with this type of result."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_vector(builder, each) for each in arguments))

    if unary:
        return intrinsic(lambda _context, a: (result(a), generate))
    return intrinsic(lambda _context, a, b: (result(a, b), generate))


def _function(name: str) -> Any:
    """Return an intrinsic that applies LLVM's function of this name to each lane."""

    def emit(builder: Any, a: Any) -> Any:
        signature = ir.FunctionType(_VECTOR, [_VECTOR])
        function = builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}f64", fnty=signature)
        return builder.call(function, [a])

    return _operation(emit, unary=True)


def _infix(symbol: Any, instruction: str) -> None:
    """Make a Python operator emit this LLVM instruction where either operand is a vector."""
    apply = _operation(
        lambda builder, a, b: getattr(builder, instruction)(a, b, flags=["contract"])
    )
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _LANES in (a, b) else None)


def _mask(builder: Any, a: Any, b: Any) -> Any:
    """Emit an integer with one bit set for each lane in which a < b."""
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


_infix(operator.add, "fadd")
_infix(operator.sub, "fsub")
_infix(operator.mul, "fmul")
_infix(operator.truediv, "fdiv")
broadcast = _operation(lambda _builder, a: a, unary=True)
sqrt, absolute = _function("sqrt"), _function("fabs")
minimum = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
maximum = _operation(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
less_mask = _operation(_mask, types.int64)  # one bit for each lane in which a < b


def _row_pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of a row, from the arguments (array, row)."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


@_intrinsic
def load(_context: Any, array: Any, _row: Any) -> Any:
    """Return a row of a C-ordered float64 array that is `LANES` wide."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_row_pointer(context, builder, signature, arguments), align=8)

    return _LANES(array, types.intp), generate


@_intrinsic
def store(_context: Any, array: Any, _row: Any, _value: Any) -> Any:
    """Write a vector to a row of a C-ordered float64 array that is `LANES` wide."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _row_pointer(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _LANES), generate


@_intrinsic
def first_lane(_context: Any, _mask: Any) -> Any:
    """Return the number of the first lane whose bit is set in a mask, which must not be 0."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate
