"""How one run is made: its problem, its repeats and its scorer."""

import threading
import time
from pathlib import Path

import numpy as np
import pytest

import sweep


def note_call(name):
    with Path(name).open("a") as file:
        file.write("x")
    return Path(name).stat().st_size


@pytest.mark.parametrize("copyable", [True, False])
def test_each_repeat_gets_a_fresh_problem_and_parameters(run, copyable):
    def make(n):
        return [list(range(n)), None if copyable else threading.Lock()]

    def spoil(problem, steps):
        assert (len(problem[0]), steps) == (3, [1, 2])
        problem[0].pop(), steps.pop()
        return {"call": note_call("calls")}

    study = {"problem": make, "grid": {"n": 3, "steps": [[1, 2]]}, "solvers": [spoil], "repeats": 4}
    before = time.time()
    cube = run(study)["spoil"]
    assert (cube.status.item(), cube.repeats.item(), cube.call.item()) == ("ok", 4, 1)
    assert Path("calls").read_text() == "xxxx"
    assert cube.seconds_spread >= 0
    assert before < cube.started < time.time()


def test_a_problem_too_deep_to_copy_is_built_anew(run):
    def chain(n):
        head = None
        for _ in range(n):
            head = {"next": head}
        return head

    def take_apart(problem):
        count = 0
        while problem:
            problem, count = problem.pop("next"), count + 1
        return {"y": count, "rest": (2**19937 - 1) % 1000}

    study = {"problem": chain, "grid": {"n": [400, 100_000]}, "solvers": [take_apart], "repeats": 2}
    cube = run(study)["take_apart"]
    assert (cube.y.values.tolist(), cube.rest.values.tolist()) == ([400, 100_000], [471, 471])


def test_auto_repeats_short_calls_only(run):
    def solve(pause):
        time.sleep(pause)
        return {}

    cube = run({"grid": {"pause": [0, 0.3]}, "solvers": [solve], "repeats": "auto"})["solve"]
    assert cube.repeats[0] >= 3
    assert cube.repeats[1] == 1
    assert np.isnan(cube.seconds_spread[1])


@pytest.mark.parametrize("repeats", [0, 2.5, "many", True])
def test_bad_repeats_are_refused(repeats):
    with pytest.raises(sweep.InputError, match="repeats: must be auto or a whole number"):
        sweep.run({"solvers": {"s": dict}, "repeats": repeats})


def test_runs_of_an_instance_share_its_problem_and_its_reference(run):
    class Problem:
        def __init__(self, n):
            note_call("built")

        def reference(self):
            return 10 * note_call("references")

        def score(self, answer, optimum, step):
            return {"gap": answer - optimum + step}

    solvers = {"s": lambda problem, step: 100}
    cube = run({"problem": Problem, "grid": {"n": 1, "step": [1, 2]}, "solvers": solvers})["s"]
    assert cube.gap.values.tolist() == [91, 92]
    assert Path("built").read_text() == Path("references").read_text() == "x"


def test_an_error_outside_the_solver_names_its_phase(run):
    cube = run({"problem": lambda: 1 / 0, "solvers": {"s": lambda problem: {}}})["s"]
    assert cube.message.item().startswith("while building the problem: ZeroDivisionError")
