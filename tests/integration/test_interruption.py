"""The client is stopped, as a real process. KILLS=50 makes the random kills thorough."""

import os
import random
import signal
import time
from pathlib import Path

import psutil
import pytest
import xarray as xr

import sweep


@pytest.fixture
def study(write, shorten):
    shorten(COMMIT=0.2)
    write("mine.py", """
        import os, time
        def solve(i, pause):
            while i == 0 and os.path.exists("hold"):
                time.sleep(0.1)
            time.sleep(pause)
            return {"y": i * i, "series": [i] * (1 + i % 3)}
    """)  # fmt: skip
    write("cluster.yaml", "profiles: {local: {workers: 2}}")
    return write("s.yaml", "{grid: {i: {range: 150}, pause: 0.02}, solvers: {s: 'mine:solve'}}")


def checked_row_count():
    """The rows of s.zarr, each of which must be complete, right and there only once."""
    if not Path("s.zarr").exists() or not (flat := xr.open_zarr("s.zarr").load()).sizes["run"]:
        return 0
    assert (flat.y == flat.i**2).all()
    assert (flat.status == "ok").all()
    assert len(set(flat.i.values)) == flat.sizes["run"]
    return flat.sizes["run"]


def living(processes):
    def lives(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(lives, processes))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_keeps_the_results_and_leaves_no_process(study, spawn, wait_for, cli, run, number):
    Path("hold").touch()
    process = spawn("sweep", "run", study)
    wait_for(lambda: checked_row_count() > 20)
    descendants = psutil.Process(process.pid).children(recursive=True)
    sockets = [c for p in [psutil.Process(process.pid), *descendants] for c in p.net_connections()]
    assert {c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert "a sweep is running" in cli("status", "s.zarr")[1]
    assert cli("run", study)[0] == 2
    os.killpg(process.pid, number)
    printed = process.communicate(timeout=60)[0]
    if number != signal.SIGKILL:
        assert process.returncode == 130
        assert "Traceback" not in printed
        assert printed.splitlines()[-1].startswith("interrupted")
    wait_for(lambda: not living(descendants), 30)
    assert 20 < checked_row_count() < 150
    assert "stopped early" in cli("status", "s.zarr")[1]
    Path("hold").unlink()
    run(study, "s.zarr")
    assert checked_row_count() == 150


def test_ctrl_c_while_workers_start_is_quiet(study, spawn, wait_for):
    process = spawn("sweep", "run", study)
    wait_for(lambda: len(psutil.Process(process.pid).children()) >= 3)
    time.sleep(0.2)
    os.killpg(process.pid, signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[0]
    assert process.returncode == 130


def test_random_kills_end_as_an_undisturbed_sweep_would(study, spawn, wait_for, client, run):
    kills, moments = int(os.environ.get("KILLS", 3)), random.Random(0)
    count = 150 * kills
    arguments = "--cluster", client.scheduler.address, "--set", f"i={{range: {count}}}"
    for _ in range(kills):
        process, before = spawn("sweep", "run", study, *arguments), checked_row_count()
        process.stdout.readline()  # the store is open
        time.sleep(moments.uniform(0, 2))
        process.kill()
        process.wait()
        assert checked_row_count() >= before
    disturbed = run(study, "s.zarr", overrides={"i": range(count)})["s"]
    calm = run(study, "calm.zarr", overrides={"i": range(count), "pause": 0})["s"]
    for name in "y", "series", "status":
        xr.testing.assert_equal(disturbed[name].drop_vars("pause"), calm[name].drop_vars("pause"))


def test_finished_runs_do_not_wait_behind_one_that_hangs(study, spawn, wait_for, client, write):
    write(
        "mine.py",
        "import time\ndef solve(i, pause):\n  time.sleep(1e3 * (i == 75))\n  return {'y': i * i}",
    )
    spawn("sweep", "run", study, "--cluster", client.scheduler.address)
    wait_for(lambda: checked_row_count() and 76 in sweep.load("s.zarr")["s"].i)
    assert 75 not in sweep.load("s.zarr")["s"].i


def test_a_script_needs_no_main_guard_and_keeps_its_environment(write, spawn):
    write("script.py", """
        import os, sweep
        FACTOR, environment = 3, dict(os.environ)
        tree = sweep.run({"grid": {"a": [1, 2]}, "solvers": {"s": lambda a: {"y": FACTOR * a}}})
        print("result", tree["s"].y.values.tolist(), environment == dict(os.environ))
    """)  # fmt: skip
    assert spawn("script").communicate(timeout=90)[0].count("result [3.0, 6.0] True") == 1
