"""The compile cache, on a copy of the package in new processes."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kernels

# One kernel, which calls `take_logarithm` from another folder.
PROBE = """
import numpy as np
from kernels._gradient.domains import kl_divergence as f
print(round(f(np.array([2.0]), np.array([1.0])), 3), sum(f.stats.cache_hits.values()))
"""


@pytest.fixture
def start():
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(kernels.__file__).parent, "kernels", ignore=ignored)
    plain = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}

    def start(**environment):
        command = [sys.executable, "-B", "-c", PROBE]
        return subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=plain | environment)

    return start


def test_simultaneous_starts_share_a_cache_that_any_edit_outdates(start):
    together = [start() for _ in range(3)]
    assert [process.communicate()[0].split()[0] for process in together] == ["0.386"] * 3
    assert start().communicate()[0] == "0.386 1\n"
    callee = Path("kernels/_numeric/simd.py")
    callee.write_text(callee.read_text().replace("= 0.6931471803691238", "= 1.0"))
    assert start().communicate()[0] == "1.0 0\n"


def test_an_unwritable_install_and_home_fall_back(start, tmp_path):
    for blocked in "kernels/__pycache__", "home":
        Path(blocked).touch()  # unlike a read-only folder, this stops root too
    places = {"XDG_CACHE_HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    assert [start(**places).communicate()[0] for _ in range(2)] == ["0.386 0\n", "0.386 1\n"]
    (tmp_path / f"proxsweep-{os.getuid()}").chmod(0o777)  # which others could write to
    assert start(**places).communicate()[0] == "0.386 0\n"


def test_processors_share_no_file(start):
    assert [start(**cpu).communicate()[0] for cpu in ({}, {"NUMBA_CPU_NAME": "generic"})] == [
        "0.386 0\n"
    ] * 2
    assert len(list(Path("kernels/__pycache__").glob("kernels-*"))) == 2
