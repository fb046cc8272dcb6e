"""Arrays as people pass them."""

import sys

import numba
import numpy as np
import pytest

import kernels

TRANSPORT = [kernels.sinkhorn, kernels.prox_sinkhorn]
BARYCENTER = [kernels.ibp, kernels.prox_ibp]
EXACT = [kernels.exact_transport, kernels.exact_barycenter]
p, q = np.array([4.0, 0, 3, 1]), np.array([2.0, 2, 1, 3])
C = np.array([[0.0, 3, 5, 2], [4, 0, 1, 7], [2, 6, 0, 3], [8, 1, 4, 0]])


def solved(solve, p, q, C, **options):
    arrays = (p, q, C) if solve in (*TRANSPORT, kernels.exact_transport) else ([p, q], C)
    return solve(*arrays, **options)


def frozen(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def compiled_signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("kernels.")]
    members = {id(member): member for module in modules for member in vars(module).values()}
    return sum(len(f.signatures) for f in members.values() if numba.extending.is_jitted(f))


FORMS = {
    "list": np.ndarray.tolist,
    "integer": lambda array: array.astype(np.int32),
    "float32": lambda array: array.astype(np.float32),
    "big-endian": lambda array: array.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    "read-only": frozen,
}
CALLS = {
    **{
        f.__name__: lambda a, b, c, f=f: solved(f, a, b, c).cost
        for f in TRANSPORT + BARYCENTER + EXACT
    },
    "clustering": lambda a, b, c: kernels.electoral_clustering(c, 2).value,
    "poisson": lambda a, b, c: kernels.gradient_method(kernels.poisson_model(c, a), b).value,
    "quadratic": lambda a, b, c: (
        kernels.gradient_method(kernels.quadratic_model(b, a, kernels.Box(0, 3), x0=b)).value
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.slow
def test_every_form_of_array_gives_the_same_without_compiling(call, form):
    expected, signatures = CALLS[call](p.copy(), q.copy(), C.copy()), compiled_signatures()
    given = [FORMS[form](array.copy()) for array in (p, q, C)]
    assert CALLS[call](*given) == expected
    assert CALLS[call](given[0], q, given[2]) == expected
    assert compiled_signatures() == signatures
    for after, before in zip(given, (p, q, C), strict=True):
        np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize("solve", TRANSPORT + BARYCENTER)
class TestScalingMethods:
    def test_totals_may_differ_by_float32_rounding(self, solve):
        a, b = np.random.default_rng(0).random((2, 4), dtype=np.float32)
        assert solved(solve, a / a.sum(), b / b.sum(), C).status == "ok"

    def test_counts_keep_their_mass(self, solve):
        counts, unit = solved(solve, p, q, C, eps=0.08), solved(solve, p / 8, q / 8, C, eps=0.01)
        assert counts.cost == pytest.approx(8 * unit.cost)
        assert (counts.plan if solve in TRANSPORT else counts.plans[0]).sum() == pytest.approx(8)

    @pytest.mark.parametrize(
        "option", [{"eps": 0}, {"eps": np.nan}, {"max_iter": 1.5}, {"stop": "x"}, {"timeout": -1}]
    )
    def test_bad_options_are_named(self, solve, option):
        with pytest.raises(ValueError, match=f"^{next(iter(option))} must"):
            solved(solve, p, q, C, **option)

    @pytest.mark.parametrize(
        ("arrays", "cost"),
        [
            ((np.eye(4)[0], np.eye(4)[0], C), 0),
            ((p, q, 0 * C), 0),
            ((p, q, 0 * C + 2), 16),
            ((p, p, C), 0),
        ],
    )
    def test_degenerate_problems_are_exact_at_once(self, solve, arrays, cost):
        result = solved(solve, *arrays, eps=1e-30)
        assert (result.status, result.iterations, result.gap) == ("ok", 0, 0)
        assert result.cost == pytest.approx(cost, abs=1e-13)

    def test_shift_and_scale_cost_the_same_effort(self, solve):
        D = np.random.default_rng(0).random((4, 4))
        plain = solved(solve, p, q, D, eps=0.05)
        shifted, scaled = (
            solved(solve, p, q, D - 64, eps=0.05),
            solved(solve, p, q, D * 1e6, eps=5e4),
        )
        assert shifted.cost == pytest.approx(plain.cost - 8 * 64)
        assert scaled.cost == pytest.approx(plain.cost * 1e6)
        assert shifted.iterations == scaled.iterations == plain.iterations

    @pytest.mark.slow
    def test_an_eps_beyond_float64_is_unconverged(self, solve):
        result = solved(solve, p, q, C + np.pi, eps=1e-20)
        assert result.status == "unconverged"
        assert "float64" in result.message
        assert result.gap > 1e-20
        assert result.iterations <= 20_000


@pytest.mark.parametrize("solve", TRANSPORT)
def test_one_point_sends_its_mass_everywhere(solve):
    result = solve([0, 0, 8, 0], q, C, eps=1e-30)
    assert (result.status, result.iterations) == ("ok", 0)
    assert result.cost == pytest.approx(C[2] @ q)


@pytest.mark.parametrize("weights", [[1, 1], [1], [1.5, -0.5], [np.nan, 1], [0, 0]])
def test_bad_weights_are_named(weights):
    with pytest.raises(ValueError, match=r"^weights"):
        kernels.prox_ibp([p, q], C, weights=weights)


@pytest.mark.parametrize("solve", TRANSPORT + BARYCENTER + EXACT)
@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ((p, 2 * q, C), "sums to 8 .* 16"),
        ((p, q, C[:3]), r"\(3, 4\).*\(4, 4\)"),
        ((p * [1, 1, -1, 1], q, C), r"(p|P\[0\]) must not be negative"),
        ((p, 0 * q, C), r"(q|P\[1\]) has no mass"),
        ((p + np.nan, q, C), r"(p|P\[0\]) must be finite"),
        ((p, q, np.where(C == 7, -np.inf, C)), r"C\[1, 3\] is -inf"),
        ((p, q, [[1, 2], [3]]), "C must be a regular array"),
        ((p, q, C * 1j), "C must be a regular array of real numbers"),
        ((p, [], C), "empty"),
    ],
)
def test_bad_arrays_are_named(solve, arrays, message):
    with pytest.raises(ValueError, match=message):
        solved(solve, *arrays)


