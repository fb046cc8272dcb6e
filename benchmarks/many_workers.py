"""How busy one client keeps many workers, whose runs only sleep."""

import logging
import tempfile
import time

import dask
import numpy as np
import psutil
from distributed import Client, LocalCluster

import sweep
from benchmarks.timing import header, row

_BYTES_EACH = 180e6  # a worker, and the process that makes its runs
_SECONDS = 50  # of work for each, if it were always busy


def _sleep(i: int, pause: float) -> dict[str, int]:
    time.sleep(pause)
    return {"y": i}


def main() -> None:
    count = min(100, int(psutil.virtual_memory().available / _BYTES_EACH))
    # Idle workers would otherwise use up a small machine by watching themselves.
    calm = {
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
        "distributed.admin.system-monitor.interval": "10s",
        "distributed.worker.memory.monitor-interval": "10s",
    }
    header(f"{count} workers", "busy", "runs a second", "client and scheduler, cores", "machine")
    with (
        tempfile.TemporaryDirectory() as folder,
        dask.config.set(calm),
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            memory_limit=None,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        for started in [*range(10, count, 10), count]:
            cluster.scale(started)
            client.wait_for_workers(started)
        for pause in 10, 1, 0.1, 0.01:
            _measure(client, count, pause, f"{folder}/{pause}.zarr")


def _measure(client: Client, count: int, pause: float, store: str) -> None:
    """From when the last worker's process has imported its libraries, to when the first is idle."""
    runs = int(count * _SECONDS / max(pause, 0.025))
    grid = {"i": range(runs), "pause": pause}
    psutil.cpu_percent()
    wall, cpu = time.perf_counter(), time.process_time()
    study = {"grid": grid, "solvers": {"s": "benchmarks.many_workers:_sleep"}}
    cube = sweep.run(study, store, cluster=client, progress=False)["s"]
    cores = (time.process_time() - cpu) / (time.perf_counter() - wall)
    starts, ends = cube.started.values, (cube.started + cube.seconds).values
    first, last = np.quantile(starts, [0.6, 0.9])
    inside = np.clip(ends, first, last) - np.clip(starts, first, last)
    busy = inside.sum() / (count * (last - first))
    figures = f"{busy:.0%}", f"{busy * count / pause:,.0f}", f"{cores:.2f}"
    row(f"runs of {pause:g} s", *figures, f"{psutil.cpu_percent():.0f}% busy")
