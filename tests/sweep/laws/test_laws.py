"""`fit` finds laws that are known, and says when it cannot."""

import json
import re

import numpy as np
import pytest
import xarray as xr

import sweep

N = 2.0 ** np.arange(4, 13)
LAWS = {
    r"^\S+·n\^[\d.]+$": (lambda n: n**2, 2),
    r"^\S+·n\^[\d.]+·ln\(n\)$": (lambda n: n * np.log(n), 1),
    r"^[\d.]+ \+ \S+·n\^[\d.]+$": (lambda n: 1e-3 + 1e-9 * n**3, 3),
    r"^\S+·n\^[\d.]+ \+ \S+·n\^[\d.]+$": (lambda n: n + n**2 / 200, 2),
    r"^[\d.]+·\(?ln\(n\)": (np.log, 0),
    r"if n > 362 else 1\)$": (lambda n: n**2 * np.where(n > 256, 6, 1), 2),
    r"\(n/\d+\)\^\(": (lambda n: n * np.maximum(n / 256, 1), 2),
}


def cube(law, /, noise=0.05, levels=0.3, limit=np.inf, **axes):
    axes = {"instance": range(5)} | axes
    grid = xr.Dataset(coords=axes)
    random = np.random.default_rng(1)
    y = law(*(grid[name] for name in law.__code__.co_varnames[: law.__code__.co_argcount]))
    y = y * np.exp(
        levels * xr.DataArray(random.normal(size=len(axes["instance"])), dims="instance")
    )
    y = y.broadcast_like(grid).transpose(*axes)
    y = y * np.exp(noise * random.normal(size=y.shape))
    status = xr.where(y < limit, "ok", "timeout").astype(object)
    return xr.Dataset({"y": np.minimum(y, limit), "status": status})


def fitted(runs, x="n"):
    return sweep.fit(runs, y="y", x=x)["runs"]


def value_of(formula, **values):
    python = formula.replace("·", "*").replace("^", "**")
    return eval(python, {"ln": np.log}, values)


@pytest.mark.parametrize("pattern", LAWS)
@pytest.mark.slow
def test_each_law_is_found_and_its_interval_covers(pattern):
    law, truth = LAWS[pattern]
    fit = fitted(cube(lambda n: law(n) + 0 * n, n=N, trial=range(40)))
    assert abs(fit.leading.median() - truth) < 0.05
    assert ((fit.leading_low <= truth) & (truth <= fit.leading_high)).mean() >= 0.88
    assert (fit.leading_high - fit.leading_low).median() < 0.4
    assert np.mean([bool(re.search(pattern, text)) for text in fit.law.values]) >= 0.85
    assert fit.settled.mean() >= 0.9


@pytest.mark.parametrize("law", [law for law, _ in LAWS.values()])
@pytest.mark.parametrize("name", ["n", "eps"])
def test_the_formula_gives_the_values(law, name):
    x = N if name == "n" else 1 / N
    runs = cube(lambda n: law(n) + 0 * n, 0, 0, n=N).assign_coords(n=x).rename(n=name)
    fit = fitted(runs, name)
    found = [value_of(fit.law.item(), **{name: each}) for each in x]
    np.testing.assert_allclose(found, law(N), rtol=0.01)
    assert (fit.easy_end.item(), fit.hard_end.item()) == (x[0], x[-1])
    assert fit.residual < 1e-3


@pytest.mark.parametrize(
    ("law", "truth"),
    [
        (lambda n, eps: 1e-3 + 1e-10 * n**2 / eps, [2, -1]),
        (lambda n, eps: (1e4 + n**2) / eps**2, [2, -2]),
        (lambda n, eps: n * np.log(n) * np.log(1 / eps), [1, 0]),
        (lambda n, eps: 30 * n**2 + n / eps**2, [1, -2]),
    ],
)
def test_laws_in_two_variables(law, truth):
    axes = {"n": N[::2], "eps": np.geomspace(1e-1, 1e-4, 6)}
    fit = fitted(cube(law, levels=0, **axes), ["n", "eps"])
    np.testing.assert_allclose(fit.leading, truth, atol=0.06)
    exact = fitted(cube(law, 0, 0, **axes), ["n", "eps"]).law.item()
    assert value_of(exact, n=100, eps=0.01) == pytest.approx(law(100, 0.01), rel=0.02)


def test_a_lesser_term_that_is_gaining_unsettles_the_exponent():
    axes = {"n": [10, 30, 100, 300, 1000], "eps": [0.1, 0.03, 0.01, 0.003, 0.001]}
    fit = fitted(cube(lambda n, eps: n**2 / eps + 2 * n**3, 0.03, **axes), ["n", "eps"])
    assert not fit.settled.sel(x="eps")
    assert fit.leading_low.sel(x="eps") < -0.9


def test_timeouts_are_bounds_on_the_law():
    fit = fitted(cube(lambda n: 1e-3 + 1e-9 * n**3, limit=1.2, n=N))
    assert fit.leading_low < 3 < fit.leading_high < 3.3
    assert fit.hard_end == 1024
    # The finished runs follow n, but those that timed out show that this cannot last.
    hidden = fitted(cube(lambda n: n * xr.where(n > 1024, 1e3, 1), limit=1e5, n=N))
    assert not hidden.settled
    assert "raise the limits, so that n = 2048 finishes" in hidden.warning.item()


def test_a_short_range_is_not_settled_and_says_what_to_run():
    fit = fitted(cube(lambda n: 1 + (n / 400) ** 2, n=[100, 225, 400, 900], trial=range(10)))
    assert not fit.settled.any()
    assert ((fit.leading_low < 2) & (fit.leading_high > 2)).mean() >= 0.9
    assert all("run n near 3000 and 9000 next" in text for text in fit.warning.values)


