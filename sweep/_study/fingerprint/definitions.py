"""Finds the statements by which a module makes one of its global objects.

The state walk (see `state`) hashes a function with the objects that it uses. It takes the text of
these statements in place of an object whose state cannot be read, such as a matrix factorisation,
or is new in every process, such as an unseeded random generator. So an edit to how such an object
is made still changes the digest.
"""

import ast
import functools
import inspect
import sys
from types import ModuleType
from typing import Any, NamedTuple

from sweep._study.fingerprint.base import long_literals

_CACHE_SIZE = 256  # modules. More would keep more syntax trees in memory, and parse less often.

_VOLATILE_CALLS = {"now", "utcnow", "today", "uuid1", "uuid4", "mkdtemp", "TemporaryDirectory"}


class Definition(NamedTuple):
    """The top-level statements that bind a name, assign into it, or call one of its methods."""

    text: str  # It has no comments, and is empty if the source cannot be read.
    uses: list[str]  # These are the other names in the statements.
    is_volatile: bool  # Whether they call something whose result is new each time, such as `now`.


def definition(scope: dict[str, Any], name: str) -> Definition:
    """Return the definition of a name in the module whose globals are `scope`."""
    module = sys.modules.get(scope.get("__name__", ""))
    statements = _statements_by_name(module).get(name, []) if module else []
    nodes = [node for statement in statements for node in ast.walk(statement)]
    used = {node.id for node in nodes if isinstance(node, ast.Name)}
    calls = (node.func for node in nodes if isinstance(node, ast.Call))
    called = {getattr(function, "attr", getattr(function, "id", "")) for function in calls}
    with long_literals():
        text = "\n".join(map(ast.unparse, statements))
    return Definition(text, sorted(used - {name, "__file__"}), bool(called & _VOLATILE_CALLS))


@functools.lru_cache(maxsize=_CACHE_SIZE)
def _statements_by_name(module: ModuleType) -> dict[str, list[ast.stmt]]:
    """Return a module's top-level statements under each of the names that they define."""
    try:
        body = ast.parse(inspect.getsource(module)).body
    except (OSError, TypeError, SyntaxError):
        return {}
    found: dict[str, list[ast.stmt]] = {}
    for statement in body:
        for name in _names_defined_by(statement):
            found.setdefault(name, []).append(statement)
    return found


def _names_defined_by(statement: ast.stmt) -> set[str]:
    """Return the names that a statement binds, assigns into, or calls a method of."""
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):  # A decorator may return any object.
        return {statement.name} if statement.decorator_list else set()
    if isinstance(statement, ast.If) and "__name__" in ast.unparse(statement.test):
        return set()
    names = set()
    for node in ast.walk(statement):
        match node:
            case ast.Expr(ast.Call(target)) | (ast.expr(ctx=ast.Store()) as target):  # type: ignore[misc]
                while isinstance(target, ast.Attribute | ast.Subscript):
                    target = target.value
                if isinstance(target, ast.Name):
                    names.add(target.id)
    return names
