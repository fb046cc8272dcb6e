"""`fit` covers the true exponents with its intervals, and warns where it may not."""

import json

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._laws.sample import Replicates, usable_runs
from sweep._laws.single_power import single_power


def synthetic(seed, instances=5, law=None, noise=0.2, limit=1.0, bounds=True):
    """y = n^1.5 / eps^2, with a level and exponents of each instance's own."""
    random = np.random.default_rng(seed)
    n = xr.DataArray([10, 30, 100, 300], dims="n")
    eps = xr.DataArray(np.geomspace(1e-1, 1e-6 if law else 1e-3, 5), dims="eps")
    level, in_n, in_eps = xr.DataArray(random.normal(size=(3, instances)), dims=["_", "instance"])
    y = np.exp(0.5 * level) * n ** (1.5 + 0.3 * noise * in_n)
    y = y * (law(eps) if law else eps ** (-2 + 0.3 * noise * in_eps))
    y = y * np.exp(noise * random.normal(size=y.shape))
    finished = y <= (top := np.quantile(y, limit))
    cube = xr.Dataset(
        {
            "y": y.where(finished, top if bounds else np.nan),
            "status": xr.where(finished, "ok", "timeout").astype(object),
            "machine": xr.full_like(y, "m", object),
        },
        {"n": n, "eps": eps, "instance": np.arange(instances)},
    )
    return xr.DataTree.from_dict({"s": cube})


def renumbered(cube):
    return cube.assign_coords(instance=range(cube.sizes["instance"])) if cube else cube


def fitted(tree, **options):
    return sweep.fit(tree, **{"y": "y", "x": ["n", "eps"]} | options)["s"]


@pytest.mark.parametrize(("instances", "limit"), [(5, 1), (12, 1), (5, 0.8)])
@pytest.mark.slow
def test_intervals_cover_the_truth(instances, limit):
    covered = []
    for seed in range(200):  # without the choice of a law, which takes a hundred times as long
        runs = (
            synthetic(seed, instances, limit=limit)["s"].to_dataset().to_dataframe().reset_index()
        )
        sample = usable_runs(runs, "y", ["n", "eps"], Replicates.of({"instance": instances})).sample
        found = single_power(sample, [])
        covered.append(abs(found.exponents - [1.5, -2]) <= found.margins)
    coverage = np.mean(covered, axis=0)
    assert ((coverage >= 0.90) & (coverage <= 0.99)).all()


def test_an_exact_law_is_recovered_for_each_value_of_the_other_axes():
    tree = synthetic(0, noise=0)
    fit = fitted(tree, x="eps")
    assert fit.exponent.dims == ("n", "x")
    np.testing.assert_allclose(fit.exponent, -2)
    np.testing.assert_allclose(fit.coefficient / fit.n**1.5, fit.coefficient[0] / 10**1.5)
    assert (fit.warning == "").all()


def test_timeouts_are_lower_bounds_and_are_reported():
    fit = fitted(synthetic(1, 20, noise=0.1, limit=0.8))
    np.testing.assert_allclose(fit.exponent, [1.5, -2], atol=0.03)
    assert fit.censored == 80
    assert "80 of 400 runs did not finish" in fit.warning.item()
    assert (
        "80 runs did not finish and left no y"
        in fitted(synthetic(1, 20, limit=0.8, bounds=False)).warning.item()
    )


@pytest.mark.parametrize(
    ("tree", "options", "warning"),
    [
        (synthetic(2, law=lambda eps: np.log(1 / eps), noise=0.03), {}, "logarithmic law"),
        (synthetic(2, law=lambda eps: 1 + 1e-3 / eps), {}, "a power law fits badly"),
        (synthetic(2), {"where": {"n": [10, 30]}}, "runs finished at 2 values of n"),
        (synthetic(2), {"x": "n", "where": {"n": 10, "eps": 0.1}}, "runs finished at 1 value of n"),
        (
            synthetic(2).isel(instance=[0, 0, 0]).map_over_datasets(renumbered),
            {},
            "the same values",
        ),
        (synthetic(2, instances=1), {}, "too few instances"),
    ],
)
def test_an_unreliable_fit_has_a_warning(tree, options, warning):
    assert warning in fitted(tree, **options).warning.item()


@pytest.mark.slow
def test_a_true_power_law_rarely_has_a_warning():
    assert sum(bool(fitted(synthetic(seed)).warning.item()) for seed in range(50)) <= 2


@pytest.mark.slow
def test_ways_of_choosing_runs():
    cube = synthetic(0, noise=0)["s"]
    tree = xr.DataTree.from_dict({"s": cube.to_dataset(), "t": cube.to_dataset()})
    assert list(sweep.fit(tree, y="y", x="n", where={"solver": "t"})) == ["t"]
    assert list(sweep.fit(tree["t"], y="y", x="n")) == ["t"]
    part = cube.to_dataset().sel(eps=0.1)
    assert sweep.fit(part, y="y", x="n")["runs"].exponent.item() == pytest.approx(1.5)
    with pytest.warns(UserWarning, match="no run has n = 31; n has 10, 30"):
        assert fitted(tree, where={"n": [10, 31, 100]}).points == 50


def test_json_and_latex():
    tree = xr.DataTree.from_dict({"a_b & $c$": synthetic(0, noise=0)["s"].to_dataset()})
    fits = sweep.fit(tree, y="y", x="n")
    records = json.loads(sweep.render(fits, "json"))
    assert records[0]["exponent"] == {"n": pytest.approx(1.5)}
    assert records[0]["parameters"] == {"eps": 0.1}
    assert r"a\_b \& $c$, $\varepsilon$=0.1 & $n^{1.5}$ &" in sweep.render(fits, "latex")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x": "epz"}, "did you mean 'eps'"),
        ({"y": "status"}, "is text"),
        ({"where": {"n": 7}}, "no run has n = 7; n has 10, 30, 100, 300"),
        ({"where": {"solver": "t"}}, "no solver 't'"),
        ({"x": "machine"}, "'machine' is an output"),
    ],
)
def test_bad_requests_are_named(options, message):
    with pytest.raises(sweep.InputError, match=message):
        fitted(synthetic(0), **options)
