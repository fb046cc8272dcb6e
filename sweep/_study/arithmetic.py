"""Python's arithmetic and logic, on arrays.

Every operation is made in float64, which is exact for integers below 2**53. It is then repeated
with Python's own integers in the cells where an operand or the result is a larger one. A condition
is 1, 0, or NaN where it asks about a value that a run does not have.
"""

import ast
import functools
import math
import operator
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep._common.values import EXACT

Array = NDArray[Any]
# The kinds of a cell. A RATIO of two integers is correctly rounded, unlike any other REAL.
REAL, RATIO, INTEGER, TEXT = np.arange(4, dtype=np.int8)
_MAX_DIGITS = 10_000  # a longer integer overflows to infinity
_OVERFLOW = 10**_MAX_DIGITS
_RELATIVE_TOLERANCE = 5e-13  # numbers keep 12 digits, so 3 * 0.1 is 0.3
_MAX_TOLERANCE = 1e-4  # so that the fraction of a large number still counts


class Operand(NamedTuple):
    """An array of values, whose fields broadcast against each other.

    Attributes:
        floats: The nearest float64 of each value; NaN for text and for no value.
        kinds: The kind of each value.
        objects: The text and the integers from 2**53 on, in their cells; None if there are none.
        is_literal: Whether it is text that was written in the expression, or the solver's label.
    """

    floats: Array
    kinds: Any
    objects: Array | None = None
    is_literal: bool = False

    @classmethod
    def of(cls, given: Any) -> "Operand":
        """Wrap a value or an array. As in a study, a whole float up to 2**53 is an integer."""
        values = np.asarray(given, object if isinstance(given, str | int) else None)
        if values.dtype != object:
            floats = values.astype(np.float64, copy=False)
            return cls(floats, _integer_if(_is_whole(floats) & (abs(floats) <= EXACT)))
        own = _from_objects(values)
        is_small = _is_whole(own.floats) & (abs(own.floats) <= EXACT)
        kinds = np.where(is_small, INTEGER, own.kinds)
        return cls(own.floats, kinds, own.objects, isinstance(given, str))

    @property
    def array(self) -> Array:
        """The values as float64, or as objects if float64 cannot hold them all."""
        if self.objects is None:
            return self.floats
        return np.where(self.is_large | (self.kinds == TEXT), self.objects, self.floats)

    @property
    def is_large(self) -> Array:
        """Whether each value is an integer that float64 may have rounded."""
        return np.asarray((self.kinds == INTEGER) & (abs(self.floats) > EXACT - 1))

    def python_values(self, cells: Array) -> Array:
        """Return Python's own number for each cell of a mask."""
        floats, kinds = (np.broadcast_to(part, cells.shape)[cells] for part in self[:2])
        values = np.empty(len(floats), object)
        is_small = (kinds == INTEGER) & (abs(floats) <= EXACT)
        values[is_small] = floats[is_small].astype(np.int64)
        values[~is_small] = floats[~is_small]
        if self.objects is not None:
            is_large = (kinds == INTEGER) & (abs(floats) >= EXACT)
            values[is_large] = np.broadcast_to(self.objects, cells.shape)[cells][is_large]
        return values

    def with_objects(self) -> Array:
        """Return `objects`, or else an array that can stand in for it."""
        if self.objects is not None:
            return self.objects
        return np.where(self.floats < 0, np.array(-EXACT, object), np.array(EXACT, object))


Operation = Callable[..., Operand]


def _is_whole(floats: Array) -> Array:
    return np.asarray(floats == np.rint(floats))


def _integer_if(condition: Any) -> Array:
    return np.asarray(condition * INTEGER)


def nearest_float(value: Any) -> float:
    """Return a number as a float, which is infinite if it overflows, and NaN for text."""
    if isinstance(value, str):
        return math.nan
    if abs(value) > sys.float_info.max:
        return math.inf if value > 0 else -math.inf
    return float(value)


def _from_objects(values: Array) -> Operand:
    """Wrap an array of Python's numbers and text, each with the kind of its type."""
    listed = values.ravel().tolist()
    kind_of = {int: INTEGER, bool: INTEGER, str: TEXT}
    kinds = np.array([kind_of.get(type(value), REAL) for value in listed], np.int8)
    floats = np.array(list(map(nearest_float, listed)), np.float64)
    found = Operand(floats.reshape(values.shape), kinds.reshape(values.shape))
    needs_objects = (found.is_large | (found.kinds == TEXT)).any()
    return found._replace(objects=values) if needs_objects else found


