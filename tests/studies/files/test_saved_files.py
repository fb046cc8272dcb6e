"""Files in `../saved/`, as R, pandas, NumPy and image libraries write them, that invite a guess."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kernels


@pytest.fixture(autouse=True)
def _saved():
    shutil.copytree(Path(__file__).parents[1] / "saved", ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("arguments", "cost"),
    [
        ("lonlat.csv xy.csv", 0),
        ("percent_a.csv percent_b.csv", 0.85 * 2),
        ("r_vector_a.csv r_vector_b.csv --layout grid", 1),
        ("valfreq_a.csv valfreq_b.csv", 1),
        ("valfreq2_a.csv valfreq2_b.csv", (0.7 - 0.2) * 10),
        ("savetxt_header_a.txt savetxt_header_b.txt", 1),
        ("r_write_table_a.txt r_write_table_b.txt", 5),
        ("pandas_noindex_a.csv pandas_noindex_b.csv", 5),
        ("pandas_noindex_a.csv pandas_noindex_b.csv --layout grid", 5),
        ("pandas_noheader_a.csv pandas_noheader_b.csv --index", 5),
        ("r_dataframe_a.csv r_dataframe_b.csv --layout grid", 5),
        ("pivot_a.csv pivot_b.csv --layout grid", 5),
        ("pop_a.csv pop_b.csv --layout weighted", 0),
        ("pop_a.csv pop_b.csv --weight-column pop --coordinate-columns lon,lat", 0),
        ("features_a.csv features_b.csv --layout points", 0),
        ("two_pages.tif two_pages.tif --item 0 --item 1", 5),
        ("rgb16_a.png rgb16_b.png", 2.4704),
        ("grey4_trns.png grey8.png", 0),
        ("cost_p.csv cost_q.csv --cost cost_C.csv", 2.9),
        ("bmi.csv bmi.csv", 0),
        ("padded_id.csv padded_id.csv", 0),
        ("padded_id.csv padded_id.csv --decimal point", 0),
        ("float64.tif float64.tif", 0),
        ("uint32.tif uint32.tif", 0),
        ("grid.mat grid.mat", 0),
    ],
)
def test_what_is_certain_is_read_in_silence(solve, arguments, cost):
    answer = solve(f"{arguments} --eps 1e-6")
    assert (answer["cost"], answer["warnings"]) == (pytest.approx(cost, abs=1e-4), [])


@pytest.mark.parametrize(
    ("name", "cost", "advice"),
    [
        ("value_counts", 1, "--index"),
        ("pandas_noheader", 5, "--no-index"),
        ("features", 0.12416, "if they are points, set layout to points"),
    ],
)
def test_what_a_rule_decides_is_warned_of(solve, name, cost, advice):
    answer = solve(f"{name}_a.csv {name}_b.csv --eps 1e-6")
    assert answer["cost"] == pytest.approx(cost, abs=1e-4)
    assert advice in answer["warnings"][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("r_vector_a.csv r_vector_b.csv", "set layout to grid for a histogram or to points"),
        ("r_dataframe_a.csv r_dataframe_b.csv", "set layout to grid or points"),
        ("two_pages.tif two_pages.tif", "holds 2 images; choose one with --item"),
        ("nan_float32.tif grey8.png", "nan_float32.tif: it holds NaN"),
        ("tiny.tsp tiny.tsp --layout points", "TSPLIB, which is not read"),
        ("empty_cells.csv empty_cells.csv", "x is empty on line 3"),
    ],
)
def test_the_rest_is_refused(refusal, arguments, message):
    assert message in refusal(arguments)


def test_a_barycenter_keeps_the_names_of_its_columns(solve):
    solve("lonlat.csv lonlat.csv --out b.csv")
    rows = pd.read_csv("b.csv")[["lon", "lat"]].to_numpy().tolist()
    assert rows == [[2, 48], [12, 41], [13, 52]]


@pytest.mark.slow
def test_row_names_are_not_classes_and_a_study_says_what_is(cli, run):
    assert (
        "column 1 is the index, Species is the label" in cli("run", "rownames.yaml", "--dry-run")[1]
    )
    assert run("rownames.yaml")["electoral_clustering"].rand_index.values.tolist() == [1, 1]


@pytest.mark.parametrize("study", ["empty_description.yaml", "latex_label.yaml"])
def test_harmless_study_files_are_taken(cli, study):
    code, printed = cli("run", study, "--dry-run")
    assert (code, "0 runs done, 1 left" in printed) == (0, True)


def test_an_allocation_that_fails_is_a_message(refusal, monkeypatch):
    monkeypatch.setattr(kernels, "solve_transport", lambda *_, **__: np.ones(2**50))
    assert "not enough memory: Unable to allocate 8.00 PiB" in refusal("ramp.png ramp2.png")
