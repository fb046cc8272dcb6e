"""A built-in's parameter never takes its name from a user's function."""

import inspect
import json
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np
import pytest

import sweep
from studies import transport
from sweep._engine.client.job import make_job
from sweep._study.planner import make_plan

PROBLEMS = {entry.name: entry.load() for entry in entry_points(group="proxsweep.problems")}
SOLVERS = {entry.name: entry.load() for entry in entry_points(group="proxsweep.solvers")}
REQUIRED = {"n": 4, "right": 0, "down": 0, "example": 1, "costs": "C.csv", "files": "a.csv"}
REQUIRED |= {"source": "a.csv", "target": "a.csv"}


def taking(name, function):
    """Gives a function of **kwargs a signature that names this parameter."""
    *leading, _ = inspect.signature(function).parameters.values()
    named = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY)
    function.__signature__ = inspect.Signature([*leading, named])
    return function


def options(function):
    """A file, or a value with no default, is what the built-in is about: it must have it."""
    parameters = inspect.signature(function).parameters.values()
    return {
        p.name: p.default for p in parameters if p.default is not p.empty and "Path" not in str(p)
    }


def received(arguments, name):
    values, lookup = arguments[name]
    return [values[lookup(cell)] for cell in range(2)]


@pytest.mark.filterwarnings("ignore:.*keeps its default")
@pytest.mark.parametrize("built_in", [*PROBLEMS, *SOLVERS])
@pytest.mark.slow
def test_no_parameter_of_a_built_in_takes_a_name_from_a_user(built_in, write):
    write("a.csv", "x,y\n0.5,1.5\n2.5,0.5\n3.5,7.5\n")
    write("p.csv", "place,mass\nA,0.5\nB,0.25\nC,0.25\n")
    write("C.csv", "1,5,9\n4,2,3\n7,1,2\n")
    function = (PROBLEMS | SOLVERS)[built_in]
    for name, default in options(function).items():
        if built_in in PROBLEMS:
            needed = inspect.signature(function).parameters.values()
            grid = {p.name: REQUIRED[p.name] for p in needed if p.default is p.empty}
            grid |= {"source": "p.csv"} if built_in == "file_costs" else {}
            study = {"problem": built_in, "solvers": {"s": taking(name, lambda problem, **_: {})}}
        else:
            grid, study = {}, {"problem": taking(name, lambda **_: 0), "solvers": [built_in]}
        (job,) = make_job(make_plan(study | {"grid": grid | {name: ["mine", "yours"]}})).grids
        ours, theirs = job.problem_arguments, job.solver_arguments
        if built_in in SOLVERS:
            ours, theirs = theirs, ours
        assert received(theirs, name) == ["mine", "yours"], name
        assert received(ours, name) == [default, default], name


def test_a_released_built_in_gains_no_parameter():
    """Any value that it could take would change what a released study computes."""
    lines = Path(__file__).parents[1].joinpath("public-names.txt").read_text().splitlines()
    promised = {tuple(line.split()[:2]): set(line.split()[2:]) - {"*"} for line in lines}
    for function in (PROBLEMS | SOLVERS).values():
        parameters = inspect.signature(function).parameters.keys()
        assert parameters == promised[function.__module__, function.__name__], function


def reporting(problem, matrix="dense"):
    outputs = {"got": repr(matrix), "is_dense": isinstance(problem.C, np.ndarray)}
    return outputs | {"plan": np.outer(problem.p, problem.q)}


def any_option(problem, **options):
    return reporting(problem, options["matrix"])


@pytest.mark.parametrize("values", [["csr", "dense"], [0, 1, 2], ["csr", "no"]])
@pytest.mark.slow
def test_a_value_that_the_problem_cannot_take_is_the_solvers_alone(run, values):
    solvers = {"named": reporting, "any": any_option, "out": {"use": "exact", "matrix": None}}
    study = {"problem": "mnist_pair", "grid": {"n": 9, "matrix": values}, "solvers": solvers}
    with pytest.warns(UserWarning, match="mnist_pair cannot take matrix"):
        tree = run(study)
    for label in "named", "any":
        assert tree[label].got.values.tolist() == list(map(repr, values))
        assert tree[label].is_dense.all()
    assert tree["out"].status.item() == "ok"


