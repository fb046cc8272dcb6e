"""Reading memory from /proc, and correcting it by the worker's samples."""

import os
import sys

import pytest

from sweep._engine import usage
from sweep._engine.worker.memory import MemorySamples

MB = 2**20


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_peak_is_read_past_a_long_list_of_groups(write, monkeypatch):
    groups = " ".join(map(str, range(1_500_000_000, 1_500_002_000)))
    lines = f"Groups:\t{groups}\nVmHWM:\t{{}} kB\nRssAnon:\t1000 kB\nRssFile:\t500 kB\n"
    status, real_open = write("status", lines.format(1500)), os.open
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", lambda p, *a: real_open(status if "status" in p else p, *a))
        own = usage.OwnUsage()
    own.reset_peak()
    status.write_text(lines.format(9500))
    assert own.peak() == (8000 * 1024, 500 * 1024)


@pytest.mark.parametrize(
    ("has_children", "mapped_meanwhile", "expected"),
    [(False, 0, 50), (True, 0, 70), (False, 99, 70)],
)
def test_samples_count_only_with_children_or_mapped_files(has_children, mapped_meanwhile, expected):
    samples = MemorySamples()
    samples.add(10, 0, has_children=False)
    samples.add(70, mapped_meanwhile * MB, has_children=has_children)
    assert samples.correct(50, mapped=0) == expected
    assert samples.may_correct(mapped=0) == (expected != 50)
