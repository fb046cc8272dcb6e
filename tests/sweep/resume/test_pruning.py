"""`harder`: each solver goes as far as it can."""

import itertools

import sweep
from sweep._resume.pruning import Pruning
from sweep._study.hardness import Hardness
from sweep._study.planner import make_plan


def test_harder_is_no_easier_in_any_way_and_alike_in_the_rest():
    grid = {"k": [3, 1, 2], "m": {"expr": "12 / k"}, "instance": [0, 1], "eps": [0.1, 1, 0.01]}
    grid["a, b"] = [[1, 1], [2, 1], [3, 2], [0, 2]]
    (solver,) = make_plan({"grid": grid, "solvers": {"s": lambda **_: {}}}).solvers
    hardness = Hardness(solver, {"m": "up", "eps": "down", "a": "up"})
    values = list(map(solver.run_names.values, range(solver.size)))
    expected = {cell: [] for cell in range(solver.size)}
    for (i, u), (j, v) in itertools.permutations(enumerate(values), 2):
        alike = u["instance"] == v["instance"] and u["b"] == v["b"]
        if alike and v["m"] >= u["m"] and v["eps"] <= u["eps"] and v["a"] >= u["a"]:
            expected[i].append(j)
    assert {cell: hardness.harder_than_cell(cell).tolist() for cell in expected} == expected


def test_levels_rise_with_hardness_on_a_scale_that_solvers_share():
    solvers = {"a": {"use": lambda n: {}, "n": [30, 10]}, "b": {"use": lambda n: {}, "n": [20, 30]}}
    plan = make_plan({"solvers": solvers, "harder": {"n": "up"}})
    assert Pruning(plan).levels.tolist() == [2, 0, 1, 2]


def test_a_stored_time_out_prunes_only_harder_runs_of_the_same_expression(run):
    def solve(m, k, instance):
        return {"status": "timeout" if instance == 1 else "ok"}

    def study(rows, m):
        grid = {"instance": [0, 1], "n, k": rows, "m": {"expr": m}}
        return {"grid": grid, "solvers": [solve], "harder": {"m": "up"}}

    run(study([[4, 0]], "2 * n"))
    rows = [[3, 0], [5, 0], [6, 0], [7, 1]]
    assert sweep.dry_run(study(rows, "2 * n"), "out.zarr").left == 8 - 2
    assert sweep.dry_run(study(rows, "3 * n"), "out.zarr").left == 8
