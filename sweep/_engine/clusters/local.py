"""Workers on this machine, with every socket on loopback."""

import contextlib
import logging
import signal
from collections.abc import Iterator
from multiprocessing import resource_tracker

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import LocalCluster
from distributed.system import MEMORY_LIMIT

from sweep._engine.clusters.cluster import Started, close
from sweep._engine.clusters.profiles import Local

# In a session of its own, a worker does not get the terminal's Ctrl-C: the client stops it.
_DETACH = "import os\n\ndef dask_setup(worker):\n    os.setsid()\n"


def local_workers(profile: Local) -> int:
    """One for each physical core: two runs on one core would distort each other's time."""
    return profile.workers or min(CPU_COUNT, psutil.cpu_count(logical=False) or CPU_COUNT)


def local_memory(profile: Local) -> int:
    return profile.memory_limit or MEMORY_LIMIT // local_workers(profile)


@contextlib.contextmanager
def started(profile: Local) -> Iterator[Started]:
    # Workers only watch over the processes that make the runs, so need no profiler.
    with dask.config.set({"distributed.worker.profile.enabled": False}), _sigint_blocked():
        cluster = LocalCluster(
            n_workers=local_workers(profile),
            threads_per_worker=1,
            memory_limit=local_memory(profile),
            host="127.0.0.1",
            dashboard_address=f"127.0.0.1:{profile.dashboard_port}",
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": bool(profile.dashboard_port), "allowed_failures": 1},
            silence_logs=logging.CRITICAL,
            preload=[_DETACH],
        )
    try:
        yield Started(cluster)
    finally:
        nannies = list(cluster.workers.values())
        close(cluster)
        for pid in filter(None, (nanny.pid for nanny in nannies)):  # one that is frozen
            with contextlib.suppress(psutil.Error):
                psutil.Process(pid).kill()


@contextlib.contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Workers inherit the block, so Ctrl-C cannot hit one that has not yet detached itself."""
    resource_tracker.ensure_running()  # starting it later would lift the block
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)
