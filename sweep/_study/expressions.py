"""Arithmetic and conditions on parameters, worked out for a whole grid at once.

Values come and go as float64 arrays, with NaN for no value, or as object arrays where some are text
or integers beyond 2**53.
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
from sweep._common.values import is_number
from sweep._study.arithmetic import FUNCTIONS, OPERATORS, REAL, Operand, choose, truth

Values = NDArray[Any]
CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_LONGEST = 500
_STRUCTURE = ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare, ast.IfExp, ast.Name, ast.Load


class _Evaluator(SimpleEval):
    """Evaluates on operands. simpleeval itself asks whether a value is true, as no array can say.

    With `null_is_false`, `k or 0` is 0 where k is null, as in Python. Otherwise it has no value.
    """

    def __init__(self, names: Mapping[str, Operand], *, null_is_false: bool) -> None:
        super().__init__(OPERATORS, {name: entry[0] for name, entry in FUNCTIONS.items()}, names)
        self.nodes |= dict.fromkeys([ast.Tuple, ast.List], self._eval_list)
        self._null_is_false = null_is_false

    def _eval_constant(self, node: Any) -> Operand:  # type: ignore[override]
        if isinstance(node.value, float):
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
        return functools.reduce(OPERATORS[ast.And], (OPERATORS[type(o)](a, b) for o, a, b in steps))

    def _eval_ifexp(self, node: Any) -> Operand:
        return choose(truth(self._eval(node.test)), self._eval(node.body), self._eval(node.orelse))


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
            if (name := node.func.id) not in FUNCTIONS:
                raise ValueError(f"unknown function {name!r}{suggestion(name, FUNCTIONS)}")
            if not FUNCTIONS[name][1] <= len(inner := list(node.args)) <= FUNCTIONS[name][2]:
                raise ValueError(f"{ast.unparse(node)!r} has a wrong number of arguments")
        elif isinstance(node, ast.Compare) and isinstance(node.ops[-1], ast.In | ast.NotIn):
            if not isinstance(listed := inner.pop(), ast.List | ast.Tuple):
                raise ValueError("`in` takes a list, such as [1, 2]")
            inner += listed.elts
        elif isinstance(node, ast.BitXor | ast.BitAnd | ast.BitOr):
            raise ValueError(f"in {self.text!r}, write ** for ^, `and` for &, and `or` for |")
        elif isinstance(node, ast.Constant) and isinstance(node.value, int | float | str):
            pass
        elif not isinstance(node, (*_STRUCTURE, *OPERATORS)):
            raise ValueError(
                f"{ast.unparse(node) or self.text!r} is not allowed: an expression has arithmetic, "
                f"comparisons and the functions {', '.join(FUNCTIONS)}"
            )
        for each in inner:
            self._check(each)

    def is_boolean(self, flags: Collection[str]) -> bool:
        """Tell whether its value is always true or false, as those of the `flags` are."""
        return _is_boolean(self._tree, flags, any_operands=False)

    def is_condition(self, flags: Collection[str]) -> bool:
        """Tell whether it reads as a condition, as `n and k > 2` does, though it may give 0."""
        return _is_boolean(self._tree, flags, any_operands=True)

    def compared_with(self, name: str) -> set[str]:
        """The text with which it compares a name."""
        tests = [node for node in ast.walk(self._tree) if isinstance(node, ast.Compare)]
        own = [t for t in tests if name in (getattr(n, "id", "") for n in (t.left, *t.comparators))]
        found = (getattr(node, "value", None) for test in own for node in ast.walk(test))
        return {text for text in found if isinstance(text, str)}

    def __call__(self, names: Mapping[str, Any]) -> Values:
        """Return its values. Raises ValueError for text as a number, or too long an integer."""
        return self._evaluate(names, null_is_false=True).array

    def holds(self, names: Mapping[str, Any]) -> Values:
        """Tell where it is known to be true, whatever the values that a run does not have."""
        return np.asarray(truth(self._evaluate(names, null_is_false=False)) == 1)

    def _evaluate(self, names: Mapping[str, Any], *, null_is_false: bool) -> Operand:
        with np.errstate(all="ignore"):
            used = {k: Operand.of(v) for k, v in {**CONSTANTS, **names}.items() if k in self.names}
            evaluator = _Evaluator(used, null_is_false=null_is_false)
            found: Operand = evaluator.eval(self.text, previously_parsed=self._tree)
        return found


def _is_boolean(node: ast.AST, flags: Collection[str], *, any_operands: bool) -> bool:
    if isinstance(node, ast.BoolOp) and any_operands:
        return True
    if isinstance(node, ast.BoolOp | ast.IfExp):
        results = node.values if isinstance(node, ast.BoolOp) else [node.body, node.orelse]
        return all(_is_boolean(each, flags, any_operands=any_operands) for each in results)
    if isinstance(node, ast.Name):
        return node.id in flags
    is_constant = isinstance(getattr(node, "value", None), bool)
    is_negation = isinstance(getattr(node, "op", None), ast.Not)
    return is_constant or is_negation or isinstance(node, ast.Compare)


class _Constants(ast.NodeTransformer):
    """Reads `true` and `false` as YAML does."""

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.Constant(node.id == "true") if node.id in ("true", "false") else node


def operand(values: Any) -> Values:
    """A parameter's values, as expressions take them."""
    if isinstance(values, range):
        return np.arange(values.start, values.stop, values.step, dtype=np.float64)
    known = [math.nan if value is None else value for value in values]
    if all(map(is_number, known)):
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
