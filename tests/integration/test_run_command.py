"""`sweep run` on real workers: what it prints, and its exit code."""

from pathlib import Path


def test_a_new_study_runs_and_is_then_predicted(cli, client):
    assert cli("new", "trial")[0] == 0
    assert cli("new", "trial")[0] == 2
    assert "0 runs done, 150 left" in cli("run", "trial.yaml", "--dry-run")[1]
    assert not Path("trial.zarr").exists()
    code, printed = cli("run", "trial.yaml", "--cluster", client.scheduler.address)
    assert code == 0
    assert printed.count("report: trial-figures/report.html") == printed.count("150 ok") == 1
    assert printed.count(" tight: ") == 2 and "settled" not in printed and "warning" not in printed
    assert "nesterov  grows as sqrt(n) · log(1/eps)\n" in printed
    assert len(printed.splitlines()) <= 30 and max(map(len, printed.splitlines())) <= 100
    printed = cli("run", "trial.yaml", "--dry-run", "--set", "n=100,300")[1]
    assert "30 runs done, 30 left" in printed
    assert "predicted on" in printed


def test_failed_runs_give_exit_code_1(cli, client, write):
    write("mine.py", "def solve(a):\n  return {'y': 1 / a}")
    write("s.yaml", "{grid: {a: [0, 1]}, solvers: {s: 'mine:solve'}}")
    code, printed = cli("run", "s.yaml", "--cluster", client.scheduler.address)
    assert code == 1
    assert "error: s(a=0): ZeroDivisionError" in printed
    assert "2 of 2 runs, complete; 1 failed" in printed
