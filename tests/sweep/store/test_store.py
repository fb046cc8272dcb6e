"""The store is whole at every moment, and those of past releases still open."""

import errno
import itertools
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._common.columns import RunMetrics
from sweep._engine.child.outputs import make_outcome
from sweep._engine.client.recorder import Recorder
from sweep._resume.reconcile import Reconciliation
from sweep._store.writer import Writer
from sweep._study.planner import make_plan


def solve(a, b=2):
    return {"y": 10 * len(str(a)) + b, "series": np.arange(b), f"only_{b}": "text"}


def store_runs(grid, failing=()):
    """The store's side of a sweep, with no cluster to wait for."""
    writer = Writer("out.zarr")
    try:
        state = Reconciliation(make_plan({"grid": grid, "solvers": [solve]}), writer, "refuse")
        state.apply(writer)
        recorder, cells = Recorder(writer, state), list(itertools.product(*grid.values()))
        for run in np.flatnonzero(state.pending):
            outcome = make_outcome(
                run, None if run in failing else solve(*cells[run]), RunMetrics(), 0
            )
            recorder.add(outcome, 0, recorder.origin(0, {"machine": "m"}))
        recorder.flush()
    finally:
        writer.close()


def rows():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        flat = xr.open_zarr("out.zarr", chunks=None).load()
    b = flat.b.values if "b" in flat else np.full(flat.sizes["run"], 2)
    a = [str(value).removesuffix(".0") for value in flat.a.values.tolist()]
    found = zip(a, b, flat.y.values, flat.status.values, strict=True)
    return sorted((a, b, y) for a, b, y, status in found if status == "ok")


class Killed(BaseException):
    pass


