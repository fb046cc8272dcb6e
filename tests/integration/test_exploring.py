"""Budgets and exploring, on real workers."""

import json
import re
import shlex
import time

import pytest

import sweep


def ending(tree):
    return "\n".join(json.loads(tree.attrs["ending"]))


def made(tree):
    return sum(int((cube.status != "").sum()) for cube in tree.children.values())


def square(n, instance):
    return {"steps": n**2 + 5 * n + instance}


STUDY = {
    "grid": {"n": [16, 32, 64], "instance": range(2)},
    "explore": {"n": 1e4, "instance": 10},
    "solvers": [square],
    "fits": [{"y": "steps", "x": "n"}],
    "claims": [{"y": "steps", "claim": "n**2"}],
}


def test_a_settled_study_says_so_and_then_runs_nothing(run):
    tree = run(STUDY)
    assert "every question is settled" in ending(tree)
    assert sweep.fit(tree, y="steps", x="n")["square"].settled
    again = sweep.run(STUDY, "out.zarr", cluster="tcp://127.0.0.1:1", progress=False)
    assert made(again) == made(tree) == sweep.dry_run(STUDY, "out.zarr").done


def test_a_budget_takes_the_cheap_runs_and_stores_no_time_out(run):
    def nap(pause, instance):
        time.sleep(pause)
        return {}

    study = {"grid": {"pause": [1000, 0.01, 0.1], "instance": range(3)}, "solvers": [nap]}
    tree = run(study, budget="4 s")
    assert tree["nap"].pause.values.tolist() == [0.01, 0.1]
    assert (tree["nap"].status == "ok").all() and made(tree) == 6
    assert "the budget of 4 s is spent, with 3 runs left" in ending(tree)
    assert sweep.dry_run(study, "out.zarr").left == 3


def test_a_run_that_hangs_is_cut_off_and_the_question_stays_open(run):
    def stuck(n, instance):
        time.sleep(1000 if n > 100 else 0)
        return {"steps": n}

    tree = run(STUDY | {"solvers": [stuck]}, budget=8)
    assert set(tree["stuck"].status.values.ravel()) <= {"ok", ""}
    assert "was cut off after" in ending(tree) and "open: steps of stuck" in ending(tree)


def test_a_larger_budget_carries_on(run):
    def slow(n, instance):
        time.sleep(n / 100)
        return {"steps": n}

    study = STUDY | {"solvers": [slow], "claims": []}
    first = run(study, budget=3.5)
    assert re.search(r"1 of 1 question open.*a further budget of about \d+ s", ending(first), re.S)
    second = run(study, budget=120)
    assert "every question is settled" in ending(second)
    kept = second["slow"].started.reindex_like(first["slow"].started)
    assert (kept == first["slow"].started).sum() == made(first)


def test_the_advice_is_a_command_that_settles_the_law(cli, client, write):
    write(
        "mine.py",
        """
        import sweep

        def check(n):
            if round(n**0.5) ** 2 != n:
                raise ValueError("n must be a square")

        @sweep.hooks(check=check)
        def solve(n, instance, power):
            return {"steps": n**power + instance}
        """,
    )
    write(
        "s.yaml",
        "{grid: {n: [49, 100, 196], instance: [0, 1], power: 1}, solvers: {s: 'mine:solve'}}",
    )
    shared = "--cluster", client.scheduler.address
    assert cli("run", "s.yaml", "--out", "my runs.zarr", "--set", "power=2", *shared)[0] == 0
    fit = "fit", "my runs.zarr", "-y", "steps", "-x", "n"
    (command,) = re.findall(r"to go on: sweep (.*)", cli(*fit)[1].replace("\\\n", ""))
    code, printed = cli(*shlex.split(command), *shared)
    assert code == 0 and "every question is settled" in printed
    assert re.search(r"^  s  grows as n\^2 \(exponent", printed := cli(*fit)[1], re.M)
    assert "to go on" not in printed


@pytest.mark.parametrize("harder", [{}, {"n": "up"}])
def test_time_outs_end_the_exploration(run, harder):
    def limited(n, instance):
        return {"steps": n, "status": "ok" if n < 100 else "timeout"}

    tree = run(STUDY | {"solvers": [limited], "harder": harder})
    assert "no allowed run would help" in ending(tree)
    assert tree["limited"].n.max() <= 362
