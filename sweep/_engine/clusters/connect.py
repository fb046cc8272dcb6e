"""Starts or joins the cluster that a profile describes, and leaves nothing of it behind."""

import contextlib
import importlib.machinery
import logging
import os
import pkgutil
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

from distributed import Client, LocalCluster

from sweep._common.errors import InputError
from sweep._common.text import plural
from sweep._engine.clusters import jobqueue, local, ssh
from sweep._engine.clusters.cluster import LOOPBACK, Cluster, Started, client_security, close
from sweep._engine.clusters.profiles import Custom, Jobqueue, Local, Profile, Running, Ssh


@contextlib.contextmanager
def connected(
    profile: Profile | Client, waiting: Callable[[], AbstractContextManager[None]]
) -> Iterator[Cluster]:
    """`waiting` is entered while other machines are waited for."""
    if isinstance(profile, Client):
        yield Cluster(profile, may_adapt=True)
        return
    with contextlib.ExitStack() as stack:
        stack.enter_context(_undisturbed_process())
        try:
            with contextlib.nullcontext() if isinstance(profile, Local) else waiting():
                target, security, tend = stack.enter_context(_started(profile))
                client = Client(
                    target, security=security, timeout=profile.connect_timeout, set_as_default=False
                )
                stack.callback(close, client, 1)
        except InputError:
            raise
        except Exception as error:
            cause = f" ({error.__cause__})" if error.__cause__ else ""
            what = "cannot start the cluster"
            if isinstance(profile, Running):
                what = f"cannot reach the scheduler at {profile.address}"
            raise InputError(f"{what}: {error or type(error).__name__}{cause}") from None
        yield Cluster(client, isinstance(profile, Running | Custom), tend)


def described(profile: Profile | Client, client: Client) -> str:
    if isinstance(profile, Local):
        return plural(local.local_workers(profile), "local worker")
    return f"the scheduler at {client.scheduler.address}"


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


def _started(profile: Profile) -> AbstractContextManager[Started]:
    if isinstance(profile, Running):
        if profile.tls is None:
            return contextlib.nullcontext(Started(profile.address))
        address = profile.address if "://" in profile.address else f"tls://{profile.address}"
        return contextlib.nullcontext(Started(address, client_security(profile.tls)))
    if isinstance(profile, Local):
        return local.started(profile)
    if isinstance(profile, Ssh):
        return ssh.started(profile)
    if isinstance(profile, Jobqueue):
        return jobqueue.started(profile)
    assert isinstance(profile, Custom)
    return _custom(profile)


@contextlib.contextmanager
def _custom(profile: Custom) -> Iterator[Started]:
    factory = pkgutil.resolve_name(profile.factory)
    defaults = {"dashboard_address": LOOPBACK} if factory is LocalCluster else {}
    cluster = factory(**defaults | profile.options)
    seconds = 5.0  # after a signal. Otherwise machines in a cloud get the time to be given back.
    try:
        if isinstance(profile.workers, tuple):
            cluster.adapt(minimum=profile.workers[0], maximum=profile.workers[1])
        elif profile.workers:
            cluster.scale(profile.workers)
        yield Started(cluster)
        seconds = 60.0
    finally:
        close(cluster, seconds)
