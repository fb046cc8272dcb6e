"""What is packed for the workers."""

import sys
import threading
from pathlib import Path

import pytest

import sweep
from sweep._common.sources import import_from
from sweep._engine.client.job_bundle import JobBundle
from sweep._engine.client.snapshot import take_snapshot
from sweep._study.planner import make_plan


def test_only_the_modules_that_a_study_imports_are_packed(write):
    write("packed.py", "def solve():\n  from packed_parts import one\n  return {}")
    write("packed_parts/one.py", "import json")
    write("unused.py", "")
    snapshot = take_snapshot(make_plan(write("s.yaml", "solvers: {s: 'packed:solve'}")))
    assert snapshot.sources.keys() == {"packed", "packed_parts.one"}


def test_a_function_that_cannot_be_pickled_is_refused():
    lock = threading.Lock()
    plan = make_plan({"solvers": {"s": lambda: {"y": lock.locked()}}})
    with pytest.raises(sweep.InputError, match="cannot be sent to a worker"):
        JobBundle(plan, take_snapshot(plan))


def test_the_users_modules_elsewhere_are_kept_but_not_installed_ones(write, monkeypatch):
    write("study/importing.py", "def solve():\n  import own_library, pip_library\n  return {}")
    monkeypatch.syspath_prepend(write("own/own_library.py", "").parent)
    monkeypatch.syspath_prepend(write("target/pip_library.py", "").parent)
    Path("target/pip_library-1.0.dist-info").mkdir()
    snapshot = take_snapshot(make_plan(write("study/s.yaml", "solvers: {s: 'importing:solve'}")))
    assert (set(snapshot.beside), set(snapshot.elsewhere)) == ({"importing"}, {"own_library"})


def test_a_snapshot_gives_the_digests_of_the_files_as_they_were(write, monkeypatch):
    module = write("kept.py", """
        import numpy as np
        GENERATOR = np.random.default_rng()  # known by the text of this statement
        def solve():
            return {"y": GENERATOR.random()}""")  # fmt: skip
    study = write("s.yaml", "solvers: {s: 'kept:solve'}")
    plan = make_plan(study)
    expected = [walk.fingerprint for walk in plan.walks.values()]
    monkeypatch.setattr(sys, "meta_path", list(sys.meta_path))
    import_from(take_snapshot(plan).sources)
    for edit in lambda: module.write_text("edited"), module.unlink:
        edit()
        assert [walk.fingerprint for walk in make_plan(study).walks.values()] == expected
