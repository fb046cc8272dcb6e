"""The values that `explore` allows, and the spelling of a `budget`."""

from typing import Annotated

import numpy as np
import pytest
from pydantic import AfterValidator

import sweep
from sweep._study.planner import make_plan


def solve(n=1, eps=0.1, k=1, instance=0):
    return {}


def planned(grid, explore, solver=solve, **more):
    return make_plan({"grid": grid, "explore": explore, "solvers": {"s": solver}} | more)


def values(plan, name, cells="allowed_cells"):
    solver = plan.solvers[0]
    codes = np.unique(solver.lookups[name](getattr(solver, cells)))
    return sorted(solver.parameters[name].values[code] for code in codes)


def test_the_ladder_fills_in_and_goes_on_to_the_limit():
    grid = {"n": [100, 200, 400], "eps": [0.1, 0.03, 0.01], "instance": [0, 1]}
    plan = planned(grid, {"n": 1e3, "eps": 1e-3, "instance": 4})
    assert values(plan, "n") == [100, 128, 181, 200, 256, 362, 400, 512, 724, 1000]
    assert values(plan, "eps") == [0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1]
    assert values(plan, "instance") == [0, 1, 2, 3]
    assert plan.wanted.sum() == 18 and values(plan, "n", "cells") == [100, 200, 400]


def test_a_single_value_starts_with_two_more():
    assert values(planned({"n": 128}, {"n": 1e4}), "n", "cells") == [128, 256, 512]


def square(n):
    if round(n**0.5) ** 2 != n:
        raise ValueError("no square")
    return n


@sweep.hooks(check=lambda n: square(n) and None)
def by_hook(n):
    return {}


def by_annotation(n: Annotated[int, AfterValidator(square)]):
    return {}


@pytest.mark.parametrize("solver", [by_hook, by_annotation])
def test_a_refused_size_moves_to_the_nearest_that_is_taken(solver):
    found = values(planned({"n": [49, 100, 196]}, {"n": 1e6}, solver), "n")
    assert found == list(map(square, found))
    assert found[-1] == 1e6 and np.diff(np.log(found)).max() < np.log(1.6)


def test_skips_and_invalid_derived_values_rule_runs_out_without_an_error():
    def whole(n, k: int):
        return {}

    grid = {"n": [8, 16, 32], "k": {"expr": "n / 4"}}
    found = values(planned(grid, {"n": 1024}, whole, skip="n == 256"), "n")
    assert found == [8, 16, 32, 64, 128, 512, 724, 1024]


def test_hooks_are_asked_about_each_run():
    @sweep.hooks(memory=lambda n: n * 1e6, check=lambda n, k: None if k <= n else square(2))
    def hungry(n, k):
        return {}

    plan = planned({"n": [8, 16, 32], "k": [1, 2, 4]}, {"n": 1e4, "k": 1e4}, hungry)
    runs = {tuple(plan.solvers[0].run_names.values(k).values()): k for k in range(plan.starts[-1])}
    feasible = [plan.is_feasible(runs[run], 1e9) for run in [(512, 16), (8, 16), (1024, 16)]]
    assert feasible == [True, False, False]


@pytest.mark.parametrize(
    ("grid", "explore", "message"),
    [
        ({"n": [1, 2]}, {"m": 9}, "explore.m: no such parameter"),
        ({"n": [0, 1]}, {"n": 9}, "positive numbers"),
        ({"n": ["a", "b"]}, {"n": 9}, "positive numbers"),
        ({"n": [1, 2]}, {"n": "far"}, "explore: must be a valid number"),
        ({"n": [1, 2]}, {"n": -1}, "greater than 0"),
        ({"n": [1, 2], "k": {"expr": "2 * n"}}, {"k": 9}, "it is derived; explore n instead"),
        ({"n, k": [[1, 2], [3, 4]]}, {"n": 9}, "varies together"),
        ({"n": [1, 2], "instance": [0]}, {"instance": 9}, "needs a question"),
        ({"n": [1, 2], "instance": [0]}, {"n": 9, "instance": 1e12}, "raise max_runs"),
    ],
)
def test_a_bad_explore_is_named(grid, explore, message):
    with pytest.raises(sweep.InputError, match=message):
        planned(grid, explore)


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        (90, 90),
        ("90", 90),
        ("300s", 300),
        ("5 min", 300),
        ("1h30m", 5400),
        ("1:30:00", 5400),
        ("1.5 Hours", 5400),
        ("2 days", 172_800),
    ],
)
def test_a_budget_is_a_duration(written, seconds):
    assert planned({"n": [1]}, {}, budget=written).study.budget == seconds


@pytest.mark.parametrize(
    "written", ["soon", "5 mins left", "1:30", "-5 s", 0, "0 s", "5 ms", "", True]
)
def test_a_bad_budget_is_refused(written):
    with pytest.raises(sweep.InputError, match="budget"):
        make_plan({"solvers": [solve]}, budget=written)


def test_a_users_parameter_called_budget_keeps_its_name():
    assert make_plan({"solvers": [solve]}, {"budget": "1 min"}).study.budget == 60
    plan = make_plan({"solvers": {"s": lambda budget=1: {}}}, {"budget": [10, 20]})
    assert plan.study.budget is None and values(plan, "budget") == [10, 20]
