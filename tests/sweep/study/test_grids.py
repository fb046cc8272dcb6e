"""Derived values, groups, samples and `skip`, from the study to the fit."""

import itertools
import math
import random
import warnings

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep._study.expressions import Expression
from sweep._study.planner import make_plan


def runs(grid, **more):
    plan = make_plan({"grid": grid, "solvers": {"s": lambda **given: given}, **more})
    return [solver.run_names.values(int(cell)) for solver in plan.solvers for cell in solver.cells]


def power(n, m, instance=0):
    return {"y": m**2 * (1 + instance / 100), "got": f"{n!r} {m!r}"}


def test_expressions_agree_with_python():
    draw = random.Random(0)

    def number(depth):
        if not depth:
            return draw.choice(["a", "b", "2", "0.5"])
        forms = ["({} + {})", "({} - {})", "({} * {})", "({} / 4 // (1 + abs({})))", "min({}, {})"]
        forms += ["max({}, -{})", "(floor({}) % 3 + ceil({}))", "({} if CONDITION else {})"]
        form = draw.choice(forms).replace("CONDITION", condition(depth - 1))
        return form.format(number(depth - 1), number(depth - 1))

    def condition(depth):
        a, b = number(depth), number(depth)
        forms = [f"{a} < {b}", f"0 <= {a} <= {b}", f"{a} == {b} or b > 1", f"not ({a} != 2 and a)"]
        return draw.choice([*forms, f"{a} in (1, {b})", f"{a} not in [0]"])

    a, b = np.meshgrid([-2.0, 0, 1, 3.5], [-1.0, 0.25, 2])
    for text in (draw.choice([number, condition])(2) for _ in range(300)):
        scope = {"floor": math.floor, "ceil": math.ceil}
        expected = [
            eval(text, scope, {"a": x, "b": y}) for x, y in zip(a.flat, b.flat, strict=True)
        ]
        found = np.broadcast_to(Expression(text)({"a": a, "b": b}), a.shape)
        assert found.ravel().tolist() == pytest.approx(np.array(expected, float)), text


def test_rounding_error_decides_nothing():
    grid = {"a": 0.1, "up": {"expr": "ceil(3 * a * 10)"}, "root": {"expr": "int(1000 ** (1 / 3))"}}
    grid |= {"rest": {"expr": "3 * a % a"}, "same": {"expr": "3 * a == 0.3"}}
    assert runs(grid) == [{"a": 0.1, "up": 3, "root": 10, "rest": 0, "same": True}]


def test_a_grid_is_what_loops_would_give():
    grid = {"d": {"expr": "m / (k - 1)"}, "n": {"logspace": [2, 9, 12], "round": True}}
    grid |= {"k": [1, 2, 5], "m": {"expr": "2 * n + q"}, "p,q": [["a", 1], ["b", 1], ["a", 7]]}
    expected = [
        {"n": n, "k": k, "p": p, "q": q, "m": 2 * n + q, "d": (2 * n + q) / (k - 1)}
        for n, k, (p, q) in itertools.product(range(2, 10), [2, 5], grid["p,q"])
        if not k > n and not (p == "b" and 2 * n + q > 10)
    ]
    assert runs(grid, skip=["k == 1", "k > n", "p == 'b' and m > 10"]) == expected


