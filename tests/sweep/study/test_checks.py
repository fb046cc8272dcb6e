"""Errors in a study's functions, values, overrides and analyses, and how files become axes."""

from pathlib import Path

import pytest

import sweep
from sweep._study.planner import make_plan


def solve(n=1, k=1, m=1, rtol=0.1):
    return {}


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"solvers": ["mine.py:solve"]}, "write mine:solve, without .py"),
        ({"solvers": ["mine:slove"]}, "has no 'slove'; did you mean 'solve'"),
        ({"solvers": ["broken:solve"]}, r"importing broken failed: ZeroDivisionError.*broken.py:1"),
        ({"solvers": ["starting:solve"]}, "a module starts a sweep on import"),
        ({"solvers": {"s": 5}}, "5 is not a function"),
        ({"solvers": {"s": lambda n, /: {}}}, "must take its parameters by name"),
        ({"solvers": {"s": lambda: 0}, "problem": solve}, "take the problem as its first"),
        ({"solvers": {"a/b": solve}}, "the label must have no slash"),
        ({"solvers": [solve, solve]}, "'solve' is listed twice"),
        ({"solvers": ["absent"], "grid": {"n": []}}, "grid.n: the axis is empty"),
        ({"grid": {"seconds": 1}}, "the name of a built-in column"),
        ({"grid": {"n": {"range": [1, 2, 0]}}}, "range takes a count or"),
        ({"grid": {"n": {"range": 3, "round": 1}}}, "round is true or false"),
        ({"grid": {"n": {"range": 3, "step": 1}}}, "a mapping here has one of the keys"),
        ({"grid": {"n, n": [[1, 1]]}}, "a name is there twice"),
        ({"grid": {"n, k": 5}}, "takes a list of rows"),
        ({"grid": {"n, k": {"expr": "1"}}}, "an expression gives one parameter"),
        ({"grid": {"n": {"random": 2, "n": [0, 1], "sede": 1}}}, "did you mean 'seed'"),
        ({"grid": {"n": {"random": 0, "n": [0, 1]}}}, "random takes a count from 1"),
        ({"grid": {"n": {"random": 2, "n": [0, 1], "seed": -1}}}, "seed is a whole number"),
        ({"grid": {"n": 1}, "skip": "n in 3"}, "`in` takes a list"),
        ({"grid": {"n": ["a", "b"]}, "harder": {"n": "up"}}, "must all be numbers"),
        (
            {"grid": {"n": [1, 2], "k": [1, 2], "m": {"expr": "n * k"}}, "harder": {"m": "up"}},
            "m follows k and n; name those that count",
        ),
        ({"held_to": {"rtol": "slove"}}, "no solver 'slove'; did you mean 'solve'"),
        ({"held_to": {"rtoll": "solve"}}, "no such parameter; did you mean 'rtol'"),
        ({"fits": [{"y": "y"}]}, "fits.x: 'x' is missing"),
        ({"figures": {"f": {"kind": "scalin"}}}, "did you mean 'scaling'"),
        ({"figures": {"f": {"use": "absent"}}}, "figures.f.use: unknown figure"),
        ({"figures": {"a/b": {}}}, "the name must have no slash"),
    ],
)
def test_an_error_is_named(write, more, message):
    write("mine.py", "def solve(): return {}")
    write("broken.py", "1 / 0")
    write("starting.py", "import sweep\nsweep.dry_run({'solvers': ['mine:solve']})")
    with pytest.raises(sweep.InputError, match=message):
        make_plan({"solvers": [solve]} | more)


def test_a_study_that_cannot_be_opened_is_named():
    with pytest.raises(sweep.InputError, match="did you mean 'ot-scaling'"):
        make_plan("ot-scalin")
    with pytest.raises(sweep.InputError, match="a study is a file, a name, a dict or a Study"):
        make_plan(5)


def test_repeats_is_a_setting_unless_it_is_a_parameter():
    assert make_plan({"solvers": [solve]}, {"repeats": 3}).study.repeats == 3
    plan = make_plan({"solvers": {"s": lambda repeats: {}}}, {"repeats": 3})
    assert (plan.study.repeats, plan.solvers[0].run_names.values(0)) == (1, {"repeats": 3})
    with pytest.raises(sweep.InputError, match=r"cannot set slove\.n: no such solver"):
        make_plan({"solvers": [solve]}, {"slove.n": 3})


def test_a_solver_opts_out_of_an_axis_in_a_merged_mapping(write):
    write("mine.py", "def solve(n, k=0): return {}\ndef other(n): return {}")
    study = write("s.yaml", """
        grid: {n: {linspace: [-0.1, 0.2, 4]}, k: [1, 2]}
        solvers:
          a: &a {use: "mine:solve", n: 5}
          b: {<<: *a, use: "mine:other", k: null}
          c: "mine:other"
    """)  # fmt: skip
    a, b, c = make_plan(study).solvers
    assert (a.shape, b.shape) == ((1, 2), (1,))
    assert c.parameters["n"].values == [-0.1, 0, 0.1, 0.2]


def test_a_list_of_paths_is_one_set_of_files_and_a_list_of_lists_is_several(write):
    def read(files: list[Path]): ...

    write("a.txt", "a"), write("b.txt", "b")
    for written, sizes in ("*.txt", [2]), (["a.txt", "b.txt"], [2]), ([["a.txt"], "*.txt"], [1, 2]):
        (solver,) = make_plan({"grid": {"files": written}, "solvers": [read]}).solvers
        assert [len(files.paths) for files in solver.parameters["files"].arguments] == sizes
