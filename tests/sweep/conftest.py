import json
import subprocess
from pathlib import Path

import pytest

# Makes a worker unable to read the client's files, as on another machine.
NO_SHARED_DISK = """
import sweep._engine.worker.jobs

def refuse(path):
    raise FileNotFoundError(path)

sweep._engine.worker.jobs.file_digest = refuse
"""


@pytest.fixture
def cluster(spawn, wait_for, write, tmp_path):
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
