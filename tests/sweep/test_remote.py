"""`dask scheduler` and `dask worker`, started apart in other folders, on loopback."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from distributed import Security

import sweep

# Makes a worker unable to read the client's files, as on another machine.
NO_SHARED_DISK = """
import sweep._engine.worker.tasks

def refuse(path):
    raise FileNotFoundError(path)

sweep._engine.worker.tasks.file_digest = refuse
"""


@pytest.fixture
def cluster(spawn, wait_for, write, tmp_path):
    class Cluster:
        def __init__(self, *tls):
            self.tls = tls
            protocol = "tls" if tls else "tcp"
            self.scheduler = self._start(
                "scheduler", "--port", 0, "--protocol", protocol, "--scheduler-file", "../s.json"
            )
            wait_for(lambda: Path("s.json").exists() and Path("s.json").read_text().endswith("}"))
            self.address = json.loads(Path("s.json").read_text())["address"]

        def _start(self, role, *arguments, **options):
            (tmp_path / role).mkdir(exist_ok=True)
            return spawn(
                "dask", role, *arguments, *self.tls, "--host", "127.0.0.1", "--no-dashboard",
                "--dashboard-address", "127.0.0.1:0", cwd=tmp_path / role,
                stdout=subprocess.DEVNULL, **options,
            )  # fmt: skip

        def worker(self, **options):
            return self._start(
                "worker", self.address, "--nthreads", 1, "--no-nanny", "--local-directory", ".",
                "--preload", write("preload.py", NO_SHARED_DISK), **options,
            )  # fmt: skip

    return Cluster


@pytest.fixture
def study(write):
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


def test_a_refused_job_is_reported(study, write, monkeypatch, tmp_path):
    write("bin/sbatch", "#!/bin/sh\nexit 1").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    write("cluster.yaml", "profiles: {q: {type: slurm, listen: 127.0.0.1, options: {memory: 1GB}}}")
    with pytest.raises(sweep.InputError, match="slurm took no job"):
        sweep.run(study, cluster="q")
