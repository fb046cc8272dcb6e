"""Finds the git commit of a study's folder, which is stored so that runs can be reproduced."""

import subprocess
from collections.abc import Collection
from pathlib import Path
from typing import Any

_TIMEOUT_SECONDS = 10  # for a git command. More would suit a slow disk, but hold up the sweep.


def revision(folder: Path, files: Collection[str]) -> dict[str, Any] | None:
    """Return {"commit": ..., "clean": ...}, or None if the folder is installed or not in git.

    It is clean if no tracked file has changed, and the study's own `files` are all tracked.
    """

    def git(*arguments: str) -> str | None:
        """Return a command's output, or None if it fails. It takes no lock on the repository."""
        options = "--no-optional-locks", "--literal-pathspecs", "-c", "core.fsmonitor=false"
        try:
            return subprocess.run(
                ["git", *options, *arguments],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=_TIMEOUT_SECONDS,
                check=True,
            ).stdout.strip()
        except (OSError, subprocess.SubprocessError):
            return None

    if "site-packages" in folder.parts or not (commit := git("rev-parse", "--verify", "HEAD")):
        return None
    tracked = not files or git("ls-files", "--error-unmatch", "--", *files) is not None
    return {"commit": commit, "clean": tracked and git("status", "--porcelain", "-uno") == ""}
