"""`fit` finds laws that are known, and says when it cannot."""

import json
import re

import numpy as np
import pytest
import xarray as xr

import sweep
from benchmarks.algorithms import DEVELOPMENT
from benchmarks.laws import is_right, measured
from tests.sweep.cubes import N, cube

# By a pattern for the formula: the law, its name and its power.
LAWS = {
    r"^(\S+·)?n\^2$": (lambda n: n**2, "n^2", 2),
    r"^(\S+·)?n·ln\(n\)$": (lambda n: n * np.log(n), "n log n", 1),
    r"^\S+·n\^3 \+ [\d.]+$": (lambda n: 1e-3 + 1e-9 * n**3, "n^3", 3),
    r"^\S+·n\^2 \+ (\S+·)?n$": (lambda n: n + n**2 / 200, "n^2", 2),
    r"^(\S+·)?ln\(n\)$": (np.log, "log n", 0),
    r"n\^2·\(0.1\d+ if n < 362 else 1\)$": (lambda n: n**2 * np.where(n > 256, 6, 1), "n^2", 2),
    r"\(n/256\)\^-[\d.]+ if n < 256": (lambda n: n * np.maximum(n / 256, 1), "n^2", 2),
}


def fitted(runs, x="n"):
    return sweep.fit(runs, y="y", x=x)["runs"]


def value_of(formula, **values):
    python = formula.replace("·", "*").replace("^", "**")
    return eval(python, {"ln": np.log}, values)


@pytest.mark.parametrize("pattern", LAWS)
@pytest.mark.slow
def test_each_law_is_found_and_its_interval_covers(pattern):
    law, name, truth = LAWS[pattern]
    fit = fitted(cube(lambda n: law(n) + 0 * n, n=N, trial=range(40)))
    assert (fit.growth == name).mean() >= 0.9
    assert ((fit.leading_low <= truth) & (truth <= fit.leading_high)).mean() >= 0.88
    assert (fit.leading_high - fit.leading_low).median() < 0.4
    assert np.mean([bool(re.search(pattern, text)) for text in fit.law.values]) >= 0.85
    assert fit.settled.mean() >= 0.9


@pytest.mark.parametrize("law", [*(law for law, *_ in LAWS.values()), lambda n: 1.002**n])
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
    assert "raise the limits, so that harder values of n finish" in hidden.warning.item()


def test_a_short_range_is_not_settled_and_says_what_to_run():
    fit = fitted(cube(lambda n: 1 + (n / 400) ** 2, n=[100, 225, 400, 900], trial=range(10)))
    assert not fit.settled.any()
    assert ((fit.leading_low < 2) & (fit.leading_high > 2)).mean() >= 0.9
    assert all("run a wider range of n" in text for text in fit.warning.values)


@pytest.mark.parametrize("law", [lambda n: np.exp(n / 400), lambda n: 1e-3 + 1e-9 * n**3])
def test_warnings_quote_only_measured_slopes(law):
    runs = cube(law, n=N)
    fit = fitted(runs)
    slopes = np.diff(np.log(runs.y).mean("instance")) / np.log(2)
    np.testing.assert_allclose(json.loads(fit.slopes.item()), slopes)
    quoted = re.findall(r"-?\d+\.\d\d", fit.warning.item())
    assert quoted
    assert set(quoted) <= {f"{slope:z.2f}" for slope in slopes}
    assert fit.growth.item() == ("n^3" if slopes[-1] < 4 else "exponential")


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
    assert records[1]["law"].endswith("n^2")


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
    assert re.search(r"s: seconds ≈ \S+·n\^[\d.]+ \+ ", printed)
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


@pytest.mark.parametrize(
    ("law", "name", "power", "log_power"),
    [
        (lambda n: 7 + 0 * n, "constant", 0, 0),
        (lambda n: 2 * n**0.5 - 1.77 * n ** (1 / 6), "sqrt(n)", 0.5, 0),
        (lambda n: n ** (1 / 3), "n^(1/3)", 1 / 3, 0),
        (lambda n: n * np.log2(n) - 1.25 * n, "n log n", 1, 1),
        (lambda n: np.log(n) ** 2, "log^2 n", 0, 2),
        (lambda n: n**1.37, "n^1.37", 1.37, 0),
        (lambda n: n**2.1, "n^2.1", 2.1, 0),
        (lambda n: 1 / n, "1/n", -1, 0),
        (lambda n: 1.005**n, "exponential", np.inf, 0),
    ],
)
def test_growth_is_named_as_a_person_would(law, name, power, log_power):
    fit = fitted(cube(law, 0.005, n=N))
    assert (fit.growth.item(), fit.log_power.item()) == (name, log_power)
    assert fit.leading.item() == pytest.approx(power)
    assert fit.settled and " if " not in fit.law.item()


@pytest.mark.parametrize(
    ("law", "name"),
    [
        (lambda eps: eps**-2, "1/eps^2"),
        (lambda eps: eps**-0.5, "1/sqrt(eps)"),
        (lambda eps: np.log(1 / eps), "log(1/eps)"),
        (lambda eps: np.log(1 / eps) / eps, "log(1/eps)/eps"),
    ],
)
def test_an_accuracy_is_named_by_its_reciprocal(law, name):
    assert fitted(cube(law, 0.005, eps=1 / N), "eps").growth.item() == name


