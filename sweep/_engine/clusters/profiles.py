"""Reads cluster.yaml, and picks one of its profiles.

A *profile* is a named description of a cluster. There is a class for each `type` of profile, whose
fields are its keys; docs/clusters.md explains them. Nothing here starts or contacts a cluster.
"""

import math
import os
import re
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal

import psutil
from dask.system import CPU_COUNT
from dask.utils import parse_bytes
from distributed import Security
from distributed.system import MEMORY_LIMIT
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveInt,
    TypeAdapter,
)

from sweep._common.errors import InputError, suggestion
from sweep._common.paths import expanded
from sweep._study import reader
from sweep._study.document import Document
from sweep._study.schema import Duration, Names, Seconds, Strict

_LEAST_MEMORY = 10**8  # bytes for a worker; a lower limit is surely a forgotten unit

Bytes = Annotated[int, BeforeValidator(lambda v: parse_bytes(v) if isinstance(v, str) else v)]


def _count_or_range(given: Any) -> Any:
    """Validate a positive count, or a pair [least, most] whose first may be 0."""
    is_pair = isinstance(given, list | tuple)
    ends = given if is_pair else [given, given]
    try:
        least, most = (TypeAdapter(NonNegativeInt).validate_python(end) for end in ends)
    except ValueError:
        least = most = 0  # which is refused below
    if not most or least > most:
        raise ValueError(f"must be a positive count, or [least, most], not {given!r}")
    return (least, most) if is_pair else most


CountOrRange = Annotated[int | tuple[int, int], BeforeValidator(_count_or_range)]


def _check_walltime(seconds: float) -> float:
    """Refuse less than Slurm's least walltime, which is surely a number that lacks its unit."""
    if seconds < 60:
        raise ValueError(f"a walltime of {seconds:g} s is too short; write it as in 4 h or 4:00:00")
    return seconds


class Tls(Strict):
    """The client's TLS files. The key may be in the certificate's file."""

    ca_file: Path
    cert: Path
    key: Path | None = None

    def security(self) -> Security:
        """Return Dask's settings for a client with these files."""
        ca, cert, key = (path and str(path) for path in (self.ca_file, self.cert, self.key))
        return Security(
            require_encryption=True, tls_ca_file=ca, tls_client_cert=cert, tls_client_key=key
        )


class Profile(Strict):
    """What every type of profile has."""

    connect_timeout: Seconds = 15

    @property
    def worker_count(self) -> int:
        """The most runs that the cluster makes at once, as far as is known without connecting."""
        return 1


class Local(Profile):
    """Workers on this machine."""

    type: Literal["local"] = "local"
    workers: PositiveInt | None = None
    memory_limit: Annotated[Bytes, Field(ge=_LEAST_MEMORY)] | None = None
    dashboard_port: Annotated[int, Field(ge=0, lt=2**16)] = 0

    @property
    def worker_count(self) -> int:
        """By default one for each physical core, since two runs on one distort each other."""
        return self.workers or min(CPU_COUNT, psutil.cpu_count(logical=False) or CPU_COUNT)

    @property
    def worker_memory(self) -> int:
        """The bytes for each worker: by default, an equal share of the machine's."""
        return self.memory_limit or MEMORY_LIMIT // self.worker_count


class Running(Profile):
    """A scheduler that is already running."""

    type: Literal["address"] = "address"
    address: str
    tls: Tls | None = None


class Ssh(Profile):
    """A scheduler and workers that are started over SSH."""

    type: Literal["ssh"]
    scheduler: str
    hosts: Annotated[Names, Field(min_length=1)]
    workers: PositiveInt = 1  # on each host
    python: str | None = None
    tls: Tls | None = None
    connect_options: dict[str, Any] = {}
    scheduler_options: dict[str, Any] = {}
    worker_options: dict[str, Any] = {}

    @property
    def worker_count(self) -> int:
        return self.workers * len(self.hosts)


class ClientJob(Strict):
    """The Slurm job in which `submit` has the client and the scheduler run."""

    walltime: Annotated[Duration, AfterValidator(_check_walltime)]
    memory: Annotated[Bytes, Field(ge=_LEAST_MEMORY)] = 4 * 10**9
    interface: str | None = None  # on which the scheduler listens, instead of the node's name
    directives: Names = []  # further options for sbatch


