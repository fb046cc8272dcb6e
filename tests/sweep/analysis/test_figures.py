"""The kinds of figure show the right numbers, whatever some runs did."""

import numpy as np
import pytest

import sweep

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
