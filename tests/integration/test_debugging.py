"""Finding out why: logs, replays, scratch folders and the commit."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest

import sweep


def test_each_run_keeps_what_it_printed(write, spawn, cli):
    write("mine.py", """
        import ctypes, os, subprocess, time, warnings
        print("imported")
        def solve(i):
            print("python", i)
            warnings.warn("careful")
            ctypes.CDLL(None).printf(b"c\\n")
            subprocess.run(["echo", "program"])
            if i == 5:
                print("x" * 10**6, "end", end="")
            if i == 6:
                ctypes.string_at(0)
            time.sleep(100 * (i == 7))
            return {}
    """)  # fmt: skip
    write("s.yaml", "{grid: {i: {range: 40}}, solvers: {s: 'mine:solve'}, timeout: 1}")
    printed = spawn("sweep", "run", "s.yaml").communicate(timeout=90)[0]
    assert len(re.findall(r"^\[s\(i=(\d+)\)\] python \1$", printed, re.M)) == 40
    logs = sweep.load("s.zarr")["s"].log.values
    for i, log in enumerate(logs):
        assert re.match(rf"python {i}\n.*careful\n.*\nc\nprogram\n", log), log
    assert len(logs[5]) < 4200 and "bytes left out" in logs[5] and logs[5].endswith("x end")
    assert "Segmentation fault" in logs[6]
    assert "  | python 7\n" in cli("status", "s.zarr")[1]
    only = cli("status", "s.zarr", "--logs", "--where", "i=9")[1]
    assert only.startswith("s(i=9)\n  | python 9\n") and only.count("python") == 1


@pytest.fixture
def study(write):
    write("home/mine.py", """
        import os
        def slow_part(n):
            return sum(range(n))
        def make(n):
            return list(range(n))
        def solve(problem, m, word, a, b):
            secret = 6 * m
            if len(problem) > 2:
                raise ValueError(f"{word!r} {m} {a} {b}")
            return {"y": slow_part(m), "here": os.path.basename(os.getcwd())}
    """)  # fmt: skip
    return write("home/my study.yaml", """
        problem: mine:make
        grid: {n: [2, 3], m: {expr: 2 * n}, word: ["it's, a", "1"], "a, b": [[[1, 2], 0.00001]]}
        solvers: {s: "mine:solve"}
    """)  # fmt: skip


def test_the_command_that_a_failure_prints_replays_it(study, cli, client):
    options = (
        "--cluster",
        client.scheduler.address,
        "--set",
        "n=2,7",
        "--set",
        "a,b=[[[9, 9], 1]]",
        "-o",
        "s.zarr",
    )
    during = cli("run", study, *options)[1]
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    pairs = re.findall(r"(ValueError: .*)\n  sweep (replay .*)", during)
    assert len(pairs) == 4  # as they happen, and in the summary
    for message, command in pairs:
        code, printed = cli(*shlex.split(command))
        assert (code, printed.splitlines()[-1]) == (1, message)
    assert before == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_a_replay_shows_outputs_a_profile_or_the_debugger(study, cli, spawn):
    assert "give a value of n (2, 3) and word" in cli("replay", study)[1]
    assert "not a parameter" in cli("replay", study, "--where", "nn=2")[1]
    printed = cli("replay", study, "--where", "m=4", "--where", "word='1'", "--profile")[1]
    assert "y: 6\nhere: home\n" in printed and "(slow_part)" in printed
    assert sweep.replay(study, {"n": 1, "word": "new"})["y"] == 1
    where = "--where", "n=3", "--where", "word='1'"
    process = spawn("sweep", "replay", study, *where, "--pdb", stdin=subprocess.PIPE)
    assert "(Pdb) 36\n" in process.communicate("p secret\nq\n", timeout=60)[0]


def test_runs_do_not_share_a_scratch_folder(run):
    def make(k):
        (path := sweep.scratch() / "input").write_text(str(k))
        return path

    def solve(problem, i):
        folder = sweep.scratch()
        found = [path.name for path in folder.iterdir()]
        subprocess.run(f"echo {i} > out; sleep 0.02; cat input >> out", shell=True, cwd=folder)
        return {"out": (folder / "out").read_text(), "found": str(found), "folder": str(folder)}

    cube = run({"problem": make, "grid": {"k": 7, "i": range(12)}, "solvers": [solve]})["solve"]
    assert cube.out.values.tolist() == [f"{i}\n7" for i in range(12)]
    assert set(cube.found.values) == {"['input']"}
    assert not any(Path(folder).exists() for folder in cube.folder.values)


def test_provenance_has_the_commit(run, write, cli):
    def git(*arguments):
        who = "-c", "user.name=test", "-c", "user.email=test@example.org"
        return subprocess.check_output(["git", *who, *arguments], text=True).strip()

    def recorded(n):
        tree = run("s.yaml", overrides={"n": [n]})
        return json.loads(tree.attrs["provenance"])[int(tree["s"].provenance.sel(n=n))].get("git")

    write("mine.py", "def solve(n): return {}")
    write("s.yaml", "{grid: {n: [1]}, solvers: {s: 'mine:solve'}}")
    assert recorded(1) is None
    for number, name in (2, "s.yaml"), (3, "mine.py"):
        git("init", "-q")
        git("add", name)
        git("commit", "-qm", name)
        assert recorded(number) == {"commit": git("rev-parse", "HEAD"), "clean": name == "mine.py"}
    write("mine.py", "def solve(n): return {}  # edited")
    assert not recorded(4)["clean"]
    assert f"1 run at git commit {git('rev-parse', 'HEAD')[:12]}\n" in cli("status", "out.zarr")[1]
