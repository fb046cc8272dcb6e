"""Arithmetic and conditions on parameters, worked out for a whole grid at once.

Numbers are float64 arrays, and text is in object arrays. A condition is 1, 0, or NaN where it asks
about a value that a run does not have.
"""

import ast
import functools
import math
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpleeval import SimpleEval

from sweep._errors import suggestion

Values = NDArray[Any]
CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_LONGEST = 500
_ALIKE = 5e-13  # numbers keep 12 digits, so 3 * 0.1 is 0.3


def _numbers(values: Any) -> Values:
    if (values := np.asarray(values)).dtype.kind in "bif":
        return values.astype(np.float64, copy=False)
    known = [v if isinstance(v, int | float) else math.nan for v in values.ravel().tolist()]
    if values.size > 1 and np.isnan(known).all():
        raise ValueError(f"{values.flat[0]!r} is no number")
    return np.array(known, np.float64).reshape(values.shape)


def _arithmetic(function: Callable[..., Any]) -> Callable[..., Values]:
    def apply(*operands: Any) -> Values:
        if texts := [operand for operand in operands if isinstance(operand, str)]:
            raise ValueError(f"{texts[0]!r} is no number")
        return np.asarray(function(*map(_numbers, operands)))

    return apply


def _alike(a: Values, b: Values) -> Values:
    whole = (a == np.round(a)) & (b == np.round(b))
    return np.asarray((a == b) | (~whole & (np.abs(a - b) <= _ALIKE * np.fmin(abs(a), abs(b)))))


def _snapped(a: Values) -> Values:
    return np.where(_alike(a, np.round(a)), np.round(a), a)


def _ordered(strictly: Callable[..., Any], *, or_equal: bool) -> Callable[..., Values]:
    def compare(a: Values, b: Values) -> Values:
        found = np.where(_alike(a, b), or_equal, strictly(a, b))
        return np.where(np.isnan(a) | np.isnan(b), np.nan, found)

    return _arithmetic(compare)


def _equal(a: Any, b: Any) -> Values:
    if isinstance(a, str) and not isinstance(b, str):
        a, b = b, a
    left, right = (np.asarray(each, object if isinstance(each, str) else None) for each in (a, b))
    if left.dtype == object or right.dtype == object:
        if isinstance(b, str) and left.dtype != object and left.size > 1:
            raise ValueError(f"numbers are compared with the text {b!r}")
        return np.where((left != left) | (right != right), np.nan, left == right)
    return _ordered(lambda *_: False, or_equal=True)(left, right)


def _truth(values: Any) -> Values:
    return np.asarray(np.sign(np.abs(_numbers(values))))


def _any(*conditions: Any) -> Values:
    truths = np.broadcast_arrays(*map(_truth, conditions))
    return np.where(functools.reduce(np.fmax, truths) == 1, 1, sum(truths))


def _all(*conditions: Any) -> Values:
    return 1 - _any(*(1 - _truth(condition) for condition in conditions))


def _among(value: Any, listed: list[Any]) -> Values:
    return _any(0, *(_equal(value, each) for each in listed))


def _log(a: Values, base: Any = math.e) -> Values:
    return np.asarray(np.log(a) / np.log(base))


def _rounded(a: Values, digits: Any = 0) -> Values:
    return np.asarray(np.round(_snapped(2 * a * 10.0**digits) / 2) / 10.0**digits)


_OPERATORS: dict[type, Callable[..., Values]] = {
    ast.Add: _arithmetic(np.add),
    ast.Sub: _arithmetic(np.subtract),
    ast.Mult: _arithmetic(np.multiply),
    ast.Div: _arithmetic(np.divide),
    ast.FloorDiv: _arithmetic(lambda a, b: np.floor(_snapped(a / b))),
    ast.Mod: _arithmetic(lambda a, b: np.where(_snapped(a / b) % 1 == 0, 0, a % b)),
    ast.Pow: _arithmetic(np.power),
    ast.USub: _arithmetic(np.negative),
    ast.UAdd: _arithmetic(np.positive),
    ast.Lt: _ordered(np.less, or_equal=False),
    ast.LtE: _ordered(np.less, or_equal=True),
    ast.Gt: _ordered(np.greater, or_equal=False),
    ast.GtE: _ordered(np.greater, or_equal=True),
    ast.Eq: _equal,
    ast.NotEq: lambda a, b: 1 - _equal(a, b),
    ast.In: _among,
    ast.NotIn: lambda a, b: 1 - _among(a, b),
    ast.Not: lambda a: 1 - _truth(a),
    ast.And: _all,
    ast.Or: _any,
}
# Each with its least and its greatest number of arguments.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int, float]] = {
    name: (getattr(np, name), 1, 1)
    for name in ("abs", "sqrt", "exp", "log2", "log10", "sin", "cos", "tan")
} | {
    "log": (_log, 1, 2),
    "floor": (lambda a: np.floor(_snapped(a)), 1, 1),
    "ceil": (lambda a: np.ceil(_snapped(a)), 1, 1),
    "int": (lambda a: np.trunc(_snapped(a)), 1, 1),
    "round": (_rounded, 1, 2),
    "min": (lambda *each: functools.reduce(np.minimum, each), 2, math.inf),
    "max": (lambda *each: functools.reduce(np.maximum, each), 2, math.inf),
}
_STRUCTURE = ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Name, ast.Load


