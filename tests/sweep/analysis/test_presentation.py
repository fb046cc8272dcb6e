"""Figures, the report, exports and the commands, on one store with awkward text."""

import json
import re
import shutil
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep._store.metadata import StoreMetadata
from sweep._store.writer import Writer

AWKWARD = "_<b>$x^$ [red]"


def solve(n, eps, instance, L=1):
    if (n, instance) == (4, 0) and eps == 0.1:
        raise ValueError("<script>alert(1)</script>\x1b[2J")
    iterations = n**2 / eps * (1 + instance / 10) * (1 + abs(np.log(L * n / 4)))
    status = "unconverged" if n == 8 and eps == 0.01 else "ok"
    return {"iterations": iterations, "status": status, "note": "=1+1", "trace": {"gap": [4, 2, 1]}}


@pytest.fixture(scope="module")
def store(run, tmp_path_factory):
    path = tmp_path_factory.mktemp("stores") / "awkward.zarr"
    grid = {"n": [2, 4, 8], "eps": [1, 0.1, 0.01], "instance": range(3)}
    run({"grid": grid, "solvers": {AWKWARD: solve, "prox": {"use": solve, "L": [0.5, 1, 2]}}}, path)
    return path


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.slow
def test_a_scaling_figure_has_medians_slopes_and_marks(store):
    settings = dict(mpl.rcParams)
    figure = sweep.plot(store, x="eps", y="iterations", where={"n": 8}, theory=-2, out="f.pdf")
    axes = figure.axes[0]
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    np.testing.assert_allclose(
        axes.lines[0].get_ydata(), np.array([np.nan, 704, 70.4]) * (1 + np.log(2))
    )
    assert legend(figure)[0].startswith(r"_<b>\$x^\$ [red]: slope -1.00")
    assert {"theory: slope -2", "unfinished: a lower bound"} <= set(legend(figure))
    assert Path("f.pdf").read_bytes().startswith(b"%PDF")
    assert dict(mpl.rcParams) == settings


def test_a_solver_keeps_its_colour(store):
    alone = sweep.plot(store, x="n", y="iterations", solvers=AWKWARD, slopes=False).axes[0].lines[0]
    options = {"x": "eps", "y": "iterations", "slopes": False}
    together = sweep.plot(store, solvers=["prox", AWKWARD], **options).legends[0]
    assert [line.get_color() for line in together.legend_handles].index(alone.get_color()) == 3


def test_the_map_shows_the_best_L(store):
    axes = sweep.plot(store, kind="best", x=["n", "eps"], y="iterations", out="f.svg").axes[0]
    assert [text.get_text() for text in axes.texts][-3:] == ["2", "1", "0.5"]


def test_a_profile_counts_the_tasks_won_and_finished(store):
    lines = sweep.plot(store, kind="profile", y="iterations", out="f.png").axes[0].lines
    assert lines[0].get_ydata()[[0, -1]] == pytest.approx([8 / 27, 23 / 27])


def test_figures_of_a_store_with_gaps(run):
    def once(n, eps, L):
        return {"y": L, "trace": {"gap": [1], "index": [7]}}

    run({"grid": {"n": [1], "eps": [1], "L": [1, 2]}, "solvers": [once]})
    tree = run({"grid": {"n": [2], "eps": [1], "L": [3]}, "solvers": [once]})
    texts = sweep.plot(tree, kind="best", x=["n", "eps"], y="y").axes[0].texts
    assert [text.get_text() for text in texts] == ["1\n(of 2 run)", "3\n(of 1 run)"]
    line = sweep.plot(tree, kind="trace", y="trace_gap").axes[0].lines[0]
    assert (line.get_marker(), line.get_xydata().tolist()) == (".", [[7, 1]])
    with pytest.raises(sweep.InputError, match="no task was run by all"):
        sweep.plot(tree, kind="profile", x="n", y="y", color="L")


def test_traces(store):
    figure = sweep.plot(store, kind="trace", y="trace_gap", where={"n": 2, "eps": 1})
    assert figure.axes[0].lines[0].get_ydata().tolist() == [4, 2, 1]


@pytest.mark.slow
def test_the_report_is_self_contained_and_keeps_text_as_text(store):
    page = sweep.report(store, "r.html").read_text()
    assert "&lt;script&gt;alert(1)" in page
    assert not re.search(r'<script>|<b>|href="(?!#)|src="(?!data:)', page)
    assert page.count("data:image/png") == 4
    assert "different machines" not in page


