"""What the commands show of a store's summary."""

from collections import Counter

import pytest

from sweep._analysis.report import page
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


def test_the_report_says_that_a_sweep_was_running(stored, monkeypatch):
    monkeypatch.setattr(page, "summarise", lambda _: stored._replace(running=True))
    text = page.report("out.zarr").read_text(encoding="utf-8")
    assert "A sweep was writing to this store when the report was made." in text
