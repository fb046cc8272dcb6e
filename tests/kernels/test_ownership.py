"""The rules on which trust in `ok` rests: who may make a bound, and who may change a run."""

import ast
import dataclasses
from pathlib import Path

import numpy as np
import pytest

import kernels
from kernels._transport.api.inputs import check_transport
from kernels._transport.api.on_matrix import OnMatrix

TRANSPORT = Path(kernels.__file__).parent / "_transport"
MODULES = {
    path.relative_to(TRANSPORT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in TRANSPORT.rglob("*.py")
}
# The classes of the two bounds, and every function and class of bounds/ that returns a new one.
CONSTRUCTORS = {
    "UpperBound",
    "LowerBound",
    "from_guess",
    "from_c_transforms",
    "drop_allowance_if_exact",
    "round_scaled",
    "round_from_sums",
    "from_feasible",
    "RunningMean",
    "repair_plans",
    "build_cheap_plans",
    "Proposal",
}
PARTS = {"run", "problem", "cost", "settings", "budget", "bounds", "trace"}


def find(kind):
    """Yield (module, node) for every node of this kind."""
    for module, tree in MODULES.items():
        yield from ((module, node) for node in ast.walk(tree) if isinstance(node, kind))


def last_name(node):
    """Return "c" for the expressions c, a.c and a._c."""
    return getattr(node, "attr", getattr(node, "id", "")).lstrip("_")


def test_only_the_bounds_folder_constructs_a_bound():
    calls = [(module, last_name(call.func)) for module, call in find(ast.Call)]
    inside = {name for module, name in calls if module.startswith("bounds/")}
    outside = [(module, name) for module, name in calls if not module.startswith("bounds/")]
    assert inside >= CONSTRUCTORS
    assert not [(module, name) for module, name in outside if name in CONSTRUCTORS]


def test_no_other_folder_reaches_past_the_methods_of_the_bounds():
    private = [
        (module, node.lineno)
        for module, node in find(ast.Attribute)
        if node.attr.startswith("_")
        and last_name(node.value) in {"bounds", "upper", "lower", "best"}
        and not module.startswith("bounds/")
    ]
    assert not private


def test_each_part_of_a_run_is_changed_only_by_its_own_methods():
    assigned = [
        (module, node.lineno)
        for module, node in find(ast.Attribute)
        if isinstance(node.ctx, ast.Store) and last_name(node.value) in PARTS
    ]
    assert not assigned


def test_no_method_reads_the_cost_matrix_itself():
    readers = {module for module, node in find(ast.Attribute) if node.attr == "C"}
    assert readers
    assert not [module for module in readers if module.startswith("methods/")]


def test_a_problem_cannot_be_changed():
    problem = OnMatrix(check_transport([1, 1], [1, 1], np.eye(2))).problem
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.spread = 0.0
