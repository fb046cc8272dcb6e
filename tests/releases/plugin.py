"""A pytest plugin that keeps, of a release's tests, those that any user could have written.

A test is skipped if it names anything private: itself, through a helper or a fixture, or in a
script that it writes. The rest of its module runs, with a mock for each private import.
"""

import ast
import builtins
import fnmatch
import functools
import os
import re
from importlib.metadata import entry_points
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest
from ruamel.yaml import YAML

PRIVATE = re.compile(r"\b(kernels|sweep|studies)([./]| import )_[a-z]")
DIFFERENCES = YAML(typ="safe").load(Path(os.environ["DIFFERENCES"]))[os.environ["RELEASE"]] or {}
COMMAND = "sweep._cli.app"  # the fixture `cli` calls its `main`, which stands for the command
# These only make a test quicker or quieter, so it runs without them.
DISPENSABLE = {"test_docs.py": {"views"}}
_import = builtins.__import__


def _import_for_a_test(name, globals=None, locals=None, fromlist=(), level=0):
    is_private = PRIVATE.match(f"{name} import {fromlist[0] if fromlist else ''}")
    file = Path((globals or {}).get("__file__") or "") if is_private else Path()
    if not file.is_relative_to(Path(__file__).parent / "tests"):
        return _import(name, globals, locals, fromlist, level)
    if name == COMMAND:
        return SimpleNamespace(main=entry_points(group="console_scripts")["sweep"].load())
    return MagicMock()


builtins.__import__ = _import_for_a_test


def _bound(statement):
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    nodes = list(ast.walk(statement))
    imported = {(node.asname or node.name) for node in nodes if isinstance(node, ast.alias)}
    stored = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    return imported | stored


def _used(statement):
    """Return the names that a statement reads from outside. A parameter may name a fixture."""
    nodes = list(ast.walk(statement))
    names = [node for node in nodes if isinstance(node, ast.Name)]
    local = {node.id for node in names if isinstance(node.ctx, ast.Store)}
    return {node.id for node in names} - local | {n.arg for n in nodes if isinstance(n, ast.arg)}


@functools.cache
def _private_names(path):
    """Return the top-level names of a module and its conftests that depend on private ones."""
    files = [path, *(folder / "conftest.py" for folder in path.parents[:2])]
    sources = [file.read_text(encoding="utf-8") for file in files if file.exists()]
    statements = [statement for source in sources for statement in ast.parse(source).body]
    texts = {each: ast.unparse(each).replace(COMMAND, "") for each in statements}
    found = {name for each in statements if PRIVATE.search(texts[each]) for name in _bound(each)}
    found -= DISPENSABLE.get(path.name, set())
    while more := {k for each in statements if _used(each) & found for k in _bound(each)} - found:
        found |= more
    return found


def pytest_runtest_setup(item):
    """Renew the mocks that tests patch, since undoing a patch deletes a mock's attribute."""
    for name in DISPENSABLE.get(item.path.name, ()):
        setattr(item.module, name, MagicMock())


def pytest_collection_modifyitems(items):
    for item in items:
        is_layout = item.path.name == "test_architecture.py" and "promised" not in item.name
        if is_layout or item.name == "test_links_lead_somewhere":
            item.add_marker(pytest.mark.skip(reason="it tests the repository, not the product"))
        elif item.originalname in _private_names(item.path):
            item.add_marker(pytest.mark.skip(reason="it uses private names"))
        for pattern, reason in DIFFERENCES.items():
            if fnmatch.fnmatchcase(item.nodeid, f"*{pattern.replace('[', '[[]')}"):
                item.add_marker(pytest.mark.xfail(reason=reason, strict=True))
