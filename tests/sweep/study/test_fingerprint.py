"""Digests of code: Numba's internals, released stores, and when the name walk runs."""

import warnings
from pathlib import Path

import numba
import numba.extending
import pytest
from numba.core.typing import templates

import sweep
from sweep._study import fingerprint
from sweep._study.fingerprint import NameWalk, Walk
from sweep._study.functions import resolve
from sweep._study.modules import importing_from
from sweep._study.planner import make_plan


@pytest.mark.parametrize(
    ("decorate", "internal"),
    [
        (numba.njit, "py_func"),
        (numba.njit, "targetoptions"),
        (numba.njit, "_can_compile"),
        (numba.vectorize, "_frozen"),
        (numba.guvectorize("()->()"), "gufunc_builder"),
        (numba.stencil, "kernel_ir"),
        (numba.extending.intrinsic, "_defn"),
    ],
)
def test_a_missing_internal_of_numba_is_warned_of(decorate, internal, monkeypatch):
    kernel = decorate(lambda a, b: 0)
    with warnings.catch_warnings(action="error"):
        Walk(lambda: kernel)
    monkeypatch.setattr(type(kernel), internal, property(), raising=False)  # it cannot be read
    with pytest.warns(UserWarning, match="cannot read a .* of Numba .* may go unnoticed"):
        Walk(lambda: kernel)


def test_an_unknown_class_or_registry_of_numba_is_warned_of(monkeypatch):
    unknown = type("Kernel", (), {"__module__": "numba.future"})()
    with pytest.warns(UserWarning, match="cannot read a Kernel of Numba .*class is unknown"):
        Walk(lambda: unknown)
    kernel = numba.njit(lambda: 0)
    monkeypatch.delattr(templates, "builtin_registry")
    with pytest.warns(UserWarning, match="cannot read the @overload registry"):
        Walk(lambda: kernel)
    with warnings.catch_warnings(action="error"):
        Walk(lambda: 0)


def test_a_module_constant_may_change_to_the_value_of_another(write):
    write("mine.py", "import config\ndef solve(): return {'y': config.A + config.B + config.C}")
    write("s.yaml", "solvers: {s: 'mine:solve'}")
    found = []
    for value in 1, 2:
        write("config.py", f"A, B, C = 1, 2, {value}")
        found += [walk.fingerprint for walk in make_plan("s.yaml").walks.values()]
    assert not found[0].matches(found[1])


def edit(old, new):
    Path("mine.py").write_text(Path("mine.py").read_text().replace(old, new))


def test_a_released_store_resumes_unasked_and_then_sees_state(unpack, run):
    """The first release made this store, from the code beside it."""
    unpack("format-1-state.zip")
    before = sweep.load("s.zarr")["s"].seconds
    assert run("s.yaml", "s.zarr")["s"].seconds.equals(before)
    edit("step=2", "step=3")
    with pytest.raises(sweep.InputError, match=r"has changed \(2 runs\)"):
        run("s.yaml", "s.zarr")


@pytest.fixture
def name_walks(monkeypatch):
    """The functions from which a name walk has started."""
    started = []

    def walk(function, **options):
        started.append(function.__name__)
        return NameWalk(function, **options)

    monkeypatch.setattr(fingerprint, "NameWalk", walk)
    return started


def test_the_name_walk_runs_only_to_record_new_code(run, write, name_walks):
    write("mine.py", "def solve(i): return {'y': 2 * i}")
    write("s.yaml", "{grid: {i: [1]}, solvers: {s: 'mine:solve'}}")
    assert (sweep.dry_run("s.yaml").left, name_walks) == (1, [])
    run("s.yaml")
    run("s.yaml", overrides={"i": [2]})
    assert name_walks == ["solve"]
    edit("2 * i", "3 * i")
    with pytest.raises(sweep.InputError, match="has changed"):
        run("s.yaml")
    assert name_walks == ["solve"]
    run("s.yaml", on_change="recompute")
    assert name_walks == ["solve", "solve"]


def test_a_store_of_the_second_release_needs_no_name_walk(unpack, run, name_walks):
    unpack("format-1-no-checksums.zip")
    (store,) = Path().glob("*.zarr")
    assert sweep.dry_run("second.yaml", store).left == 0
    run("second.yaml", store)
    assert name_walks == []


@pytest.mark.slow
def test_a_store_of_the_first_release_tells_an_edit_on_merging_and_resuming(unpack, run):
    unpack("format-1-state.zip")
    run("s.yaml", "same.zarr", overrides={"i": [3]})
    assert sweep.merge(["s.zarr", "same.zarr"], "both.zarr")["s"].i.values.tolist() == [1, 2, 3]
    edit("2 * x", "3 * x")
    Path("s.yaml").write_text("{grid: {i: [3]}, solvers: {s: 'mine:solve'}}")
    run("s.yaml", "edited.zarr")
    with pytest.raises(sweep.InputError, match="the code of the solver 's' differs"):
        sweep.merge(["s.zarr", "edited.zarr"], "mixed.zarr")
    with pytest.raises(sweep.InputError, match=r"has changed \(2 runs\)"):
        run("s.yaml", "s.zarr")


def test_the_name_walk_goes_first_where_an_import_changes_what_it_sees(write):
    write("registry.py", "STEPS = {}")
    write("plugin.py", "import registry\nregistry.STEPS['a'] = 1")
    write("mine.py", """
        from registry import STEPS
        def load(): import plugin
        def solve(): return load() or STEPS
    """)  # fmt: skip
    with importing_from(Path.cwd()):
        first = NameWalk(resolve("mine:solve", "solvers").call, may_import=True)
    (walk,) = make_plan({"solvers": ["mine:solve"]}).walks.values()
    assert walk.fingerprint[1:3] == first.digests
    assert (walk.modules, walk.imports) == ({"mine", "plugin"}, {"plugin"})
