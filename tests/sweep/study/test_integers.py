"""Whole numbers are exact or refused: in expressions, as parameters and as outputs."""

import ast
import math
import random
from fractions import Fraction

import numpy as np
import pytest

import sweep
from sweep._common.columns import RunMetrics
from sweep._common.values import to_column
from sweep._engine.child.outputs import make_outcome
from sweep._resume.lookup import derived_values
from sweep._study.expressions import Expression, to_array
from sweep._study.planner import make_plan

MERSENNE = 2**19937 - 1


def planned(grid, solve=lambda **given: given, **more):
    (solver,) = make_plan({"grid": grid, "solvers": {"s": solve}, **more}).solvers
    return solver


def column(name, grid, **more):
    solver = planned(grid, **more)
    return [solver.run_names.values(int(cell))[name] for cell in solver.cells]


def random_integer(draw, bits):
    near_a_power = 2 ** draw.choice(bits) + draw.randint(-2, 2)
    return draw.choice([1, 1, -1]) * draw.choice([near_a_power, draw.getrandbits(max(bits))])


def random_expression(draw, depth, bits):
    if not depth:
        return draw.choice(["a", "b", "a", "b", "0", "7", f"({random_integer(draw, bits)})"])
    forms = [f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "//", "%", "or", "and")]
    forms += [f"({{}} {sign} {{}})" for sign in ("<", "<=", "==", "!=", ">=", ">")]
    forms += [f"{name}({{}} / {{}})" for name in ("floor", "ceil", "int", "round")]
    forms += [f"{name}({{}})" for name in ("floor", "ceil", "int", "round", "abs", "-")]
    forms += ["min({}, {})", "max({}, {}, {})", "({} ** 3)", "(3 ** ({} % 70))", "(not {})"]
    forms += ["round({}, -2)", "round({}, 5)", "({} if {} else {})", "({} in [{}, {}])"]
    forms += ["({0} + 1 > {0})", "({0} - 1 not in [{0}])", "({} < {} <= {})"]
    return draw.choice(forms).format(*(random_expression(draw, depth - 1, bits) for _ in range(3)))


@pytest.mark.parametrize("bits", [(0, 3, 8), (1, 26, 44), (1, 52, 53), (1, 53, 64, 90), (1, 1100)])
@pytest.mark.slow
def test_integer_expressions_give_python_s_values(bits):
    draw, compared = random.Random(sum(bits)), 0
    for _ in range(300):
        a, b = ([random_integer(draw, bits) for _ in range(count)] for count in (4, 3))
        text = random_expression(draw, draw.randint(1, 3), [min(k, 90) for k in bits])
        if len(text) > 500:
            continue
        found = Expression(text)({"a": to_array(a)[:, None], "b": to_array(b)})
        code = compile(ast.parse(text, mode="eval"), "", "eval")
        for (i, j), value in np.ndenumerate(np.broadcast_to(found, (4, 3)).astype(object)):
            try:
                expected = eval(
                    code, {"floor": math.floor, "ceil": math.ceil, "a": a[i], "b": b[j]}
                )
            except ArithmeticError:
                continue
            assert value == expected, (text, a[i], b[j])
            compared += 1
    assert compared > 2500


def test_a_hash_of_the_seed_is_exact_in_values_and_in_skip():
    for text in "seed * 2654435761 % 1000", "seed * 6364136223846793005 % 2**64":
        expected = [eval(text, {"seed": seed}) for seed in range(5000)]
        grid = {"seed": range(5000), "h": {"expr": text}}
        assert column("h", grid) == expected
        assert column("h", grid, skip=f"{text} % 3 == 0") == [h for h in expected if h % 3]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("k or 10", [10, 4, 10, "a"]),
        ("k or 0", [0, 4, 0, "a"]),
        ("n and 'many'", [0, "many", "many", "many"]),
        ("n > 1 or n < 1", [True, False, True, True]),
        ("2**64 - n", [2**64, 2**64 - 1, 2**64 - 2, 2**64 - 3]),
        ("2.0**64 - n", [1.84467440737e19] * 4),
        ("10**(15 + n)", [10**15, 1e16, 1e17, 1e18]),
        ("floor((10**13 + n) * 0.5) - 5 * 10**12", [0, 0, 1, 1]),
        ("(2**19937 - 1) % (n + 10)", [MERSENNE % m for m in range(10, 14)]),
        ("min(2**(n * 10**6), 5)", [1, 5, 5, 5]),
        ("log2(2**(2000 + n))", [2000, 2001, 2002, 2003]),
    ],
)
def test_a_derived_value_has_python_s_value_and_a_storable_type(text, expected):
    found = column("x", {"n, k": [[0, 0], [1, 4], [2, None], [3, "a"]], "x": {"expr": text}})
    assert [(type(v), v) for v in found] == [(type(v), v) for v in expected]


