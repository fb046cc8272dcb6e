"""The statements by which a module makes one of its objects."""

import ast
import functools
import inspect
import sys
from types import ModuleType
from typing import Any, NamedTuple

from sweep._study.fingerprint.reach import long_literals

_NEW_EACH_TIME = {"now", "utcnow", "today", "uuid1", "uuid4", "mkdtemp", "TemporaryDirectory"}


class Definition(NamedTuple):
    text: str
    uses: list[str]
    is_new_each_time: bool


@functools.lru_cache(maxsize=256)
def _statements(module: ModuleType) -> dict[str, list[ast.stmt]]:
    """By the names that they bind, fill or call a method of."""
    try:
        body = ast.parse(inspect.getsource(module)).body
    except (OSError, TypeError, SyntaxError):
        return {}
    found: dict[str, list[ast.stmt]] = {}
    for statement in body:
        for name in _made_by(statement):
            found.setdefault(name, []).append(statement)
    return found


def _made_by(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name} if statement.decorator_list else set()
    if isinstance(statement, ast.If) and "__name__" in ast.unparse(statement.test):
        return set()
    names = set()
    for node in ast.walk(statement):
        target: Any = node.value if isinstance(node, ast.Expr) else None
        target = target.func if isinstance(target, ast.Call) else None
        target = node if isinstance(getattr(node, "ctx", None), ast.Store) else target
        while isinstance(target, ast.Attribute | ast.Subscript):
            target = target.value
        names |= {target.id} if isinstance(target, ast.Name) else set()
    return names


def definition(scope: dict[str, Any], name: str) -> Definition:
    module = sys.modules.get(scope.get("__name__", ""))
    own = _statements(module).get(name, []) if module else []
    nodes = [node for statement in own for node in ast.walk(statement)]
    used = {node.id for node in nodes if isinstance(node, ast.Name)}
    calls = (node.func for node in nodes if isinstance(node, ast.Call))
    called = {getattr(function, "attr", getattr(function, "id", "")) for function in calls}
    with long_literals():
        text = "\n".join(map(ast.unparse, own))
    return Definition(text, sorted(used - {name, "__file__"}), bool(called & _NEW_EACH_TIME))
