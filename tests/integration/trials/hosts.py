"""One sweep across five hosts, which are network namespaces joined only to each other."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

import sweep

HOSTS = "client", "scheduler", "cut-off", "frozen", "gone", "steady"


def space(host):
    return f"proxsweep-{os.getpid()}-{host}"


def address(host):
    return f"10.77.0.{HOSTS.index(host) + 1}"


def ip(host, *arguments):
    subprocess.run(["ip", "-n", space(host), *arguments], check=True)


def signal_all(host, number):
    for pid in subprocess.check_output(["ip", "netns", "pids", space(host)]).split():
        subprocess.run(["kill", f"-{number}", pid], capture_output=True)


@pytest.fixture
def on(tmp_path):
    """Starts `python -m ...` on a host. Only the client's can see the folder `home`."""
    Path("home").mkdir()
    for host in *HOSTS, "switch":
        subprocess.run(["ip", "netns", "add", space(host)], check=True)
    ip("switch", "link", "add", "bridge0", "up", "type", "bridge")
    for host in HOSTS:
        ip("switch", "link", "add", host, "type", "veth", "peer", "eth0", "netns", space(host))
        ip("switch", "link", "set", host, "master", "bridge0", "up")
        ip(host, "address", "add", f"{address(host)}/24", "dev", "eth0")
        for device in "eth0", "lo":
            ip(host, "link", "set", device, "up")

    def on(host, *arguments, **options):
        hide = "" if host == "client" else f"mount -t tmpfs none {tmp_path}/home && "
        script = f'hostname {host} && {hide}exec "$@"'
        command = ["ip", "netns", "exec", space(host), "unshare", "--uts", "--mount", "sh", "-c"]
        command += [script, "sh", sys.executable, "-m", *map(str, arguments)]
        return subprocess.Popen(command, text=True, **{"stderr": subprocess.DEVNULL} | options)

    yield on
    for host in *HOSTS, "switch":
        signal_all(host, signal.SIGKILL)
        subprocess.run(["ip", "netns", "delete", space(host)], check=True)


def test_a_partition_a_freeze_and_a_loss_change_no_result(on, write, wait_for):
    write("home/data.txt", "7")
    write("home/helper.py", "def mix(i, k): return (i * i + k) % 101")
    write("home/mine.py", """
        import time
        from pathlib import Path
        import helper
        def solve(i, file: Path):
            time.sleep(0.25)
            k = int(file.read_text())
            return {"y": helper.mix(i, k), "series": [k] * (1 + i % 3), "at": str(file)}
    """)  # fmt: skip
    write("home/s.yaml", "{grid: {i: {range: 500}, file: data.txt}, solvers: {s: 'mine:solve'}}")
    quiet, head = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0"), address("scheduler")
    on("scheduler", "dask", "scheduler", "--host", head, *quiet)
    for host in HOSTS[2:]:
        options = "--host", address(host), "--nthreads", 1, "--local-directory", host
        on(host, "dask", "worker", f"{head}:8786", *options, *quiet)

    def start(store):
        arguments = "home/s.yaml", "-o", store, "--cluster", f"{head}:8786"
        return on("client", "sweep", "run", *arguments, stderr=None)

    def machines():
        return (
            list(xr.open_zarr("rough.zarr").machine.values) if Path("rough.zarr").exists() else []
        )

    assert start("calm.zarr").wait(200) == 0
    client = start("rough.zarr")
    wait_for(lambda: set(machines()) == set(HOSTS[2:]))
    for host in "cut-off", "gone":
        ip("switch", "link", "set", host, "down")
    signal_all("gone", signal.SIGKILL)  # nobody hears of it
    signal_all("frozen", signal.SIGSTOP)
    time.sleep(25)
    before = machines().count("cut-off")
    ip("switch", "link", "set", "cut-off", "up")
    assert client.wait(200) == 0
    assert machines().count("cut-off") > before
    assert len(machines()) == 500
    calm, rough = (sweep.load(f"{name}.zarr")["s"] for name in ("calm", "rough"))
    for name in "y", "series", "status":
        xr.testing.assert_equal(calm[name], rough[name])
    assert (calm.y == (calm.i**2 + 7) % 101).all()
    assert not any("/home/" in at for at in rough["at"].values)
