import dataclasses
import math

import numba
import numpy as np
import pytest
from scipy.optimize import minimize

import kernels

METHODS = ["fixed", "adaptive", "adaptive_strong"]
DOMAINS = {
    "ball": kernels.Ball(2),
    "box": kernels.Box(0, 1),
    "orthant": kernels.Orthant(),
    "simplex": kernels.Simplex(),
}


def quadratic(domain, seed=0, n=12):
    random = np.random.default_rng(seed)
    centre = random.dirichlet(np.ones(n))
    model = kernels.quadratic_model(
        np.geomspace(1, 30, n), centre, DOMAINS[domain], x0=random.dirichlet(np.ones(n))
    )
    return dataclasses.replace(model, R2=model.V(centre, model.x0)), centre


@pytest.mark.parametrize(
    ("method", "L", "printed"),
    [
        ("fixed", None, [0.19827, 0.16217, 0.13264, 0.10849, 0.08873]),
        ("adaptive_strong", 4, [0.02110, 0.01258, 0.00750, 0.00474, 0.00282]),
    ],
)
def test_table_one(method, L, printed):
    result = kernels.gradient_method(kernels.paper_example(1), method=method, L=L, max_iter=241)
    np.testing.assert_allclose(result.trace.contraction[160::20], printed, rtol=0, atol=5.1e-6)


CASES = [
    (domain, method, errors)
    for domain in DOMAINS
    for method in METHODS
    for errors in [(0, 0), (1e-3, 0), (0, 1e-3), (1e-2, 1e-2)]
    if (domain, method) != ("simplex", "adaptive_strong")
    and (domain != "orthant" or not any(errors))
]


@pytest.mark.parametrize(("domain", "method", "errors"), CASES)
def test_the_theorems_bound_holds_at_every_iteration(domain, method, errors):
    model, centre = quadratic(domain)
    if any(errors):
        model = kernels.inexact_model(model, delta=errors[0], delta_tilde=errors[1], seed=3)
    result = kernels.gradient_method(model, method=method, max_iter=150, trace_iterates=True)
    trace, weights = result.trace, 1 / result.L[:, None]
    assert result.status == "ok"
    averages = np.cumsum(weights * trace.iterates, axis=0) / np.cumsum(weights, axis=0)
    values = {
        "average": [model.f(x) for x in averages],
        "best": np.minimum.accumulate(trace.value),
        "last": trace.value,
    }[result.bound_on]
    assert (values <= trace.bound).all()
    assert ([model.V(centre, x) for x in trace.iterates] <= trace.distance_bound + 1e-15).all()
    assert result.value <= result.gap
    first_L = model.L if method == "fixed" else 2 * model.mu or 1
    steps = np.arange(1, result.iterations + 1)
    assert (trace.attempts <= 2 * steps + math.log2(2 * model.L / first_L)).all()


def test_bounds_are_the_closed_forms():
    model, _ = quadratic("ball")
    k = np.arange(1, 51)
    strong = kernels.gradient_method(model, method="fixed", max_iter=50)
    np.testing.assert_allclose(strong.trace.bound, 30 * (1 - 1 / 30) ** k * model.R2)
    convex = kernels.gradient_method(dataclasses.replace(model, mu=0), method="fixed", max_iter=50)
    np.testing.assert_allclose(convex.trace.bound, 30 * model.R2 / k)


def test_injected_error_is_seeded_and_leaves_a_floor():
    model, _ = quadratic("box")
    last = [
        kernels.gradient_method(kernels.inexact_model(model, delta=0.1, seed=seed), method="fixed")
        for seed in (1, 1, 2)
    ]
    assert last[0].value == last[1].value != last[2].value
    assert 1e-9 < last[0].trace.value[-1] < 0.1


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit])
def test_a_users_composite_model(wrap):
    """|x - c|^2 / 2 + |x|_1, whose minimiser is a soft threshold."""
    c = np.array([3.0, -0.5, -2.0])
    model = kernels.Model(
        wrap(lambda x: ((x - c) ** 2).sum() / 2 + np.abs(x).sum()),
        wrap(lambda x, y: ((y - c) * (x - y)).sum() + np.abs(x).sum() - np.abs(y).sum()),
        wrap(lambda x, y: ((x - y) ** 2).sum() / 2),
        wrap(
            lambda y, L: np.sign(y - (y - c) / L) * np.maximum(np.abs(y - (y - c) / L) - 1 / L, 0)
        ),
        mu=1,
    )
    result = kernels.gradient_method(model, np.ones(3), L=37, eps=1e-10)
    assert result.status == "ok"
    np.testing.assert_allclose(result.x, [2, 0, -1], atol=1e-4)


@pytest.mark.parametrize("method", ["fixed", "adaptive"])
@pytest.mark.slow
def test_poisson_agrees_with_scipy(method):
    random = np.random.default_rng(0)
    A = random.random((20, 4))
    model = kernels.poisson_model(A, random.poisson(A @ [3, 1, 4, 2]))
    result = kernels.gradient_method(model, method=method, eps=1e-3)
    reference = minimize(model.f, model.x0, bounds=[(1e-12, None)] * 4, tol=1e-13).fun
    assert result.status == "ok"
    assert -1e-8 <= result.value - reference <= result.gap <= 1e-3


@pytest.mark.parametrize(
    ("gradient", "options", "message"),
    [
        (lambda x: -2 * x, {}, "model is wrong"),
        (lambda x: x * np.nan, {}, "NaN"),
        (lambda x: 2 * x, {"method": "fixed", "L": 0.1}, "too small"),
        (lambda x: 2 * x, {"eps": 1e-320}, "float64"),
    ],
)
def test_backtracking_ends_and_says_why(gradient, options, message):
    model = kernels.smooth_model(lambda x: 1 + x @ x, gradient, kernels.Ball(), optimum=1)
    result = kernels.gradient_method(model, [0.3, 0.4], **{"eps": 1e-6, **options})
    assert result.status == "unconverged"
    assert message in result.message
    assert result.value - 1 <= result.gap


def test_a_residual_gives_a_valid_precision():
    random = np.random.default_rng(0)
    curvatures = np.array([1.0, 5.0])
    for x in random.uniform(-0.7, 0.7, (50, 2)):
        gradient, residual = curvatures * x, curvatures @ x**2 / 2
        worst = gradient @ x + np.linalg.norm(gradient)  # max of <gradient, x - y> over the ball
        assert worst <= kernels.precision_from_residual(residual, L=5, diameter=2)
    assert kernels.precision_from_residual(0.1, L=5, diameter=2) == pytest.approx(2)


def test_a_users_domain():
    class Segment(kernels.Domain):
        """From the origin to (1, 1)."""

        def step(self, y, gradient, L):
            return np.full(2, np.clip((y - gradient / L).mean(), 0, 1))

        def contains(self, x):
            return x[0] == x[1] and 0 <= x[0] <= 1

        def farthest(self, y):
            return max(y[0], 1 - y[0]) ** 2

        def width(self, direction):
            return abs(direction.sum())

    model = kernels.quadratic_model([1, 3], [1, 0], Segment(), x0=[1, 1])
    result = kernels.gradient_method(model, eps=1e-12)
    assert result.status == "ok"
    np.testing.assert_allclose(result.x, 0.25, atol=1e-6)
