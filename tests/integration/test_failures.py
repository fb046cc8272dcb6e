"""A failure is data, and costs no other run its result."""

import ctypes
import os
import re
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep

FAULTS = {
    20: ("error", "ZeroDivisionError", lambda: 1 / 0),
    21: ("error", "SystemExit: 4", lambda: sys.exit(4)),
    90: ("lost", "exited with code 3", lambda: os._exit(3)),
    91: ("lost", "signal 11", lambda: ctypes.string_at(0)),
    150: ("timeout", "limit of 1 s", lambda: time.sleep(1000)),
    151: ("timeout", "limit of 1 s", lambda: re.match("(a*)*b", "a" * 99)),  # holds the GIL
}


def test_each_fault_costs_one_run_and_no_worker(run, client):
    def solve(i):
        return {"y": FAULTS[i][2]() if i in FAULTS else i}

    workers = client.run(os.getpid)
    cube = run({"grid": {"i": range(300)}, "solvers": [solve], "timeout": 1})["solve"]
    for i, (status, message, _) in FAULTS.items():
        assert cube.status[i] == status
        assert message in cube.message[i].item()
    others = cube.to_dataset().drop_sel(i=list(FAULTS))
    assert (others.y == others.i).all()
    assert "1 / 0" in cube.traceback[20].item()
    assert client.run(os.getpid) == workers


def test_a_run_that_exhausts_memory_or_kills_its_worker_is_lost(write):
    def solve(i):
        if i == 3:
            os.kill(os.getppid(), signal.SIGKILL)
        hoard = np.ones(10**8 * (i == 11))
        time.sleep(100 * (i in (3, 11)))
        return {"y": i + len(hoard)}

    write("cluster.yaml", "profiles: {local: {workers: 2, memory_limit: 500MB}}")
    cube = sweep.run({"grid": {"i": range(16)}, "solvers": [solve]}, progress=False)["solve"]
    assert np.flatnonzero(cube.status != "ok").tolist() == [3, 11]
    assert cube.status[3] == cube.status[11] == "lost"
    assert "out of memory" in cube.message[11].item()


def test_failures_are_retried_and_timeouts_only_with_a_higher_limit(run, tmp_path):
    def solve(i):
        if not (tmp_path / "mended").exists():
            [lambda: 0, lambda: 1 / 0, lambda: os._exit(1), lambda: time.sleep(99)][i]()
        return {}

    study = {"grid": {"i": range(4)}, "solvers": [solve], "timeout": 0.5}
    assert run(study)["solve"].status.values.tolist() == ["ok", "error", "lost", "timeout"]
    Path("mended").touch()
    assert run(study)["solve"].status.values.tolist() == ["ok", "ok", "ok", "timeout"]
    assert (run(study | {"timeout": 5})["solve"].status == "ok").all()
    assert xr.open_zarr("out.zarr").sizes["run"] == 4


def test_a_problem_that_never_gets_built_is_an_error(run):
    def make(n):
        time.sleep(99 * n)

    study = {"problem": make, "grid": {"n": [0, 1]}, "solvers": {"s": lambda problem: {}}}
    cube = run(study | {"setup_timeout": 1})["s"]
    assert cube.status.values.tolist() == ["ok", "error"]
    assert "building the problem took over 1 s" in cube.message[1].item()


def test_fail_fast_keeps_what_is_done(run):
    def solve(i):
        time.sleep(0.05)
        return {"y": 1 / 0}

    with pytest.raises(sweep.SweepError, match=r"first failure.*ZeroDivisionError"):
        run({"grid": {"i": range(500)}, "solvers": [solve]}, fail_fast=True)
    assert 1 <= xr.open_zarr("out.zarr").sizes["run"] < 100


def test_compiling_is_neither_timed_nor_limited(run):
    def solve():
        import numba

        class Slow(numba.core.event.Listener):
            on_start = staticmethod(lambda event: time.sleep(3))
            on_end = staticmethod(lambda event: None)

        numba.core.event.register("numba:compile", Slow())
        return {"y": numba.njit(lambda: 1)()}

    cube = run({"solvers": [solve], "timeout": 2})["solve"]
    assert (cube.status, cube.y) == ("ok", 1)
    assert cube.seconds < 2


def test_outputs_may_differ_between_runs(run):
    def solve(i):
        grid = xr.DataArray(np.full((i, 2), i), dims=["row", "column"])
        return {
            "flag": i > 1,
            f"own {i}": "é" * i,
            "grid": grid,
            "trace": {"a": range(i)},
            "no": None,
        }

    cube = run({"grid": {"i": [1, 3]}, "solvers": [solve]})["solve"]
    assert cube.flag.values.tolist() == [0, 1]
    assert cube["own 3"].values.tolist() == ["", "ééé"]
    assert cube.grid.dims == ("i", "row", "column")
    np.testing.assert_array_equal(cube.grid.sel(i=1), [[1, 1], [np.nan] * 2, [np.nan] * 2])
    np.testing.assert_array_equal(cube.trace_a.sel(i=3), [0, 1, 2])


BAD_OUTPUTS = [
    ({"thing": object()}, "'thing' is a object"),
    ({"seconds": 1}, "'seconds' has the name of a built-in column"),
    ({"i": 1}, "'i' has the name of a parameter"),
    ({"a/b": 1}, "'a/b' has a name that must have no slash"),
    ({"z": 1j}, "'z' is a complex"),
    ({"rows": [[1], [1, 2]]}, "'rows' is ragged"),
    ({"big": 2**60}, "'big' is an integer beyond"),
    ({"status": "fine"}, "'status' must be one of"),
    (3.0, "not a float"),
]


def test_an_output_that_cannot_be_stored_is_named(run):
    def solve(i):
        return BAD_OUTPUTS[i][0]

    def mixed(i):
        return {"either": "text" if i else 1, "sometimes": [1] if i else 1}

    tree = run({"grid": {"i": range(len(BAD_OUTPUTS))}, "solvers": [solve, mixed]})
    assert (tree["solve"].status == "error").all()
    for message, (_, expected) in zip(tree["solve"].message.values, BAD_OUTPUTS, strict=True):
        assert expected in message
    assert {"'either'", "'sometimes'"} <= set(" ".join(tree["mixed"].message.values).split())
