"""Parses the expressions of a study, such as "2 * n" or "k > n", and evaluates them on arrays.

An expression has Python's syntax, but only arithmetic, comparisons, logic and a few functions, so
it cannot run arbitrary code. It is evaluated for a whole grid at once, with the operations of
`arithmetic`. Values come and go as float64 arrays, with NaN for no value, or as object arrays if
some are text or integers beyond 2**53.
"""

import ast
import functools
import math
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from simpleeval import SimpleEval

from sweep._common.errors import suggestion
from sweep._common.values import is_number, to_column
from sweep._study.arithmetic import FUNCTIONS, OPERATORS, REAL, Operand, choose, truth

_MAX_LENGTH = 500  # characters. A longer limit would let an expression nest past Python's stack.

Values = NDArray[Any]
CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_ALLOWED = ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Load, *OPERATORS


class Expression:
    """A parsed expression. Raises ValueError, with the reason, for anything that is not allowed.

    Attributes:
        text: The expression, with its spaces normalised.
        names: The names of the parameters and constants that it uses.
    """

    def __init__(self, written: object) -> None:
        if not isinstance(written, str | int | float):
            raise ValueError(f"an expression is text, such as 2 * n, not {written!r:.60}")
        self.text = " ".join(str(written).split())
        if len(self.text) > _MAX_LENGTH:
            raise ValueError(f"an expression may have {_MAX_LENGTH} characters")
        self.names: set[str] = set()
        try:
            self._tree = _YamlBooleans().visit(ast.parse(self.text, mode="eval")).body
            self._check(self._tree)
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            reason = error.args[0] if error.args else ""
            if re.search(r"[^=<>!]=[^=]", self.text):
                reason = "compare with =="
            raise ValueError(f"cannot read {self.text!r}: {reason}") from None

    def _check(self, node: ast.AST) -> None:
        """Raise ValueError unless all of this subtree is allowed, and collect its names."""
        children = list(ast.iter_child_nodes(node))
        match node:
            case ast.Name(name):
                self.names.add(name)
            case ast.Constant(int() | float() | str()):
                pass
            case ast.Call(ast.Name(name), arguments, keywords=[]):
                if name not in FUNCTIONS:
                    raise ValueError(f"unknown function {name!r}{suggestion(name, FUNCTIONS)}")
                _, fewest, most = FUNCTIONS[name]
                if not fewest <= len(arguments) <= most:
                    raise ValueError(f"{ast.unparse(node)!r} has a wrong number of arguments")
                children = list(arguments)
            case ast.Compare(ops=[*_, ast.In() | ast.NotIn()]):
                if not isinstance(listed := children.pop(), ast.List | ast.Tuple):
                    raise ValueError("`in` takes a list, such as [1, 2]")
                children += listed.elts
            case ast.BitXor() | ast.BitAnd() | ast.BitOr():
                raise ValueError(f"in {self.text!r}, write ** for ^, `and` for &, and `or` for |")
            case _ if not isinstance(node, _ALLOWED):
                raise ValueError(
                    f"{ast.unparse(node) or self.text!r} is not allowed: an expression has "
                    f"arithmetic, comparisons and the functions {', '.join(FUNCTIONS)}"
                )
        for child in children:
            self._check(child)

    def is_boolean(self, booleans: Collection[str]) -> bool:
        """Return whether its value is always true or false, given the parameters that are."""
        return _is_boolean(self._tree, booleans, any_operands=False)

    def is_condition(self, booleans: Collection[str]) -> bool:
        """Return whether it reads as a condition, as `n and k > 2` does, though it may give 0."""
        return _is_boolean(self._tree, booleans, any_operands=True)

    def texts_compared_with(self, name: str) -> set[str]:
        """Return the texts in its comparisons of a name, such as "a" in `solver == 'a'`."""
        values = []
        for test in (node for node in ast.walk(self._tree) if isinstance(node, ast.Compare)):
            if any(getattr(side, "id", "") == name for side in (test.left, *test.comparators)):
                values += [getattr(node, "value", None) for node in ast.walk(test)]
        return {value for value in values if isinstance(value, str)}

    def __call__(self, names: Mapping[str, Any]) -> Values:
        """Return its values. Raises ValueError for text as a number, or too long an integer."""
        return self._evaluate(names, null_is_false=True).array

    def holds(self, names: Mapping[str, Any]) -> Values:
        """Return where it is true. A comparison with a missing value is neither true nor false."""
        return np.asarray(truth(self._evaluate(names, null_is_false=False)) == 1)

    def _evaluate(self, names: Mapping[str, Any], *, null_is_false: bool) -> Operand:
        with np.errstate(all="ignore"):
            used = {k: Operand.of(v) for k, v in {**CONSTANTS, **names}.items() if k in self.names}
            evaluator = _Evaluator(used, null_is_false=null_is_false)
            try:
                return evaluator.eval(self.text, previously_parsed=self._tree)
            except ValueError as error:
                raise ValueError(f"in {self.text!r}, {error}") from None