@pytest.mark.parametrize(
    "name", ["merge_sort", "conjugate_gradients_3d", "game_tree", "gradient_descent", "nesterov"]
)
@pytest.mark.slow
def test_real_algorithms_get_the_textbooks_law(name):
    case = measured(next(each for each in DEVELOPMENT if each.name == name))
    fit = fitted(case.runs, list(case.growth))
    assert is_right(case.growth, list(zip(fit.leading.values, fit.log_power.values, strict=True)))
    assert " if " not in fit.law.item()


def test_exact_counts_get_an_interval_of_some_width():
    fit = fitted(cube(lambda n: n**2, 0, 0, n=N))
    assert fit.leading_low < 1.99 and fit.leading_high > 2.01
    assert fit.rival == ""


def test_a_rival_is_named_where_the_runs_cannot_exclude_it():
    fit = fitted(cube(lambda n: n * np.log(n) ** 0.5, 0.1, n=N[3:] * 100))
    assert {fit.growth.item(), fit.rival.item()} == {"n", "n log n"}


def test_nothing_is_settled_from_three_sizes_or_by_a_law_that_misses():
    assert "3 values" in fitted(cube(lambda n: n**2, 0, n=[10, 100, 1000])).advice.item()
    zigzag = xr.DataArray(np.resize([1.28, 1 / 1.28], 21), dims="n")
    fit = fitted(cube(lambda n: zigzag * n**2, 0.01, n=8.0 ** np.arange(2, 23)))
    assert fit.leading == 2 and fit.residual > 0.27
    assert "misses the runs by 28%" in fit.advice.item()


def own_sizes(count=600, tail=0.5):
    """Instances that each have a size, with the median n^2 and a tail that grows heavier."""
    random = np.random.default_rng(0)
    n = np.round(np.exp(random.uniform(np.log(50), np.log(50_000), count)))
    spread = random.normal(size=count)
    y = n**2 * np.exp(0.2 * spread + tail * np.log(n) * np.maximum(spread - 0.3, 0))
    limit = 1e14
    status = np.where(y < limit, "ok", "timeout").astype(object)
    variables = {"y": ("instance", np.minimum(y, limit)), "status": ("instance", status)}
    return xr.Dataset(variables, {"instance": range(count), "n": ("instance", n)})


def test_instances_may_each_have_their_own_size():
    runs = own_sizes(tail=0)
    fit = fitted(runs)
    assert (fit.growth.item(), fit.instances.item(), fit.settled.item()) == ("n^2", 600, True)
    assert (fit.easy_end.item(), fit.hard_end.item()) == (runs.n.min(), runs.n.max())
    assert fit.pooled == "geometric mean over 600 instances"
    as_output = fitted(runs.reset_coords("n"))
    assert as_output.law == fit.law


def test_a_size_that_is_an_output_is_known_for_a_run_that_timed_out():
    runs = cube(lambda side: side**4, limit=1e9, side=2.0 ** np.arange(2, 9), seed=[0, 1])
    finished = (runs.status == "ok") | (runs.seed == 0)
    runs["n"] = (runs.side**2).where(finished)
    fit = fitted(runs)
    assert fit.growth == "n^2" and fit.omitted == 0 and fit.censored > 0


def test_medians_withstand_a_heavy_tail():
    runs = own_sizes(3000)
    median = sweep.fit(runs, y="y", x="n", median=True)["runs"]
    assert median.leading_low <= 2 <= median.leading_high < 2.3
    assert median.pooled.item().startswith("median over")
    assert fitted(runs).exponent > median.leading + 0.1


def test_the_few_survivors_of_a_size_do_not_flatten_the_law():
    runs = cube(lambda n: n**2, 1.0, 0, limit=4e6, n=N, instance=range(40))
    fit = fitted(runs.assign(y=runs.y.where(runs.status == "ok")))
    assert fit.hard_end < 4096
    assert fit.leading_low < 2 < fit.leading_high


def test_a_partial_store_is_said_to_be_so(run):
    study = {"grid": {"n": [2, 4, 8, 16, 32]}, "solvers": {"s": lambda n: {"y": n}}}
    tree = run(study)
    assert "partial" not in sweep.fit(tree.sel(n=[2, 4, 8]), y="y", x="n")["s"].warning.item()
    tree.attrs["planned"] = 9
    for result in sweep.fit(tree, y="y", x="n"), sweep.check(tree, y="y", claim="n"):
        assert "the store is partial: it has 5 of 9 planned runs" in sweep.render(result)


def descent(rate, instance):
    steps = np.arange(1.0, 2001)
    gap = (1 + instance) * (rate**steps if rate < 1 else steps**-rate)
    return {"trace": {"gap": np.maximum(gap, 1e-16), "work": 3.0 * steps}}


def test_a_trace_has_a_power_or_a_linear_rate(run):
    tree = run({"grid": {"rate": [0.9, 2.0], "instance": [0, 1]}, "solvers": [descent]})
    fit = sweep.fit(tree, y="trace_gap", x="step")["descent"]
    assert fit.growth.values.ravel().tolist() == ["exponential decay", "1/step^2"]
    assert fit.law.values.tolist() == ["1.41·0.9^step", "1.41·step^-2"]
    assert sweep.fit(tree, y="trace_gap", x="trace_work")["descent"].leading.sel(rate=2) == -2
    verdicts = sweep.check(tree, y="trace_gap", claim="1 / step**2")["descent"].verdict
    assert verdicts.values.tolist() == ["loose", "tight"]
    with pytest.raises(sweep.InputError, match="to fit it as a trace, give x='step'"):
        sweep.fit(tree, y="trace_gap", x="rate")
