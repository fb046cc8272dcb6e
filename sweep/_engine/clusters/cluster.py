"""What a sweep knows of its cluster, and what every kind of cluster needs."""

import contextlib
import importlib
from collections.abc import Callable
from typing import Any, NamedTuple

from distributed import Client, Security

from sweep._common.errors import InputError
from sweep._engine.clusters.profiles import Tls

LOOPBACK = "127.0.0.1:0"
CLOSING_SECONDS = 3.0


class Work(NamedTuple):
    seconds: float | None  # left, summed over all workers, if that can be predicted
    batches: int  # left
    gains: int  # runs so far that were not lost


# Called every second. It returns a remark for the progress line, or raises SweepError.
Tend = Callable[[Work], str]


def no_remark(_work: Work) -> str:
    return ""


class Started(NamedTuple):
    target: Any  # a Dask cluster, or an address
    security: Security | None = None
    tend: Tend = no_remark


class Cluster(NamedTuple):
    client: Client
    may_adapt: bool  # somebody else may size it by Dask's tasks
    tend: Tend = no_remark


def close(resource: Any, seconds: float = CLOSING_SECONDS) -> None:
    with contextlib.suppress(Exception):  # it may be gone already, and the results are safe
        resource.close(timeout=seconds)


def extra(module: str, name: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"this profile needs {module}: install proxsweep's extra [{name}]"
        ) from None


def client_security(tls: Tls) -> Security:
    ca, cert, key = (path and str(path) for path in dict(tls).values())
    return Security(
        require_encryption=True, tls_ca_file=ca, tls_client_cert=cert, tls_client_key=key
    )