def test_skip_takes_the_truth_of_and_and_or():
    assert column("n", {"n": [0, 1, 2, 3]}, skip="n > 1 and n") == [0, 1]
    assert column("n", {"n, k": [[0, None], [1, 0], [2, 5]]}, skip="not (k or n > 5)") == [0, 2]


@pytest.mark.parametrize("seeds", [[1, 5], [1, 2**64 + 1]])
def test_stored_rows_are_derived_as_the_planner_derives_them(seeds):
    grid = {"seed": seeds, "round": {"expr": "10**18"}, "large": {"expr": "seed * 3**40"}}
    grid |= {"size": {"expr": "large + 1"}, "rest": {"expr": "(round + large + seed) % 1000"}}
    solver = planned(grid, lambda seed, round, large: {})
    runs = [solver.run_names.values(cell) for cell in range(2)]
    assert [run["rest"] for run in runs] == [(10**18 + s * 3**40 + s) % 1000 for s in seeds]
    assert solver.parameters["size"].kind == "number"  # no function takes it

    def stored(name):
        is_text = solver.parameters[name].kind == "text"
        return to_column([run[name] for run in runs], text=is_text)

    for name in solver.derived:
        expected = [run[name] for run in runs]
        assert derived_values(solver, name, np.arange(2), stored) == expected


def test_large_integers_reach_the_solver_and_resume(run):
    grid = {"i": [1, 2], "seed": {"expr": "2**64 + i"}, "long": 10**4000 + 1}
    study = {"grid": grid, "solvers": {"s": lambda seed, long: {"y": (seed + long) % 1000}}}
    assert run(study)["s"].y.values.ravel().tolist() == [618, 619]
    assert sweep.dry_run(study, "out.zarr").left == 0


def nested(depth):
    value = []
    for _ in range(depth):
        value = [value]
    return value


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: [MERSENNE], "past the limit of 4,300 digits"),
        (lambda: Fraction(MERSENNE, 2), "too large for float64"),
        (lambda: {"linspace": [0, 10**400, 3]}, "linspace takes"),
        (lambda: {"random": 2, "n": [0, 10**400]}, "a range is"),
        (lambda: nested(5000), "nested too deeply"),
    ],
)
def test_a_value_that_cannot_be_stored_is_refused_but_may_be_a_default(make, message):
    value = make()
    with pytest.raises(sweep.InputError, match=f"grid.n: .*{message}"):
        planned({"n": value})
    assert sweep.dry_run({"solvers": {"s": lambda n=value: {}}}).left == 1


def test_an_integer_beyond_float64_stays_one_where_the_default_is_a_float():
    assert planned({"n": [10**400]}, lambda n=1.0: {}).parameters["n"].arguments == [10**400]


def test_too_long_a_number_in_a_file_is_refused(write):
    study = write("s.yaml", f"solvers: [exact]\ngrid: {{n: {'9' * 5000}}}")
    with pytest.raises(sweep.InputError, match=r"s.yaml:2: .*past the limit of 4,300 digits"):
        make_plan(study)


def test_a_huge_output_is_named_and_the_others_are_kept():
    returned = {"a": MERSENNE, "b": [1, MERSENNE], "c": Fraction(MERSENNE, 2), "d": 2**53}
    outcome = make_outcome(0, returned, RunMetrics(), 0)
    assert (outcome.status, outcome.scalars) == ("error", {"d": 2**53})
    assert outcome.message.count("is an integer beyond 2**53") == 2
    assert "'c' is too large for float64" in outcome.message