class Jobqueue(Profile):
    """Workers in the batch jobs of a queue such as Slurm, with the scheduler in this process."""

    type: Literal["slurm", "pbs", "sge", "lsf", "htcondor", "oar", "moab"]
    listen: str
    jobs: CountOrRange = 1
    workers: PositiveInt | None = None  # instead of jobs
    options: dict[str, Any] = {}
    client: ClientJob | None = None

    def job_range(self, processes: int) -> tuple[int, int]:
        """Return the least and the most jobs, if each has so many workers."""
        jobs = math.ceil(self.workers / processes) if self.workers else self.jobs
        return jobs if isinstance(jobs, tuple) else (jobs, jobs)

    @property
    def worker_count(self) -> int:
        cores = int(self.options.get("cores") or 1)
        return self.job_range(cores)[1] * cores


class Custom(Profile):
    """Any class with the interface of a Dask cluster, such as one for a cloud."""

    type: Literal["class"] = "class"
    factory: str = Field(alias="class")
    workers: CountOrRange | None = None
    options: dict[str, Any] = {}

    @property
    def worker_count(self) -> int:
        return self.workers[1] if isinstance(self.workers, tuple) else self.workers or 1


class _File(Strict):
    """The top level of cluster.yaml."""

    default: str = "local"
    profiles: dict[str, dict[str, Any] | None] = {}


# By type, how the name of its class in dask-jobqueue begins.
JOBQUEUES = {
    name.lower(): name for name in ("SLURM", "PBS", "SGE", "LSF", "HTCondor", "OAR", "Moab")
}
_TYPES: dict[str, type[Profile]] = {"local": Local, "address": Running, "ssh": Ssh, "class": Custom}
_TYPES |= dict.fromkeys(JOBQUEUES, Jobqueue)


def choose(name: str | None, file: str | os.PathLike[str] | None, folder: Path) -> Profile:
    """Return the profile of this name, or the default one. A name may be a scheduler's address.

    Without a `file`, the first cluster.yaml is read from the study's `folder`, the current folder
    and the user's configuration. The profile "local" exists without any.
    """
    if name is not None and re.search(r"://|:\d+$", name):
        return Running(address=name)
    config = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    usual = [each / "cluster.yaml" for each in (folder, Path.cwd(), config / "proxsweep")]
    path = expanded(file) if file else next(filter(os.path.isfile, usual), None)
    profiles: dict[str, Profile] = {"local": Local()}
    default = "local"
    if path:
        document = reader.read(path)
        parsed = document.parse(_File, document.data)
        for label, keys in parsed.profiles.items():
            profiles[label] = _parse(document, label, keys or {})
        default = parsed.default
        if default not in profiles:
            document.add_error(("default",), f"no such profile{suggestion(default, profiles)}")
        document.raise_errors()
    name = name or default
    if name not in profiles:
        where = f"in {path}" if path else "(no cluster.yaml was found)"
        raise InputError(f"no cluster profile {name!r} {where}{suggestion(name, profiles)}")
    chosen = profiles[name]
    if isinstance(chosen, Running | Ssh) and chosen.tls and path:  # relative to the file
        files = {k: path.parent / expanded(v) for k, v in dict(chosen.tls).items() if v}
        for key, tls_file in files.items():
            if not tls_file.is_file():
                document.add_error(("profiles", name, "tls", key), f"no file {tls_file}")
        document.raise_errors()
        return chosen.model_copy(update={"tls": Tls(**files)})
    return chosen


def with_workers(profile: object, workers: object) -> Profile:
    """Return a profile with another number of workers, or raise InputError if it can have none."""
    if not isinstance(profile, Local | Ssh | Jobqueue | Custom):
        raise InputError("the number of workers cannot be set on a cluster that is already running")
    if not isinstance(workers, Integral) or isinstance(workers, bool) or workers < 1:
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}")
    return profile.model_copy(update={"workers": int(workers)})


def _parse(document: Document, label: str, keys: dict[str, Any]) -> Profile:
    """Parse one profile, adding its errors to the document. The caller must raise those."""
    implied = next((key for key in ("address", "class") if key in keys), "local")
    kind = str(keys.get("type", implied))
    if kind not in _TYPES:
        document.add_error(("profiles", label, "type"), f"unknown type{suggestion(kind, _TYPES)}")
        return Local()
    if kind in JOBQUEUES and kind != "slurm" and keys.get("client") is not None:
        document.add_error(("profiles", label, "client"), "only Slurm can run the client as a job")
    elif kind == "slurm" and isinstance(client := keys.get("client"), dict):
        keys = keys | {"client": document.parse(ClientJob, client, ("profiles", label, "client"))}
    return document.parse(_TYPES[kind], keys, ("profiles", label))
