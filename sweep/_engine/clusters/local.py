"""Starts Dask workers on this machine, each with one thread, and with every socket on loopback.

Ctrl-C in a terminal goes to the whole process group. It must reach only the client, which stores
its results and then stops the workers. So each worker moves to a session of its own, and has the
signal blocked until then.
"""

import contextlib
import logging
import signal
from collections.abc import Iterator
from multiprocessing import resource_tracker

import dask
import psutil
from distributed import LocalCluster

from sweep._engine import waits
from sweep._engine.clusters.cluster import Endpoint, close_quietly
from sweep._engine.clusters.profiles import Local

_NEW_SESSION = "import os\n\ndef dask_setup(worker):\n    os.setsid()\n"  # a preload script


@contextlib.contextmanager
def start(profile: Local) -> Iterator[Endpoint]:
    """Start the workers, and make sure on exit that none is left."""
    # Workers only watch over the processes that make the runs, so need no profiler.
    with dask.config.set({"distributed.worker.profile.enabled": False}), _block_sigint():
        cluster = LocalCluster(
            n_workers=profile.worker_count,
            threads_per_worker=1,
            memory_limit=profile.worker_memory,
            host="127.0.0.1",
            dashboard_address=f"127.0.0.1:{profile.dashboard_port}",
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": bool(profile.dashboard_port), "allowed_failures": 1},
            silence_logs=logging.CRITICAL,
            preload=[_NEW_SESSION],
        )
    try:
        yield Endpoint(cluster)
    finally:
        nannies = list(cluster.workers.values())
        close_quietly(cluster, waits.CLUSTER_CLOSE)
        for pid in filter(None, (nanny.pid for nanny in nannies)):  # a frozen worker outlasts that
            with contextlib.suppress(psutil.Error):
                psutil.Process(pid).kill()


@contextlib.contextmanager
def _block_sigint() -> Iterator[None]:
    """Block SIGINT meanwhile. The processes that are started inherit the block."""
    resource_tracker.ensure_running()  # starting it later would lift the block
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
