"""A Slurm of one node, in a network namespace that has only loopback."""

import getpass
import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest

import sweep


@pytest.fixture
def slurm(write, tmp_path, wait_for, monkeypatch):
    """Runs a sweep there. Returns its exit code and what it printed."""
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

    def ask(*command):
        return subprocess.run([*inside, *command], capture_output=True, text=True).stdout

    def slurm(count, jobs, **options):
        write("mine.py", "import time\ndef solve(i):\n  time.sleep(2)\n  return {'y': i}")
        write("s.yaml", f"{{grid: {{i: {{range: {count}}}}}, solvers: {{s: 'mine:solve'}}}}")
        options |= {"memory": "1GB", "worker_extra_args": ["--host 127.0.0.1"]}
        keys = {"type": "slurm", "listen": "127.0.0.1", "jobs": jobs, "options": options}
        write("cluster.yaml", json.dumps({"profiles": {"q": keys}}))
        command = [*inside, sys.executable, "-m", "sweep", "run", "s.yaml", "--cluster", "q"]
        ended = subprocess.run(command, stderr=subprocess.PIPE, text=True)
        print(ended.stderr)
        wait_for(lambda: not ask("squeue", "--noheader"), 40)
        return ended.returncode, ended.stderr, ask("squeue", "--states=all", "--format=%T")

    try:
        wait_for(lambda: "idle" in ask("sinfo"), 30)
        yield slurm
    finally:
        for daemon in reversed(daemons):
            daemon.terminate()
            daemon.wait()
        subprocess.run(["ip", "netns", "delete", space], check=True)


def test_a_sweep_outlasts_the_walltime(slurm):
    code, _, states = slurm(120, [1, 2], walltime="00:01:00")
    assert code == 0
    assert states.count("TIMEOUT") >= 2
    cube = sweep.load("s.zarr")["s"]
    assert cube.y.values.tolist() == list(range(120))


def test_jobs_that_cannot_start_a_worker_end_the_sweep(slurm):
    code, printed, states = slurm(5, 1, python="/nonexistent")
    assert (code, states.count("FAILED")) == (1, 3)
    assert "ended as FAILED before a worker of it came" in printed