@pytest.mark.parametrize("law", [lambda n: np.exp(n / 400), lambda n: 1e-3 + 1e-9 * n**3])
def test_warnings_quote_only_measured_slopes(law):
    runs = cube(law, n=N)
    fit = fitted(runs)
    measured = np.diff(np.log(runs.y).mean("instance")) / np.log(2)
    np.testing.assert_allclose(json.loads(fit.slopes.item()), measured)
    quoted = re.findall(r"-?\d+\.\d\d", fit.warning.item())
    assert quoted
    assert set(quoted) <= {f"{slope:z.2f}" for slope in measured}
    assert fit.settled.item() == (measured[-1] < 4)


@pytest.mark.slow
def test_seeds_of_one_instance_are_not_further_instances():
    own = np.random.default_rng(0).normal(2, 0.2, (200, 4))
    own = xr.DataArray(own, dims=["trial", "instance"])
    axes = {"n": [16, 64, 256], "instance": range(4), "seed": range(10), "trial": range(200)}
    fit = fitted(cube(lambda n: n**own, 0.02, **axes))
    assert (fit.instances == 4).all()
    for low, high in (fit.low, fit.high), (fit.leading_low, fit.leading_high):
        assert 0.9 <= ((low < 2) & (high > 2)).mean() <= 0.99
    lone = fitted(cube(lambda n: n**2, n=N, instance=[0], seed=range(5)))
    assert "one instance" in lone.warning.item()


def test_an_axis_keeps_its_name_against_a_new_field():
    fits = sweep.fit(cube(lambda n, law: n**law, 0, n=N, law=[1, 2], step=[1]), y="y", x="n")
    assert fits["runs"].leading.sel(law=2).item() == pytest.approx(2)
    records = json.loads(sweep.render(fits, "json"))
    assert records[1]["parameters"] == {"law": 2, "step": 1}
    assert records[1]["law"].endswith("n^2.00")


@pytest.mark.parametrize(
    ("seconds", "share", "warning"),
    [(1e-2, 0.4, "machine was busy"), (1e-8, 1, "clock's floor"), (1e-2, 0.95, "")],
)
def test_unreliable_timings_have_a_warning(seconds, share, warning):
    runs = cube(lambda n: seconds * n, n=N).rename(y="seconds")
    runs["cpu_seconds"] = share * runs.seconds
    tree = xr.DataTree.from_dict({"a": runs, "b": runs})
    for found in sweep.fit(tree, x="n")["b"], sweep.compare(tree)["b"]:
        assert warning in found.warning.item()
        assert bool(warning) == bool(found.warning.item())


@pytest.mark.parametrize(
    ("wanted", "count"),
    [(slice(64, 512), 4), ("64..512", 4), ("512:64", 4), ("..100", 3), (">64 and <=512", 3)],
)
def test_where_takes_ranges(wanted, count):
    table = sweep.table(cube(lambda n: n, n=N), y="y", where={"n": wanted})
    assert len(table) == count


@pytest.mark.slow
def test_the_dry_run_predicts_by_the_law(run, cli, write):
    write(
        "mine.py",
        "import time\ndef nap(n, instance):\n  time.sleep(0.02 + 1e-9 * n**3)\n  return {}",
    )
    write(
        "s.yaml",
        "{grid: {n: [8, 32, 128, 256, 512, 768], instance: [0, 1]}, solvers: {s: 'mine:nap'}}",
    )
    run("s.yaml", "s.zarr")
    printed = cli("run", "s.yaml", "--dry-run", "--set", "n=3000")[1]
    assert re.search(r"s: seconds ≈ \S+ \+ \S+·n\^", printed)
    # The truth is 54 s, and one power through these points gives under 5 s.
    assert re.search(r"^s +0 +2 +\d\d+ s", printed, re.M)


def test_an_overhead_on_top_of_a_logarithm():
    fit = fitted(cube(lambda n: 3e3 + n * np.log(n), n=4.0 ** np.arange(2, 11)))
    assert fit.leading_low < 1 < fit.leading_high < 1.15
    assert "ln(n)" in fit.law.item()


def test_small_cases_that_follow_no_law_are_left_out():
    dents = xr.DataArray([1, 5, 0.3, 2, 1, 1, 1, 1, 1], dims="n")
    fit = fitted(cube(lambda n: dents * n**2, n=N))
    assert fit.leading.item() == pytest.approx(2, abs=0.05)
    assert fit.easy_end > 16
    assert "no law fits the whole range" in fit.warning.item()


def test_a_rise_in_the_last_step_alone_gives_no_steep_exponent():
    fit = fitted(cube(lambda n: xr.where(n > 1000, 4, 1) / n**0.05, n=[100, 1000, 10000]))
    assert fit.leading < 1.6
    assert not fit.settled


@pytest.mark.parametrize(("sizes", "easier"), [("n", 2), ("1 / n", 0.5)])
@pytest.mark.slow
def test_a_slow_first_size_does_not_make_easier_runs_look_endless(run, write, sizes, easier):
    write(
        "mine.py",
        f"""
        import time
        def nap(n, instance):
            time.sleep(0.04 * (16 / max({sizes}, 16)) ** 8 + 2e-6 * ({sizes}) ** 2)
            return {{}}
        """,
    )
    values = [n if sizes == "n" else 1 / n for n in (16, 24, 32, 64, 128, 256, 384)]
    write("s.yaml", f"{{grid: {{n: {values}, instance: [0, 1]}}, solvers: {{s: 'mine:nap'}}}}")
    run("s.yaml", "s.zarr")
    ahead = sweep.dry_run("s.yaml", overrides={"n": [easier]}, workers=1)
    assert ahead.left == 2 and ahead.seconds[1] < 60
