"""Programs on real workers: their builds, their measurements, and what they leave behind."""

import os
import subprocess
from pathlib import Path

import psutil
import pytest

import sweep

TOUCH = """
    #include <stdio.h>
    #include <stdlib.h>
    int main(int argc, char **argv) {
        long size = atol(argv[1]) * 1000000;
        volatile char *memory = malloc(size);
        for (long i = 0; i < size; i += 4096) memory[i] = 1;
        printf("{\\"factor\\": %d}\\n", FACTOR);
    }
"""


def test_a_build_runs_once_on_a_machine_for_each_value(run, write):
    write("touch.c", TOUCH)
    build = f"echo {{k}} >> {Path.cwd()}/builds && cc -DFACTOR={{k}} touch.c -o touch"
    solver = sweep.command("./touch {mb}", build=build, sources="touch.c")
    grid = {"mb": {"range": 20}, "k": [2, 3, 4]}
    cube = run({"grid": grid, "solvers": {"a": solver, "b": solver}, "skip": "k == 4"})["a"]
    assert (cube.factor == cube.k).all()
    assert Path("builds").read_text().split() == ["2", "3"]
    assert not Path("touch").exists()


def test_a_failed_build_stops_the_sweep_with_its_output(run, write):
    write("a.c", '#include "forgotten.h"')
    write("forgotten.h", "int main() {}")
    with pytest.raises(
        (sweep.InputError, sweep.SweepError), match=r"(?s)sources \(a.c\).*forgotten.h"
    ):
        run({"solvers": {"s": sweep.command("./a", build="cc a.c -o a")}})


def test_peak_memory_is_the_programs_own(run, write):
    """The program touches `mb` megabytes in a few milliseconds, and its own code is about one."""
    write("touch.c", TOUCH)
    files = {"sources": "touch.c", "build": "cc -DFACTOR=1 touch.c -o touch"}
    ways = {
        "run": lambda mb: subprocess.run(["./touch", str(mb)], check=True) and {},
        "shell": lambda mb: subprocess.check_output(f"./touch {mb} | cat", shell=True) and {},
        "system": lambda mb: {"code": os.system(f"./touch {mb}; exit 3")},
        "session": lambda mb: {
            "code": subprocess.call(["./touch", str(mb)], start_new_session=True)
        },
    }
    solvers = {name: sweep.hooks(**files)(way) for name, way in ways.items()}
    solvers["command"] = sweep.command("./touch {mb}", **files)
    results = run({"grid": {"mb": [50, 2, 10]}, "solvers": solvers})
    for label, cube in results.children.items():
        excess = cube.peak_memory / 1e6 - cube.mb
        assert ((excess > 0) & (excess < 3)).all(), (label, excess.values)
    assert (results["system"].code == 3 << 8).all()


def test_programs_travel_to_a_worker_without_the_folder(cluster, write):
    write("home/src/touch.c", TOUCH)
    write("home/script", "#!/bin/sh\necho '{\"factor\": 7}'").chmod(0o755)
    write("home/s.yaml", """
        grid: {mb: [1, 2]}
        solvers:
          built: {use: {command: "./touch {mb}", build: "cc -DFACTOR=5 src/*.c -o touch", sources:
              src}}
          copied: {use: {command: "./script {mb}"}}
          given: {use: {command: "{exe} {mb}"}, exe: ./script}
    """)  # fmt: skip
    hide = f"""
import os
access, home = os.access, {str(Path("home").absolute())!r}
os.access = lambda path, *rest, **more: str(path) != home and access(path, *rest, **more)
"""
    remote = cluster()
    remote.worker(hide)
    results = sweep.run("home/s.yaml", cluster=remote.address, progress=False)
    factors = {label: cube.factor.values.tolist() for label, cube in results.children.items()}
    assert factors == {"built": [5, 5], "copied": [7, 7], "given": [7, 7]}
    assert not list(Path("worker").rglob("touch*"))


def test_an_undeclared_program_is_named_once_and_its_edit_noticed(cli, client, write):
    write("p", "#!/bin/sh\necho 1").chmod(0o755)
    write("mine.py", """
        import subprocess, sys, sweep
        def plain(n):
            subprocess.run([sys.executable, "-Sc", "pass"])
            return {"y": int(subprocess.check_output("./p | cat", shell=True))}
        @sweep.hooks(sources="p")
        def declared(n):
            return {"y": int(subprocess.check_output(["./p"]))}
    """)  # fmt: skip
    write("s.yaml", "{grid: {n: [1, 2, 3]}, solvers: {a: 'mine:plain', b: 'mine:declared'}}")
    command = "run", "s.yaml", "--cluster", client.scheduler.address
    _, printed = cli(*command)
    assert printed.count("starts the program") == printed.count("a starts the program ./p,") == 1
    assert "starts the program" not in cli(*command, "--set", "n=4")[1]
    write("p", "#!/bin/sh\necho 2")
    code, printed = cli(*command)
    assert code == 2
    assert "the program ./p, which 'a' starts, has changed" in printed
    assert "the code of the solver 'b'" in printed
    assert cli(*command, "--on-change", "recompute")[0] == 0
    assert all((cube.y == 2).all() for cube in sweep.load("s.zarr").children.values())


def escaping(folder):
    """A shell line that starts processes in every way that leaves a group, and lists their ids."""
    sleeper = f"sh -c 'echo $$ >> {folder}/pids; exec sleep 600'"
    return f"timeout 600 {sleeper} & (env -i setsid {sleeper} &); setsid {sleeper} & wait"


def have_ended():
    pids = list(map(int, Path("pids").read_text().split()))
    assert len(pids) == 3
    running = [psutil.Process(pid) for pid in pids if psutil.pid_exists(pid)]
    return all(process.status() == psutil.STATUS_ZOMBIE for process in running)


def test_nothing_outlives_a_time_out(run, wait_for):
    solver = sweep.command(["sh", "-c", "echo so far >&2; " + escaping(Path.cwd())])
    cube = run({"solvers": {"s": solver}, "timeout": 1})["s"]
    assert cube.status == "timeout"
    assert "so far" in cube.log.item()
    wait_for(have_ended, 5)


def test_nothing_outlives_a_killed_worker(cluster, spawn, wait_for, write):
    write("mine.py", f"""
        import os
        def solve():
            os.system({escaping(Path.cwd())!r})
    """)  # fmt: skip
    remote = cluster()
    worker = remote.worker()
    spawn(
        "sweep", "run", write("s.yaml", "solvers: {s: 'mine:solve'}"), "--cluster", remote.address
    )
    wait_for(lambda: Path("pids").exists() and len(Path("pids").read_text().split()) == 3)
    assert not have_ended()
    worker.kill()
    wait_for(have_ended, 10)


def test_a_submitted_sweep_keeps_its_sources(client, write):
    write("p", "#!/bin/sh\necho '{\"y\": 1}'").chmod(0o755)
    write("s.yaml", "solvers: {s: {use: {command: ./p}}}")
    store = sweep.submit("s.yaml", cluster=client.scheduler.address)
    Path("p").unlink()
    sweep.wait(store)
    assert sweep.load(store)["s"].y == 1