@pytest.mark.parametrize("kind", ["sobol", "random"])
@pytest.mark.slow
def test_more_samples_extend_the_old_ones(kind):
    def sampled(count, seed=0):
        ranges = {"step": {"log": [1e-4, 1]}, "decay": [0.5, 0.75]}
        return runs({"step, decay": {kind: count, "seed": seed, **ranges}})

    assert sampled(64)[:20] == sampled(20) != sampled(20, seed=1)
    step, decay = np.array([list(run.values()) for run in sampled(64)]).T
    boxes = np.histogram2d(np.log10(step), decay, 4, [[-4, 0], [0.5, 0.75]])[0]
    assert boxes.sum() == 64
    assert (boxes == 4).all() == (kind == "sobol")
    whole = runs({"n": {kind: 9, "n": {"log": [10, 1000], "round": True}}})
    assert all(type(run["n"]) is int for run in whole)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("m: {expr: 2 * nn}", "no parameter 'nn'; did you mean 'n'"),
        ("m: {expr: n ^ 2}", r"write \*\* for \^"),
        ("m: {expr: n.real}", "not allowed"),
        ("m: {expr: '__import__(1)'}", "unknown function"),
        ("m: {expr: 'n[0]'}", "not allowed"),
        ("m: {expr: 'lambda: 1'}", "not allowed"),
        ("m: {expr: max(n, 3)}", "in quotes"),
        ("m: {expr: sqrt()}", "number of arguments"),
        ("m: {expr: 2 *}", "cannot read"),
        ("m: {expr: m + 1}", "needs itself"),
        ("m: {expr: 1 / (n - 2)}", "no finite number at n=2"),
        ("m: {expr: 9 ** 9 ** 9 ** n}", "no finite number"),
        ("m: {expr: \"'a' * n\"}", "'a' is no number"),
        ("m: {expr: 3 ** 10000 + n}", "past the limit of 4,300 digits"),
        ("m: {expr: (3 ** 30000 + n) % 7}", "past the limit of 10,000 digits"),
        ("m: 1\nskip: 2 ** 50000 > 3 ** 50000", "past the limit of 10,000 digits"),
        ("k: [{expr: 2 * n}, 3]", r"{expr: 2 \* n} is not computed inside a list"),
        ("k: [{expr: max(n, 3)}]", "not computed inside a list"),
        ("k: [{step: [{expr: n}]}]", "not computed inside a list"),
        ("m, k: [[1, {expr: n}]]", "not computed inside a list"),
        ("m: {expr: n / 2}", "must be a valid integer.*not 0.5"),
        ("m, k: [[1, 2], [3]]", "each row has 2 values"),
        ("m, n: [[1, 2]]", "'n' is one of 'm, n'"),
        ("m, k: {sobol: 4, m: [0, 1]}", "'k' needs a range"),
        ("m, k: {random: 4, m: [0, 1], k: {log: [0, 1]}}", "one sign"),
        ("m, kk: [[1, 2]]", "'kk' is not a parameter"),
        ("m: 1\nskip: [n = 2]", "compare with =="),
        ("m: 1\nskip: n + 1", "no condition"),
        ("m: 1\nskip: solver == 'ss'", "no solver 'ss'; did you mean 's'"),
        ("m: 1\nskip: solver == s", "put text in quotes"),
        ("m: 1\nskip: n == '2'", "numbers are compared with the text"),
        ("m: 1\nskip: n > 0", "every run is skipped"),
        ("m: 1\nharder: {nn: up}", "no such parameter; did you mean 'n'"),
        ("m: 1\nharder: {n: more}", "'more' is not allowed"),
    ],
)
def test_a_mistake_is_named_with_its_line(write, line, message):
    write("mine.py", "def solve(n, m: int = 0, k=0): return {}")
    study = write("s.yaml", f"solvers: {{s: 'mine:solve'}}\ngrid:\n  n: [1, 2]\n  {line}")
    with pytest.raises(sweep.InputError, match=rf"s.yaml:{4 + line.count(chr(10))}: .*{message}"):
        make_plan(study)


def test_what_may_not_be_meant_gets_a_warning():
    for text in "2*n", "2n", "n^2", "sqrt(n)", "n":
        with pytest.warns(UserWarning, match=r"is text; to compute it, write \{expr: "):
            assert runs({"n": 1, "m": text}) == [{"n": 1, "m": text}]
    with pytest.warns(UserWarning, match="1.0 and 1.0000000000001 are one value"):
        assert len(runs({"a": [1.0, 1 + 1e-13]})) == 1
    with warnings.catch_warnings(action="error"):
        runs({"n": [1, 1.0, 1], "m": ["gauss-seidel", "n-body", "1e", "e"]})