@pytest.mark.filterwarnings("ignore:.*keeps its default")
@pytest.mark.slow
def test_a_value_that_both_can_take_goes_to_both(run):
    study = {"problem": "mnist_pair", "grid": {"n": 9}, "solvers": {"s": reporting}}
    first = run(study)["s"].seconds.item()
    run(study, overrides={"matrix": [False, True]})
    cube = run(study, overrides={"matrix": [False, "csr"]}, on_change="refuse")["s"]
    assert cube.matrix.values.tolist() == ["0", "1", "csr", "dense"]
    assert cube.is_dense.values.tolist() == [0, 1, 1, 1]
    assert cube.seconds.sel(matrix="dense") == first


@pytest.mark.filterwarnings("ignore:.*is taken for a coordinate")
def test_a_withheld_option_leaves_no_note_and_blames_the_value_that_failed(write):
    write("a.csv", "x,y,mass,other\n0.5,1.5,1,2\n1.5,0.2,2,1\n2.5,0.7,3,5\n")
    study = {
        "problem": "file_pair",
        "grid": {"source": "a.csv", "target": "a.csv"},
        "solvers": {"s": lambda problem, weight_column=None: {}},
    }
    with pytest.warns(UserWarning, match="weight_column = 'mine', so it keeps .* in every run"):
        plan = make_plan(study, {"weight_column": ["other", "mine"]})
    assert plan.notes == make_plan(study).notes


@pytest.mark.parametrize(
    ("problem", "grid", "solver", "message"),
    [
        ("mnist_pair", {"n": 9, "matrix": "csr"}, "exact", "valid boolean"),
        ("mnist_digits", {"n": [49, 50]}, lambda problem, n: {}, "not a square"),
        ("quadratic", {"n": 3, "L": 1, "mu": 2}, lambda problem, L, mu: {}, "at most L"),
    ],
)
def test_mistakes_are_still_refused(problem, grid, solver, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.dry_run({"problem": problem, "grid": grid, "solvers": {"s": solver}})


@pytest.mark.slow
def test_a_first_release_store_of_ot_scaling_merges_with_a_new_one(unpack, run):
    unpack("first-ot-scaling.zip")
    old = sweep.load("ot-scaling.zarr")["prox_sinkhorn"]
    run("ot-scaling", "new.zarr", overrides={"n": 25, "eps": 0.4, "instance": 2, "repeats": 1})
    cube = sweep.merge(["ot-scaling.zarr", "new.zarr"], "all.zarr", on_change="keep")
    cube = cube["prox_sinkhorn"]
    assert cube.inner_start.values.tolist() == ["", "marginals"]
    kept = cube.iterations.sel(inner_start="", warm_start=0, instance=[0, 1])
    np.testing.assert_array_equal(kept.transpose(*old.iterations.dims), old.iterations)
    assert (cube.status == "ok").sum() == 9


def rough(problem, rtol=1e-6):
    """Its rtol bounds the error in the marginals, which is 0."""
    return {"plan": np.outer(problem.p, problem.q)}


def unannotated(n):
    return transport.random_pair(n)


@pytest.mark.parametrize(
    ("more", "statuses"),
    [
        ({}, "ok"),
        ({"problem": unannotated}, "ok"),
        ({"grid": {"n": 9, "rtol": 1e-3}}, "ok"),
        ({"solvers": {"rough": rough, "sinkhorn": {"rtol": 0.1}}}, "ok"),
        ({"held_to": {"rtol": "rough"}}, "unconverged"),
        ({"grid": {"n": 9, "rtol": 0.01}, "solvers": [rough, "sinkhorn"]}, "unconverged"),
        (
            {
                "solvers": {
                    "rough": {"use": rough, "rtol": [0.001, 0.01]},
                    "sinkhorn": {"rtol": 0.01},
                }
            },
            ["ok", "unconverged"],
        ),
    ],
)
def test_a_users_solver_is_held_to_rtol_only_if_it_is_shared_or_asked(run, more, statuses):
    study = {"problem": "random_pair", "grid": {"n": 9}, "solvers": [rough]} | more
    tree = run(study, overrides={"n": [9, 10]})
    assert tree["rough"].status.values.tolist() == [statuses] * 2
    not_held = json.loads(tree.attrs["solvers"])["rough"]["not_held"]
    assert not_held == (["rtol"] if "ok" in statuses else [])
