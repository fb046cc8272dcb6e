"""All that a client in the background needs, which waits in the store until the sweep has ended."""

import os
import pickle
import sys
from pathlib import Path
from typing import NamedTuple

from sweep._common.errors import InputError
from sweep._common.sources import import_from
from sweep._engine.client.request import Request
from sweep._engine.client.snapshot import Snapshot
from sweep._engine.clusters.profiles import Profile
from sweep._study.document import Document
from sweep._study.plan import Plan


class Submission(NamedTuple):
    """A sweep as it was when it was submitted.

    Attributes:
        document: The study, as it was read.
        import_path: The submitter's `sys.path`.
        stored: The most runs that the store has had at the end of one of the client's batch jobs.
        idle_jobs: The number of those jobs that have ended since that number last grew.
    """

    request: Request
    document: Document
    snapshot: Snapshot
    profile: Profile
    import_path: list[str]
    stored: int
    idle_jobs: int = 0

    def pickled(self) -> bytes:
        """Return it as bytes, or raise InputError if the study holds something unfit for that."""
        try:
            return pickle.dumps(self)
        except Exception as error:
            raise InputError(f"the study cannot be handed to another process: {error}") from None

    def restore(self) -> Plan:
        """Have this process import the code as it was, and return the plan."""
        sys.path[:] = self.import_path
        import_from(self.snapshot.sources)
        return self.request.plan(self.document)


def save(pickled: bytes, path: Path) -> None:
    """Write a submission for its owner's eyes only, since a profile may hold a password."""
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(pickled)


def load(path: Path) -> Submission:
    """Read a submission. Only a client that `submit` has started may do so, as it is a pickle."""
    submission: Submission = pickle.loads(path.read_bytes())
    return submission
