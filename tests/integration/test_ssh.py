"""The `ssh` profile, against a server of asyncssh on loopback."""

import asyncio
import contextlib
import json
import subprocess
import threading
from pathlib import Path

import asyncssh
import psutil
import pytest
from distributed import Security

import sweep


async def serve(session):
    pipe = subprocess.PIPE
    process = await asyncio.create_subprocess_shell(
        session.command, stdin=pipe, stdout=pipe, stderr=pipe
    )

    async def pump(source, target):
        with contextlib.suppress(Exception):
            while data := await source.read(2**16):
                target.write(data)
                await target.drain()
        if target is process.stdin:
            target.close()

    feeding = asyncio.create_task(pump(session.stdin, process.stdin))
    await asyncio.gather(pump(process.stdout, session.stdout), pump(process.stderr, session.stderr))
    session.exit(await process.wait())
    feeding.cancel()


@pytest.fixture
def profile(write, tmp_path):
    host, key = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(2))
    key.write_private_key("key")
    key.write_public_key("key.pub")

    async def listen():
        options = {"authorized_client_keys": "key.pub", "process_factory": serve, "encoding": None}
        return await asyncssh.listen("127.0.0.1", 0, server_host_keys=[host], **options)

    loop = asyncio.new_event_loop()
    server = loop.run_until_complete(listen())
    threading.Thread(target=loop.run_forever, daemon=True).start()
    known = write("known", f"[127.0.0.1]:{server.get_port()} {host.export_public_key().decode()}")
    connect = {"port": server.get_port(), "client_keys": [f"{tmp_path}/key"], "config": None}
    connect |= {"known_hosts": str(known), "agent_path": None}
    keys = {"type": "ssh", "scheduler": "127.0.0.1", "hosts": "127.0.0.1"}
    keys |= {"worker_options": {"host": "127.0.0.1"}, "connect_options": connect}
    write("mine.py", """
        import os, time
        def solve(i, pause=0):
            open("began", "w").write(str(os.getppid()))
            time.sleep(pause)
            for _ in range(3000):
                print("x" * 99)
            return {"y": i}
    """)  # fmt: skip
    write("s.yaml", "{grid: {i: {range: 30}}, solvers: {s: 'mine:solve'}, timeout: 20}")
    yield lambda **more: write("cluster.yaml", json.dumps({"profiles": {"s": keys | more}}))
    loop.call_soon_threadsafe(server.close)


def test_a_solver_may_print_whatever_dask_logs(profile, spawn, monkeypatch):
    monkeypatch.setenv("DASK_LOGGING__DISTRIBUTED", "warning")
    profile()
    process = spawn("sweep", "run", "s.yaml", "--cluster", "s")
    assert "30 ok" in process.communicate(timeout=90)[0]


def test_the_remote_error_is_shown(profile):
    profile(python="/nonexistent/python")
    with pytest.raises(sweep.InputError, match=r"(?s)on 127.0.0.1 did not start.*/nonexistent/"):
        sweep.run("s.yaml", cluster="s")
    profile(worker_options={"host": "127.0.0.1", "memory_limit": "much"})
    with pytest.raises(sweep.InputError, match=r"(?s)workers on 127.0.0.1 did not start.*much"):
        sweep.run("s.yaml", cluster="s")


def test_tls_in_the_options_reaches_the_client(profile, write):
    temporary = Security.temporary()
    cert, key = write("c.pem", temporary.tls_ca_file), write("k.pem", temporary.tls_client_key)
    security = {"tls_ca_file": str(cert)}
    for role in "scheduler", "worker":
        security |= {f"tls_{role}_cert": str(cert), f"tls_{role}_key": str(key)}
    profile(scheduler_options={"security": security, "protocol": "tls"})
    assert sweep.run("s.yaml", cluster="s", overrides={"i": 2})["s"].y == 2


@pytest.mark.parametrize("killed", ["client", "host"])
def test_neither_side_outlives_the_other(profile, spawn, wait_for, killed):
    profile()
    process = spawn("sweep", "run", "s.yaml", "--cluster", "s", "--set", "pause=10")
    worker = psutil.Process(
        int(wait_for(lambda: Path("began").exists() and Path("began").read_text()))
    )
    if killed == "client":
        process.kill()
        assert not psutil.wait_procs([worker.parent()], 20)[1]
    else:
        for each in worker.parent(), worker:
            each.kill()
        assert "the workers on every host have ended" in process.communicate(timeout=60)[0]
        assert process.returncode == 1