@pytest.mark.slow
@pytest.mark.parametrize("fault", [Killed(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_fault_between_any_two_writes_leaves_whole_rows(monkeypatch, fault):
    """The second sweep drops a row, turns a column to text, and adds an axis and an output."""
    store_runs({"a": [1, 22, 333]}, failing=[1])
    shutil.copytree("out.zarr", "before.zarr")
    grid = {"a": [1, 22, 333, "four"], "b": [2, 3]}
    before, after = rows(), sorted((str(a), b, solve(a, b)["y"]) for a in grid["a"] for b in (2, 3))
    replace, first = os.replace, isinstance(fault, Killed)
    for allowed in itertools.count(0, int(os.environ.get("STRIDE", "3")) if first else 7):
        assert allowed < 300
        left = itertools.count(allowed, -1)

        def faulty(*paths, left=left):
            if next(left) <= 0:
                raise fault
            replace(*paths)

        shutil.rmtree("out.zarr")
        shutil.copytree("before.zarr", "out.zarr")
        with monkeypatch.context() as patch:
            patch.setattr(os, "replace", faulty)
            try:
                store_runs(grid)
                break
            except (Killed, OSError, sweep.SweepError):
                pass
        assert rows() in (before, after)
        store_runs(grid)
        assert rows() == after
        assert sweep.load("out.zarr")["solve"].series.sel(a="1", b=3).values.tolist() == [0, 1, 2]
    assert allowed > 30
    assert xr.open_zarr("out.zarr", consolidated=False).sizes["run"] == len(after)


def test_a_reader_keeps_its_view_while_rows_are_rewritten():
    store_runs({"a": [1, 22, 333]}, failing=[0])
    lazy = xr.open_zarr("out.zarr")
    store_runs({"a": [1, 22, 333]})
    assert lazy.a.values.tolist() == [1, 22, 333]


def test_a_second_writer_is_refused():
    writer = Writer("out.zarr")
    with pytest.raises(sweep.InputError, match="another sweep is writing"):
        sweep.run({"grid": {"a": 1}, "solvers": [solve]}, "out.zarr")
    assert not sweep.load("out.zarr").children
    writer.close()


def test_other_folders_and_newer_formats_are_left_alone(write):
    write("notes/keep.txt", "mine")
    xr.Dataset({"v": ("x", [1])}).to_zarr("other.zarr", consolidated=False)
    store_runs({"a": [1]})
    root = Path("out.zarr/zarr.json")
    root.write_text(root.read_text().replace('"proxsweep_format": 1', '"proxsweep_format": 2'))
    files = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    for out in "notes", "notes/keep.txt", "other.zarr", "out.zarr":
        with pytest.raises(sweep.InputError, match="newer" if out == "out.zarr" else "not a prox"):
            sweep.run({"grid": {"a": 1}, "solvers": [solve]}, out)
    assert files == {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_a_store_of_format_1_opens_whole_and_grows(unpack, run):
    unpack("format-1.zip")
    tree = sweep.load("old.zarr")
    cube = tree["mine"]
    assert cube.status.values.tolist() == [["ok", "ok"], ["ok", "ok"], ["error", "error"]]
    assert cube.y.sel(n=2, mode="b") == 20
    assert cube.trace_value.sel(n=2, mode="a").values.tolist() == [0, 1]
    assert tree["other"].flag.values.tolist() == [False, True]
    assert xr.open_zarr("old.zarr").sizes["run"] == 12
    grown = run("old.yaml", "old.zarr", overrides={"n": [1, 2, 4]})["mine"]
    assert grown.y.sel(n=4, mode="a") == 40
    xr.testing.assert_equal(grown.seconds.sel(n=[1, 2]), cube.seconds.sel(n=[1, 2]))
    wider = run("old.yaml", "old.zarr", overrides={"n": [1], "mine.scale": [5, 10]})["mine"]
    assert wider.seconds.sel(n=1, mode="a", scale=10) == cube.seconds.sel(n=1, mode="a")


@pytest.mark.parametrize("rewrites", [2, 3, 4])
def test_a_held_reader_gets_its_own_rows_or_an_error(rewrites):
    grid = {"a": [1, 22, 333, 4444, 55555]}
    store_runs(grid, failing=range(1, 5))
    own = xr.open_zarr("out.zarr").load()
    held = xr.open_zarr("out.zarr")
    for left in reversed(range(rewrites)):
        store_runs(grid, failing=range(1, 1 + left))
    errors = 0
    for name in own.variables:
        try:
            values = held[name].values
        except (ValueError, RuntimeError):
            errors += 1
        else:
            np.testing.assert_array_equal(values, own[name].values)
    assert errors
    assert len(rows()) == 5


def test_a_held_reader_of_a_column_that_has_gone_gets_an_error():
    store_runs({"a": [1]})
    held, writer = xr.open_zarr("out.zarr"), Writer("out.zarr")
    writer.remove_column("y")
    writer.commit()
    writer.repair()
    with pytest.raises((ValueError, RuntimeError)):
        held.y.load()
    with warnings.catch_warnings(action="error"):
        assert "y" not in xr.open_zarr("out.zarr", consolidated=False)
    writer.add_column("y", text=True)
    writer.commit()
    assert xr.open_zarr("out.zarr").y.values.tolist() == [""]


def test_whatever_a_commit_names_is_on_the_disk_before_it(monkeypatch):
    """A file counts once it is synced, and its name once its folder is."""
    synced, unsettled, commits = set(), set(), []
    fsync, replace = os.fsync, os.replace

    def syncing(descriptor):
        synced.add(inode := os.fstat(descriptor).st_ino)
        unsettled.discard(inode)
        fsync(descriptor)

    def replacing(draft, path):
        is_root = Path(path) == Path("out.zarr/zarr.json").absolute()
        if is_root or (Path(path).name != "zarr.json" and os.path.getsize(draft)):
            synced.remove(os.stat(draft).st_ino)
            assert not (is_root and unsettled)
            unsettled.add(Path(path).parent.stat().st_ino)
            commits.append(is_root)
        replace(draft, path)

    store_runs({"a": [1, 22]}, failing=[0])
    monkeypatch.setattr(os, "fsync", syncing)
    monkeypatch.setattr(os, "replace", replacing)
    store_runs({"a": [1, 22, 333]})
    assert sum(commits) == 2 < len(commits)
    assert not unsettled


def test_awkward_names_and_text(run):
    def odd(i, text=""):
        if i == 1:
            raise ValueError("a\0b")
        return {"x.partial": i, "trace": {"step": [0.5, 0.25], "gap": [2, 1]}, "word": "c\0"}

    for grid in {"i": [0]}, {"i": [0, 1, 2], "text": "d\0e"}:
        run({"grid": grid, "solvers": {"s": odd}})
    cube = sweep.load("out.zarr")["s"].sel(text="d\0e")
    assert cube["x.partial"].sel(i=2) == 2
    assert cube.trace_step.sel(i=2).values.tolist() == [0.5, 0.25]
    assert cube.message.sel(i=1) == r"ValueError: a\x00b"
    assert sweep.plot("out.zarr", kind="trace", y="trace_gap", x="trace_step").axes[0].lines
    assert b"\0" not in sweep.export("out.zarr", "out.csv").read_bytes()
    exported = xr.open_dataset(sweep.export("out.zarr", "out.nc"), engine="h5netcdf")
    assert r"c\x00" in exported.word.values


def test_names_that_differ_in_case_on_a_disk_that_ignores_it(run, monkeypatch):
    def exists(path):
        folder = path.parent
        return folder.is_dir() and path.name.lower() in map(str.lower, os.listdir(folder))

    study = {"grid": {"L": [1, 2]}, "solvers": {"s": lambda L: {"l": -L, "l_": 5, "Status": "x"}}}
    run(study, "plain.zarr")
    assert {"L", "l", "Status"} <= set(xr.open_zarr("plain.zarr").variables)
    monkeypatch.setattr(Path, "exists", lambda path, **_: os.path.exists(path) or exists(path))
    run(study)
    cube = run(study, overrides={"L": [1, 2, 3]})["s"]
    assert (cube.l == -cube.L).all() and (cube.l_ == 5).all() and (cube.Status == "x").all()
    folders = os.listdir("out.zarr")
    assert len({name.lower() for name in folders}) == len(folders)
