"""Merging and dropping runs of real workers, in a process that is killed part of the way."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep


def solve(n):
    print("size", n)
    noise = np.random.default_rng(n).random(5000 * n)
    return {"y": n**2, "word": f"w{n}", "noise": noise, "trace": {"gap": np.arange(n)}}


def study(sizes):
    return {"grid": {"n": sizes}, "solvers": [solve]}


def files(store):
    return {path: path.read_bytes() for path in Path(store).rglob("*") if path.is_file()}


def assert_same(a, b):
    for name in "y", "word", "noise", "trace_gap", "status", "log":
        xr.testing.assert_equal(sweep.load(a)["solve"][name], sweep.load(b)["solve"][name])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("command", ["merge", "drop"])
def test_a_kill_at_any_point_loses_nothing(run, spawn, write, command):
    """A process of its own forks for each point, and ends there with no tidying up."""
    run(study([1, 2, 3]), "a.zarr")
    run(study([1, 3]), "b.zarr")
    write("killing.py", """
        import itertools, os, shutil, sys
        import sweep._store.drop, sweep._store.merge

        def act(out):
            if sys.argv[1] == "drop":
                return sweep.drop(out, {"n": 2})
            sweep.merge(["b.zarr", "a.zarr"], out, progress=False)

        for point in itertools.count(0, int(os.environ.get("STRIDE", 5))):
            if sys.argv[1] == "drop":
                shutil.copytree("a.zarr", f"{point}.out")
            if not os.fork():
                left = itertools.count(point, -1)
                for name in "replace", "rename":
                    def dying(*paths, real=getattr(os, name)):
                        return real(*paths) if next(left) else os._exit(9)
                    setattr(os, name, dying)
                act(f"{point}.out")
                os._exit(0)
            print(point)
            if os.waitstatus_to_exitcode(os.wait()[1]) != 9:
                break
    """)  # fmt: skip
    before = files("a.zarr") | files("b.zarr")
    points = list(map(int, spawn("killing", command).communicate()[0].split()))
    assert len(points) > 6
    assert before == files("a.zarr") | files("b.zarr")
    for out in (f"{point}.out" for point in points):
        if command == "drop":
            assert_same(out, "a.zarr" if sweep.load(out)["solve"].n.size == 3 else "b.zarr")
            sweep.drop(out, {"n": 2})
        elif not Path(out).exists():
            sweep.merge(["b.zarr", "a.zarr"], out, progress=False)
        assert_same(out, "b.zarr" if command == "drop" else "a.zarr")
    assert not list(Path().glob("*.merging"))
