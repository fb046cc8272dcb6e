"""A store that has lost files says so, and only what was lost is made again."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep


def arrays(n):
    print("size", n)
    return {"work": n * n, "word": f"w{n}", "noise": np.full(50_000, float(n))}


def plain(n):
    return {"other": -n}


STUDY = {"grid": {"n": [1, 2, 3, 4]}, "solvers": [arrays, plain]}


@pytest.fixture(scope="module")
def whole(run, tmp_path_factory):
    run(STUDY, path := tmp_path_factory.mktemp("whole") / "whole.zarr")
    return path


@pytest.fixture
def store(whole):
    return Path(shutil.copytree(whole, "out.zarr"))


def test_every_lost_chunk_is_reported_by_its_column(store):
    chunks = sorted(store.glob("**/c/*"))
    blank = ["message", "traceback", "time_limit", "seconds_spread"]
    for column in blank:  # its checksum shows that nothing is lost
        chunks.remove(store / column / "c/0")
        (store / column / "c/0").unlink()
    assert len(chunks) > 15 and sweep.load(store).children
    for chunk in chunks:
        content, column = chunk.read_bytes(), chunk.relative_to(store).parts[0]
        chunk.unlink()
        named = "the array outputs have" if column == "array_values" else f"'{column}' has lost 8"
        with pytest.raises(sweep.InputError, match=f"(?s)is damaged.*{named}"):
            sweep.load(store)
        chunk.write_bytes(content)


@pytest.mark.parametrize("content", [None, b"", b"<html>Not found</html>"])
def test_every_command_refuses_a_damaged_store(store, cli, content):
    for chunk in store / "work/c/0", store / "word/c/0":
        chunk.unlink() if content is None else chunk.write_bytes(content)
    before = {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    for command in (
        ("status", store),
        ("table", store),
        ("export", store, "copy.zarr"),
        ("export", store, "copy.csv"),
        ("merge", store, "-o", "copy.zarr"),
        ("drop", store, "--where", "n=1", "--yes"),
    ):
        code, printed = cli(*command)
        assert code == 2, command
        assert all(part in printed for part in ("'work' has", "'word' has", "--damaged")), printed
    for call in sweep.dry_run, sweep.run:
        with pytest.raises(sweep.InputError, match="is damaged"):
            call(STUDY, store)
    assert before == {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    assert not list(Path().glob("*copy*"))


def test_a_chunk_that_was_copied_before_the_last_commit_is_damage(run, store, whole):
    run(STUDY, overrides={"n": [5]})
    shutil.copy(whole / "work/c/0", store / "work/c/0")
    assert np.isnan(xr.open_zarr(store).work[8:]).all()  # which zarr takes for blanks
    with pytest.raises(sweep.InputError, match="'work' has lost 10 of 10"):
        sweep.load(store)


@pytest.mark.parametrize(
    ("chunk", "lost"),
    [("work/c/0", 4), ("array_values/values/c/0", 2), ("log/c/0", 0), ("solver/c/0", 8)],
)
def test_only_the_runs_that_lost_values_are_made_again(run, cli, store, whole, chunk, lost):
    (store / chunk).unlink()
    assert sweep.drop(store, damaged=True, dry_run=True) == lost
    code, printed = cli("drop", store, "--damaged", "--yes")
    assert (code, f"dropped {lost} runs" in printed) == (0, True), printed
    assert sweep.dry_run(STUDY, store).left == lost
    mended, original = run(STUDY), sweep.load(whole)
    for name in "arrays/work", "arrays/word", "arrays/noise", "plain/other":
        xr.testing.assert_equal(mended[name], original[name])
    assert sweep.drop(store, damaged=True) == 0
    with pytest.raises(sweep.InputError, match="not both"):
        sweep.drop(store, {"n": 1}, damaged=True)


def test_the_second_release_wrote_every_chunk(unpack, run):
    unpack("format-1-no-checksums.zip")
    assert sweep.load("second.zarr")["mine"].y.values.tolist() == [4, 16, 64]
    shutil.copytree("second.zarr", "lacking.zarr")
    Path("lacking.zarr/y/c/0").unlink()
    with pytest.raises(sweep.InputError, match="'y' has lost 3 of 3"):
        sweep.load("lacking.zarr")
    grown = run("second.yaml", "second.zarr", overrides={"n": [3]})["mine"]
    assert grown.y.values.tolist() == [4, 9, 16, 64]
    assert grown.series.sel(n=4)[:4].values.tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("column", ["status", "solver", "seconds", "n", "mode"])
def test_the_first_release_left_out_only_blank_chunks(unpack, column):
    unpack("format-1.zip")
    assert not list(Path("old.zarr/time_limit").glob("c*"))
    assert np.isnan(sweep.load("old.zarr")["mine"].time_limit).all()
    for chunk in Path("old.zarr", column, "c/0"), Path("old.zarr", column, "c.0"):
        chunk.unlink(missing_ok=True)
    with pytest.raises(sweep.InputError, match=f"'{column}' has lost 12"):
        sweep.load("old.zarr")


def test_a_first_release_store_gains_checksums_when_it_is_written(unpack):
    unpack("format-1.zip")
    sweep.drop("old.zarr", {"n": 3})
    for chunk in Path("old.zarr/y").glob("c.*"):
        chunk.unlink()
    with pytest.raises(sweep.InputError, match="'y' has lost"):
        sweep.load("old.zarr")