def test_hooks_name_the_values_and_pass_over_skipped_runs():
    def check(n, m):
        if m > 5:
            raise ValueError("too many")

    solve = sweep.hooks(check=check, memory=lambda m: 1e15 * (m > 5))(lambda n, m: {})
    study = {"grid": {"n": [1, 2, 3], "m": {"expr": "2 * n"}}, "solvers": {"s": solve}}
    with pytest.raises(sweep.InputError, match=r"too many \(at n=3, m=6\)"):
        sweep.dry_run(study)
    assert sweep.dry_run(study | {"skip": "n > 2"}).left == 2


@pytest.mark.slow
def test_a_derived_value_is_a_coordinate_to_select_fit_and_plot_by(run):
    grid = {"n": [2, 4, 8, 16, 32], "m": {"expr": "n * n"}, "instance": [0, 1, 2]}
    solvers = {"a": power, "b": lambda n, m, instance: {"y": 3 * m**2 * (1 + instance / 100)}}
    tree = run({"grid": grid, "solvers": solvers, "skip": "solver == 'b' and m > 300"})
    assert tree["a"].y.dims == ("n", "instance")
    assert tree["a"].got.sel(m=64, instance=0) == "8 64"
    assert tree["b"].m.values.tolist() == [4, 16, 64, 256]
    for x, exponent in ("n", 4), ("m", 2):
        assert sweep.fit(tree, y="y", x=x)["a"].exponent.item() == pytest.approx(exponent)
        assert sweep.compare(tree, y="y", x=x)["b"].ratio.dims == (x,)
        assert sweep.table(tree, y="y", x=x, solvers="a")[x].tolist() == list(tree["a"][x].values)
        for kind in "scaling", "slopes", "ratio", "profile":
            assert len(sweep.plot(tree, y="y", x=x, kind=kind).axes) == 1
    assert sweep.fit(tree, y="y", x="n", where={"m": ">=64"})["a"].points == 9
    with pytest.raises(sweep.InputError, match="m follows n, so it has no exponent of its own"):
        sweep.fit(tree, y="y", x=["n", "m"])


@pytest.mark.slow
def test_a_value_that_only_one_solver_s_expression_uses(run):
    def proximal(eps, L):
        return {"y": L / eps**3}

    solvers = {"plain": lambda eps: {"y": eps**-2}}
    solvers["prox"] = {"use": proximal, "L": {"expr": "c * eps"}}
    tree = run({"grid": {"eps": [1, 0.5, 0.25, 0.125], "c": [0.5, 1, 2]}, "solvers": solvers})
    assert (tree["plain"].y.dims, tree["prox"].L.dims) == (("eps",), ("eps", "c"))
    assert sweep.fit(tree, y="y", x="eps")["prox"].exponent.values == pytest.approx(-2)
    by_weight = sweep.fit(tree, y="y", x=["L", "eps"], solvers="prox")["prox"]
    assert by_weight.exponent.values == pytest.approx([1, -3])
    assert sweep.compare(tree, y="y")["prox"].geometric_mean.values == pytest.approx([0.5, 1, 2])
    chosen = sweep.table(tree, y="y", where={"L": 0.5}, solvers="prox")
    assert sorted(chosen["median"]) == [0.5, 4, 32]


