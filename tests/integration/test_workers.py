"""Workers that are frozen, unfit, shared with others, or sized by Dask."""

import signal
import threading
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster, worker_client

import sweep

FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5))"


@pytest.fixture
def study(write):
    write("mine.py", """
        import os, time
        def solve(i, pause=0, mark=""):
            if mark:
                open(f"{mark}/{os.getppid()}.began", "w").close()
            time.sleep(pause)
            return {"y": i}
    """)  # fmt: skip
    return write("s.yaml", "{grid: {i: {range: 40}}, solvers: {s: 'mine:solve'}}")


def assert_complete(count=40):
    cube = sweep.load("s.zarr")["s"]
    assert cube.y.size == count and (cube.y == cube.i).all() and (cube.status == "ok").all()


def test_frozen_workers_hold_nothing_up(cluster, study, spawn, wait_for, tmp_path, shorten):
    """One is frozen from the start, and one in the middle of a run."""
    shorten(SILENT_WORKER=4, INSTALL_GRACE=1)
    remote = cluster()
    first, second, _ = (remote.worker() for _ in range(3))
    with Client(remote.address, set_as_default=False) as client:
        client.wait_for_workers(3)
    first.send_signal(signal.SIGSTOP)
    options = "--set", "pause=0.1", "--set", f"mark={tmp_path}"
    process = spawn("sweep", "run", study, "--cluster", remote.address, *options)
    wait_for(Path(f"{second.pid}.began").exists)
    second.send_signal(signal.SIGSTOP)
    assert process.communicate(timeout=60)[0].count("is silent; its runs go to others") == 2
    assert process.returncode == 0
    assert_complete()


@pytest.mark.parametrize("frozen", ["worker", "scheduler", "scheduler from the start"])
def test_sigterm_ends_a_sweep_whatever_is_frozen(
    cluster, study, spawn, wait_for, tmp_path, shorten, frozen
):
    shorten(RELEASE=0.3, CLIENT_CLOSE=0.3)
    remote = cluster()
    victim = remote.scheduler
    if frozen.endswith("start"):
        victim.send_signal(signal.SIGSTOP)
    else:
        worker = remote.worker()
        victim = worker if frozen == "worker" else victim
    options = "--set", "pause=100", "--set", f"mark={tmp_path}"
    process = spawn("sweep", "run", study, "--cluster", remote.address, *options)
    process.stdout.readline()
    time.sleep(1) if frozen.endswith("start") else wait_for(lambda: any(Path().glob("*.began")))
    victim.send_signal(signal.SIGSTOP)
    process.terminate()
    assert "Traceback" not in process.communicate(timeout=12)[0]
    assert process.returncode == 130


def test_a_worker_with_a_full_disk_is_left_out(cluster, write, capsys, shorten):
    shorten(INSTALL_GRACE=0.5, WORKER_POLL=0.1)
    Path("data.bin").write_bytes(b"x" * 10**6)
    write("mine.py", "from pathlib import Path\ndef solve(i, file: Path): return {'y': i}")
    study = write("s.yaml", "{grid: {i: {range: 40}, file: data.bin}, solvers: {s: 'mine:solve'}}")
    remote = cluster()
    remote.worker(FULL_DISK)
    with pytest.raises(sweep.InputError, match="cannot take the study's files: File too large"):
        sweep.run(study, cluster=remote.address, progress=False)
    remote.worker()
    with Client(remote.address, set_as_default=False) as client:
        client.wait_for_workers(2)
    sweep.run(study, cluster=remote.address)
    assert capsys.readouterr().err.count("it gets no runs") == 1
    assert_complete()


def test_other_clients_and_their_settings_harm_no_run(cluster, study, wait_for, tmp_path):
    remote, over = cluster(), threading.Event()
    remote.worker("import socket; socket.setdefaulttimeout(60)", threads=2)

    def seceding():
        with worker_client():
            time.sleep(0.3)

    with Client(remote.address, set_as_default=False) as client:

        def neighbour():
            wait_for(lambda: any(Path().glob("*.began")))
            while not over.wait(0.3):
                client.submit(seceding, pure=False, priority=10).result()

        (thread := threading.Thread(target=neighbour)).start()
        try:
            sweep.run(study, cluster=client, overrides={"pause": 0.2, "mark": str(tmp_path)})
        finally:
            over.set()
            thread.join()
    assert_complete()


def test_a_sweep_leaves_nothing_on_the_scheduler(run, client, wait_for):
    def solve(i):
        time.sleep(3 * (i == 30))
        return {"y": i}

    def leftovers(dask_scheduler):
        names = [*dask_scheduler.get_events(), *dask_scheduler.tasks]
        return [name for name in names if "proxsweep" in str(name)]

    run({"grid": {"i": range(64)}, "solvers": [solve]})
    wait_for(lambda: not client.run_on_scheduler(leftovers), 10)


def test_an_adaptive_cluster_grows_for_short_runs(study, shorten):
    shorten(CLUSTER_POLL=0.2)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    options |= {"n_workers": 0, "threads_per_worker": 1, "processes": False}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        adaptive = cluster.adapt(minimum=0, maximum=4, interval="0.2s", target_duration="1.5s")
        sweep.run(study, cluster=client, overrides={"pause": 0.25})
        assert max(change.get("n", 0) for _, change in adaptive.log) == 4
    assert_complete()


def test_each_run_starts_in_the_study_s_folder(run, tmp_path):
    def solve(i):
        import os

        here = os.getcwd()
        os.chdir("/")
        return {"here": here}

    cube = run({"grid": {"i": range(20)}, "solvers": [solve]})["solve"]
    assert set(cube.here.values) == {str(tmp_path)}


def test_workers_and_a_dry_run(study, cli, client):
    before = sweep.dry_run(study, workers=3)
    assert (before.done, before.left, before.seconds, before.workers) == (0, 40, None, 3)
    assert not Path("s.zarr").exists()
    assert "cluster: 1 local worker\n" in cli("run", study, "--workers", 1)[1]
    after = sweep.dry_run(study, workers=3, overrides={"i": range(50)})
    assert after.solvers.loc["s", ["done", "left"]].tolist() == [40, 10]
    assert after.seconds[0] <= after.seconds[1] <= after.seconds[2]
    assert cli("run", study, "--dry-run", "-j", 3, "--set", "i={range: 50}")[1] == f"{after}\n"
    assert "at least 1, not 0" in cli("run", study, "--workers", 0)[1]
    with pytest.raises(sweep.InputError, match="already running"):
        sweep.run(study, cluster=client, workers=2)
