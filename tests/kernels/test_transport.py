"""Sinkhorn's algorithm and Proximal Sinkhorn, against exact optima and the paper's formulas."""

import math

import numpy as np
import ot
import pytest
from scipy.special import logsumexp

import kernels

METHODS = {
    "sinkhorn": (kernels.sinkhorn, {}),
    "auto": (kernels.prox_sinkhorn, {}),
    "fixed": (kernels.prox_sinkhorn, {"L": 0.3}),
    "cold": (kernels.prox_sinkhorn, {"L": 0.3, "warm_start": False}),
    "adaptive": (kernels.prox_sinkhorn, {"schedule": "adaptive"}),
    "dense": (kernels.prox_sinkhorn, {"truncate": False}),
}


def instance(seed, n=17, k=29, empty=True):
    random = np.random.default_rng(seed)
    p, q = random.random(n) + 0.01, random.random(k) + 0.01
    if empty:
        p[1::5] = q[2::7] = 0
    return p / p.sum(), q / q.sum(), random.random((n, k))


def optimum(p, q, C):
    return ot.emd2(p, q, C - C.min(), numItermax=10**7) + C.min() * p.sum()


def assert_true_certificate(result, p, q, C):
    plan, (f, g) = result.plan, result.potentials
    assert plan.min() >= 0
    np.testing.assert_allclose(plan.sum(axis=1), p, rtol=0, atol=1e-12)
    np.testing.assert_allclose(plan.sum(axis=0), q, rtol=0, atol=1e-12)
    assert np.vdot(plan, C) == pytest.approx(result.cost, abs=1e-12)
    assert (f[:, None] + g - C).max() <= 1e-12
    assert f @ p + g @ q == pytest.approx(result.lower_bound, abs=1e-11)
    assert result.lower_bound - 1e-12 <= optimum(p, q, C) <= result.cost + 1e-12
    assert result.gap == pytest.approx(result.cost - result.lower_bound, abs=1e-14)


@pytest.mark.parametrize("method", METHODS)
def test_ok_is_a_proof_on_random_shapes(method):
    solve, options = METHODS[method]
    for seed in range(25):
        random = np.random.default_rng(seed)
        p, q, C = instance(seed, *random.integers(1, 40, 2), empty=seed % 2)
        C -= 3.0 * (seed % 3)
        eps = 10 ** random.uniform(-3, -1)
        result = solve(p, q, C, eps=eps, **options)
        assert result.status == "ok"
        assert result.gap <= eps
        assert_true_certificate(result, p, q, C)


@pytest.mark.parametrize("truncate", [True, False])
@pytest.mark.parametrize("weight", [1e3, 1e-2, 1e-6])
@pytest.mark.slow
def test_any_regularisation_stays_finite_and_true(weight, truncate):
    p, q, C = instance(1)
    options = {"eps": 1e-6, "max_iter": 3000, "truncate": truncate}
    assert_true_certificate(kernels.sinkhorn(p, q, C, gamma=weight, **options), p, q, C)
    assert_true_certificate(kernels.prox_sinkhorn(p, q, C, L=weight, **options), p, q, C)


def rounded(plan, p, q):
    plan = plan * np.minimum(p / plan.sum(axis=1), 1)[:, None]
    plan = plan * np.minimum(q / plan.sum(axis=0), 1)
    rows, columns = p - plan.sum(axis=1), q - plan.sum(axis=0)
    return plan + np.outer(rows, columns) / rows.sum()


