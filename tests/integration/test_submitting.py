"""A sweep in the background is hung up on, stopped and killed, as a real process."""

import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import sweep
from sweep._engine.background.launch import renew_job
from sweep._store.activity import SweepFiles


@pytest.fixture
def study(write, shorten):
    """Run 0 lasts for as long as the file `hold` exists. Whatever is left is killed afterwards."""
    shorten(COMMIT=0.2, HEARTBEAT=0.2, ACTIVITY_POLL=0.05, WORKER_POLL=0.1)
    write("code/factor.txt", "3")
    write("code/hold", "")
    write("code/mine.py", """
        import os, pathlib, time
        def solve(i):
            while i == 0 and os.path.exists("hold"):
                time.sleep(0.05)
            from helper import OFFSET
            factor = int(pathlib.Path(__file__).with_name("factor.txt").read_text())
            return {"y": factor * i + OFFSET}
    """)  # fmt: skip
    write("code/helper.py", "OFFSET = 1")
    yield write("code/s.yaml", "{grid: {i: {range: 4}}, solvers: {s: 'mine:solve'}}")
    sighting = SweepFiles(Path("s.zarr")).observe()
    if sighting and sighting.is_alive and sighting.activity.pid not in (0, os.getpid()):
        os.kill(sighting.activity.pid, signal.SIGKILL)


def test_a_sweep_outlives_its_terminal_and_ignores_edits(study, write, cli, client):
    write(study, """
        grid: {i: {range: 4}}
        solvers: {s: 'mine:solve'}
        timeout: 0.3
        tables: [{y: y, x: i}]
    """)  # fmt: skip
    originals = {path: path.read_bytes() for path in Path("code").iterdir()}
    terminal, its_end = pty.openpty()
    script = f"exec <{os.ttyname(its_end)}; {sys.executable} -m sweep submit {study} -j 1; read _"
    shell = subprocess.Popen(
        ["bash", "-c", script], stdout=subprocess.PIPE, text=True, start_new_session=True
    )
    assert any("sweep stop s.zarr" in line for line in shell.stdout)
    os.close(terminal)
    os.close(its_end)
    shell.communicate(timeout=10)
    assert shell.returncode == -signal.SIGHUP
    write("code/mine.py", "raise RuntimeError('edited')")
    Path("code/helper.py").unlink()
    write(study, "edited")

    code, printed = cli("wait", "s.zarr")
    assert code == 0, printed
    assert "3 ok, 1 timeout" in printed
    assert "report: s-figures/report.html" in printed
    assert sweep.load("s.zarr")["s"].y.values.tolist()[1:] == [4, 7, 10]
    assert not SweepFiles(Path("s.zarr")).submission.exists()
    code, printed = cli("submit", write(study, originals[Path("code/s.yaml")].decode()))
    assert (code, "edited" in printed) == (2, True)
    for path, content in originals.items():
        path.write_bytes(content)
    assert sweep.dry_run(study, "s.zarr").changes == []


def test_status_names_the_holder_and_stop_keeps_the_results(study, cli, client, wait_for):
    store = sweep.submit(study, cluster=client.scheduler.address, budget="1h", progress=False)
    place = f"process {SweepFiles(store).read().pid} on "
    printed = wait_for(lambda: "s(i=0)" in (text := cli("status", store)[1]) and text)
    assert f"alive: {place}" in printed
    assert " left\n" in printed
    writers = ["run", study], ["submit", study], ["drop", store, "--where", "i=1", "--yes"]
    for words in *writers, ["merge", store, "--out", store]:
        code, printed = cli(*words)
        assert (code, place in printed) == (2, True), printed
    wait_for(lambda: " ok  " in SweepFiles(store).read().progress)
    assert cli("stop", store)[0] == 0
    assert "stopped early" in cli("status", store, "--watch")[1]
    assert (sweep.load(store)["s"].status == "ok").any()
    assert sweep.wait(store) == 130
    assert not sweep.stop(store)


