"""Starts or joins the cluster that a profile describes, and leaves nothing of it behind."""

import contextlib
import importlib
import logging
import os
import pkgutil
import signal
import sys
from collections.abc import Iterator
from multiprocessing import resource_tracker
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security, SSHCluster
from distributed.system import MEMORY_LIMIT

from sweep._engine.clusters.profiles import (
    JOBQUEUES,
    Custom,
    Jobqueue,
    Local,
    Profile,
    Running,
    Ssh,
)
from sweep._errors import InputError
from sweep._text import counted

_LOOPBACK = "127.0.0.1:0"
# In a session of its own, a worker does not get the terminal's Ctrl-C: the client stops it.
_DETACH = "import os\n\ndef dask_setup(worker):\n    os.setsid()\n"


def local_workers(profile: Local) -> int:
    """One for each physical core: two runs on one core would distort each other's time."""
    return profile.workers or min(CPU_COUNT, psutil.cpu_count(logical=False) or CPU_COUNT)


def local_memory(profile: Local) -> int:
    return profile.memory_limit or MEMORY_LIMIT // local_workers(profile)


@contextlib.contextmanager
def connected(profile: Profile | Client) -> Iterator[Client]:
    if isinstance(profile, Client):
        yield profile
        return
    with contextlib.ExitStack() as stack:
        stack.enter_context(_undisturbed_process())
        try:
            target, security = _target(profile)
            if not isinstance(target, str):
                stack.callback(_close, target)
            client = Client(
                target, security=security, timeout=profile.connect_timeout, set_as_default=False
            )
        except InputError:
            raise
        except Exception as error:
            cause = f" ({error.__cause__})" if error.__cause__ else ""
            what = "cannot start the cluster"
            if isinstance(profile, Running):
                what = f"cannot reach the scheduler at {profile.address}"
            raise InputError(f"{what}: {error or type(error).__name__}{cause}") from None
        stack.callback(_close, client)
        yield client


def described(profile: Profile | Client, client: Client) -> str:
    if isinstance(profile, Local):
        return counted(local_workers(profile), "local worker")
    return f"the scheduler at {client.scheduler.address}"


def _close(resource: Any) -> None:
    with contextlib.suppress(Exception):  # it may be gone already, and the results are safe
        resource.close(timeout=10)


@contextlib.contextmanager
def _undisturbed_process() -> Iterator[None]:
    """Dask sets thread limits in our environment, logs freely, and has workers rerun __main__."""
    environment, main = dict(os.environ), sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    handlers, silence = list(logging.getLogger("distributed").handlers), logging.Filter("nothing")
    # multiprocessing does not import a main module of this name, so scripts need no guard.
    main.__spec__ = importlib.machinery.ModuleSpec("__main__", None)
    for handler in handlers:
        handler.addFilter(silence)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(silence)
        main.__spec__ = spec
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)


def _extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"this profile needs {module}: install proxsweep's extra [{extra}]"
        ) from None


def _target(profile: Profile) -> tuple[Any, Security | None]:
    if isinstance(profile, Running):
        if profile.tls is None:
            return profile.address, None
        ca, cert, key = (path and str(path) for path in dict(profile.tls).values())
        address = profile.address if "://" in profile.address else f"tls://{profile.address}"
        return address, Security(
            require_encryption=True, tls_ca_file=ca, tls_client_cert=cert, tls_client_key=key
        )
    if isinstance(profile, Local):
        return _local(profile), None
    if isinstance(profile, Ssh):
        return _ssh(profile), None
    if isinstance(profile, Jobqueue):
        return _jobqueue(profile), None
    assert isinstance(profile, Custom)
    return _custom(profile), None


@contextlib.contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Workers inherit the block, so Ctrl-C cannot hit one that has not yet detached itself."""
    resource_tracker.ensure_running()  # starting it later would lift the block
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _local(profile: Local) -> LocalCluster:
    # Workers only watch over the processes that make the runs, so need no profiler.
    with dask.config.set({"distributed.worker.profile.enabled": False}), _sigint_blocked():
        return LocalCluster(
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


def _ssh(profile: Ssh) -> Any:
    _extra("asyncssh", "ssh")
    scheduler = {"host": profile.scheduler, "port": 0, "dashboard_address": _LOOPBACK}
    worker = {"n_workers": profile.workers, "nthreads": 1, "dashboard_address": _LOOPBACK}
    return SSHCluster(
        [profile.scheduler, *profile.hosts],
        connect_options={"connect_timeout": profile.connect_timeout} | profile.connect_options,
        scheduler_options=scheduler | profile.scheduler_options,
        worker_options=worker | {"death_timeout": 60} | profile.worker_options,
        remote_python=profile.python,
    )


def _jobqueue(profile: Jobqueue) -> Any:
    factory = getattr(_extra("dask_jobqueue", "jobqueue"), f"{JOBQUEUES[profile.type]}Cluster")
    options = {"cores": 1} | profile.options
    options.setdefault("processes", options["cores"])
    scheduler = {"host": profile.listen, "dashboard_address": _LOOPBACK}
    options["scheduler_options"] = scheduler | profile.options.get("scheduler_options", {})  # type: ignore[assignment]
    cluster = factory(**options)
    try:
        cluster.scale(jobs=profile.jobs)
        cluster.sync(cluster._correct_state)  # waits for the submissions, but only logs a refusal
        if not any(job.job_id for job in cluster.workers.values()):
            raise InputError(f"{profile.type} took no job; check the profile's options")
    except BaseException:
        _close(cluster)
        raise
    return cluster


def _custom(profile: Custom) -> Any:
    factory = pkgutil.resolve_name(profile.factory)
    defaults = {"dashboard_address": _LOOPBACK} if factory is LocalCluster else {}
    cluster = factory(**defaults | profile.options)
    if profile.workers:
        cluster.scale(profile.workers)
    return cluster