class _Evaluator(SimpleEval):
    """simpleeval asks whether a value is true, which an array cannot say."""

    def __init__(self, names: Mapping[str, Any]) -> None:
        functions = {name: _arithmetic(entry[0]) for name, entry in _FUNCTIONS.items()}
        super().__init__(_OPERATORS, functions, {**CONSTANTS, **names})
        self.nodes |= dict.fromkeys([ast.Tuple, ast.List], self._eval_list)

    def _eval_list(self, node: Any) -> list[Any]:
        return list(map(self._eval, node.elts))

    def _eval_boolop(self, node: Any) -> Values:
        return _OPERATORS[type(node.op)](*map(self._eval, node.values))

    def _eval_compare(self, node: Any) -> Values:
        operands = list(map(self._eval, [node.left, *node.comparators]))
        steps = zip(node.ops, operands, operands[1:], strict=False)
        return _all(*(_OPERATORS[type(op)](a, b) for op, a, b in steps))

    def _eval_ifexp(self, node: Any) -> Values:
        test, sides = _truth(self._eval(node.test)), map(self._eval, (node.body, node.orelse))
        chosen = np.where(
            test == 1, *(np.asarray(s, object) if type(s) is str else s for s in sides)
        )
        return np.where(np.isnan(test), np.nan, chosen)


class Expression:
    """Raises ValueError, with the reason, for all but arithmetic and conditions."""

    def __init__(self, written: object) -> None:
        if not isinstance(written, str | int | float):
            raise ValueError(f"an expression is text, such as 2 * n, not {written!r:.60}")
        self.text = " ".join(str(written).split())
        if len(self.text) > _LONGEST:
            raise ValueError(f"an expression may have {_LONGEST} characters")
        self.names: set[str] = set()
        try:
            self._tree = _Constants().visit(ast.parse(self.text, mode="eval")).body
            self._check(self._tree)
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            why = "compare with ==" if re.search(r"[^=<>!]=[^=]", self.text) else error.args[:1]
            why = why if isinstance(why, str) else "".join(map(str, why))
            raise ValueError(f"cannot read {self.text!r}: {why}") from None

    def _check(self, node: ast.AST) -> None:
        inner = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Name):
            self.names.add(node.id)
        elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and not node.keywords:
            if (name := node.func.id) not in _FUNCTIONS:
                raise ValueError(f"unknown function {name!r}{suggestion(name, _FUNCTIONS)}")
            if not _FUNCTIONS[name][1] <= len(inner := list(node.args)) <= _FUNCTIONS[name][2]:
                raise ValueError(f"{ast.unparse(node)!r} has a wrong number of arguments")
        elif isinstance(node, ast.Compare) and isinstance(node.ops[-1], ast.In | ast.NotIn):
            if not isinstance(listed := inner.pop(), ast.List | ast.Tuple):
                raise ValueError("`in` takes a list, such as [1, 2]")
            inner += listed.elts
        elif isinstance(node, ast.BitXor | ast.BitAnd | ast.BitOr):
            raise ValueError(f"in {self.text!r}, write ** for ^, `and` for &, and `or` for |")
        elif isinstance(node, ast.Constant) and isinstance(node.value, int | float | str):
            pass
        elif not isinstance(node, (*_STRUCTURE, *_OPERATORS)):
            raise ValueError(
                f"{ast.unparse(node) or self.text!r} is not allowed: an expression has arithmetic, "
                f"comparisons and the functions {', '.join(_FUNCTIONS)}"
            )
        for each in inner:
            self._check(each)

    def is_condition(self, flags: Collection[str]) -> bool:
        """`flags` are the parameters that are true or false."""

        def holds(node: ast.AST) -> bool:
            if isinstance(node, ast.IfExp):
                return holds(node.body) and holds(node.orelse)
            if isinstance(node, ast.Name):
                return node.id in flags
            truth = isinstance(getattr(node, "value", None), bool)
            negation = isinstance(getattr(node, "op", None), ast.Not)
            return truth or negation or isinstance(node, ast.Compare | ast.BoolOp)

        return holds(self._tree)

    def compared_with(self, name: str) -> set[str]:
        """The text with which it compares a name."""
        tests = [node for node in ast.walk(self._tree) if isinstance(node, ast.Compare)]
        own = [t for t in tests if name in (getattr(n, "id", "") for n in (t.left, *t.comparators))]
        found = (getattr(node, "value", None) for test in own for node in ast.walk(test))
        return {text for text in found if isinstance(text, str)}

    def __call__(self, names: Mapping[str, Any]) -> Values:
        """Raises ValueError where text is taken for a number."""
        with np.errstate(all="ignore"):
            found = _Evaluator(names).eval(self.text, previously_parsed=self._tree)
        return np.asarray(found, object) if isinstance(found, str) else np.asarray(found)


class _Constants(ast.NodeTransformer):
    """As YAML spells truth, and with no integer too large to compute with."""

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Constant(node.id == "true") if node.id in ("true", "false") else node

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        is_huge = type(node.value) is int and node.value > 2**53
        return ast.Constant(float(node.value)) if is_huge else node  # type: ignore[arg-type]


def operand(values: Any) -> Values:
    """A parameter's values, as expressions take them."""
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step, dtype=np.float64)
    known = [math.nan if value is None else value for value in values]
    if all(isinstance(value, int | float) for value in known):
        return np.array(known, np.float64)
    return np.fromiter((v if isinstance(v, int | float) else str(v) for v in known), object)


def looks_like_one(text: str, parameters: Collection[str]) -> bool:
    """Whether unmarked text would be an expression of these."""
    try:
        expression = Expression(
            re.sub(r"\b(\d+)(?![eE]\d)([^\W\d])", r"\1*\2", text).replace("^", "**")
        )
    except ValueError:
        return False
    return bool(own := expression.names & set(parameters)) and expression.names <= {
        *own,
        *CONSTANTS,
    }
