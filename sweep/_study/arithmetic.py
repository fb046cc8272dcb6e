"""Python's arithmetic and logic on arrays, for the expressions that a study writes.

An expression such as `seed * 2654435761 % 1000` must give what Python would, and yet be quick for
millions of runs. `OPERATORS` and `FUNCTIONS`, at the end, hold the operations on `Operand`s. A cell
is one element of such an array.

Every operation is made in float64, which is exact for integers below 2**53. It is then repeated
with Python's own integers in the cells where an operand or the result is a larger one. A condition
is 1, 0, or NaN where it asks about a value that a run does not have. Unlike in Python, rounding
error decides nothing: 3 * 0.1 equals 0.3, and its product with 10 has the ceiling 3.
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

# A longer integer overflows to infinity. More digits would let one power take minutes.
_MAX_DIGITS = 10_000
# Reals that differ by this share are equal. It matches the 12 digits that parameters keep: more
# would merge distinct values, and less would let rounding error through.
_RELATIVE_TOLERANCE = 5e-13
_MAX_TOLERANCE = 1e-4  # It caps that tolerance, so that a large number's fraction still counts.
_MAX_DECIMAL_SHIFT = 300  # `round` clips its power of ten to this, short of float64's overflow.

_OVERFLOW = 10**_MAX_DIGITS
Array = NDArray[Any]
# The kinds of a cell. A RATIO of two integers is correctly rounded, unlike any other REAL.
REAL, RATIO, INTEGER, TEXT = np.arange(4, dtype=np.int8)


class Operand(NamedTuple):
    """An array of values, whose fields broadcast against each other.

    Attributes:
        floats: The nearest float64 of each value; NaN for text and for no value.
        kinds: REAL, RATIO, INTEGER or TEXT, for each value.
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
        if values.dtype == object:
            floats, kinds, objects, _ = _from_objects(values)
        else:
            floats, kinds, objects = values.astype(np.float64, copy=False), REAL, None
        kinds = np.where(_is_whole(floats) & (abs(floats) <= EXACT), INTEGER, kinds)
        return cls(floats, kinds, objects, is_literal=isinstance(given, str))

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
        floats, kinds = _select(self.floats, cells), _select(self.kinds, cells)
        values = np.empty(len(floats), object)
        is_small = (kinds == INTEGER) & (abs(floats) <= EXACT)
        values[is_small] = floats[is_small].astype(np.int64)
        values[~is_small] = floats[~is_small]
        if self.objects is not None:
            is_large = (kinds == INTEGER) & (abs(floats) >= EXACT)
            values[is_large] = _select(self.objects, cells)[is_large]
        return values

    def objects_or_limits(self) -> Array:
        """Return `objects`. If that is None, a large integer can only be ±2**53: return those."""
        if self.objects is not None:
            return self.objects
        return np.where(self.floats < 0, np.array(-EXACT, object), np.array(EXACT, object))


Operation = Callable[..., Operand]


def _select(values: Array, cells: Array) -> Array:
    """Return the values in the cells of a mask, to whose shape they are broadcast."""
    return np.asarray(np.broadcast_to(values, cells.shape)[cells])


def _is_whole(floats: Array) -> Array:
    return np.asarray(floats == np.rint(floats))


def _integer_if(condition: Any) -> Array:
    """Return the kind INTEGER where the condition holds, and REAL elsewhere."""
    return np.where(condition, INTEGER, REAL)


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
    result = Operand(floats.reshape(values.shape), kinds.reshape(values.shape))
    needs_objects = (result.is_large | (result.kinds == TEXT)).any()
    return result._replace(objects=values) if needs_objects else result


def _check_numeric(operand: Operand) -> None:
    """Refuse text, unless it is only some of a parameter's values or its single one."""
    if operand.objects is None or not (operand.is_literal or operand.floats.size > 1):
        return
    if np.isnan(operand.floats).all() and np.any(is_text := operand.kinds == TEXT):
        raise ValueError(f"{operand.array[is_text].flat[0]!r} is no number")


def _operation(
    in_floats: Callable[..., Any], in_python: Callable[..., Any], kinds_of: Callable[..., Any]
) -> Operation:
    """Make an operation that works in float64, and in Python where that would be inexact.

    Args:
        in_floats: Returns the float64 results for the operands.
        in_python: Returns the result for one cell, from Python's own numbers.
        kinds_of: Returns the kinds of the results for the operands.
    """

    def apply(*operands: Operand) -> Operand:
        for each in operands:
            _check_numeric(each)
        floats = np.asarray(in_floats(*operands), np.float64)
        result = Operand(floats, kinds_of(*operands))
        inexact = result.is_large
        for each in operands:
            if each.objects is not None:
                inexact = inexact | each.is_large
        if inexact.any():
            for each in operands:
                inexact = inexact & ~np.isnan(each.floats)
            result = _repeat_in_python(in_python, operands, result, np.asarray(inexact))
        return result

    return apply