def test_pooled_machines_are_pointed_out(run):
    run({"grid": {"instance": [0, 1]}, "solvers": {"s": lambda instance: {"y": 1}}}, "two.zarr")
    writer = Writer("two.zarr")
    metadata = StoreMetadata.read(writer)
    metadata.provenance.append(metadata.provenance[0] | {"machine": "elsewhere"})
    writer.replace("provenance", np.arange(len(writer)) % 2 * (len(metadata.provenance) - 1.0))
    metadata.commit(writer)
    writer.close()
    assert "2 different machines are pooled" in sweep.report("two.zarr").read_text()


def test_the_report_says_what_it_had_to_leave_out(run):
    study = {"grid": {"n": [1, 2]}, "solvers": {"s": lambda n: {"y": n}}}
    run(study | {"tables": [{"y": "z"}], "figures": {"f": {"x": "m"}}})
    page = sweep.report("out.zarr").read_text()
    assert "Left out: the table of z: no axis or output" in page
    assert "Left out: the figure f: no axis or output" in page


@pytest.mark.slow
def test_exports_hold_every_run(store, cli):
    assert cli("export", store, "a.csv")[0] == cli("export", store, "--out", "a.nc")[0] == 0
    table, flat = pd.read_csv("a.csv", dtype=str), xr.open_zarr(store)
    np.testing.assert_array_equal(table["iterations"].map(float), flat.iterations)
    assert set(table["note"].dropna()) == {"'=1+1"}
    np.testing.assert_array_equal(xr.load_dataset("a.nc").iterations, flat.iterations)
    cube = xr.load_dataset("a.nc", group="cubes/prox")
    xr.testing.assert_equal(cube.trace_gap, sweep.load(store)["prox"].trace_gap)


def test_the_default_export_replaces_only_an_earlier_export(store, cli, write):
    shutil.copytree(store, "iris.zarr")
    assert cli("export", "iris.zarr")[0] == cli("export", "iris.zarr")[0] == 0
    data = write("iris.csv", "x,y\n1,2\n")
    assert cli("export", "iris.zarr")[0] == 2
    assert data.read_text() == "x,y\n1,2\n"


def test_where_takes_a_value_that_is_a_list(run, cli):
    grid = {"n": [1, 2, 4], "powers": [[1, 2], [1, 3]]}
    run({"grid": grid, "solvers": {"s": lambda n, powers: {"y": n ** powers[1]}}})
    printed = cli(
        "fit", "out.zarr", "-x", "n", "-y", "y", "--where", "powers=1,3", "--format", "json"
    )
    assert [fit["exponent"]["n"] for fit in json.loads(printed[1])] == [pytest.approx(3)]


@pytest.mark.slow
def test_one_legend_serves_all_panels(run):
    def solve(n, panel, a_long_name_for_an_axis):
        return {"y": n}

    solvers = {"a_long_name_for_a_solver": {"use": solve, "a_long_name_for_an_axis": [1, 2]}}
    tree = run(
        {"grid": {"n": [1, 2, 4], "panel": [1, 2]}, "solvers": solvers | {"b": lambda n: {"y": n}}}
    )
    figure = sweep.plot(tree, x="n", y="y", col="panel", out="f.png")
    figure.draw_without_rendering()
    (box,) = (each.get_window_extent() for each in figure.legends)
    assert {axes.get_legend() for axes in figure.axes} == set(figure.legends)
    assert 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert all(box.y1 < axes.get_tightbbox().y0 for axes in figure.axes)
    assert [len(axes.texts) for axes in figure.axes] == [3, 3]  # each line's slope


@pytest.mark.slow
def test_commands(store, cli):
    code, printed = cli("status", store, "--tracebacks")
    assert code == 0
    assert AWKWARD in printed
    assert "raise ValueError" in printed
    assert "\x1b" not in printed
    fit = "fit", store, "-x", "eps", "-y", "iterations", "--where", "n=2", "--solver", "prox"
    assert "-1.00 [-1.00, -1.00]" in cli(*fit, "--details")[1]
    assert len(json.loads(cli(*fit, "--format", "json")[1])) == 3
    plot = "plot", store, "-x", "n", "--where", "eps=1", "--no-slopes", "--out"
    code, printed = cli(*plot, "f.svg")
    assert (code, printed.splitlines()[0]) == (0, "f.svg")
    assert cli(*plot, "f.doc")[0] == 2
    assert cli("status", "nowhere.zarr")[0] == 2
    assert "ot-scaling" in (listed := cli("list")[1])
    assert "mnist_pair(n, instance=0, metric=euclidean," in listed