@pytest.mark.parametrize("solve", EXACT)
def test_exact_solvers_keep_the_mass_and_follow_the_cost(solve):
    unit = solved(solve, p / 8, q / 8 * (1 + 1e-7), C).cost
    assert unit > 0
    assert solved(solve, p, q, 1e6 * C - 64).cost == pytest.approx(8 * (1e6 * unit - 64))
    assert solved(solve, p, q, 0 * C + 2).cost == pytest.approx(16)
    assert solved(solve, p, p, C).cost == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kernels.electoral_clustering(C + np.inf, 2), "points must be finite"),
        (lambda: kernels.electoral_clustering(C, 5), "k = 5 is more than the 4 points"),
        (lambda: kernels.electoral_clustering(C, 2, anchors=C), r"\(4, 4\).*\(2, 4\)"),
        (lambda: kernels.electoral_clustering(C, 2, seed=-1), "seed must be"),
        (lambda: kernels.poisson_model(C, -q), "counts must not be negative"),
        (lambda: kernels.poisson_model(C[:3], q), "3 rows, but counts has 4"),
        (lambda: kernels.quadratic_model(q, p[:3], kernels.Ball(), x0=p), r"\(4,\), \(3,\)"),
        (lambda: kernels.quadratic_model(q, p, "ball", x0=p), "domain must be"),
        (
            lambda: kernels.gradient_method(kernels.paper_example(1), p * np.nan),
            "x0 must be finite",
        ),
        (lambda: kernels.gradient_method(kernels.paper_example(1), p), r"\(4,\).*\(100,\)"),
    ],
)
def test_bad_arguments_of_the_gradient_kernels_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kernels.sinkhorn(np.ma.masked_equal(p, 0), q, C), "p has masked entries"),
        (lambda: kernels.sinkhorn(C, q, C), "p must be 1-D"),
        (lambda: kernels.sinkhorn(np.full(4, 1e308), q, C), "p has a total that overflows"),
        (lambda: kernels.sinkhorn(p, q, C * 1e300), "C is too large for float64"),
        (lambda: kernels.ibp(p, C), "P must be 2-D"),
        (lambda: kernels.ibp([p, q], [C, C, C]), "C holds 3 costs, but P holds 2"),
        (lambda: kernels.solve_transport(p, q, C, progress=True), "progress must be a function"),
        (
            lambda: kernels.prox_sinkhorn(p, q, C, schedule="auto", stop="theory"),
            "its own stopping",
        ),
        (lambda: kernels.prox_sinkhorn(p, q, C, inner_iterations=1, inner_tol=1), "exclude each"),
        (lambda: kernels.entropic_transport(p, q, C, gamma=1e-300), "gamma must lie between"),
    ],
)
def test_bad_arguments_of_the_transport_kernels_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_cost_for_each_measure_may_come_in_any_form():
    shared = kernels.prox_ibp([p, q], C, eps=np.array(0.01))
    for costs in [C, C], np.broadcast_to(C, (2, 4, 4)), [C, C.copy()], np.array([C, C]):
        assert kernels.prox_ibp([p, q], costs).cost == pytest.approx(shared.cost, abs=0.01)