@pytest.mark.parametrize("columns", [3, 57, 302])
@pytest.mark.parametrize(("gamma", "iterations"), [(0.05, 1), (0.05, 4), (1e-3, 60), (1e-4, 300)])
def test_iteration_is_the_papers(gamma, iterations, columns):
    p, q, C = instance(2, 43, columns, empty=False)
    u, v = np.log(p), np.log(q)
    for t in range(2 * iterations):
        log_plan = u[:, None] + v - C / gamma
        if t % 2 == 0:
            u = u + np.log(p) - logsumexp(log_plan, axis=1)
        else:
            v = v + np.log(q) - logsumexp(log_plan, axis=0)
    result = kernels.sinkhorn(p, q, C, gamma=gamma, eps=1e-9, max_iter=iterations)
    assert result.iterations == iterations
    expected = rounded(np.exp(u[:, None] + v - C / gamma), p, q)
    np.testing.assert_allclose(result.plan, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("warm_start", [True, False])
@pytest.mark.parametrize("steps", [1, 2, 7])
def test_k_proximal_steps_are_one_entropic_solve(steps, warm_start):
    p, q, C = instance(3, empty=False)
    result = kernels.prox_sinkhorn(
        p, q, C, L=0.5, eps=1e-9, max_outer=steps, inner_tol=1e-13, warm_start=warm_start
    )
    entropic = ot.sinkhorn(p, q, C, 0.5 / steps, method="sinkhorn_log", stopThr=1e-14)
    np.testing.assert_allclose(result.plan, entropic, rtol=0, atol=1e-11)


def test_theory_makes_the_theorems_steps_and_meets_its_bound():
    p, q, C = instance(4, 12, 12, empty=False)
    eps, L = 0.05, 0.4
    result = kernels.prox_sinkhorn(p, q, C, eps=eps, L=L, stop="theory")
    assert result.outer_iterations == math.ceil(4 * L * math.log(12) / eps)
    assert result.tolerance_floored
    for found in result, kernels.sinkhorn(p, q, C, eps=eps, stop="theory"):
        assert found.status == "ok"
        assert found.cost - optimum(p, q, C) <= eps
        assert_true_certificate(found, p, q, C)


def test_adaptive_schedule_halves_L_and_then_holds_it():
    result = kernels.prox_sinkhorn(*instance(5), eps=1e-4, L=8, schedule="adaptive")
    ratios = (result.trace.L[1:] / result.trace.L[:-1]).tolist()
    assert result.trace.L[0] == 8
    assert set(ratios) == {0.5, 1.0}
    assert ratios == sorted(ratios)
    assert result.trace.inner_iterations.sum() == result.iterations


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("limit", "status"), [({"max_iter": 3}, "unconverged"), ({"timeout": 1e-9}, "timeout")]
)
def test_a_run_cut_short_is_still_feasible_with_a_true_gap(method, limit, status):
    solve, options = METHODS[method]
    p, q, C = instance(6)
    result = solve(p, q, C, eps=1e-8, **options, **limit)
    assert result.status == status
    assert_true_certificate(result, p, q, C)


def test_sparse_kernel_saves_work_and_gives_the_same_plan():
    p, q, C = instance(7, 200, 200, empty=False)
    sparse, dense = (
        kernels.sinkhorn(p, q, C, gamma=5e-4, eps=1e-9, max_iter=200, truncate=truncate)
        for truncate in (True, False)
    )
    assert sparse.work < dense.work / 3
    np.testing.assert_allclose(sparse.plan, dense.plan, rtol=0, atol=1e-12)


def test_exact_transport_agrees_with_an_assignment():
    from scipy.optimize import linear_sum_assignment

    C = np.random.default_rng(0).normal(size=(9, 9))
    exact = kernels.exact_transport(np.ones(9), np.ones(9), C)
    assert exact.cost == pytest.approx(C[linear_sum_assignment(C)].sum())
    assert sum(map(np.sum, exact.potentials)) == pytest.approx(exact.cost)


def test_the_authors_rules_set_gamma_and_end_on_the_rows_error():
    p, q, C = instance(4, 12, 12, empty=False)
    result = kernels.sinkhorn(p, q, C, eps=0.05, stop="authors")
    assert result.status == "ok"
    assert result.trace.gamma[-1] == pytest.approx(0.05 / (4 * math.log10(12)))
    assert result.trace.marginal_error[-1] <= 0.05 / (8 * np.ptp(C))
    assert result.lower_bound == pytest.approx(optimum(p, q, C), rel=1e-9)
    assert_true_certificate(result, p, q, C)
