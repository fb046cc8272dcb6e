"""Paired ratios, crossovers, medians and their formats."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import sweep
from sweep._analysis.text.comparisons import regressions

N = xr.DataArray(2 ** np.arange(4, 11), dims="n")


def runs(y, limit=np.inf, **more):
    coords = {dim: np.arange(size) for dim, size in y.sizes.items()} | {"n": N.values} | more
    status = xr.where(y < limit, "ok", "timeout").astype(object)
    return xr.Dataset({"y": np.minimum(y, limit), "status": status}, coords)


def scatter(seed, spread, /, **sizes):
    values = np.random.default_rng(seed).normal(0, spread, tuple(sizes.values()))
    return xr.DataArray(np.exp(values), dims=list(sizes))


def tree(**cubes):
    return xr.DataTree.from_dict(cubes)


def test_ratios_are_paired_and_the_crossover_is_found():
    level = scatter(0, 2, instance=6)  # which would swamp any unpaired comparison
    base, mine = level * N**2, level * 100 * N * scatter(1, 0.05, n=7, instance=6)
    found = sweep.compare(tree(base=runs(base), mine=runs(mine)), y="y", baseline="base")["mine"]
    logs = np.log(mine / base)
    low, high = stats.ttest_1samp(logs.transpose("instance", "n"), 0).confidence_interval()
    np.testing.assert_allclose([found.low, found.high], np.exp([low, high]))
    overall = stats.ttest_1samp(logs.mean("n"), 0).confidence_interval()
    np.testing.assert_allclose([found.mean_low, found.mean_high], np.exp(overall))
    assert found.geometric_mean == pytest.approx(np.exp(logs.mean()))
    assert 85 < found.crossover_low < 100 < found.crossover_high < 115
    assert found.verdict.item().startswith("more up to n ≈ ")


@pytest.mark.slow
def test_intervals_cover_with_seeds_and_noise_gives_no_crossover():
    """Only the solver has the axis `trial`, so each trial gets a mean and a crossover."""
    base = N * scatter(0, 0.02, instance=4, seed=6, n=7)
    shape = {"trial": 200, "instance": 4}
    mine = N * scatter(1, 0.3, **shape) * scatter(2, 0.02, **shape, seed=6, n=7)
    found = sweep.compare(tree(a=runs(base), b=runs(mine)), y="y")["b"]
    assert found.mean_low.dims == found.crossover.dims == ("trial",)
    assert 0.9 <= ((found.low < 1) & (found.high > 1)).mean() <= 0.99
    assert 0.9 <= ((found.mean_low < 1) & (found.mean_high > 1)).mean() <= 0.99
    assert found.crossover.isnull().all()


def test_timeouts_give_bounds():
    level = scatter(0, 0.01, instance=3)
    both = tree(base=runs(level * N**2, 5e5), mine=runs(level * N**3, 5e5))
    found = sweep.compare(both, y="y")["mine"]
    assert found.bound.values.tolist() == ["", "", "", "at least", "at least", "at least", ""]
    assert np.isinf(found.high.sel(n=128))
    assert 1 < found.low.sel(n=128) < found.ratio.sel(n=128) < 128
    assert np.isnan(found.ratio.sel(n=1024))
    assert (found.mean_bound, found.unfinished) == ("at least", 9)
    assert "3 pairs left out" in found.warning.item()
    back = sweep.compare(both, y="y", baseline="mine")["base"].sel(n=128)
    assert (back.bound, back.low) == ("at most", 0)
    table = sweep.table(both, y="y").set_index(["solver", "n"])
    assert table["median"]["mine", 64] == pytest.approx(64**3 * level.median())
    assert table["at_least"]["mine"].tolist() == [False] * 3 + [True] * 4
    assert "≥ 500000 (0/3)" in sweep.render(sweep.table(both, y="y"))


def work(n, instance, L=1, slowdown=1, breaks=False):
    if breaks and n == 8:
        raise ValueError
    return {"work": slowdown * L * n * (1 + instance)}


GRID = {"n": [2, 4, 8], "instance": range(3)}


def test_solvers_with_axes_of_their_own(run):
    solvers = {
        "fixed": {"use": work, "L": 2},
        "swept": {"use": work, "L": [1, 4]},
        "apart": {"use": work, "L": [8, 16], "n": [4, 8, 16]},
    }
    store = run({"grid": GRID, "solvers": solvers})
    found = sweep.compare(store, y="work")
    np.testing.assert_allclose(found["swept"].geometric_mean, [0.5, 2])
    assert found["apart"].n.values.tolist() == [4, 8]
    found = sweep.compare(store, y="work", baseline="swept", solvers="apart")["apart"]
    assert found.geometric_mean.sel(L=8, baseline_L=4) == pytest.approx(2)


@pytest.mark.slow
def test_two_stores_and_the_exit_code(run, cli):
    def store(name, **edits):
        solver = {"s": lambda n, instance: work(n, instance, **edits)}
        run({"grid": GRID, "solvers": solver}, name)
        return "compare", "before.zarr", name, "-y", "work", "--fail-above"

    assert cli(*store("before.zarr"), 1.2)[0] == 0
    slower = store("slower.zarr", slowdown=1.5)
    code, printed = cli(*slower, 1.2)
    assert (code, "the geometric mean is 1.5" in printed) == (1, True)
    assert cli(*slower, 1.6)[0] == 0
    code, printed = cli(*store("broken.zarr", breaks=True), 1.2)
    assert (code, "only the baseline finished 3 runs" in printed) == (1, True)
    assert cli(*slower, -1)[0] == 2
    assert (
        cli(*slower, 2, "--where", "n>=4", "--where", "n<8", "--format", "csv")[1].count("\n") == 2
    )
    run({"grid": GRID, "solvers": {"gone": work}}, "before.zarr")
    assert "gone: it has no runs to compare" in cli(*slower, 1.6)[1]


@pytest.mark.parametrize(
    ("make", "field", "value"),
    [
        (sweep.compare, "ratio", 3),
        (sweep.table, "median", 3 * 1024),
        (lambda *given, y: sweep.fit(*given, y=y, x="n"), "leading", 1),
    ],
)
def test_formats(make, field, value):
    y = N * xr.DataArray(np.ones(3), dims="instance")
    result = make(tree(a=runs(y), **{r"=<b>|_ $\omega$": runs(3 * y)}), y="y")
    last = pd.read_csv(io.StringIO(sweep.render(result, "csv"))).iloc[-1]
    assert (last["solver"], last[field]) == (r"'=<b>|_ $\omega$", pytest.approx(value))
    assert field in json.loads(sweep.render(result, "json"))[-1]
    assert r"| =&lt;b>\|\_ $\omega$ |" in sweep.render(result, "markdown")
    assert r"=\textless{}b\textgreater{}\textbar{}\_ $\omega$ &" in sweep.render(result, "latex")
    assert "=&lt;b&gt;" in sweep.render(result, "html")
    with pytest.raises(sweep.InputError, match="did you mean 'latex'"):
        sweep.render(result, "latx")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": "aa"}, "no solver or store 'aa'"),
        ({"solvers": "a"}, "no solver but 'a'"),
        ({"x": "y"}, "other than y"),
        ({"where": {"n": "5..9"}}, r"no run has n = 5\.\.9"),
    ],
)
def test_bad_comparisons_are_named(options, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.compare(tree(a=runs(1.0 * N), b=runs(2.0 * N)), y="y", **options)


def test_one_instance():
    def compared(factors, base=1.0 * N):
        return sweep.compare(tree(a=runs(base), b=runs(N * np.array(factors))), y="y")

    assert np.isnan(compared([1.06, 0.93, 0.99, 1.04, 1, 0.97, 1.05])["b"].crossover)
    assert "more than once" in compared([0.1, 0.1, 5, 5, 0.5, 0.5, 0.5])["b"].verdict.item()
    assert "the ratio is 3" in str(list(regressions(compared([0.8] * 6 + [3]), 1.1)))
    assert "from 0 in 1 run" in str(list(regressions(compared([1] * 7, N * (N > 16)), 1.1)))


def test_a_lead_without_a_crossover_is_described():
    both = tree(a=runs(1.0 * N), b=runs(N * np.array([1, 2, 1, 2, 2, 1, 1])))
    assert sweep.compare(both, y="y")["b"].verdict.item() == (
        "more at 3 of the 4 values from n = 32 to 256, and elsewhere not clearly different"
    )


def test_one_cube_is_the_baseline_of_all_and_its_other_task_is_pointed_out():
    solvers = tree(a=runs(2.0 * N, eps=0.1), b=runs(3.0 * N, eps=0.1))
    found = sweep.compare(solvers, y="y", baseline=runs(1.0 * N, eps=0.5))
    assert [found[label].geometric_mean.item() for label in "ab"] == pytest.approx([2, 3])
    assert "eps is 0.1, but 0.5 in the baseline" in found["a"].warning.item()


def test_a_notebook_shows_a_result_as_tables():
    found = sweep.compare(tree(a=runs(1.0 * N), b=runs(2.0 * N)), y="y")
    assert found._repr_html_() == sweep.render(found, "html")


def test_a_notebook_shows_a_part_of_a_result_as_xarray_does():
    both = tree(a=runs(1.0 * N), b=runs(2.0 * N))
    for part in sweep.fit(both, x="n", y="y").sel(x="n"), sweep.compare(both, y="y").sum("n"):
        assert "95% intervals" not in part._repr_html_()
