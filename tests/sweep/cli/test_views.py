"""What the commands show of a store's summary."""

from collections import Counter

import pytest

from sweep._store import summary


def solve():
    return {"steps": 1}


@pytest.fixture
def stored(run):
    run({"solvers": {"mine": solve}})
    return summary.summarise("out.zarr")


def test_status_counts_the_commits_that_it_does_not_list(stored, cli, monkeypatch):
    revisions = Counter(f"c{number}" for number in range(22))
    monkeypatch.setattr(summary, "summarise", lambda _: stored._replace(revisions=revisions))
    assert cli("status", "out.zarr")[1].endswith("at git commit c19\nand 2 more commits\n")
