"""A measured process behaves as one from `subprocess` does."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from sweep._programs.launch import MeasuredPopen

IDENTITY = (
    "import os, signal, sys; me = os.getpid(); "
    "print(sys.orig_argv[3:], os.getppid(), os.getpgid(0) == me, os.getsid(0) == me, os.getcwd(), "
    "os.environ.get('a.b'), os.environ.get('A'), signal.getsignal(2), os.listdir('/proc/self/fd'), "
    "sys.stdin.read()); print(me, file=sys.stderr); sys.exit(3)"
)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"start_new_session": True},
        {"process_group": 0},
        {"cwd": "/"},
        {"env": {"A": "1 2"}},
        {"env": {"a.b": "1"}},
        {"preexec_fn": os.setsid},
        {"executable": sys.executable},
    ],
)
def test_the_program_sees_no_difference(options):
    def observe(start):
        words = [sys.executable, "-Sc", IDENTITY, "$x y", Path("*")]
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        process = start(words, text=True, **pipes, **options)
        printed, pid = process.communicate("given")
        return printed, int(pid) == process.pid, process.returncode, process.args

    assert observe(MeasuredPopen) == observe(subprocess.Popen)


@pytest.mark.parametrize(
    ("words", "error"), [(["absent-program"], FileNotFoundError), (["./text"], PermissionError)]
)
def test_the_usual_errors(words, error, write):
    write("text", "")
    with pytest.raises(error):
        MeasuredPopen(words)


def test_waiting_and_signals():
    process = MeasuredPopen("exec sleep 60", shell=True)
    assert process.poll() is None
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.01)
    process.terminate()
    assert process.wait() == process.poll() == -signal.SIGTERM
    assert process.usage.seconds >= 0.01