def _check_numeric(operand: Operand) -> None:
    """Refuse text, unless it is only some of a parameter's values or its single one."""
    if operand.objects is None or not (operand.is_literal or operand.floats.size > 1):
        return
    if np.isnan(operand.floats).all() and np.any(is_text := operand.kinds == TEXT):
        raise ValueError(f"{operand.array[is_text].flat[0]!r} is no number")


def _operation(
    in_floats: Callable[..., Any], in_python: Callable[..., Any], kinds_of: Callable[..., Any]
) -> Operation:
    """Join the two forms of an operation. `in_floats` and `kinds_of` take operands."""

    def apply(*operands: Operand) -> Operand:
        for each in operands:
            _check_numeric(each)
        floats = np.asarray(in_floats(*operands), np.float64)
        found = Operand(floats, kinds_of(*operands))
        inexact = found.is_large
        for each in (each for each in operands if each.objects is not None):
            inexact = inexact | each.is_large
        if inexact.any():
            for each in operands:
                inexact = inexact & ~np.isnan(each.floats)
            found = _repeated(in_python, operands, found, np.asarray(inexact))
        return found

    return apply


def _repeated(
    in_python: Callable[..., Any], operands: tuple[Operand, ...], found: Operand, cells: Array
) -> Operand:
    """Replace the float64 result by Python's in these cells."""

    values = [each.python_values(cells) for each in operands]
    floats, kinds = found.floats.copy(), np.broadcast_to(found.kinds, cells.shape).copy()
    try:
        floats[cells] = results = np.frompyfunc(in_python, len(values), 1)(*values)
    except (ArithmeticError, ValueError, TypeError):
        guarded = np.frompyfunc(functools.partial(_guarded, in_python), 1 + len(values), 1)
        results = guarded(found.floats[cells], *values)
        floats[cells] = list(map(nearest_float, results))
    # Of an integer that has overflowed only the sign is known, which decides few results.
    overflows = sum(_has_overflowed(*pair, cells) for pair in zip(operands, values, strict=True))
    if np.any(overflows):
        is_truth = np.array([type(result) is bool for result in results])
        is_real = (kinds[cells] != INTEGER) & ~np.isnan(floats[cells])
        is_decided = (overflows == 1) & (is_truth | is_real | np.isinf(floats[cells]))
        if np.any((overflows > 0) & ~is_decided):
            raise ValueError(f"a whole number is past the limit of {_MAX_DIGITS:,} digits")
    if not (found := Operand(floats, kinds)).is_large.any():
        return found
    objects = np.empty(cells.shape, object)
    objects[cells] = results
    return found._replace(objects=objects)


def _guarded(in_python: Callable[..., Any], in_floats: float, *values: Any) -> Any:
    """Return Python's result for one cell, or float64's infinity or NaN where it has none."""
    try:
        result = in_python(*values)
    except (ArithmeticError, ValueError, TypeError):
        return in_floats
    if type(result) is int and abs(result) >= _OVERFLOW:
        return nearest_float(result)
    return in_floats if type(result) is complex else result


def _has_overflowed(operand: Operand, values: Array, cells: Array) -> Array:
    """Tell which of its values in these cells are integers of which only the sign is known."""
    is_infinite = (operand.kinds == INTEGER) & np.isinf(operand.floats)
    found = np.broadcast_to(is_infinite, cells.shape)[cells]
    found[found] = abs(values[found]) == math.inf
    return found


