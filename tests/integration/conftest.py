"""Fixtures that start processes. Here `run` goes through real Dask workers."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import sweep
from sweep._engine import waits

# Makes a worker unable to read the client's files, as on another machine.
NO_SHARED_DISK = """
import sweep._engine.worker.jobs

def refuse(path):
    raise FileNotFoundError(path)

sweep._engine.worker.jobs.file_digest = refuse
"""


@pytest.fixture(scope="session")
def client():
    """A client of two workers, which all tests share."""
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, memory_limit="2GB", host="127.0.0.1",
            dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):  # fmt: skip
        yield client


@pytest.fixture(scope="session")
def run(client):
    """`sweep.run` on the shared workers, into out.zarr."""
    return lambda study, out="out.zarr", **options: sweep.run(
        study, out, cluster=client, progress=False, **options
    )


@pytest.fixture
def shorten(monkeypatch):
    """Replaces constants of `waits`, in this process and in those that the test then starts."""
    replaced = {}

    def shorten(**seconds):
        for name, value in seconds.items():
            monkeypatch.setattr(waits, name, value)
        replaced.update(seconds)
        monkeypatch.setenv("_PROXSWEEP_WAITS", json.dumps(replaced))

    return shorten


@pytest.fixture
def spawn():
    """Starts `python -m MODULE ...`, and kills it after the test."""
    started = []

    def spawn(*arguments, **options):
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | options
        command = [sys.executable, "-m", *map(str, arguments)]
        started.append(subprocess.Popen(command, text=True, start_new_session=True, **options))
        return started[-1]

    yield spawn
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, 9)
        process.wait()


@pytest.fixture(scope="session")
def wait_for():
    """Waits until a function returns something true, and returns that."""

    def wait_for(condition, seconds=90):
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, "waited in vain"
            time.sleep(0.05)
        return result

    return wait_for


@pytest.fixture
def cluster(spawn, wait_for, write, tmp_path):
    """A class that starts `dask scheduler`, and a `dask worker` at each call of `worker`."""

    class Cluster:
        def __init__(self, *tls):
            self.tls, self.count = tls, 0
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

        def worker(self, preload="", threads=1, **options):
            self.count += 1
            script = write(f"preload{self.count}.py", NO_SHARED_DISK + preload)
            arguments = "--nthreads", threads, "--no-nanny", "--local-directory", "."
            return self._start("worker", self.address, *arguments, "--preload", script, **options)

    return Cluster
