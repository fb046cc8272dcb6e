"""`best` gives the tuned solver in every analysis, and a run that diverged never wins."""

import numpy as np
import pytest
import xarray as xr

import sweep
from tests.sweep.cubes import cube

STEPS = 2.0 ** np.arange(-12, 1)


def descend(kappa, step, instance):
    """Gradient descent on a quadratic whose curvatures go from 1 to kappa."""
    rate = max(abs(1 - step), abs(1 - step * kappa))
    if rate >= 1:
        return {"status": "diverged", "iterations": 3}
    return {"iterations": np.log(1e-6 / (1 + instance)) / np.log(rate)}


@pytest.fixture
def tree(run):
    grid = {"kappa": [6, 24, 96, 384, 1536], "instance": range(3)}
    solvers = {"gd": {"use": descend, "step": STEPS}, "safe": {"use": descend, "step": 2.0**-12}}
    return run({"grid": grid, "solvers": solvers})


@pytest.mark.slow
def test_every_analysis_takes_the_tuned_solver(tree):
    tuned = {"y": "iterations", "best": "step"}
    fits = sweep.fit(tree, x="kappa", **tuned)
    assert (fits["gd"].growth.item(), fits["gd"].best_growth.item()) == ("kappa", "1/kappa")
    assert fits["gd"].warning == "" and fits["safe"].best_law == ""
    assert "Growth of the best step" in sweep.render(fits)
    assert "best_leading" in sweep.render(fits, "csv")
    assert sweep.check(tree, claim="kappa", solvers="gd", **tuned)["gd"].verdict == "tight"
    ahead = sweep.predict(tree, at={"kappa": 6144}, **tuned)["gd"]
    assert ahead.value.item() == pytest.approx(descend(6144, 2**-12, 1)["iterations"], rel=0.1)
    assert ahead.best_value.item() == pytest.approx(2**-12, rel=0.1)
    table = sweep.table(tree, solvers="gd", **tuned)
    assert table["best_value"].tolist() == [2**-2, 2**-4, 2**-6, 2**-8, 2**-10]
    assert sweep.compare(tree, baseline="safe", **tuned)["gd"].ratio.sel(
        kappa=1536
    ) == pytest.approx(0.25, rel=0.01)
    line = sweep.plot(tree, x="kappa", solvers="gd", **tuned).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), table["median"])


def test_a_diverged_run_is_no_bound(tree):
    where = {"step": 2**-6}
    fit = sweep.fit(tree, y="iterations", x="kappa", solvers="gd", where=where)["gd"]
    assert fit.censored == 0 and "6 runs diverged: left out" in fit.warning.item()
    table = sweep.table(tree, y="iterations", solvers="gd", where=where)
    assert np.isnan(table["median"].iloc[-1]) and not table["at_least"].any()
    ratios = sweep.compare(tree, y="iterations", baseline="safe")["gd"]
    assert np.isnan(ratios.ratio.sel(kappa=1536, step=2**-6))


def test_a_diverged_run_is_a_finding_and_is_not_made_again(tree, cli):
    assert "diverged" in cli("status", "out.zarr")[1]
    study = {"grid": {"kappa": 6, "instance": 0}, "solvers": {"gd": {"use": descend, "step": 1}}}
    assert sweep.dry_run(study, "out.zarr").left == 0


def test_the_winner_has_no_bias():
    runs = cube(lambda n: 0 * n + 1, 0.5, 0, n=range(1, 201), L=range(1, 11))
    naive = np.log(runs.y).mean("instance").min("L").mean()
    tuned = np.log(sweep.table(runs, y="y", best="L")["median"]).mean()
    assert naive < -0.3 and abs(tuned) < 0.08


def test_a_winner_at_the_edge_has_a_warning():
    runs = cube(lambda n, L: n / L + L, 0, n=[4, 16, 64, 256, 1024, 4096], L=[1, 2, 4, 8, 16])
    fit = sweep.fit(runs, y="y", x="n", best="L")["runs"]
    assert "the greatest that was tried, 16, wins in 3 of 6 cases" in fit.warning.item()
    assert not fit.best_settled
    assert "edge" not in sweep.render(sweep.table(runs, y="y", best="L", where={"n": "..64"}))


def test_only_finished_runs_win_and_a_cell_without_any_is_a_bound():
    status = [["ok", "timeout", "error"], ["diverged", "timeout", "unconverged"]]
    y = xr.DataArray([[9.0, 1, 1], [1, 7, 5]], dims=["n", "L"])
    runs = xr.Dataset(
        {"y": y, "status": (y.dims, np.array(status, object))}, {"n": [1, 2], "L": [1, 2, 3]}
    )
    table = sweep.table(runs, y="y", best="L")
    assert table["median"].tolist() == [9, 5] and table["at_least"].tolist() == [False, True]
    assert "tuned on the runs that it is judged by" in sweep.render(table)


def test_a_derived_or_a_text_parameter_can_be_tuned(run):
    def solve(n, L, rule):
        return {"y": n / L + L + (rule == "slow")}

    grid = {"n": [16, 64], "c": [1 / 16, 1 / 8, 1 / 4, 1 / 2], "L": {"expr": "c * n"}}
    tree = run({"grid": grid | {"rule": ["slow", "quick"]}, "solvers": [solve]})
    table = sweep.table(tree, y="y", x="n", best="L", where={"rule": "quick"})
    assert table["best_value"].tolist() == [4, 8]
    assert set(sweep.table(tree, y="y", best="rule")["best_value"]) == {"quick"}


@pytest.mark.parametrize(
    ("best", "message"),
    [
        ("stp", "did you mean 'step'"),
        ("kappa", "cannot be a variable"),
        ("instance", "replication"),
    ],
)
def test_a_bad_best_is_named(tree, best, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.fit(tree, y="iterations", x="kappa", best=best)


@pytest.mark.slow
def test_a_studys_figure_agrees_with_its_table(run):
    from sweep._analysis.report.summary import summarise_analyses

    grid = {"n": [10, 30, 100, 300, 1000], "eps": [0.1, 0.01, 1e-3, 1e-4]}
    solvers = {"s": lambda n, eps: {"y": 1e4 + n / eps}}
    figures = {"slice": {"y": "y", "x": "n", "where": {"eps": 0.1}}}
    study = {
        "grid": grid,
        "solvers": solvers,
        "fits": [{"y": "y", "x": list(grid)}],
        "figures": figures,
    }
    summary = summarise_analyses(tree := run(study))
    for figure, fits in [
        (summary.figures["slice"], summary.results["fits"][0]),
        (sweep.plot(tree, **figures["slice"]), sweep.fit(tree, **figures["slice"])),
    ]:
        fit = fits["s"].to_dataset().sel(x="n").squeeze()
        flag = "" if fit.settled else "?"
        text = f"slope {fit.leading:.2f}{flag} [{fit.leading_low:z.2f}, {fit.leading_high:.2f}]"
        assert text.replace("inf", "∞") in figure.legends[0].get_texts()[0].get_text()