def _on_floats(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *operands: function(*(each.floats for each in operands))


def _are_integers(*operands: Operand) -> Array:
    return np.asarray(functools.reduce(operator.and_, (e.kinds == INTEGER for e in operands)))


def _keeps_integers(*operands: Operand) -> Array:
    return _integer_if(_are_integers(*operands))


def _closed(in_floats: Callable[..., Any], in_python: Callable[..., Any]) -> Operation:
    """Make an operation under which the integers are closed."""
    return _operation(_on_floats(in_floats), in_python, _keeps_integers)


def _real(in_floats: Callable[..., Any], in_python: Callable[..., Any]) -> Operation:
    return _operation(_on_floats(in_floats), in_python, lambda *_: REAL)


def _alike(a: Array, b: Array) -> Array:
    """Tell where two numbers differ by no more than rounding error."""
    tolerance = np.fmin(_RELATIVE_TOLERANCE * np.fmin(abs(a), abs(b)), _MAX_TOLERANCE)
    return np.asarray((a == b) | (abs(a - b) <= tolerance))


def _snapped(floats: Array, is_exact: Any) -> Array:
    """Move each number that is whole but for rounding error to that whole number."""
    whole = np.rint(floats)
    return np.where(~is_exact & _alike(floats, whole), whole, floats)


def _division(on_integers: Callable[..., Any], on_reals: Callable[..., Any]) -> Callable[..., Any]:
    """Make // or %. `on_reals` also takes the quotient without its rounding error."""

    def divide(a: Operand, b: Operand) -> Array:
        is_whole = _is_whole(a.floats) & _is_whole(b.floats)
        if is_whole.all():
            return np.asarray(on_integers(a.floats, b.floats))
        reals = on_reals(a.floats, b.floats, _snapped(a.floats / b.floats, is_whole))
        return np.where(is_whole, on_integers(a.floats, b.floats), reals)

    return divide


def _division_kinds(a: Operand, b: Operand) -> Array:
    return _integer_if(_are_integers(a, b) & (b.floats != 0))


def _power(base: Any, exponent: Any) -> Any:
    if abs(base) > 1 and exponent > (_MAX_DIGITS + 1) / math.log10(abs(base)):
        return -math.inf if base < 0 and exponent % 2 else math.inf
    return base**exponent


def _to_integer(in_floats: Callable[..., Any], in_python: Callable[..., Any]) -> Operation:
    return _operation(
        lambda a: in_floats(_snapped(a.floats, a.kinds != REAL)), in_python, _integer_if_finite
    )


def _integer_if_finite(a: Operand) -> Array:
    return _integer_if(np.isfinite(a.floats) | (a.kinds == INTEGER))


def _rounded(a: Operand, digits: Operand | None = None) -> Array:
    """Round half to even."""
    if digits is None:
        return np.asarray(np.rint(_snapped(2 * a.floats, a.kinds != REAL) / 2))
    scale = 10.0**digits.floats
    reals = np.rint(_snapped(2 * a.floats * scale, np.False_) / 2) / scale
    unit = np.float_power(10, np.clip(-digits.floats, 0, 300))
    quotient, rest = np.divmod(abs(a.floats), unit)
    goes_up = (2 * rest > unit) | ((2 * rest == unit) & (quotient % 2 == 1))
    return np.where(
        _are_integers(a, digits), np.sign(a.floats) * (quotient + goes_up) * unit, reals
    )


def _comparison(compare: Callable[[Any, Any], Any]) -> Operation:
    def in_floats(a: Operand, b: Operand) -> Array:
        found = compare(a.floats, b.floats)
        if np.any(is_real := (a.kinds == REAL) | (b.kinds == REAL)):
            found = np.where(is_real & _alike(a.floats, b.floats), compare(0, 0), found)
        return np.where(np.isnan(a.floats) | np.isnan(b.floats), np.nan, found)

    return _operation(in_floats, compare, lambda *_: INTEGER)


def _equal(a: Operand, b: Operand) -> Operand:
    if a.is_literal and not b.is_literal:
        a, b = b, a
    if b.is_literal and a.objects is None and a.floats.size > 1:
        raise ValueError(f"numbers are compared with the text {b.array.item()!r}")
    if not (np.any(a.kinds == TEXT) or np.any(b.kinds == TEXT)):
        return _comparison(operator.eq)(a, b)
    is_missing = np.isnan(truth(a)) | np.isnan(truth(b))
    return Operand(np.where(is_missing, np.nan, a.array == b.array), INTEGER)


def truth(a: Operand) -> Array:
    """Return 1 where Python takes the value for true, 0 for false, and NaN for no value."""
    numbers = np.asarray(np.sign(abs(a.floats)))
    return numbers if a.objects is None else np.where(a.kinds == TEXT, a.objects != "", numbers)


def choose(test: Array, a: Operand, b: Operand) -> Operand:
    """Return `a` where the condition is 1, `b` where it is 0, and no value where it is NaN."""
    is_first, is_missing = test == 1, np.isnan(test)
    floats = np.where(is_missing, np.nan, np.where(is_first, a.floats, b.floats))
    kinds = np.where(is_missing, REAL, np.where(is_first, a.kinds, b.kinds))
    if a.objects is None and b.objects is None:
        return Operand(floats, kinds)
    return Operand(floats, kinds, np.where(is_first, a.with_objects(), b.with_objects()))


def _either(a: Operand, b: Operand) -> Operand:
    """Return `a or b`. A true `b` decides it even where `a` is missing, as in Kleene's logic."""
    first = truth(a)
    return choose(np.where(np.isnan(first) & (truth(b) == 1), 0, first), a, b)


def _both(a: Operand, b: Operand) -> Operand:
    """Return `a and b`. A false `b` decides it even where `a` is missing."""
    first = truth(a)
    return choose(np.where(np.isnan(first) & (truth(b) == 0), 1, first), b, a)


def _negated(a: Operand) -> Operand:
    return Operand(np.asarray(1 - truth(a)), INTEGER)


def _among(value: Operand, listed: list[Operand]) -> Operand:
    return functools.reduce(_either, (_equal(value, each) for each in listed), Operand.of(0))


def _extreme(is_better: Callable[[Any, Any], Any]) -> Operation:
    beats = _comparison(is_better)
    return lambda *each: functools.reduce(lambda a, b: choose(beats(b, a).floats, b, a), each)


OPERATORS: dict[type, Operation] = {
    ast.Add: _closed(np.add, operator.add),
    ast.Sub: _closed(np.subtract, operator.sub),
    ast.Mult: _closed(np.multiply, operator.mul),
    ast.USub: _closed(np.negative, operator.neg),
    ast.UAdd: _closed(np.positive, operator.pos),
    ast.Div: _operation(
        _on_floats(np.divide), operator.truediv, lambda a, b: _are_integers(a, b) * RATIO
    ),
    ast.FloorDiv: _operation(
        _division(np.floor_divide, lambda a, b, quotient: np.floor(quotient)),
        operator.floordiv,
        _division_kinds,
    ),
    ast.Mod: _operation(
        _division(np.mod, lambda a, b, quotient: np.where(quotient % 1 == 0, 0, a % b)),
        operator.mod,
        _division_kinds,
    ),
    # np.power may use a vectorised routine that misses exact results.
    ast.Pow: _operation(
        _on_floats(np.float_power),
        _power,
        lambda a, b: _integer_if(_are_integers(a, b) & (b.floats >= 0)),
    ),
    ast.Lt: _comparison(operator.lt),
    ast.LtE: _comparison(operator.le),
    ast.Gt: _comparison(operator.gt),
    ast.GtE: _comparison(operator.ge),
    ast.Eq: _equal,
    ast.NotEq: lambda a, b: _negated(_equal(a, b)),
    ast.In: _among,
    ast.NotIn: lambda a, b: _negated(_among(a, b)),
    ast.Not: _negated,
    ast.And: _both,
    ast.Or: _either,
}
_ROUND = _operation(
    _rounded,
    lambda a, digits=None: round(a, digits and max(digits, -_MAX_DIGITS - 1)),
    lambda a, digits=None: _integer_if_finite(a) if digits is None else _keeps_integers(a, digits),
)
# Each function has its least and its greatest number of arguments.
FUNCTIONS: dict[str, tuple[Operation, int, float]] = {
    "abs": (_closed(np.abs, abs), 1, 1),
    **{
        name: (_real(getattr(np, name), getattr(math, name)), 1, 1)
        for name in ("sqrt", "exp", "log2", "log10", "sin", "cos", "tan")
    },
    "log": (_real(lambda a, base=math.e: np.log(a) / np.log(base), math.log), 1, 2),
    "floor": (_to_integer(np.floor, math.floor), 1, 1),
    "ceil": (_to_integer(np.ceil, math.ceil), 1, 1),
    "int": (_to_integer(np.trunc, int), 1, 1),
    "round": (_ROUND, 1, 2),
    "min": (_extreme(operator.lt), 2, math.inf),
    "max": (_extreme(operator.gt), 2, math.inf),
}
