"""Cluster profiles, and Slurm's listing of jobs."""

import json
from pathlib import Path

import pytest

import sweep
from sweep._engine.clusters.profiles import choose
from sweep._engine.clusters.slurm import parse_states

STUDY = {"solvers": {"s": lambda: {"y": 1}}}
SLURM = {"type": "slurm", "listen": "127.0.0.1"}


@pytest.fixture
def profile(write):
    return lambda keys: write("cluster.yaml", json.dumps({"profiles": {"q": keys}}))


def test_a_job_array_has_ended_once_all_its_tasks_have():
    listing = "7_1 FAILED\n7_[2-3] PENDING\n8_1 RUNNING\n8_2 FAILED\n9_1 TIMEOUT\n10 COMPLETED"
    expected = {"7": "PENDING", "8": "RUNNING", "9": "TIMEOUT", "10": "COMPLETED"}
    assert parse_states(listing) == expected


@pytest.mark.parametrize("jobs", [0, [3, 2], [1], [1, 2, 3], "many", [-1, 2]])
def test_a_bad_number_of_jobs(profile, jobs):
    profile(SLURM | {"jobs": jobs})
    with pytest.raises(sweep.InputError, match=r"jobs: must be a positive count, or \[least, most"):
        sweep.run(STUDY, cluster="q")


@pytest.mark.parametrize(
    ("keys", "count"),
    [
        ({"workers": 3}, 3),
        ({"address": "tcp://127.0.0.1:1"}, 1),
        ({"type": "ssh", "scheduler": "a", "hosts": ["a", "b"], "workers": 2}, 4),
        (SLURM | {"jobs": [1, 5], "options": {"cores": 8}}, 40),
        ({"class": "some.Cluster", "workers": [0, 6]}, 6),
    ],
)
def test_workers_are_counted_without_connecting(profile, keys, count):
    assert choose("q", profile(keys), Path()).worker_count == count


@pytest.mark.parametrize(
    ("keys", "name", "message"),
    [
        ({}, "qq", "no cluster profile 'qq'"),
        ({"type": "slurn"}, "q", "did you mean 'slurm'"),
        (
            {"address": "a:1", "tls": {"ca_file": "ca.pem", "cert": "c.pem"}},
            "q",
            "no file .*ca.pem",
        ),
    ],
)
def test_mistakes_are_named(profile, keys, name, message):
    with pytest.raises(sweep.InputError, match=message):
        choose(name, profile(keys), Path())


def test_an_error_without_a_message_is_named_by_its_class(profile, monkeypatch):
    def time_out(**_):
        raise TimeoutError

    monkeypatch.setattr("distributed.SpecCluster", time_out)
    profile({"class": "distributed.SpecCluster"})
    with pytest.raises(sweep.InputError, match="cannot start the cluster: TimeoutError"):
        sweep.run(STUDY, cluster="q", progress=False)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"client": {"walltime": 4}}, "client.walltime: a walltime of 4 s is too short"),
        ({"client": {"waltime": "4 h"}}, "did you mean 'walltime'"),
        ({"client": {"walltime": "4 h"}, "type": "pbs"}, "only Slurm can run the client"),
    ],
)
def test_a_bad_client_job(profile, keys, message):
    with pytest.raises(sweep.InputError, match=message):
        choose("q", profile(SLURM | keys), Path())