def test_a_killed_sweep_shows_as_dead_with_its_last_output(
    study, cli, client, spawn, wait_for, run
):
    process = spawn("sweep", "run", study, "--cluster", client.scheduler.address)
    wait_for(lambda: "s(i=0)" in cli("status", "s.zarr")[1])
    process.kill()
    for command, expected in ("wait", 1), ("status", 0):
        code, printed = cli(command, "s.zarr")
        assert code == expected
        assert f"the sweep is dead: process {process.pid}" in printed
        assert "  | s: 4 runs, 0 done, 4 to do" in printed
    Path("code/hold").unlink()
    assert run(study, "s.zarr")["s"].y.values.tolist() == [1, 4, 7, 10]
    assert sweep.wait("s.zarr") == 0


def test_an_edit_does_not_reach_a_restarted_child_of_a_plain_sweep(write, run):
    write("restarting.py", """
        import os, pathlib
        def solve(i):
            if not os.path.exists("edited"):
                pathlib.Path("edited").touch()
                pathlib.Path(__file__).write_text("def solve(i): return {'y': -1}")
                os._exit(1)
            return {"y": 1}
    """)  # fmt: skip
    cube = run({"grid": {"i": range(8)}, "solvers": {"s": "restarting:solve"}})["s"]
    assert set(cube.y.dropna("i").values) == {1}


def test_what_cannot_be_submitted_is_refused_at_once(study, client, run, write, cli):
    with pytest.raises(sweep.InputError, match="cannot take the function <lambda>"):
        sweep.submit({"solvers": {"s": lambda: {"y": 1}}})
    with pytest.raises(sweep.InputError, match=f"cluster='{client.scheduler.address}'"):
        sweep.submit(study, cluster=client)
    assert cli("submit", study, "--cluster", "absent")[0] == 2
    assert not list(Path().glob("*.zarr"))
    write("cluster.yaml", "profiles: {broken: {class: 'absent.Cluster'}}")
    with pytest.raises(sweep.InputError, match="cannot start the cluster"):
        sweep.submit(study, cluster="broken")
    run(study, "s.zarr", overrides={"i": [1]})
    write("code/helper.py", "OFFSET = 2")
    code, printed = cli("submit", study)
    assert (code, "--on-change" in printed) == (2, True)
    assert sweep.wait("s.zarr") == 0


@pytest.fixture
def queued(study, write, monkeypatch, tmp_path):
    """Submits the study to stand-ins for Slurm's commands, whose job 7 never starts."""
    commands = {"sbatch": 'echo "$@" >sbatch.txt; echo 7', "squeue": "cat state", "scancel": ">$1"}
    for name, script in commands.items():
        write(f"bin/{name}", f"#!/bin/sh\n{script}").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    write("state", "PENDING")
    keys = {"type": "slurm", "listen": "127.0.0.1", "client": {"walltime": "2 h"}}
    keys["options"] = {"memory": "1GB", "queue": "long"}
    write("cluster.yaml", json.dumps({"profiles": {"q": keys}}))
    return SweepFiles(sweep.submit(study, cluster="q", progress=False))


def test_a_queued_client_holds_the_store_until_it_is_stopped(queued, study, cli):
    assert {"--partition=long", "--time=120"} <= set(Path("sbatch.txt").read_text().split())
    assert "alive: Slurm job 7, in the queue (PENDING)" in cli("status", "s.zarr")[1]
    assert "Slurm job 7" in cli("run", study)[1]
    assert sweep.stop("s.zarr")
    assert Path("7").exists()
    assert sweep.wait("s.zarr") == 130


def test_a_client_job_that_is_cancelled_in_the_queue_is_dead(queued, write):
    write("state", "CANCELLED")
    with pytest.raises(sweep.SweepError, match="job 7 is CANCELLED, and its client never began"):
        sweep.wait("s.zarr")


def test_client_jobs_that_store_nothing_are_not_renewed_for_ever(queued):
    assert [renew_job(queued, "id") for _ in range(2)] == ["7", "7"]
    with pytest.raises(sweep.SweepError, match="3 jobs of the client in a row"):
        renew_job(queued, "id")
