"""A parameter's value as the baseline, and regressions on single input files."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._analysis.text.comparisons import regressions


@pytest.fixture
def flags(run):
    def solve(n, opt, threads, level):
        return {"ops": n * {"O0": 12, "O2": 6, "O3": 3}[opt] / threads}

    grid = {"n": [10, 20], "opt": ["O0", "O2", "O3"], "threads": [1, 2]}
    return run({"grid": grid, "solvers": {"s": {"use": solve, "level": {"expr": "2 * threads"}}}})


def test_one_value_against_the_others(flags):
    def means(baseline, **options):
        found = sweep.compare(flags, y="ops", baseline=baseline, **options)
        return found["s"].geometric_mean.values.ravel()

    assert means("opt=O0") == pytest.approx([0.5, 0.25])
    assert means({"opt": "O2"}, where={"opt": "O3"}) == pytest.approx([0.5])
    assert means("threads=1") == means("level=2") == pytest.approx([0.5])
    both = [np.nan, 0.5, 0.5, 0.25, 0.25, 0.125]
    assert means("opt=O0, threads=1") == pytest.approx(both, nan_ok=True)
    figure = sweep.plot(flags, y="ops", kind="ratio", baseline="opt=O0", where={"threads": 1})
    drawn = {round(y, 9) for axes in figure.axes for line in axes.lines for y in line.get_ydata()}
    assert drawn == {0.25, 0.5, 1}


@pytest.mark.parametrize(
    ("baseline", "message"), [("opt=O9", "opt has O0, O2, O3"), ("otp=O0", "did you mean 'opt'")]
)
def test_an_unknown_value_is_refused(flags, baseline, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.compare(flags, y="ops", baseline=baseline)


def reasons(factors, y, noise=0.0, seeds=1, seed=0):
    """Return why --fail-above 1.1 fails, when each file's y has changed by its factor."""
    random, shape = np.random.default_rng(seed), (len(factors), 4, seeds)
    files = xr.Variable("data", [f"{i}.txt" for i in range(len(factors))], {"kind": "file"})
    coords = {"data": files, "n": [1, 2, 4, 8], "seed": range(seeds)}

    def cube(values):
        variables = {y: values * random.lognormal(0, noise, shape), "status": np.full(shape, "ok")}
        return xr.Dataset({k: (list(coords), v) for k, v in variables.items()}, coords)

    after, before = cube(np.reshape(factors, (-1, 1, 1))), cube(1.0)
    return list(regressions(sweep.compare(after, y=y, baseline=before), 1.1))


def test_a_better_file_does_not_hide_a_worse_one():
    assert reasons([0.5, 1.2], "ops") == ["runs: the ratio is 1.2 for data=1.txt"]
    assert not reasons([0.5, 1.05], "ops")
    for seeds in 1, 3:
        (reason,) = reasons([2, 0.4, 1, 1, 0.9], "seconds", noise=0.1, seeds=seeds)
        assert reason.endswith("data=0.txt")


@pytest.mark.parametrize("seeds", [1, 3])
def test_noise_alone_fails_no_file(seeds):
    for seed in range(5):
        found = reasons([1] * 20, "seconds", noise=0.15, seeds=seeds, seed=seed)
        assert not [reason for reason in found if "data=" in reason]
