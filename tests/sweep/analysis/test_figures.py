"""The kinds of figure show the right numbers, whatever some runs did."""

from typing import get_args

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._analysis.figures import kinds
from sweep._study.schema import PlotKind

OMEGA = r"SOR, $\omega$"


def descend(h, instance):
    with np.errstate(over="ignore"):
        errors = (1 + instance) * abs(1.0 - h) ** np.arange(1200)
    return {"trace": {"f": errors}, "final": errors[-1]}


def solve(n, eps, instance, power=1):
    work = (1 + instance) * n**power / eps
    limit = 5e4
    return {
        "work": min(work, limit),
        "error": eps / 2,
        "status": "ok" if work < limit else "timeout",
    }


@pytest.fixture(scope="module")
def store(run, tmp_path_factory):
    grid = {"n": [4, 16, 64, 256], "eps": [1, 0.1, 0.01], "instance": range(3)}
    solvers = {"linear": solve, OMEGA: {"use": solve, "power": 2}}
    return run({"grid": grid, "solvers": solvers}, tmp_path_factory.mktemp("stores") / "s.zarr")


def legend(figure):
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.mark.slow
def test_ratios_slopes_and_work_against_precision(store):
    options = {"x": "n", "y": "work", "where": {"eps": 1}}
    ratio = sweep.plot(store, kind="ratio", baseline="linear", **options)
    np.testing.assert_allclose(ratio.axes[0].lines[0].get_ydata(), [4, 16, 64, np.nan])
    assert "at least: the solver did not finish" in legend(ratio)
    slopes = sweep.plot(store, kind="slopes", theory=[1, 2], **options).axes[0].lines
    assert slopes[1].get_xdata().tolist() == [256]  # the mark of its time-outs
    slopes = [slopes[0], *slopes[2:]]
    np.testing.assert_allclose(slopes[0].get_xydata(), [[8, 1], [32, 1], [128, 1]])
    np.testing.assert_allclose(slopes[1].get_ydata(), [2, 2])
    assert slopes[2]._unscaled_dash_pattern != slopes[3]._unscaled_dash_pattern
    curve = sweep.plot(store, x="error", y="work", where={"n": 4}).axes[0].lines[0]
    np.testing.assert_allclose(curve.get_xydata(), [[0.005, 800], [0.05, 80], [0.5, 8]])


@pytest.mark.slow
def test_options(store):
    figure = sweep.plot(
        store, x="n", y="work", slopes=False, labels={"linear": "$5 or $6", "n": "$n_1$"},
        ylabel="flops", xlim=(1, None), ylim=(1, 1e6), size=(7, 3),
    )  # fmt: skip
    assert legend(figure)[:2] == [r"\$5 or \$6", OMEGA]
    axes = figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$n_1$", "flops")
    assert (axes.get_xlim()[0], axes.get_ylim(), len(axes.texts)) == (1, (1, 1e6), 0)
    assert figure.get_size_inches().tolist() == [7, 3]
    assert figure._repr_png_().startswith(b"\x89PNG")
    for bad, message in [({"labels": {"lineal": "x"}}, "'linear'"), ({"ylim": (0, 1)}, "positive")]:
        with pytest.raises(sweep.InputError, match=message):
            sweep.plot(store, x="n", y="work", **bad)


def test_a_solver_that_timed_out_keeps_its_line(store):
    figure = sweep.plot(store, x="n", y="work", where={"eps": 0.01, "n": "64.."}, solvers=OMEGA)
    dotted = [line for line in figure.axes[0].lines if line.get_linestyle() == ":"]
    assert dotted[0].get_ydata().tolist() == [5e4, 5e4]


@pytest.mark.parametrize("step", [3, 2.3])  # one overflows, and one stops near 1e137
@pytest.mark.slow
def test_a_diverging_run_is_marked_and_leaves_the_axes_alone(run, step):
    tree = run({"grid": {"h": [0.01, 0.1, step], "instance": range(3)}, "solvers": [descend]})
    for band in False, True:
        figure = sweep.plot(tree, kind="trace", y="trace_f", color="h", band=band)
        low, high = figure.axes[0].get_ylim()
        assert low < 1e-50
        assert 3 < high < 1e6
        assert "diverged" in legend(figure)
    median = figure.axes[0].lines[0]
    np.testing.assert_allclose(median.get_ydata(), 2 * 0.99 ** (median.get_xdata() - 1.0))
    figure = sweep.plot(tree, x="h", y="final")
    assert "diverged, or gave no number" in legend(figure)
    assert figure.axes[0].get_xlim()[1] > step
    assert figure.axes[0].get_ylim()[1] < 1


def test_each_kind_that_a_study_may_name_has_a_module():
    assert set(kinds.MODULES) == set(get_args(PlotKind))


def cube(statuses, **outputs):
    """Return one run for each status, at n = 1, 2, 4 and so on."""
    variables = outputs | {"status": np.array(statuses, object)}
    coords = {"n": 2 ** np.arange(len(statuses))}
    return xr.Dataset({name: ("n", values) for name, values in variables.items()}, coords)


def test_only_the_first_pruned_size_is_shown():
    runs = cube(["ok", "ok", "timeout", "pruned", "pruned"], y=[1, 2, np.nan, np.nan, np.nan])
    figure = sweep.plot(runs, x="n", y="y", slopes=False)
    marks = {line.get_marker(): line.get_xdata().tolist() for line in figure.axes[0].lines[1:]}
    assert marks == {"2": [4], "8": [8]}


def test_a_solver_without_x_is_a_level_line():
    stopped = cube(["timeout"], y=[3.0]).isel(n=0, drop=True)
    tree = xr.DataTree.from_dict({"a": cube(["ok", "ok"], y=[1.0, 2.0]), "b": stopped})
    level = sweep.plot(tree, x="n", y="y", slopes=False).axes[0].lines[-1]
    assert (level.get_ydata(), level.get_linestyle()) == ([3, 3], ":")


@pytest.mark.parametrize(("reciprocal", "marker"), [(False, "<"), (True, ">")])
def test_errors_of_zero_go_to_the_edge(reciprocal, marker):
    inexact = cube(["ok", "ok", "ok", "error"], y=[1.0, 2, 3, 4], gap=[1, 0.1, 0, 0])
    exact = cube(["ok", "ok"], y=[5.0, 6], gap=[0.0, 0])
    tree = xr.DataTree.from_dict({"a": inexact, "b": exact})
    figure = sweep.plot(tree, x="gap", y="y", along="n", reciprocal=reciprocal)
    edge, curve, level = figure.axes[0].lines
    assert (edge.get_marker(), edge.get_ydata().tolist()) == (marker, [3])
    assert (curve.get_ydata().tolist(), level.get_ydata()) == ([1, 2], [5, 5])
    assert "a: some settings gave no point" in [t.get_text() for t in figure.legends[0].texts]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": ["n", "eps"]}, "needs 1 name in x"),
        ({"x": "n", "kind": "trace"}, "not a one-dimensional array"),
        ({"x": ["n", "eps"], "kind": "best"}, "no solver has the axes"),
        ({"x": "error", "along": "epz"}, "did you mean 'eps'"),
        ({"x": "instance", "reciprocal": True}, "needs positive values"),
        ({"x": "n", "kind": "slopes", "where": {"n": 4, "eps": 1}}, "at two values of n"),
    ],
)
def test_bad_figures_are_named(store, options, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.plot(store, y="work", **options)
