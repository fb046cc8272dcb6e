"""Measurements that were made elsewhere give the answer that a store would, or a clear error."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep._analysis.measurements.table import TableWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
TOOLS = Path(__file__).parents[2] / "fixtures/measurements"
SIZES = [10, 100, 1000, 10000]


def runs(law=lambda rows: 1e-6 * rows.n**2, **axes):
    """Return a row for each combination, with 2% of noise."""
    axes = {"n": SIZES} | axes
    rows = pd.DataFrame(itertools.product(*axes.values()), columns=list(axes))
    return rows.assign(seconds=law(rows) * np.random.default_rng(0).lognormal(0, 0.02, len(rows)))


def medians(data, **options):
    return sweep.render(sweep.table(data, **options), "csv")


def roles(data, **options):
    return sweep.table(data, **options).attrs["reading"].splitlines()[1].strip()


@pytest.mark.slow
def test_every_form_gives_the_same_answer():
    frame = runs(solver=["a", "sum"], instance=range(3))
    frame.to_csv("m.csv")
    frame.to_parquet("m.parquet")
    indexed = frame.set_index(["solver", "n", "instance"])
    cube = indexed.to_xarray()
    cube.to_netcdf("m.nc", engine="h5netcdf")
    noted = frame.assign(note='one\n\ntwo, "three"').rename(columns={"solver": "Solver"})
    text = noted.to_csv(sep=";", decimal=",", index=False)
    Path("sheet.csv").write_text(f"Timings;;;;\n;;;;\n{text}", encoding="utf-16")
    with_status = cube.assign(status=xr.full_like(cube.seconds, "ok", object))
    forms = "m.csv", Path("m.parquet"), "m.nc", "sheet.csv", indexed, frame.convert_dtypes()
    for data in *forms, cube, cube.seconds, with_status, frame.to_xarray():
        assert medians(data) == medians(frame)
    assert roles(frame) == "variables: n; series by: solver; pooled: instance; outputs: seconds"


@pytest.mark.slow
def test_the_commands(cli):
    frame = runs(lambda r: 1e-6 * r.n ** (1 + (r.opt == "O0")), opt=["O0", "O2"], rep=range(3))
    frame.to_csv("m.csv", index=False)
    code, printed = cli("fit", "m.csv", "-x", "n", "--column", "growth")
    assert code == 0
    assert "opt=O0  n^2\nruns, opt=O2  n\n" in printed
    assert "variables: n; series by: opt; pooled: rep; outputs: seconds" in printed
    assert cli("check", "m.csv", "--claim", "n", "--where", "opt=O0")[0] == 1
    assert "read m.csv as 24 runs" in cli("predict", "m.csv", "--at", "n=1e5", "--format", "csv")[1]
    assert "series by: opt" in cli("plot", "m.csv", "--kind", "ratio", "--baseline", "opt=O0")[1]
    assert cli("report", "m.csv") == (0, "m-figures/report.html\n")
    page = Path("m-figures/report.html").read_text(encoding="utf-8")
    assert page.count("series by: opt") == page.count("<img") == 1


def test_a_parameter_is_split_and_an_output_is_not():
    frame = runs(lambda r: r.n / r.threads, threads=[1, 2, 8], trial=range(4))
    frame.insert(0, "flops", frame.n * frame.threads)
    frame["memory"] = np.random.default_rng(0).random(len(frame))
    assert roles(frame) == (
        "variables: n; series by: threads; pooled: trial; outputs: seconds, flops, memory"
    )


@pytest.mark.parametrize(
    ("frame", "warning", "role"),
    [
        (runs(k=range(3)), "counts repetitions", "series by: k"),
        (runs(k=[2, 4, 8]).iloc[:-1], "is an output", "series by: k"),
        (
            runs(rep=range(3)).assign(k=[5, 5, 6, 7, 5, 7, 6, 6, 6, 8, 5, 5]),
            "differs",
            "seconds, k",
        ),
        (runs(rep=range(3)).eval("k = 1 + 7 * (n > 100)"), "changes along n", "seconds, k"),
        (runs().loc[[0, 0, 1, 1]].assign(k=["a1", "b1", "a2", "b2"]), "differs", "not used: k"),
        (runs(k=[0.2, 0.5]).eval("k = k * n"), "differs", "seconds, k"),
        (runs(k=["a.json", "b.json"]), "input files", "pooled: k"),
    ],
)
def test_a_doubtful_column_gets_a_warning_that_by_settles(frame, warning, role):
    with pytest.warns(TableWarning, match=f"k is .*{warning}"):
        assert role in roles(frame)
    assert sweep.table(frame, by="k")["k"].nunique() == frame.k.nunique()
    assert "k" not in sweep.table(frame, over="k")


def test_series_on_separate_sizes_stay_apart():
    frame = runs(n=[1, 2, 3, 4]).assign(method=["np.sort", "cp.sort"] * 2)
    assert "series by: method" in roles(frame)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.slow
def test_instances_with_their_own_sizes(named):
    random = np.random.default_rng(0)
    n, m = random.integers(10, 10**6, (2, 600))
    frame = pd.DataFrame({"n": n, "m": m, "seconds": 1e-9 * n * m})
    if named:
        frame["file"] = [f"g{i}.txt" for i in range(len(n))]
    fit = sweep.fit(frame, x=["n", "m"])["runs"]
    assert fit.exponent.values == pytest.approx([1, 1], abs=0.01)
    assert fit.points == 600


def test_repetitions_side_by_side():
    Path("m.csv").write_text("# n, time 1, time 2, ...\n10, 1, 2, 6\n20, 3, 4, 5\n")
    assert sweep.table("m.csv", y="time")["median"].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("heading", "word"), [("time", "slower"), ("Time (ms)", "slower"), ("time_steps", "more")]
)
def test_a_timing_is_known_by_its_heading(heading, word):
    frame = runs(lambda r: r.n * r.k, k=[2, 4]).rename(columns={"seconds": heading})
    assert word in sweep.compare(frame, y=heading, baseline="k=2")["runs"].verdict.item()


def test_a_tuned_timing_is_still_one():
    frame = runs(lambda r: r.n * r.k * r.step, k=[2, 4], step=[1, 3], instance=[0, 1])
    found = sweep.compare(
        frame.rename(columns={"seconds": "time"}), y="time", baseline="k=2", best="step"
    )
    assert "slower" in found["runs"].verdict.item()


def test_a_unit_gives_seconds():
    frame = pd.DataFrame({"n": [1, 2], "Time (ms)": [5, 20]})
    assert sweep.table(frame)["median"].tolist() == [0.005, 0.02]


def test_statuses_and_missing_values():
    Path("m.csv").write_text(
        "n,seconds,Status\n1,1,Solved\n1,9,FAILED\n2,2,\n2,,ok\n3,inf,ok\n4,7,time limit\n5,TLE,\n"
    )
    found = sweep.table("m.csv")
    assert found["median"].tolist() == [1, 2, 2, 7, 2]
    assert found["at_least"].tolist() == [False, False, True, True, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("n,seconds,status\n1,1,ok\n2,2,odd\n", "what the status 'odd' means"),
        ("n,seconds,status\n1,1,0\n2,2,1\n", "what the status '0' and '1' means"),
        ("n,seconds\n1,1\n2,2 ms\n3,3\n", "m.csv:3: seconds is '2 ms'"),
        ("n,time\n1,1\n2,2\n", "no column 'seconds' to take for y; choose from n, time"),
        ("n,n,seconds\n1,1,1\n", "two columns are called 'n'"),
        ("solver,n,seconds\na,1,1\n,2,2\n", "solver is empty in 1 row"),
        ("n;seconds\n1;1,250\n2;2,500\n", "set decimal .*--decimal .*read_table"),
        ('{"runs": []}', "not the JSON of hyperfine"),
        ('{"results": [{"command": "a"}]}', "not as hyperfine writes it: 'times' is missing"),
    ],
)
def test_bad_tables_are_refused(text, message):
    Path("m.csv").write_text(text)
    with pytest.raises(sweep.InputError, match=message):
        sweep.table("m.csv", x="n")


def test_decimal_and_encoding_can_be_set(cli):
    Path("m.csv").write_text("solver;n;seconds\nМой;1;1,250\nМой;2;2,500\n", encoding="cp1251")
    read = sweep.read_table("m.csv", decimal="comma", encoding="cp1251")
    assert sweep.table(read)["median"].tolist() == [1.25, 2.5]
    assert "Мой     1.25  2.5" in cli("table", "m.csv", "--decimal=comma", "--encoding=cp1251")[1]
    with pytest.warns(TableWarning, match="--encoding"):
        sweep.table(sweep.read_table("m.csv", decimal="comma"))


def _tuned(n, m, instance, step, data: Path):
    print('a log,\n"on two lines"')
    if n == 40 and instance:
        raise ValueError("first\nsecond")
    return {"time": n * m * step * (2 + instance) * len(data.read_text())}


def _plain(n, instance, data: Path):
    return {"time": n * (1 + instance)}


@pytest.mark.slow
def test_exports_give_the_stores_answer(run, write):
    files = [str(write("a.txt", "a")), str(write("b.txt", "bb"))]
    grid = {"n": [10, 20, 40], "instance": [0, 1], "data": files}
    tuned = {"use": _tuned, "step": [1, 2], "m": {"expr": "n * step"}}
    run({"grid": grid, "solvers": {"=z": tuned, "a": _plain}})
    exports = [sweep.export("out.zarr", name) for name in ("out.csv", "out.nc")]
    for analyse, options in (sweep.table, {}), (sweep.compare, {}), (sweep.fit, {"x": "n"}):
        wanted, *found = (
            sweep.render(analyse(data, y="time", **options), "json")
            for data in ("out.zarr", *exports)
        )
        assert found == [wanted, wanted]
    by_file = sweep.table("out.zarr", y="time", by="data")
    assert by_file["data"].nunique() == 2


def test_hyperfine():
    path = TOOLS / "hyperfine.json"
    found = sweep.table(path).set_index(["solver", "n"])
    for result in json.loads(path.read_text())["results"]:
        _, kind, n = result["command"].split()
        wanted = np.nan if any(result["exit_codes"]) else result["median"]
        median = found["median"][f"loop {kind} {{n}}", int(n)]
        assert median == pytest.approx(wanted, nan_ok=True)
    assert found["finished"].tolist() == [3] * 9 + [0]


def test_hyperfine_where_a_value_is_in_the_command_too():
    results = [
        {"command": f"run -j 1 {n}", "times": [n], "parameters": {"n": str(n)}} for n in (1, 2, 3)
    ]
    Path("h.json").write_text(json.dumps({"results": results}))
    assert set(sweep.table("h.json")["solver"]) == {"run -j 1 {n}"}


def test_google_benchmark():
    path = TOOLS / "google-benchmark.json"
    document = json.loads(path.read_text())
    times = {row["name"]: row.get("real_time") for row in document["benchmarks"]}
    square = sweep.table(path, solvers="square").set_index("n")
    assert square["runs"].tolist() == [2] * 4
    assert square["median"][256] == pytest.approx(1e-3 * times["square/256/repeats:2_median"])
    line = sweep.table(path, solvers="line", where={"passes": 4}).set_index("n")
    assert line["median"][1000] == pytest.approx(1e-9 * times["line/1000/passes:4/real_time"])
    assert line["finished"].tolist() == [1, 1, 1, 0]
    document["benchmarks"] = [b for b in document["benchmarks"] if b["run_type"] == "aggregate"]
    Path("g.json").write_text(json.dumps(document))
    with pytest.raises(sweep.InputError, match="only aggregates of square"):
        sweep.table("g.json")


def test_pytest_benchmark():
    path = TOOLS / "pytest-benchmark.json"
    document = json.loads(path.read_text())
    wanted = sorted(each["stats"]["median"] for each in document["benchmarks"])
    for each in document["benchmarks"]:
        del each["stats"]["data"]
    Path("saved.json").write_text(json.dumps(document))
    for data in path, "saved.json":
        assert sorted(sweep.table(data)["median"]) == pytest.approx(wanted)
    assert sweep.compare(path, baseline="kind=list").attrs["x"] == "size"


def test_two_tables_are_compared(cli):
    before = runs(rep=range(5))
    before.to_csv("before.csv", index=False)
    after = before.assign(time_ms=before.seconds * 2000).drop(columns="seconds")
    after.iloc[::-1].to_csv("after.csv", index=False)
    assert sweep.compare(after, baseline=before)["runs"].geometric_mean == pytest.approx(2)
    code, printed = cli("compare", "before.csv", "after.csv", "--fail-above", "1.5")
    assert code == 1
    assert "read before.csv" in printed
    assert "seconds are from time_ms" in printed


def test_a_dataframe_is_not_changed():
    frame = runs(rep=range(2)).assign(Status="passed")
    copy = frame.copy()
    sweep.table(frame)
    pd.testing.assert_frame_equal(frame, copy)
