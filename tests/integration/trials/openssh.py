"""A solver that prints, through OpenSSH's own server on loopback."""

import json
import os
import shutil
import socket
import subprocess
from pathlib import Path

import sweep


def test_printing_costs_no_run(write, tmp_path, wait_for):
    for key in "host", "user":
        subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    config = write("sshd_config", f"""
        ListenAddress 127.0.0.1:{port}
        HostKey {tmp_path}/host
        AuthorizedKeysFile {tmp_path}/user.pub
        PidFile {tmp_path}/pid
        PasswordAuthentication no
        StrictModes no
    """)  # fmt: skip
    known = write("known", f"[127.0.0.1]:{port} {Path('host.pub').read_text()}")
    connect = {"port": port, "client_keys": [f"{tmp_path}/user"], "known_hosts": str(known)}
    keys = {"type": "ssh", "scheduler": "127.0.0.1", "hosts": "127.0.0.1", "workers": 2}
    keys |= {"worker_options": {"host": "127.0.0.1"}, "connect_options": connect}
    write("cluster.yaml", json.dumps({"profiles": {"s": keys}}))

    def solve(i):
        for _ in range(1000):
            print("x" * 99)
        return {"y": i}

    os.makedirs("/run/sshd", exist_ok=True)
    with subprocess.Popen([shutil.which("sshd"), "-D", "-f", config]) as server:
        try:
            wait_for(Path("pid").exists)
            study = {"grid": {"i": range(500)}, "solvers": [solve], "timeout": 1}
            assert (sweep.run(study, cluster="s")["solve"].status == "ok").all()
        finally:
            server.terminate()