@pytest.mark.slow
def test_a_group_is_one_axis_of_numbers(run, cli):
    pairs = [[8, 16], [16, 8], [32, 32], [64, 16], [4, 4], [100, 50]]
    study = {"solvers": {"s": lambda rows, columns: {"y": rows**2 * columns}}}
    run(study | {"grid": {"rows, columns": pairs[:3]}})
    study["grid"] = {"rows,columns": pairs[::-1], "size": {"expr": "rows * columns"}}
    assert sweep.dry_run(study, "out.zarr").left == 3
    cube = run(study)["s"]
    assert cube.rows.values.tolist() == [4, 8, 16, 32, 64, 100]
    assert (cube["size"] == cube.rows * cube.columns).all()
    assert cube.y.sel(rows=8) == cube.y.sel({"rows, columns": "8, 16"}) == 1024
    found = sweep.fit("out.zarr", y="y", x=["rows", "columns"])["s"]
    assert found.exponent.values == pytest.approx([2, 1])
    assert "columns varies together" in sweep.fit("out.zarr", y="y", x="rows")["s"].warning.item()
    assert sweep.table("out.zarr", y="y", where={"columns": 16})["rows"].tolist() == [8, 64]
    for command in ("plot", "-x", "size"), ("report",), ("export", "-o", "out.nc"):
        assert cli(command[0], "out.zarr", *command[1:])[0] == 0
    assert xr.open_datatree("out.nc", engine="h5netcdf")["cubes/s"].y.sel(rows=8) == 1024


def test_files_may_vary_together(run, write):
    for name in "a1", "a2", "b1", "b2":
        write(f"{name}.txt", name)
    write("mine.py", """
        from pathlib import Path
        def solve(a: Path, b: Path): return {"both": a.read_text() + b.read_text()}
    """)  # fmt: skip
    pairs = [["a1.txt", "b1.txt"], ["a2.txt", "b2.txt"]]
    study = {"grid": {"a, b": pairs}, "solvers": {"s": "mine:solve"}}
    assert run(study)["s"].both.values.tolist() == ["a1b1", "a2b2"]
    write("b2.txt", "other")
    with pytest.raises(sweep.InputError, match=r"the input b2.txt has changed \(1 run\)"):
        run(study)


def test_a_study_s_expressions_may_change(run):
    def study(**derived):
        grid = {"n": [1, 2, 3]} | {name: {"expr": text} for name, text in derived.items()}
        return {"grid": grid, "solvers": [power]}

    first = run(study(m="2 * n"))["power"]
    for label in {"N": "m + 1"}, {"N": "10 * n"}, {}:
        cube = run(study(m="n + n", **label))["power"]
        assert cube.seconds.values.tolist() == first.seconds.values.tolist()
        assert ("N" in cube.coords) == bool(label)
        assert not label or cube.N[-1] == eval(label["N"], {"n": 3, "m": 6})
    assert sweep.dry_run(study(m="n * n"), "out.zarr").left == 2
    cube = run(study(m="n * n"))["power"]
    assert cube.y.dims == ("n", "m")
    assert cube.y.sel(n=3, m=[6, 9]).values.tolist() == [36, 81]


@pytest.mark.slow
def test_values_that_are_derived_differently(run):
    def study(label, m="n"):
        grid = {"n": [1, 2, 3], "m": {"expr": "n"}} | ({"d": {"expr": label}} if label else {})
        return {"grid": grid, "solvers": {"a": power, "b": {"use": power, "m": {"expr": m}}}}

    found = sweep.compare(run(study("n", "n * n")), y="y")["b"]
    assert found.total_pairs == 1 and "m is not set alike" in found.warning.item()
    tree = run(study("n if solver == 'a' else n + 1"), "a.zarr")
    assert sweep.compare(tree, y="y")["b"].total_pairs == 3
    for other, label in ("b.zarr", "3 * n"), ("c.zarr", ""):
        run(study(label), other)
        assert sweep.compare(other, y="y", baseline="a.zarr")["a"].total_pairs == 3
        assert sweep.merge(["a.zarr", other], f"both-{other}")["a"].y.dims == ("n",)
        assert sweep.dry_run(study("5 * n"), f"both-{other}").left == 0
        assert run(study("5 * n"), f"both-{other}")["a"].d.values.tolist() == [5, 10, 15]
