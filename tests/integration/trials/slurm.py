"""A Slurm of one node, in a network namespace that has only loopback."""

import getpass
import json
import os
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

import sweep

CLIENT = {"walltime": "1 min", "memory": "1GB", "interface": "lo"}


@pytest.fixture
def slurm(write, tmp_path, wait_for, monkeypatch):
    """Starts Slurm's daemons, and gives an object that runs commands beside them."""
    space, host = f"proxsweep-{os.getpid()}-slurm", socket.gethostname().partition(".")[0]
    inside = ["nsenter", f"--net=/run/netns/{space}"]  # `ip netns exec` would hide the cgroups
    subprocess.run(["ip", "netns", "add", space], check=True)
    subprocess.run([*inside, "ip", "link", "set", "lo", "up"], check=True)
    # With no other address, getaddrinfo would not resolve even the loopback one for Slurm.
    subprocess.run([*inside, "ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    subprocess.run(["mungekey", "--create", "--keyfile", "munge.key"], check=True)
    config = write("slurm.conf", f"""
        ClusterName=trial
        SlurmctldHost={host}(127.0.0.1)
        SlurmUser={getpass.getuser()}
        AuthInfo=socket={tmp_path}/munge
        StateSaveLocation={tmp_path}/state
        SlurmdSpoolDir={tmp_path}/spool
        SlurmctldPidFile={tmp_path}/slurmctld.pid
        SlurmdPidFile={tmp_path}/slurmd.pid
        ProctrackType=proctrack/linuxproc
        SelectType=select/cons_tres
        SelectTypeParameters=CR_CPU
        SlurmdParameters=config_overrides
        NodeName={host} NodeAddr=127.0.0.1 CPUs=4 RealMemory=8000
        PartitionName=all Nodes=ALL Default=YES State=UP
    """)  # fmt: skip
    Path("spool").mkdir()
    monkeypatch.setenv("SLURM_CONF", str(config))
    files = [f"--{kind}-file={tmp_path}/munge.{kind}" for kind in ("key", "pid", "seed")]
    commands = ["munged", "-Ff", f"--socket={tmp_path}/munge", *files], ["slurmctld", "-D"]
    daemons = []
    for command in *commands, ["slurmd", "-D"]:
        with open(f"{command[0]}.log", "w") as log:
            daemons.append(subprocess.Popen([*inside, *command], stdout=log, stderr=log))
        wait_for(Path("munge").exists)

    class Slurm:
        def ask(self, *command):
            return subprocess.run([*inside, *command], capture_output=True, text=True).stdout

        def prepare(self, count, jobs, client=None, **options):
            write("mine.py", "import time\ndef solve(i):\n  time.sleep(2)\n  return {'y': i}")
            write("s.yaml", f"{{grid: {{i: {{range: {count}}}}}, solvers: {{s: 'mine:solve'}}}}")
            options |= {"memory": "1GB", "worker_extra_args": ["--host 127.0.0.1"]}
            keys = {"type": "slurm", "listen": "127.0.0.1", "jobs": jobs, "options": options}
            write("cluster.yaml", json.dumps({"profiles": {"q": keys | {"client": client}}}))

        def sweep(self, *words):
            """Returns the exit code and the output. To a job, it seems to be on another node."""
            elsewhere = "unshare", "--pid", "--fork", "--mount-proc"
            command = [*inside, *elsewhere, sys.executable, "-m", "sweep", *words]
            ended = subprocess.run(
                command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
            )
            print(f"$ sweep {' '.join(words)}\n{ended.stdout}")
            return ended.returncode, ended.stdout

        def final_states(self, *options):
            wait_for(lambda: not self.ask("squeue", "--noheader"), 40)
            return self.ask("squeue", "--noheader", "--states=all", "--format=%T", *options).split()

    slurm = Slurm()
    try:
        wait_for(lambda: "idle" in slurm.ask("sinfo"), 30)
        yield slurm
    finally:
        slurm.ask("scancel", "--partition=all")
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait()
        subprocess.run(["ip", "netns", "delete", space], check=True)


def test_a_sweep_outlasts_the_walltime(slurm):
    slurm.prepare(120, [1, 2], walltime="00:01:00")
    assert slurm.sweep("run", "s.yaml", "--cluster", "q")[0] == 0
    assert slurm.final_states().count("TIMEOUT") >= 2
    cube = sweep.load("s.zarr")["s"]
    assert cube.y.values.tolist() == list(range(120))


def test_jobs_that_cannot_start_a_worker_end_the_sweep(slurm):
    slurm.prepare(5, 1, python="/nonexistent")
    code, printed = slurm.sweep("run", "s.yaml", "--cluster", "q")
    assert (code, slurm.final_states().count("FAILED")) == (1, 3)
    assert "ended as FAILED before a worker of it came" in printed


def test_a_submitted_client_outlasts_its_walltime_within_its_budget(slurm, write, wait_for):
    slurm.prepare(500, 1, CLIENT)
    assert slurm.sweep("submit", "s.yaml", "--cluster", "q", "--budget", "75s")[0] == 0
    write("mine.py", "raise RuntimeError('edited')")
    write("s.yaml", "edited")
    wait_for(lambda: "in flight" in slurm.sweep("status", "s.zarr")[1])
    code, printed = slurm.sweep("wait", "s.zarr")
    assert code == 0
    assert "the budget of 75 s is spent" in printed
    assert slurm.final_states("--name=proxsweep-client") == ["COMPLETED"] * 2
    assert 75 < json.loads(Path("s.zarr/status/sweep.json").read_text())["spent"] < 75 * 1.1 + 5
    assert Path("s.zarr/status/sweep.log").read_text().count("\ncomputed ") == 2
    cube = sweep.load("s.zarr")["s"]
    assert (cube.y == cube.i).all()
    assert (cube.status == "ok").all()


def test_a_submitted_client_is_stopped_or_seen_dead_from_another_node(slurm, wait_for):
    submit = "submit", "s.yaml", "--cluster", "q"
    slurm.prepare(500, 1, CLIENT, queue="absent")
    assert slurm.sweep(*submit)[0] == 2

    slurm.prepare(500, 1, CLIENT | {"directives": ["--begin=now+1hour"]})
    slurm.sweep(*submit)
    assert "in the queue (PENDING)" in slurm.sweep("status", "s.zarr")[1]
    assert slurm.sweep("stop", "s.zarr")[0] == 0
    assert slurm.final_states() == ["CANCELLED"]

    slurm.prepare(500, 1, CLIENT, death_timeout=5)
    slurm.sweep(*submit)
    wait_for(lambda: re.search(r"\d ok", slurm.sweep("status", "s.zarr")[1]))
    assert slurm.sweep("stop", "s.zarr")[0] == 0
    assert slurm.sweep("wait", "s.zarr")[0] == 130
    assert slurm.final_states().count("CANCELLED") == 2  # the worker's job too
    assert (sweep.load("s.zarr")["s"].status == "ok").any()

    slurm.sweep(*submit)
    wait_for(lambda: "in flight" in slurm.sweep("status", "s.zarr")[1])
    slurm.ask("scancel", "--name=proxsweep-client", "--signal=KILL", "--batch")
    killed = time.monotonic()
    code, printed = slurm.sweep("wait", "s.zarr")
    print(f"seen dead after {time.monotonic() - killed:.0f} s")
    assert time.monotonic() - killed < 30
    assert code == 1
    assert "the sweep is dead" in printed
    slurm.ask("scancel", "--partition=all")
    slurm.final_states()
