"""What an install brings, and what works on a platform without POSIX."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

import kernels
import sweep

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = {k: v for k, v in PROJECT["optional-dependencies"].items() if k not in ("dev", "bench")}
REQUIREMENTS = [*PROJECT["dependencies"], *(each for extra in EXTRAS.values() for each in extra)]
OWN = {"kernels", "sweep", "studies"}


def normalised(requirement):
    return re.sub(r"[-_.]", "-", re.match(r"[\w.-]+", requirement)[0].lower())


def test_every_imported_package_is_declared():
    imported = set()
    for path in (path for package in OWN for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    declared, providers = set(map(normalised, REQUIREMENTS)), packages_distributions()
    # IPython is imported only inside a notebook.
    for module in imported - OWN - sys.stdlib_module_names - {"IPython"}:
        assert declared & set(map(normalised, providers[module])), module


def test_the_packages_have_the_version_of_the_project():
    assert kernels.__version__ == sweep.__version__ == PROJECT["version"]


def test_every_requirement_has_a_lower_bound():
    assert [each for each in REQUIREMENTS if ">=" not in each] == []


WITHOUT_POSIX = """
import os, signal, sys
import distributed, filelock, matplotlib.figure, xarray, zarr  # each chooses by platform itself

for module in "fcntl", "resource", "pwd", "grp", "termios":
    sys.modules[module] = None
del os.getuid, os.killpg, os.setsid, signal.SIGKILL, signal.SIGHUP

import sweep
from sweep._cli.app import main

assert sweep.load("old.zarr")["mine"].y.max() == 20
assert sweep.fit("old.zarr", y="y", x="n", solvers="mine").children
sweep.plot("old.zarr", y="y", x="n", out="a.png")
sweep.report("old.zarr", "a.html")
sweep.export("old.zarr", "a.csv")
sys.argv = ["sweep", "status", "old.zarr"]
main()
"""


@pytest.mark.slow
def test_stores_are_read_without_posix(unpack):
    unpack("format-1.zip")
    ended = subprocess.run([sys.executable, "-c", WITHOUT_POSIX], capture_output=True, text=True)
    assert "12 of 12 runs" in ended.stdout, ended.stderr
    assert all(Path(f"a.{suffix}").stat().st_size for suffix in ("png", "html", "csv"))
