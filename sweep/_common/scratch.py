"""A folder for the files of one run."""

import atexit
import shutil
import tempfile
from pathlib import Path


class _Scratch:
    """Attributes: `uses` counts the requests, so that the runner can tell who has made one."""

    def __init__(self) -> None:
        self.parent: Path | None = None  # set where runs are made
        self.folder: Path | None = None
        self.uses = 0

    def get(self) -> Path:
        self.uses += 1
        if self.folder is None:
            if self.parent:
                self.parent.mkdir(parents=True, exist_ok=True)
            self.folder = Path(tempfile.mkdtemp(prefix="run-", dir=self.parent)).absolute()
            if not self.parent:
                atexit.register(shutil.rmtree, self.folder, ignore_errors=True)
        return self.folder

    def clear(self) -> None:
        if self.folder:
            shutil.rmtree(self.folder, ignore_errors=True)
        self.folder = None


scratch_space = _Scratch()


def scratch() -> Path:
    """An empty folder on the worker's disk, which the current run has to itself until it ends.

    The problem, the solver and the scorer get the same one. Outside a sweep it lasts as long as
    the process.
    """
    return scratch_space.get()