def _repeat_in_python(
    in_python: Callable[..., Any], operands: tuple[Operand, ...], result: Operand, cells: Array
) -> Operand:
    """Replace the float64 result by Python's in the cells of a mask."""
    values = [each.python_values(cells) for each in operands]
    floats, kinds = result.floats.copy(), np.broadcast_to(result.kinds, cells.shape).copy()
    try:
        floats[cells] = results = np.frompyfunc(in_python, len(values), 1)(*values)
    except (ArithmeticError, ValueError, TypeError):
        guarded = np.frompyfunc(functools.partial(_python_or_float, in_python), 1 + len(values), 1)
        results = guarded(result.floats[cells], *values)
        floats[cells] = list(map(nearest_float, results))
    # Of an integer that has overflowed only the sign is known, which decides few results.
    overflows = sum(_has_overflowed(*pair, cells) for pair in zip(operands, values, strict=True))
    if np.any(overflows):
        is_truth = np.array([type(result) is bool for result in results])
        is_real = (kinds[cells] != INTEGER) & ~np.isnan(floats[cells])
        is_decided = (overflows == 1) & (is_truth | is_real | np.isinf(floats[cells]))
        if np.any((overflows > 0) & ~is_decided):
            raise ValueError(f"a whole number is past the limit of {_MAX_DIGITS:,} digits")
    if not (result := Operand(floats, kinds)).is_large.any():
        return result
    objects = np.empty(cells.shape, object)
    objects[cells] = results
    return result._replace(objects=objects)


def _python_or_float(in_python: Callable[..., Any], in_floats: float, *values: Any) -> Any:
    """Return Python's result for one cell, or float64's infinity or NaN where it has none."""
    try:
        result = in_python(*values)
    except (ArithmeticError, ValueError, TypeError):
        return in_floats
    if type(result) is int and abs(result) >= _OVERFLOW:
        return nearest_float(result)
    return in_floats if type(result) is complex else result


def _has_overflowed(operand: Operand, values: Array, cells: Array) -> Array:
    """Return which of its values in these cells are integers of which only the sign is known."""
    is_infinite = (operand.kinds == INTEGER) & np.isinf(operand.floats)
    result = _select(is_infinite, cells)
    result[result] = abs(values[result]) == math.inf
    return result


