"""Cluster profiles: the keys of cluster.yaml, and where that file is looked for."""

import math
import os
import re
from numbers import Integral
from pathlib import Path
from typing import Annotated, Any, Literal

from dask.utils import parse_bytes
from pydantic import BeforeValidator, Field, NonNegativeInt, TypeAdapter

from sweep._common.errors import InputError, suggestion
from sweep._common.paths import expanded
from sweep._study import reader
from sweep._study.document import Document
from sweep._study.schema import Names, Seconds, Strict

Count = Annotated[int, Field(gt=0)]
Bytes = Annotated[int, BeforeValidator(lambda v: parse_bytes(v) if isinstance(v, str) else v)]


def _count_or_range(given: Any) -> Any:
    ends = given if isinstance(given, list | tuple) else [given, given]
    try:
        least, most = (TypeAdapter(NonNegativeInt).validate_python(end) for end in ends)
    except ValueError:
        least, most = 1, 0
    if not most or least > most:
        raise ValueError(f"must be a positive count, or [least, most], not {given!r}")
    return (least, most) if ends is given else most


Size = Annotated[int | tuple[int, int], BeforeValidator(_count_or_range)]


class Tls(Strict):
    ca_file: Path
    cert: Path
    key: Path | None = None


class Profile(Strict):
    connect_timeout: Seconds = 15


class Local(Profile):
    type: Literal["local"] = "local"
    workers: Count | None = None
    memory_limit: Annotated[Bytes, Field(ge=10**8)] | None = None
    dashboard_port: Annotated[int, Field(ge=0, lt=2**16)] = 0


class Running(Profile):
    type: Literal["address"] = "address"
    address: str
    tls: Tls | None = None


class Ssh(Profile):
    type: Literal["ssh"]
    scheduler: str
    hosts: Annotated[Names, Field(min_length=1)]
    workers: Count = 1  # on each host
    python: str | None = None
    tls: Tls | None = None
    connect_options: dict[str, Any] = {}
    scheduler_options: dict[str, Any] = {}
    worker_options: dict[str, Any] = {}


class Jobqueue(Profile):
    type: Literal["slurm", "pbs", "sge", "lsf", "htcondor", "oar", "moab"]
    listen: str
    jobs: Size = 1
    workers: Count | None = None  # instead of jobs
    options: dict[str, Any] = {}

    def job_range(self, processes: int) -> tuple[int, int]:
        jobs = math.ceil(self.workers / processes) if self.workers else self.jobs
        return jobs if isinstance(jobs, tuple) else (jobs, jobs)


class Custom(Profile):
    type: Literal["class"] = "class"
    factory: str = Field(alias="class")
    workers: Size | None = None
    options: dict[str, Any] = {}


class _File(Strict):
    default: str = "local"
    profiles: dict[str, dict[str, Any] | None] = {}


JOBQUEUES = {
    "slurm": "SLURM",
    "pbs": "PBS",
    "sge": "SGE",
    "lsf": "LSF",
    "htcondor": "HTCondor",
    "oar": "OAR",
    "moab": "Moab",
}
_TYPES: dict[str, type[Profile]] = {"local": Local, "address": Running, "ssh": Ssh, "class": Custom}
_TYPES |= dict.fromkeys(JOBQUEUES, Jobqueue)


def choose(name: str | None, file: str | os.PathLike[str] | None, folder: Path) -> Profile:
    """The profile of this name, or the default one. A name may also be a scheduler's address."""
    if name is not None and re.search(r"://|:\d+$", name):
        return Running(address=name)
    config = Path(os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config"))
    places = [place / "cluster.yaml" for place in (folder, Path.cwd(), config / "proxsweep")]
    path = expanded(file) if file else next(filter(os.path.isfile, places), None)
    profiles: dict[str, Profile] = {"local": Local()}
    default = "local"
    if path:
        document = reader.read(path)
        parsed = document.parse(_File, document.data)
        for label, keys in parsed.profiles.items():
            profiles[label] = _parse(document, label, keys or {})
        if (default := parsed.default) not in profiles:
            document.complain(("default",), f"no such profile{suggestion(default, profiles)}")
        document.raise_mistakes()
    if (name := name or default) not in profiles:
        where = f"in {path}" if path else "(no cluster.yaml was found)"
        raise InputError(f"no cluster profile {name!r} {where}{suggestion(name, profiles)}")
    chosen = profiles[name]
    if isinstance(chosen, Running | Ssh) and chosen.tls and path:
        files = {k: path.parent / v.expanduser() for k, v in dict(chosen.tls).items() if v}
        for key, missing in files.items():
            if not missing.is_file():
                document.complain(("profiles", name, "tls", key), f"no file {missing}")
        document.raise_mistakes()
        return chosen.model_copy(update={"tls": Tls(**files)})
    return chosen


def with_workers(profile: object, workers: object) -> Profile:
    if not isinstance(profile, Local | Ssh | Jobqueue | Custom):
        raise InputError("the number of workers cannot be set on a cluster that is already running")
    if not isinstance(workers, Integral) or isinstance(workers, bool) or workers < 1:
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}")
    return profile.model_copy(update={"workers": int(workers)})


def _parse(document: Document, label: str, keys: dict[str, Any]) -> Profile:
    kind = str(
        keys.get("type", next((key for key in ("address", "class") if key in keys), "local"))
    )
    if kind not in _TYPES:
        document.complain(("profiles", label, "type"), f"unknown type{suggestion(kind, _TYPES)}")
        return Local()
    return document.parse(_TYPES[kind], keys, ("profiles", label))
