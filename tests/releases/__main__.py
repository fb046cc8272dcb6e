"""Runs each release's documented examples, study files and tests against today's code.

The release is unpacked from git, without its packages, so the installed ones are tested. `plugin`
leaves out the tests that use private names, and expects those in differences.yaml to fail.
"""

import io
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from ruamel.yaml import YAML

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
PACKAGES = "kernels", "sweep", "studies"


def passes(commit, options):
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    with tempfile.TemporaryDirectory() as scratch:
        release = Path(scratch)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(release, filter="data")
        shutil.copytree(release / "studies/paper", release / "released-studies")
        for package in PACKAGES:
            shutil.rmtree(release / package)
        shutil.copy(HERE / "plugin.py", release / "release_plugin.py")
        shutil.copy(HERE / "study_files.py", release / "tests/test_study_files.py")
        command = [sys.executable, "-m", "pytest", "-q", "-n", "2", "-p", "release_plugin"]
        settings = {"RELEASE": commit, "DIFFERENCES": str(HERE / "differences.yaml")}
        print(f"release {commit}", flush=True)
        ended = subprocess.run(
            [*command, "-rfEx", *options], cwd=release, env=os.environ | settings
        )
        return ended.returncode == 0


if __name__ == "__main__":
    releases = list(YAML(typ="safe").load(HERE / "differences.yaml"))
    options = [word for word in sys.argv[1:] if word not in releases]
    chosen = [commit for commit in releases if commit in sys.argv] or releases
    failed = [commit for commit in chosen if not passes(commit, options)]
    sys.exit(f"unexplained differences from {', '.join(failed)}" if failed else 0)
