"""Splitting a child's output into the logs of its runs."""

import os
from types import SimpleNamespace

import pytest

from sweep._engine.messages import END_OF_RUN
from sweep._engine.worker import logs


@pytest.fixture
def reader(monkeypatch):
    """A reader whose echo goes to its list `echoed`."""
    reader = logs.LogReader()
    reader.echoed = []
    echo = SimpleNamespace(put=lambda *line: reader.echoed.append(line))
    monkeypatch.setattr(logs, "_shared_echo", lambda: echo)
    reader.begin_batch("ab".__getitem__)
    yield reader
    os.close(reader.read_end)
    os.close(reader.write_end)


@pytest.mark.parametrize("piece", [1, 5, 1000])
def test_runs_are_told_apart_however_the_output_arrives(reader, piece):
    data = b"one\n\x1etwo" + END_OF_RUN + b"three\0\n" + END_OF_RUN
    for start in range(0, len(data), piece):
        os.write(reader.write_end, data[start : start + piece])
        reader.read()
    assert [reader.pop_log(), reader.pop_log()] == ["one\n\x1etwo", "three\\x00\n"]
    assert reader.echoed == [("a", b"one"), ("a", b"\x1etwo"), ("b", b"three\0")]


def test_a_long_log_keeps_its_head_and_tail_though_its_run_never_ends(reader):
    os.write(reader.write_end, b"h" * 1024 + b"m" * 2000 + b"t" * 3072)
    assert reader.pop_log() == "h" * 1024 + "\n[2,000 bytes left out]\n" + "t" * 3072