def _on_floats(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn a function of arrays into one of operands."""
    return lambda *operands: function(*(each.floats for each in operands))


def _are_integers(*operands: Operand) -> Array:
    return np.asarray(functools.reduce(operator.and_, (e.kinds == INTEGER for e in operands)))


def _keeps_integers(*operands: Operand) -> Array:
    """Return the kinds of a result that is an integer where all of its operands are."""
    return _integer_if(_are_integers(*operands))


def _integer_operation(in_floats: Callable[..., Any], in_python: Callable[..., Any]) -> Operation:
    """Make an operation under which the integers are closed."""
    return _operation(_on_floats(in_floats), in_python, _keeps_integers)


def _real_operation(in_floats: Callable[..., Any], in_python: Callable[..., Any]) -> Operation:
    """Make an operation whose result is never an integer, such as sqrt."""
    return _operation(_on_floats(in_floats), in_python, lambda *_: REAL)


def _is_close(a: Array, b: Array) -> Array:
    """Return where two numbers differ by no more than rounding error."""
    tolerance = np.fmin(_RELATIVE_TOLERANCE * np.fmin(abs(a), abs(b)), _MAX_TOLERANCE)
    return np.asarray((a == b) | (abs(a - b) <= tolerance))


def _snap_to_whole(floats: Array, is_exact: Any) -> Array:
    """Move each number that is whole but for rounding error to that whole number."""
    whole = np.rint(floats)
    return np.where(~is_exact & _is_close(floats, whole), whole, floats)


def _division(
    on_integers: Callable[..., Any], on_reals: Callable[..., Any], in_python: Callable[..., Any]
) -> Operation:
    """Make // or %. `on_reals` takes both operands, and their quotient without rounding error."""

    def divide(a: Operand, b: Operand) -> Array:
        is_whole = _is_whole(a.floats) & _is_whole(b.floats)
        if is_whole.all():
            return np.asarray(on_integers(a.floats, b.floats))
        reals = on_reals(a.floats, b.floats, _snap_to_whole(a.floats / b.floats, is_whole))
        return np.where(is_whole, on_integers(a.floats, b.floats), reals)

    return _operation(
        divide, in_python, lambda a, b: _integer_if(_are_integers(a, b) & (b.floats != 0))
    )


def _power(base: Any, exponent: Any) -> Any:
    """Return base**exponent, or infinity at once if that would have too many digits."""
    if abs(base) > 1 and exponent > (_MAX_DIGITS + 1) / math.log10(abs(base)):
        return -math.inf if base < 0 and exponent % 2 else math.inf
    return base**exponent


def _to_integer(in_floats: Callable[..., Any], in_python: Callable[..., Any]) -> Operation:
    """Make floor, ceil or int."""
    return _operation(
        lambda a: in_floats(_snap_to_whole(a.floats, a.kinds != REAL)),
        in_python,
        _integer_if_finite,
    )


def _integer_if_finite(a: Operand) -> Array:
    return _integer_if(np.isfinite(a.floats) | (a.kinds == INTEGER))


def _round_floats(a: Operand, digits: Operand | None = None) -> Array:
    """Round half to even. A real that is half-way but for rounding error counts as half-way."""
    if digits is None:
        return np.asarray(np.rint(_snap_to_whole(2 * a.floats, a.kinds != REAL) / 2))
    scale = 10.0**digits.floats
    reals = np.rint(_snap_to_whole(2 * a.floats * scale, np.False_) / 2) / scale
    # Integers are rounded by division with a remainder, which is exact.
    unit = np.float_power(10, np.clip(-digits.floats, 0, _MAX_DECIMAL_SHIFT))
    quotient, rest = np.divmod(abs(a.floats), unit)
    goes_up = (2 * rest > unit) | ((2 * rest == unit) & (quotient % 2 == 1))
    return np.where(
        _are_integers(a, digits), np.sign(a.floats) * (quotient + goes_up) * unit, reals
    )


def _comparison(compare: Callable[[Any, Any], Any]) -> Operation:
    """Make a comparison of numbers, under which reals that are close are equal."""

    def in_floats(a: Operand, b: Operand) -> Array:
        result = compare(a.floats, b.floats)
        if np.any(is_real := (a.kinds == REAL) | (b.kinds == REAL)):
            result = np.where(is_real & _is_close(a.floats, b.floats), compare(0, 0), result)
        return np.where(np.isnan(a.floats) | np.isnan(b.floats), np.nan, result)

    return _operation(in_floats, compare, lambda *_: INTEGER)


def _equal(a: Operand, b: Operand) -> Operand:
    """Return `a == b`, for numbers or text. An axis of numbers is not compared with a literal."""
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
    return Operand(floats, kinds, np.where(is_first, a.objects_or_limits(), b.objects_or_limits()))


def _or(a: Operand, b: Operand) -> Operand:
    """Return `a or b`. A true `b` decides it even where `a` is missing, as in Kleene's logic."""
    first = truth(a)
    return choose(np.where(np.isnan(first) & (truth(b) == 1), 0, first), a, b)


def _and(a: Operand, b: Operand) -> Operand:
    """Return `a and b`. A false `b` decides it even where `a` is missing."""
    first = truth(a)
    return choose(np.where(np.isnan(first) & (truth(b) == 0), 1, first), b, a)


def _not(a: Operand) -> Operand:
    return Operand(np.asarray(1 - truth(a)), INTEGER)


def _is_in(value: Operand, listed: list[Operand]) -> Operand:
    return functools.reduce(_or, (_equal(value, each) for each in listed), Operand.of(0))


def _extremum(is_better: Callable[[Any, Any], Any]) -> Operation:
    """Make min or max, of any number of operands."""
    beats = _comparison(is_better)
    return lambda *each: functools.reduce(lambda a, b: choose(beats(b, a).floats, b, a), each)


OPERATORS: dict[type, Operation] = {
    ast.Add: _integer_operation(np.add, operator.add),
    ast.Sub: _integer_operation(np.subtract, operator.sub),
    ast.Mult: _integer_operation(np.multiply, operator.mul),
    ast.USub: _integer_operation(np.negative, operator.neg),
    ast.UAdd: _integer_operation(np.positive, operator.pos),
    ast.Div: _operation(
        _on_floats(np.divide),
        operator.truediv,
        lambda a, b: np.where(_are_integers(a, b), RATIO, REAL),
    ),
    ast.FloorDiv: _division(np.floor_divide, lambda a, b, q: np.floor(q), operator.floordiv),
    ast.Mod: _division(np.mod, lambda a, b, q: np.where(q % 1 == 0, 0, a % b), operator.mod),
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
    ast.NotEq: lambda a, b: _not(_equal(a, b)),
    ast.In: _is_in,
    ast.NotIn: lambda a, b: _not(_is_in(a, b)),
    ast.Not: _not,
    ast.And: _and,
    ast.Or: _or,
}
_ROUND = _operation(
    _round_floats,
    lambda a, digits=None: round(a, digits and max(digits, -_MAX_DIGITS - 1)),
    lambda a, digits=None: _integer_if_finite(a) if digits is None else _keeps_integers(a, digits),
)
# With each function come the fewest and the most arguments that it takes.
FUNCTIONS: dict[str, tuple[Operation, int, float]] = {
    "abs": (_integer_operation(np.abs, abs), 1, 1),
    **{
        name: (_real_operation(getattr(np, name), getattr(math, name)), 1, 1)
        for name in ("sqrt", "exp", "log2", "log10", "sin", "cos", "tan")
    },
    "log": (_real_operation(lambda a, base=math.e: np.log(a) / np.log(base), math.log), 1, 2),
    "floor": (_to_integer(np.floor, math.floor), 1, 1),
    "ceil": (_to_integer(np.ceil, math.ceil), 1, 1),
    "int": (_to_integer(np.trunc, int), 1, 1),
    "round": (_ROUND, 1, 2),
    "min": (_extremum(operator.lt), 2, math.inf),
    "max": (_extremum(operator.gt), 2, math.inf),
}
