"""`dask scheduler` and `dask worker`, started apart in other folders, on loopback."""

import os
import shutil
from pathlib import Path

import pytest
from distributed import Security

import sweep


@pytest.fixture
def study(write, shorten):
    shorten(COMMIT=0.2, WORKER_POLL=0.1)
    write("home/lib/helper.py", "FACTOR = 3")
    write("home/data.txt", "5")
    write("home/mine.py", """
        import os, time
        from pathlib import Path
        from lib import helper
        def solve(i, file: Path):
            while i == 0 and os.path.exists(os.environ.get("HOLD", "")):
                time.sleep(0.1)
            time.sleep(0.02)
            return {"y": i * helper.FACTOR * int(file.read_text()), "at": f"{file} {__file__}"}
    """)  # fmt: skip
    return write(
        "home/s.yaml", "{grid: {i: {range: 60}, file: data.txt}, solvers: {s: 'mine:solve'}}"
    )


def stored():
    return Path("s.zarr").exists() and sweep.load("s.zarr").children


def test_workers_may_come_late_and_be_killed(cluster, study, spawn, wait_for, write):
    remote = cluster()
    client = spawn("sweep", "run", study, "--cluster", remote.address)
    client.stdout.readline()
    worker = remote.worker(env=os.environ | {"HOLD": str(write("hold", ""))})
    wait_for(stored)
    worker.kill()
    remote.worker()
    assert client.wait(90) == 0
    cube = sweep.load("s.zarr")["s"]
    assert (cube.y == 15 * cube.i).all()
    assert not any("home" in at.replace(os.getcwd(), "") for at in cube["at"].values)


def test_tls(cluster, study, write):
    temporary = Security.temporary()
    cert, key = (
        write("home/c.pem", temporary.tls_ca_file),
        write("home/k.pem", temporary.tls_client_key),
    )
    remote = cluster("--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key)
    remote.worker()
    write("home/cluster.yaml", f"""
        profiles:
          lab: {{address: "{remote.address}", tls: {{ca_file: c.pem, cert: c.pem, key: k.pem}}}}
    """)  # fmt: skip
    with pytest.raises(sweep.InputError, match="cannot reach the scheduler"):
        sweep.run(study, cluster=remote.address)
    assert sweep.run(study, cluster="lab", overrides={"i": [2]})["s"].y == 30


def test_a_worker_with_other_code_is_refused(cluster, study):
    shutil.copytree(Path(sweep.__file__).parent, "elsewhere/sweep")
    Path("elsewhere/sweep/_extra.py").write_text("# another version")
    remote = cluster()
    remote.worker(env=os.environ | {"PYTHONPATH": os.path.abspath("elsewhere")})
    with pytest.raises(sweep.InputError, match=r"has other code in 'sweep'\. Install proxsweep"):
        sweep.run(study, cluster=remote.address)
    assert not stored()


def test_a_vanished_or_absent_scheduler_is_reported(cluster, study, spawn, wait_for, write):
    remote = cluster()
    remote.worker(env=os.environ | {"HOLD": str(write("hold", ""))})
    client = spawn("sweep", "run", study, "--cluster", remote.address)
    wait_for(stored)
    remote.scheduler.kill()
    printed = client.communicate(timeout=60)[0]
    assert client.returncode == 1
    assert "the scheduler has stopped answering" in printed
    assert "Traceback" not in printed
    assert stored()
    write("cluster.yaml", f"profiles: {{lab: {{address: '{remote.address}', connect_timeout: 1}}}}")
    with pytest.raises(sweep.InputError, match="cannot reach the scheduler"):
        sweep.run(study, cluster="lab")


def test_any_cluster_class(study, write):
    write("cluster.yaml", """
        default: own
        profiles:
          own: {class: distributed.LocalCluster, workers: 1, options: {n_workers: 0}}
    """)  # fmt: skip
    assert sweep.run(study, overrides={"i": [1]})["s"].y == 15