class _Evaluator(SimpleEval):
    """simpleeval for arrays. Its own logic asks whether a value is true, which no array can say.

    With `null_is_false`, `k or 0` is 0 where k is null, as in Python. Otherwise it has no value.
    """

    def __init__(self, names: Mapping[str, Operand], *, null_is_false: bool) -> None:
        super().__init__(OPERATORS, {name: entry[0] for name, entry in FUNCTIONS.items()}, names)
        self.nodes |= dict.fromkeys([ast.Tuple, ast.List], self._eval_list)
        self._null_is_false = null_is_false

    def _eval_constant(self, node: Any) -> Operand:  # type: ignore[override]
        if isinstance(node.value, float):  # As in Python, 2.0 is no integer here.
            return Operand(np.asarray(node.value), REAL)
        return Operand.of(node.value)

    def _eval_list(self, node: Any) -> list[Any]:
        return list(map(self._eval, node.elts))

    def _eval_boolop(self, node: Any) -> Operand:
        operands = list(map(self._eval, node.values))
        if self._null_is_false and isinstance(node.op, ast.Or):
            for at, each in enumerate(operands[:-1]):
                if isinstance(node.values[at], ast.Name):
                    operands[at] = choose(np.isnan(truth(each)), Operand.of(0), each)
        return functools.reduce(OPERATORS[type(node.op)], operands)

    def _eval_compare(self, node: Any) -> Operand:
        operands = list(map(self._eval, [node.left, *node.comparators]))
        steps = zip(node.ops, operands, operands[1:], strict=False)
        results = (OPERATORS[type(comparison)](a, b) for comparison, a, b in steps)
        return functools.reduce(OPERATORS[ast.And], results)

    def _eval_ifexp(self, node: Any) -> Operand:
        return choose(truth(self._eval(node.test)), self._eval(node.body), self._eval(node.orelse))


class _YamlBooleans(ast.NodeTransformer):
    """Replaces the names `true` and `false` by constants, as YAML reads them."""

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Constant(node.id == "true") if node.id in ("true", "false") else node


def _is_boolean(node: ast.AST, booleans: Collection[str], *, any_operands: bool) -> bool:
    """Return whether a subtree gives a boolean. With `any_operands`, every `and` or `or` counts."""
    is_boolean = functools.partial(_is_boolean, booleans=booleans, any_operands=any_operands)
    match node:
        case ast.Compare() | ast.UnaryOp(ast.Not()) | ast.Constant(bool()):
            return True
        case ast.Name(name):
            return name in booleans
        case ast.BoolOp(_, results):
            return any_operands or all(map(is_boolean, results))
        case ast.IfExp(_, a, b):
            return is_boolean(a) and is_boolean(b)
    return False


def to_array(values: Any) -> Values:
    """Return a parameter's canonical values as the array that an expression takes."""
    if isinstance(values, range) or all(map(is_number, values)):
        return to_column(values, text=False)
    known = (math.nan if value is None else value for value in values)
    return np.fromiter((v if isinstance(v, int | float) else str(v) for v in known), object)


def looks_like_expression(text: str, parameters: set[str]) -> bool:
    """Return whether plain text reads as a formula in these parameters, even as "2n" or "n^2"."""
    as_python = re.sub(r"\b(\d+)(?![eE]\d)([^\W\d])", r"\1*\2", text).replace("^", "**")
    try:
        names = Expression(as_python).names
    except ValueError:
        return False
    return bool(names & parameters) and names <= {*parameters, *CONSTANTS}
