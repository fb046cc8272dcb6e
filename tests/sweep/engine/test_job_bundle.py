"""What is packed for the workers."""

import threading
from pathlib import Path

import pytest

import sweep
from sweep._engine.client.job_bundle import JobBundle
from sweep._study.planner import make_plan


def test_only_the_modules_that_a_study_imports_are_packed(write):
    write("packed.py", "def solve():\n  from packed_parts import one\n  return {}")
    write("packed_parts/one.py", "import json")
    write("unused.py", "")
    bundle = JobBundle(make_plan(write("s.yaml", "solvers: {s: 'packed:solve'}")))
    assert {Path(path).name for path in bundle.modules} == {"packed.py", "one.py"}


def test_a_function_that_cannot_be_pickled_is_refused():
    lock = threading.Lock()
    with pytest.raises(sweep.InputError, match="cannot be sent to a worker"):
        JobBundle(make_plan({"solvers": {"s": lambda: {"y": lock.locked()}}}))
