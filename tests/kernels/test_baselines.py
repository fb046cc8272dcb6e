"""The baselines and the paper's proximal steps, each against a literal transcription in NumPy."""

import itertools

import numpy as np
import ot
import pytest

import kernels
from kernels._numeric.budget import Budget
from kernels._transport.api.inputs import check_transport
from kernels._transport.api.on_matrix import OnMatrix
from kernels._transport.scaling.accelerated_gradient import AcceleratedGradient, Constants
from kernels._transport.scaling.gibbs import MACHINE_PRECISION
from kernels._transport.scaling.greedy_updates import GreedyUpdates
from kernels._transport.scaling.matrix import to_dense

BASELINES = kernels.greenkhorn, kernels.apdagd, kernels.accelerated_sinkhorn


def logsumexp(a, axis=None):
    """SciPy's spends far longer on its checks."""
    top = a.max(axis, keepdims=True)
    return (top + np.log(np.exp(a - top).sum(axis, keepdims=True))).squeeze(axis)


def problem(seed, n=17, k=29):
    random = np.random.default_rng(seed)
    p, q = random.dirichlet(np.ones(n)), random.dirichlet(np.ones(k))
    x, y = random.random((n, 2)), random.random((k, 2))
    return p, q, np.linalg.norm(x[:, None] - y, axis=2)


def on_matrix(p, q, C):
    return OnMatrix(check_transport(p, q, C)).problem


def dense_plan(method):
    plans = method.plans()
    return to_dense(plans.K, slice(0, len(plans.u)), plans.u, plans.v[0])


def greenkhorn_steps(p, q, C, gamma):
    X = -C / gamma - logsumexp(-C / gamma)
    while True:
        logs, masses = np.r_[logsumexp(X, axis=1), logsumexp(X, axis=0)], np.r_[p, q]
        at = np.argmax(np.exp(logs) - masses + masses * (np.log(masses) - logs))
        line = X[at] if at < len(p) else X[:, at - len(p)]
        line += np.log(masses[at]) - logs[at]
        yield np.exp(X)


def accelerated_steps(p, q, C, gamma, L, mixing, is_alternating):
    n, masses = len(p), np.concatenate([(1 - mixing) * a + mixing / len(a) for a in (p, q)])

    def logs(point):
        return point[:n, None] + point[n:] - C / gamma

    def phi(point):
        return gamma * (logsumexp(logs(point)) - point @ masses)

    y, z, A, plan = 0 * masses, 0 * masses, 0, 0 * C
    while True:
        L /= 2
        while True:
            a = (1 + np.sqrt(1 + 4 * L * A)) / (2 * L)
            tau = a / (A + a)
            x = tau * z + (1 - tau) * y
            X = logs(x) - logsumexp(logs(x))
            sums = np.r_[logsumexp(X, axis=1), logsumexp(X, axis=0)]
            gradient = gamma * (np.exp(sums) - masses)
            if is_alternating:
                on_rows = gradient[:n] @ gradient[:n] > gradient[n:] @ gradient[n:]
                new = x + ((np.arange(len(x)) < n) == on_rows) * (np.log(masses) - sums)
                model = phi(x) - gradient @ gradient / (2 * L)
            else:
                new = tau * (z - a * gradient) + (1 - tau) * y
                model = phi(x) + gradient @ (new - x) + L / 2 * (new - x) @ (new - x)
            if phi(new) <= model:
                break
            L *= 2
        y, z, A, plan = new, z - a * gradient, A + a, tau * np.exp(X) + (1 - tau) * plan
        yield plan


def assert_steps(method, steps, counts):
    for count in counts:
        method.solve(-1.0, count)
        expected = [next(steps) for _ in range(count)][-1]
        np.testing.assert_allclose(dense_plan(method), expected, rtol=1e-6, atol=1e-11)


@pytest.mark.parametrize("gamma", [0.1, 0.01, 0.002])
@pytest.mark.parametrize("seed", range(3))
def test_greenkhorn_step_for_step(seed, gamma):
    p, q, C = problem(seed)
    method = GreedyUpdates(on_matrix(p, q, C), Budget(10**6, None), gamma)
    assert_steps(method, greenkhorn_steps(p, q, C, gamma), [1] * 100 + [400])


@pytest.mark.parametrize("is_alternating", [False, True])
@pytest.mark.parametrize("truncation", [None, MACHINE_PRECISION])
@pytest.mark.parametrize("gamma", [0.02, 0.002, 0.0002])
def test_the_accelerated_methods_step_for_step(gamma, truncation, is_alternating):
    p, q, C = problem(0, 41, 53)
    constants = Constants(gamma, 1.0, 0.01, is_alternating)
    method = AcceleratedGradient(on_matrix(p, q, C), Budget(10**6, None), truncation, constants)
    assert_steps(method, accelerated_steps(p, q, C, *constants), [1] * 30 + [45])


