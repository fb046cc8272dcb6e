"""No output of `sweep solve` replaces an input or another output, however the two are named."""

import os
from pathlib import Path

import numpy as np
import pytest

COSTS = "1,5,9\n4,2,3\n7,1,2\n"
OPTIMUM = 5 / 3


@pytest.fixture(autouse=True)
def _files(write, monkeypatch):
    write("home/C1.csv", COSTS)
    write("home/points/a.csv", "x,y\n0,0\n")
    write("home/points/b.csv", "x,y\n3,4\n")
    monkeypatch.setenv("HOME", os.path.abspath("home"))
    monkeypatch.chdir("home")
    os.symlink("C1.csv", "soft.csv")
    os.link("C1.csv", "hard.csv")
    os.symlink("points", "linked")


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize(
    "arguments",
    [
        "--cost C*.csv --plan C1.csv",
        "--cost C?.csv --sparse-plan ./C1.csv",
        "--cost ~/C1.csv --plan C1.csv",
        "--cost C1.csv --plan ~/C1.csv",
        "--cost C1.csv --plan soft.csv",
        "--cost soft.csv --plan C1.csv",
        "--cost C1.csv --plan hard.csv",
        "--cost C1.csv --plan new/../C1.csv",
        "points --plan linked/a.csv",
        "linked/*.csv --out ~/points/b.csv",
        "points --cost C*.csv --out C1.csv",
    ],
)
def test_an_input_is_never_overwritten(refusal, arguments):
    before = contents()
    assert "is one of the inputs, and would be overwritten" in refusal(arguments)
    assert contents() == before


@pytest.mark.parametrize(
    "outputs",
    [
        "--plan p.csv --sparse-plan ~/p.csv",
        "--plan points/p.csv --sparse-plan linked/p.csv",
        "--plan p.csv --picture dangling.png",
        "--plan old.npy --sparse-plan old.npz",
    ],
)
def test_two_outputs_are_never_one_file(refusal, write, outputs):
    os.symlink("p.csv", "dangling.png")
    os.link(write("old.npy", "kept"), "old.npz")
    before = contents()
    assert "name the same file" in refusal(f"points {outputs}")
    assert contents() == before


def test_the_disk_decides_whether_case_matters(cli):
    ignores_case = Path("c1.CSV").exists()
    for outputs in ["--plan", "c1.CSV"], ["--plan", "p.csv", "--sparse-plan", "P.csv"]:
        assert cli("solve", "--cost", "C1.csv", *outputs)[0] == (2 if ignores_case else 0)
    assert Path("C1.csv").read_text() == COSTS


@pytest.mark.parametrize("pattern", ["points", "points/*.csv", "~/**/[ab].csv"])
def test_a_cost_that_matches_several_files_is_refused(refusal, pattern):
    assert f"--cost takes one file, but '{pattern}' matches" in refusal(f"--cost {pattern}")


def test_a_cost_that_matches_one_file_is_reported_by_its_name(solve):
    answer = solve("--cost C*.csv")
    assert (answer["files"], answer["cost"]) == (["C1.csv"], pytest.approx(OPTIMUM))


def test_a_parent_folder_after_a_link_is_that_of_its_target(solve, write):
    write("far/C1.csv", "7,7\n7,7\n")
    os.mkdir("far/inner")
    os.symlink("far/inner", "near")
    assert solve("--cost near/../C1.csv")["cost"] == 7


@pytest.mark.slow
def test_a_tilde_in_an_output_is_the_home_folder(solve, monkeypatch):
    monkeypatch.chdir("..")
    solve("~/points --plan=~/new/p.npy --sparse-plan=~/s.csv --picture=~/p.svg")
    solve("~/points --out=~/q.npy")
    assert np.load("home/new/p.npy").tolist() == [[1]]
    assert {"s.csv", "p.svg", "q.npy"} < set(os.listdir("home"))
    assert "~" not in os.listdir()
    solve("~/points --plan ./~/p.npy")
    assert os.listdir("./~") == ["p.npy"]


def test_a_folder_is_no_output(refusal):
    os.mkdir("p.csv")
    assert "p.csv is a folder; give --plan the name of a file" in refusal("points --plan p.csv")
