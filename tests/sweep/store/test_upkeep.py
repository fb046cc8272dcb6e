"""Merging stores, dropping runs, and stores at URLs."""

import io
import json
import os
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep


def solve(n, mode=1):
    if os.path.exists(f"fail{n}"):
        raise ValueError("spoilt")
    print("size", n)
    noise = np.random.default_rng(n).random(5000 * n)
    return {"y": n**2, "word": f"w{n}", "noise": noise, "trace": {"gap": np.arange(n)}}


def study(sizes, **more):
    return {"grid": {"n": sizes, **more}, "solvers": [solve]}


def files(store):
    return {path: path.read_bytes() for path in Path(store).rglob("*") if path.is_file()}


def assert_same(a, b):
    for name in "y", "word", "noise", "trace_gap", "status", "log":
        xr.testing.assert_equal(sweep.load(a)["solve"][name], sweep.load(b)["solve"][name])


def test_a_merge_equals_one_sweep_and_resumes(run, cli):
    Path("fail2").touch()
    run(study([1, 2, 3]), "a.zarr")
    Path("fail2").unlink()
    run(study([5, 3, 2]), "b.zarr")
    run(study([1, 2, 3, 5]), "whole.zarr")
    root = json.loads(Path("b.zarr/zarr.json").read_text())
    root["attributes"]["provenance"] = root["attributes"]["provenance"].replace(
        'processor": "', 'processor": "B '
    )
    Path("b.zarr/zarr.json").write_text(json.dumps(root))
    before = files("a.zarr") | files("b.zarr")
    assert "left out 2 duplicate runs" in cli("merge", "a.zarr", "b.zarr", "-o", "out.zarr")[1]
    assert before == files("a.zarr") | files("b.zarr")
    assert_same("out.zarr", "whole.zarr")
    tree = sweep.load("out.zarr")
    origins = [json.loads(tree.attrs["provenance"])[int(i)] for i in tree["solve"].provenance]
    assert [each["processor"].startswith("B ") for each in origins] == [False, True, False, True]
    assert sweep.dry_run(study([1, 2, 3, 4, 5]), "out.zarr").left == 1
    assert run(study([4]))["solve"].y.values.tolist() == [1, 4, 9, 16, 25]
    assert "exists" in cli("merge", "a.zarr", "b.zarr", "-o", "out.zarr")[1]
    with pytest.raises(sweep.InputError, match=r"2 duplicate runs, such as solve\(n="):
        sweep.merge(["a.zarr", "b.zarr"], "new.zarr", duplicates="refuse")


def test_stores_of_other_shapes_and_releases_merge(unpack, run):
    unpack("format-1.zip")
    run("old.yaml", "new.zarr", overrides={"n": [4], "mine.scale": [5, 10]})
    cube = sweep.merge(["old.zarr", "new.zarr"], "both.zarr")["mine"]
    assert cube.y.sel(mode="a", scale=10, n=[1, 2, 4]).values.tolist() == [10, 20, 40]
    assert cube.trace_value.sel(n=2, mode="a", scale=10)[:2].values.tolist() == [0, 1]
    run(study([1]), "a.zarr")
    run(study([1], mode=["fast", 1]), "b.zarr")
    cube = sweep.merge(["a.zarr", "b.zarr"], "out.zarr")["solve"]
    assert cube.mode.values.tolist() == ["1", "fast"]
    assert sweep.dry_run(study([1], mode=["fast", 1]), "out.zarr").left == 0


def test_different_code_is_merged_only_when_told(run, capsys):
    run({"grid": {"n": [1, 2, 4]}, "solvers": {"s": lambda n: {"y": n}}}, "a.zarr")
    run({"grid": {"n": [4, 8]}, "solvers": {"s": lambda n: {"y": 2 * n}}}, "b.zarr")
    with pytest.raises(sweep.InputError, match="the code of the solver 's' differs between"):
        sweep.merge(["a.zarr", "b.zarr"], "out.zarr")
    assert not Path("out.zarr").exists()
    tree = sweep.merge(["a.zarr", "b.zarr"], "out.zarr", on_change="keep")
    assert "y differs in 1 of them, such as s(n=4)" in capsys.readouterr().err
    assert "different versions of the code" in sweep.fit(tree, y="y", x="n")["s"].warning.item()


def test_dropped_runs_free_their_space_and_are_made_again(run, cli, monkeypatch):
    other = {"other": {"use": lambda: {"y": 1}, "n": None}}
    both = {"grid": {"n": [1, 2, 30, 40]}, "solvers": {"solve": solve, **other}}
    held = run(both)
    shutil.copytree("out.zarr", "before.zarr")
    for answer in "", "n\n":
        monkeypatch.setattr(sys, "stdin", io.StringIO(answer))
        code, printed = cli("drop", "out.zarr", "--where", "n>=30")
        assert (code, "2 of 5 runs match" in printed, "solve(n=30)" in printed) == (1, True, True)
    assert files("out.zarr").keys() and sweep.drop("out.zarr", {"n": 30}, dry_run=True) == 1
    monkeypatch.setattr(sys, "stdin", io.StringIO("y\n"))
    assert "dropped 2 runs" in cli("drop", "out.zarr", "--where", "n>=30")[1]
    sizes = [sum(map(len, files(f"{name}.zarr").values())) for name in ("out", "before")]
    assert sizes[0] < sizes[1] / 10
    with pytest.raises(sweep.InputError, match="rewritten since it was opened"):
        held["solve"].noise.load()
    assert sweep.dry_run(both, "out.zarr").left == 2
    run(both)
    assert_same("out.zarr", "before.zarr")
    assert sweep.drop("out.zarr", {"n": 99}) == 0
    for where in {}, {"m": 1}, {"solver": "solv"}, {"status": "failed"}:
        with pytest.raises(sweep.InputError):
            sweep.drop("out.zarr", where)
    with pytest.raises(sweep.InputError, match="no store"):
        sweep.drop("absent.zarr", {"n": 1})


def test_what_deletes_matches_exactly(run):
    def own(v):
        return {"y": 1}

    values = {"a": [0.9999999, 1 / 3], "b": [1, 2, 5], "c": [[1, 2], [5]]}
    run({"solvers": {label: {"use": own, "v": v} for label, v in values.items()}})
    for wanted, count in (
        (0.9999999, 1),
        (1, 1),
        (0.333333, 0),
        (1 / 3, 1),
        (5, 1),
        ("0.9..0.9999999", 1),
        ("<=0.99999995", 2),
        (">=1", 3),
        ([[1, 2]], 1),
        ([1, 5], 2),
    ):
        assert sweep.drop("out.zarr", {"v": wanted}, dry_run=True) == count, wanted
    with pytest.raises(sweep.InputError, match="both a stored list and several stored values"):
        sweep.drop("out.zarr", {"v": [1, 2]})
    # An analysis takes the six digits of a table, unless some solver has that very value.
    for wanted, labels in (0.333333, ["a"]), (1, ["b"]), (0.9999999, ["a"]):
        table = sweep.table("out.zarr", y="y", where={"v": wanted}).reset_index()
        assert list(table["solver"]) == labels
