"""Starts or joins the cluster that a profile describes, and afterwards stops what it started.

A *profile* is one entry of cluster.yaml. Local, SSH and job-queue clusters have modules of their
own. A running scheduler and a cluster class of the user's need little, and are handled here.
"""

import contextlib
import importlib.machinery
import logging
import os
import pkgutil
import sys
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Client, LocalCluster

from sweep._common.errors import InputError
from sweep._engine import waits
from sweep._engine.clusters import jobqueue, local, ssh
from sweep._engine.clusters.cluster import LOOPBACK, Cluster, Endpoint, close_quietly
from sweep._engine.clusters.profiles import Custom, Jobqueue, Local, Profile, Running, Ssh


@contextlib.contextmanager
def connect(profile: Profile | Client) -> Iterator[Cluster]:
    """Yield the connected cluster, and then stop whatever was started. A Client stays open."""
    if isinstance(profile, Client):
        yield Cluster(profile, may_adapt=True)
        return
    with _shield_process(), contextlib.ExitStack() as stack:
        try:
            target, security, monitor = stack.enter_context(_STARTERS[type(profile)](profile))
            client = Client(
                target, security=security, timeout=profile.connect_timeout, set_as_default=False
            )
            stack.callback(close_quietly, client, waits.CLIENT_CLOSE)
        except InputError:
            raise
        except Exception as error:
            cause = f" ({error.__cause__})" if error.__cause__ else ""
            what = "cannot start the cluster"
            if isinstance(profile, Running):
                what = f"cannot reach the scheduler at {profile.address}"
            raise InputError(f"{what}: {str(error) or type(error).__name__}{cause}") from None
        yield Cluster(client, isinstance(profile, Running | Custom), monitor)


@contextlib.contextmanager
def _shield_process() -> Iterator[None]:
    """Keep three side effects of starting a Dask cluster away from the user's program.

    Dask sets thread limits in our environment, logs freely, and has its workers run __main__ again.
    """
    environment, main = dict(os.environ), sys.modules["__main__"]
    spec = getattr(main, "__spec__", None)
    handlers = list(logging.getLogger("distributed").handlers)
    silence = logging.Filter("nothing")  # which passes only a logger of that name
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


@contextlib.contextmanager
def _join_running(profile: Running) -> Iterator[Endpoint]:
    """Yield the address of a scheduler that somebody else has started."""
    address = profile.address
    if profile.tls and "://" not in address:
        address = f"tls://{address}"
    yield Endpoint(address, profile.tls.security() if profile.tls else None)


@contextlib.contextmanager
def _start_custom(profile: Custom) -> Iterator[Endpoint]:
    """Start and size a cluster of the class that the profile names."""
    factory = pkgutil.resolve_name(profile.factory)
    defaults = {"dashboard_address": LOOPBACK} if factory is LocalCluster else {}
    cluster = factory(**defaults | profile.options)
    closing_seconds = waits.HASTY_CLOUD_CLOSE
    try:
        if isinstance(profile.workers, tuple):
            cluster.adapt(minimum=profile.workers[0], maximum=profile.workers[1])
        elif profile.workers:
            cluster.scale(profile.workers)
        yield Endpoint(cluster)
        closing_seconds = waits.CLOUD_CLOSE  # with no hurry, machines get the time to be given back
    finally:
        close_quietly(cluster, closing_seconds)


_STARTERS: dict[type, Callable[..., Any]] = {
    Local: local.start,
    Ssh: ssh.start,
    Jobqueue: jobqueue.start,
    Running: _join_running,
    Custom: _start_custom,
}
