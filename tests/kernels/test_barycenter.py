"""IBP and Proximal IBP, against exact optima and the paper's formulas."""

import numpy as np
import ot
import pytest
from scipy.special import logsumexp

import kernels

METHODS = {
    "ibp": (kernels.ibp, {}),
    "auto": (kernels.prox_ibp, {}),
    "fixed": (kernels.prox_ibp, {"L": 0.2}),
    "cold": (kernels.prox_ibp, {"L": 0.2, "warm_start": False}),
    "adaptive": (kernels.prox_ibp, {"schedule": "adaptive"}),
    "five inner": (kernels.prox_ibp, {"L": 0.2, "inner_iterations": 5}),
}


def instance(sizes, k, shared, seed=0, empty=True):
    random = np.random.default_rng(seed)
    P = [random.random(n) * (np.arange(n) % 4 != 1 if empty else 1) for n in sizes]
    costs = [random.random((n, k)) - 0.3 for n in sizes]
    return [p / p.sum() for p in P], costs[0] if shared else costs


CASES = {
    "asymmetric": (*instance([9, 9, 9], 9, shared=True), None),
    "unequal weights": (*instance([11, 11], 11, shared=True), [0.3, 0.7]),
    "zero weight": (*instance([8, 8], 8, shared=True), [1, 0]),
    "rectangular": (*instance([7, 7, 7], 12, shared=True), [0.2, 0.5, 0.3]),
    "a cost each": (*instance([6, 6], 6, shared=False), None),
    "ragged": (*instance([3, 10, 1], 7, shared=False), [0.5, 0.25, 0.25]),
}


def assert_true_certificate(result, P, C, weights):
    weights = np.full(len(P), 1 / len(P)) if weights is None else weights
    costs = C if isinstance(C, list) else [C] * len(P)
    optimum = kernels.exact_barycenter(P, C, weights=weights).cost
    assert result.lower_bound - 1e-9 <= optimum <= result.cost + 1e-9
    assert result.barycenter.sum() == pytest.approx(1, abs=1e-12)
    total = 0
    for p, cost, weight, plan in zip(P, costs, weights, result.plans, strict=True):
        assert plan.min() >= 0
        np.testing.assert_allclose(plan.sum(axis=1), p, rtol=0, atol=1e-12)
        np.testing.assert_allclose(plan.sum(axis=0), result.barycenter, rtol=0, atol=1e-12)
        total += weight * np.vdot(plan, cost)
    assert total == pytest.approx(result.cost, abs=1e-11)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", CASES)
def test_ok_is_a_proof(case, method):
    (P, C, weights), (solve, options) = CASES[case], METHODS[method]
    result = solve(P, C, weights=weights, eps=2e-3, **options)
    assert result.status == "ok"
    assert result.gap <= 2e-3
    assert_true_certificate(result, P, C, weights)


@pytest.mark.parametrize("solve", [kernels.ibp, kernels.prox_ibp])
def test_theory_meets_its_bound(solve):
    P, C, weights = CASES["unequal weights"]
    result = solve(P, C, weights=weights, eps=0.1, stop="theory")
    assert result.status == "ok"
    assert_true_certificate(result, P, C, weights)


def test_our_linear_program_agrees_with_pots():
    P, C = instance([9, 9], 9, shared=True, empty=False)
    C, weights = C + C.T + 1, np.array([0.3, 0.7])
    q = ot.lp.barycenter(np.transpose(P), C, weights)
    cost = weights @ [ot.emd2(p, q / q.sum(), C) for p in P]
    assert kernels.exact_barycenter(P, C, weights=weights).cost == pytest.approx(cost, abs=1e-7)


@pytest.mark.parametrize(("gamma", "iterations"), [(0.05, 1), (0.05, 5), (5e-4, 80)])
def test_iteration_is_the_papers(gamma, iterations):
    P, C = instance([13, 13, 13], 13, shared=True, empty=False)
    weights = np.array([0.2, 0.5, 0.3])
    u = np.zeros((3, 13))
    for _ in range(iterations):
        columns = logsumexp(u[:, :, None] - C / gamma, axis=1)
        v = weights @ columns - columns
        u = np.log(P) - logsumexp(v[:, None, :] - C / gamma, axis=2)
    expected = weights @ np.exp(u[:, :, None] + v[:, None, :] - C / gamma).sum(axis=1)
    result = kernels.ibp(P, C, weights=weights, gamma=gamma, eps=1e-9, max_iter=iterations)
    np.testing.assert_allclose(result.barycenter, expected, rtol=0, atol=1e-11)


def test_ten_gaussians_are_certified_and_average_their_means():
    random, x = np.random.default_rng(0), np.linspace(-5, 5, 101)
    means, widths = random.uniform(-5, 5, (10, 1)), random.uniform(0.25, 1.25, (10, 1))
    P = np.exp(-(((x - means) / widths) ** 2) / 2)
    P /= P.sum(axis=1, keepdims=True)
    result = kernels.prox_ibp(P, (x[:, None] - x) ** 2, eps=1e-3, trace_barycenter=True)
    assert result.status == "ok"
    assert result.barycenter @ x == pytest.approx((P @ x).mean(), abs=0.03)
    assert result.trace.barycenter.shape == (result.outer_iterations, 101)
