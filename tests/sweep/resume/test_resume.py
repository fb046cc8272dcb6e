"""Nothing is computed twice, and results of different code are never mixed silently."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep

MODULE = """
    import os

    SCALE = 1

    def make(n, instance=0):
        return 100 * n + 10 * instance

    def helper(x):
        return SCALE * x

    def first(problem, a, b=7):
        return {"y": helper(problem + a) + b / 10, "token": os.urandom(8).hex()}

    def second(problem):
        return {"y": -problem, "token": os.urandom(8).hex()}
"""


@pytest.fixture
def study(write):
    write("mine.py", MODULE)
    return {
        "problem": "mine:make",
        "grid": {"n": [1, 2], "instance": {"range": 2}},
        "solvers": {"first": {"use": "mine:first", "a": [1, 2]}, "second": "mine:second"},
    }


def tokens():
    """One for each computation."""
    return set(xr.open_zarr("out.zarr").token.values)


def test_each_solver_gets_a_cube_of_exactly_its_axes(run, study):
    tree = run(study)
    assert tree["first"].y.dims == ("n", "instance", "a")
    assert tree["second"].y.dims == ("n", "instance")
    cube = tree["first"]
    xr.testing.assert_allclose(cube.y, 100 * cube.n + 10 * cube.instance + cube.a + 0.7)
    flat = xr.open_zarr("out.zarr").load()
    assert np.isnan(flat.where(flat.solver == "second", drop=True).a).all()


def test_only_new_runs_are_computed(run, study):
    run(study)
    before = tokens()
    run(study, overrides={"n": [2.0, 1], "instance": [1]})
    assert tokens() == before
    tree = run(study, overrides={"n": [3, 2]})
    assert len(tokens() - before) == 6
    assert before < tokens()
    assert tree["first"].n.values.tolist() == [1, 2, 3]


def test_a_new_axis_puts_old_runs_at_the_default(run, study):
    run(study)
    before = tokens()
    cube = run(study, overrides={"first.b": [7, 8]})["first"]
    assert len(tokens() - before) == 8
    assert set(cube.token.sel(b=7).values.flat) < before
    cube = run(study, overrides={"n": [5]})["first"]  # and without the axis, b is 7 again
    assert cube.y.sel(n=5, instance=0, a=1, b=7) == pytest.approx(501.7)


def test_a_new_axis_without_a_default_is_refused(run, study, write):
    run(study)
    write("mine.py", MODULE.replace("second(problem)", "second(problem, c)"))
    with pytest.raises(sweep.InputError, match="'c' is new for the solver 'second'"):
        run(study, overrides={"second.c": [1]}, on_change="keep")


def test_an_axis_of_numbers_can_take_text(run):
    def echo(v):
        return {"kind": type(v).__name__, "token": os.urandom(8).hex()}

    run({"grid": {"v": [1, 0.5]}, "solvers": [echo]})
    before = tokens()
    cube = run({"grid": {"v": [1.0, 0.5, "auto", None, [1, 2], 2**60]}, "solvers": [echo]})["echo"]
    assert len(tokens() - before) == 4
    assert dict(zip(cube.v.values, cube.kind.values, strict=True)) == {
        "1": "int", "0.5": "float", "auto": "str", "": "NoneType", "[1, 2]": "list",
        str(2**60): "int",
    }  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "named", "affected"),
    [
        ("SCALE = 1", "SCALE = 2", "solver 'first'", 8),
        ("SCALE * x", "SCALE + x", "solver 'first'", 8),
        ("-problem", "+problem", "solver 'second'", 4),
        ("100 * n", "200 * n", "the problem", 12),
    ],
)
def test_changed_code_is_named_and_recomputed_on_request(
    run, study, write, old, new, named, affected
):
    run(study)
    before = tokens()
    write("mine.py", MODULE.replace(old, new))
    with pytest.raises(sweep.InputError, match=rf"{named}.* has changed \({affected} runs\)"):
        run(study)
    assert tokens() == before
    run(study, on_change="recompute")
    assert len(tokens() - before) == len(before - tokens()) == affected


def test_kept_runs_still_say_which_code_made_them(run, study, write):
    run(study)
    write("mine.py", MODULE.replace("SCALE = 1", "SCALE = 2"))
    run(study, on_change="keep")
    origins = run(study, overrides={"n": [1, 3]})["first"].provenance
    assert not set(origins.sel(n=1).values.flat) & set(origins.sel(n=3).values.flat)


@pytest.mark.slow
def test_kept_runs_are_pointed_out_and_can_still_be_recomputed(run, study, write):
    run(study)
    before = tokens()
    write("mine.py", MODULE.replace("SCALE = 1", "SCALE = 2"))
    fits = sweep.fit(run(study, on_change="keep", overrides={"n": [3]}), x="n", y="y")
    assert "different versions of the code" in fits["first"].warning[0].item()
    assert "versions" not in fits["second"].warning.item()
    run(study)
    assert before < tokens()
    cube = run(study, on_change="recompute")["first"]
    assert len(before - tokens()) == 8
    xr.testing.assert_allclose(cube.y, 2 * (100 * cube.n + 10 * cube.instance + cube.a) + 0.7)


def test_kept_runs_are_placed_at_the_default_that_they_ran_with(run, study, write):
    run(study)
    write("mine.py", MODULE.replace("b=7", "b=8"))
    run(study, on_change="keep", overrides={"n": [3]})
    before = tokens()
    cube = run(study, overrides={"n": [1, 2, 3], "first.b": [7, 8]})["first"]
    assert len(tokens() - before) == 12
    xr.testing.assert_allclose(cube.y, 100 * cube.n + 10 * cube.instance + cube.a + cube.b / 10)


def test_going_back_to_old_code_keeps_its_runs(run, study, write):
    run(study)
    before = tokens()
    write("mine.py", MODULE.replace("SCALE = 1", "SCALE = 2"))
    run(study, on_change="keep", overrides={"n": [3]})
    write("mine.py", MODULE)
    with pytest.raises(sweep.InputError, match=r"has changed \(4 runs\)"):
        run(study)
    assert 3 not in run(study, on_change="recompute")["first"].n
    assert before < tokens()


def test_an_infinite_default_is_recorded_and_a_large_one_is_not(run):
    def solve(n, data, cap=np.inf):
        return {"token": os.urandom(8).hex()}

    study = {"grid": {"n": [1, 2]}, "solvers": [partial(solve, data=np.ones((300, 300)))]}
    run(study)
    before = tokens()
    cube = run(study, overrides={"cap": [1, np.inf]})["solve"]
    assert set(cube.token.sel(cap=np.inf).values) == before
    assert Path("out.zarr/zarr.json").stat().st_size < 50_000


def test_a_changed_file_is_noticed_under_any_parameter(run, write):
    def solve(source: Path, target: Path):
        return {"token": os.urandom(8).hex()}

    write("a.txt", "a"), write("b.txt", "b")
    run({"grid": {"source": "a.txt", "target": "b.txt"}, "solvers": [solve]})
    before = tokens()
    write("b.txt", "c")
    for target in "a.txt", "b.txt":
        with pytest.raises(sweep.InputError, match=r"b.txt has changed \(1 run\)"):
            run({"grid": {"source": "b.txt", "target": target}, "solvers": [solve]})
    assert tokens() == before


def test_a_scorer_gets_any_answer_and_the_parameters_that_it_names(run):
    class Problem:
        def score(self, answer, a, **others):
            return {"y": answer + a + others["b"]}

    study = {
        "problem": Problem,
        "grid": {"a": [1, 2]},
        "solvers": {"s": lambda problem, a, b=100: 10 * a},
    }
    assert run(study)["s"].y.values.tolist() == [111, 122]


def test_comments_and_other_functions_are_no_change(run, study, write):
    run(study)
    before = tokens()
    edited = MODULE.replace("def helper(x):", '# why\n    def helper(x):\n        """Doc."""')
    write("mine.py", edited + "\n    def third(problem):\n        return {}\n")
    run(study)
    assert tokens() == before


@pytest.mark.parametrize("annotation", ["", ": Path"])
def test_a_changed_input_file_affects_only_its_own_runs(run, write, annotation):
    write("sub/mine.py", f"""
        from pathlib import Path
        def read(file{annotation}):
            return {{"content": open(file).read()}}
    """)  # fmt: skip
    write("sub/a.txt", "a"), write("sub/b.txt", "b")
    study = write("sub/s.yaml", "{grid: {file: [a.txt, b.txt]}, solvers: {r: 'mine:read'}}")
    run(study)
    write("sub/b.txt", "c")
    with pytest.raises(sweep.InputError, match=r"b.txt has changed \(1 run\)"):
        run(study)
    assert run(study, on_change="recompute")["r"].content.values.tolist() == ["a", "c"]


def test_a_file_that_the_runs_write_is_no_input(run):
    def note(i, log):
        with open(log, "a") as file:
            file.write(f"{i}\n")
        return {}

    for count in 2, 3, 4:
        run(
            {"grid": {"i": range(count), "log": str(Path("log.txt").absolute())}, "solvers": [note]}
        )
    assert sorted(Path("log.txt").read_text().split()) == ["0", "1", "2", "3"]


def test_runs_stay_done_when_a_parameter_that_no_function_takes_is_dropped(run):
    def solve(n):
        return {"token": os.urandom(8).hex()}

    run({"grid": {"n": 1, "c": 5}, "solvers": [solve], "skip": "c > 9"})
    before = tokens()
    run({"grid": {"n": 1}, "solvers": [solve]})
    assert tokens() == before


def test_a_parameter_may_not_take_the_name_of_a_stored_output(run):
    study = {"solvers": {"s": lambda y=0: {"y": 1}}}
    run(study)
    with pytest.raises(sweep.InputError, match="'y' has the name of a stored output of 's'"):
        run(study, overrides={"y": [1]})


def test_another_function_under_the_same_label_is_named(run, study):
    run(study)
    with pytest.raises(
        sweep.InputError, match="'second' has changed from mine:second to mine:first"
    ):
        run(study, overrides={"second.use": "mine:first", "second.a": 1})
