"""Whether a sweep on another machine counts as alive, where locks and clocks cannot be trusted."""

import contextlib
import json
import shutil
import threading
import time
import warnings
from pathlib import Path

import pytest
import zarr

import sweep
from sweep._store.activity import SweepFiles
from sweep._store.writer import Writer


@pytest.fixture
def files(run):
    run({"grid": {"n": [1, 2]}, "solvers": {"s": lambda n: {"y": n}}})
    return SweepFiles(Path("out.zarr"))


def beat(files, skew, period=0.05):
    """Writes a heartbeat of another machine, whose clock is ahead by `skew` seconds."""
    fields = {"id": "a", "store": str(files.store), "period": period, "host": "node7", "pid": 12}
    Path("draft").write_text(json.dumps(fields | {"written": time.time() + skew, "later": 1}))
    Path("draft").replace(files.activity)


@pytest.mark.parametrize("skew", [-3600, 3600])
def test_only_silence_shows_a_death_whatever_the_clocks_say(files, skew):
    beat(files, skew, period=0.4)
    timer = threading.Timer(0.05, beat, [files, skew])
    timer.start()
    assert files.observe().is_alive
    timer.join()
    assert files.observe().is_dead
    assert sweep.drop("out.zarr", {"n": 1}) == 1


def test_a_sweep_holds_its_store_without_a_lock_but_not_the_copies(files):
    beat(files, 0, period=60)
    with pytest.raises(sweep.InputError, match="process 12 on node7"):
        sweep.drop("out.zarr", {"n": 1})
    shutil.copytree("out.zarr", "copied.zarr")
    sweep.export("out.zarr", "exported.zarr")
    sweep.merge(["out.zarr"], "merged.zarr", progress=False)
    for copy in "copied.zarr", "exported.zarr", "merged.zarr":
        assert not sweep.stop(copy)
        assert sweep.drop(copy, {"n": 1}) == 1


def test_the_files_survive_a_repair_and_are_hidden_from_zarr(files):
    beat(files, 0, period=60)
    files.append_output("one\n")
    with contextlib.closing(Writer("out.zarr", sweep_id="a")) as writer:
        writer.repair()
    assert (files.read().id, files.output()) == ("a", ["one"])
    with warnings.catch_warnings(action="error", category=UserWarning):
        assert "y" in dict(zarr.open_group("out.zarr", mode="r", use_consolidated=False).members())


def test_a_writer_does_not_commit_over_one_that_its_lock_did_not_reach(files):
    writer = Writer("out.zarr")
    writer.close()
    sweep.drop("out.zarr", {"n": 1})
    with pytest.raises(sweep.SweepError, match="another process has changed"):
        writer.commit()
    assert sweep.load("out.zarr")["s"].n.values.tolist() == [2]


@pytest.mark.parametrize("text", ["", "[]", "{}"])
def test_a_damaged_activity_counts_as_none(files, text):
    files.activity.write_text(text)
    assert files.observe() is None