@pytest.mark.parametrize("solve", BASELINES)
@pytest.mark.parametrize("accuracy", [{"eps": 0.02}, {"eps": 3e-4}, {"rtol": 0.01}])
def test_a_baseline_is_certified_where_the_kernel_underflows(solve, accuracy):
    p, q, C = problem(1)
    p[[2, 5]], q[7] = 0, 0
    p, q, C = 3 * p / p.sum(), 3 * q / q.sum(), C - 0.1
    found, optimum = solve(p, q, C, **accuracy), ot.emd2(p, q, C)
    assert (found.status, found.method) == ("ok", solve.__name__)
    assert found.lower_bound <= optimum <= found.cost
    assert found.gap <= accuracy.get("eps", 0.01 * optimum)
    np.testing.assert_allclose(np.r_[found.plan.sum(1), found.plan.sum(0)], np.r_[p, q], rtol=1e-13)
    assert (found.plan * C).sum() == pytest.approx(found.cost, rel=1e-13)


@pytest.mark.parametrize("solve", BASELINES)
def test_a_baseline_keeps_its_limits(solve):
    p, q, C = problem(2, 60, 60)
    for limit, status in ({"max_iter": 7}, "unconverged"), ({"timeout": 0.05}, "timeout"):
        found = solve(p, q, C, eps=1e-7, **limit)
        assert found.status == status and found.lower_bound <= ot.emd2(p, q, C) <= found.cost
    assert solve(p, q, C, eps=1e-7, max_iter=7).iterations == 7
    C[C > 0.7] = np.inf
    found = solve(p, q, C, eps=0.02)
    assert found.status == "ok" and not found.plan[np.isinf(C)].any()


def proximal_steps(p, q, C, L, start, tolerance):
    """Each step's inner iterations, and the cost of its rounded plan."""
    plan, v = np.log(np.outer(p, q)), 0 * q
    while True:
        K, v = plan - C / L, {"warm": v, "unit": 0 * q, "marginals": np.log(q)}[start]
        count, error = 0, np.inf
        while error > tolerance:
            u = np.log(p) - logsumexp(K + v, axis=1)
            sums = logsumexp(K + u[:, None], axis=0)
            count, error, v = count + 1, np.abs(np.exp(sums + v) - q).sum(), np.log(q) - sums
        X = np.exp(plan := K + u[:, None] + v)
        X *= np.minimum(p / X.sum(axis=1), 1)[:, None]
        X += np.outer(short := p - X.sum(axis=1), q - X.sum(axis=0)) / short.sum()
        yield count, (X * C).sum()


@pytest.mark.parametrize("truncate", [True, False])
@pytest.mark.parametrize("L", [0.01, 0.05, 1])
@pytest.mark.parametrize("start", ["warm", "unit", "marginals"])
@pytest.mark.slow
def test_proximal_sinkhorn_step_for_step(start, L, truncate):
    p, q, C = problem(3, 47, 39)
    options = {"L": L, "inner_start": start, "inner_tol": 0.01, "truncate": truncate}
    count = 250 if start == "warm" or L == 1 else 40  # a cold step at a small L is long
    found = kernels.prox_sinkhorn(p, q, C, eps=1e-9, max_outer=count, **options)
    steps = proximal_steps(p, q, C, L, start, 0.01)
    counts, costs = np.transpose([next(steps) for _ in range(count)])
    assert found.trace.inner_iterations.tolist() == counts.tolist()
    np.testing.assert_allclose(found.trace.cost, costs, rtol=1e-8)
    assert found.cost == pytest.approx(costs.min(), rel=1e-8)
    assert (found.plan * C).sum() == pytest.approx(found.cost, rel=1e-13)
    np.testing.assert_allclose(np.r_[found.plan.sum(1), found.plan.sum(0)], np.r_[p, q], rtol=1e-13)
    assert found.trace.lower_bound.max() <= ot.emd2(p, q, C)


def test_starts_that_contradict_each_other():
    with pytest.raises(ValueError, match="contradicts"):
        kernels.prox_sinkhorn(*problem(0), inner_start="warm", warm_start=False)
    with pytest.raises(ValueError, match="stop must be one of"):
        kernels.ibp([[1, 0], [0, 1]], np.eye(2), stop="authors")


@pytest.mark.parametrize("solve", [*BASELINES, kernels.prox_sinkhorn])
@pytest.mark.parametrize("scale", [1e-280, 1e200])
def test_extreme_scales_end_with_true_bounds(solve, scale):
    p, q, C = problem(0)
    found = solve(p, q, C * scale, eps=0.02 * scale)
    assert found.status == "ok" and found.lower_bound <= scale * ot.emd2(p, q, C) <= found.cost
    names = {"greenkhorn": ["gamma"], "prox_sinkhorn": ["L"]}.get(solve.__name__, ["gamma", "L"])
    for name, value in itertools.product(names, [1e-310, 1e308]):
        found = solve(p, q, C, max_iter=100, **{name: value})
        assert found.lower_bound <= ot.emd2(p, q, C) <= found.cost < 2


@pytest.mark.parametrize("solve", BASELINES)
def test_too_large_a_gamma_is_named(solve):
    found = solve(*problem(0), gamma=1)
    assert "gamma = 1 is too large" in found.message and found.iterations < 10_000


def test_greenkhorn_s_running_sums_stay_true_while_scalings_grow():
    p, q, C = problem(0, 60, 60)
    method = GreedyUpdates(on_matrix(p, q, C), Budget(10**6, None), 2e-4)
    for _ in range(100):
        method.solve(-1.0, 333)
        plan = dense_plan(method)
        error = np.abs(np.r_[plan.sum(axis=1) - p, plan.sum(axis=0) - q]).sum()
        assert method.error == pytest.approx(error, abs=1e-12)
