"""The entropic plan and barycenter, against POT and against the conditions that define them."""

import numpy as np
import ot
import pytest

import kernels

X = np.linspace(0, 1, 40)
C = (X[:, None] - X) ** 2
P = np.exp(-((X - np.array([[0.2], [0.7], [0.5]])) ** 2) / 0.02)
P /= P.sum(axis=1, keepdims=True)


def assert_entropic(plan, f, g, C, gamma):
    np.testing.assert_allclose(plan, np.exp((f[:, None] + g - C) / gamma), rtol=1e-7, atol=1e-90)


@pytest.mark.parametrize("gamma", [10, 0.1, 0.003])
@pytest.mark.parametrize("other", [0, 1])
def test_it_is_pot_s_plan_for_equal_measures_too(gamma, other):
    expected = ot.sinkhorn(P[0], P[other], C, gamma, numItermax=10**5, stopThr=1e-14)
    found = kernels.entropic_transport(P[0], P[other], C, gamma=gamma, tol=1e-12)
    assert found.status == "ok"
    np.testing.assert_allclose(found.plan, expected, rtol=1e-5, atol=1e-13)
    assert found.cost == pytest.approx((expected * C).sum(), rel=1e-8)
    used = expected[expected > 0]
    assert found.objective == pytest.approx(found.cost + gamma * used @ np.log(used), rel=1e-8)


@pytest.mark.parametrize("seed", range(24))
def test_ok_means_the_marginals_and_the_form(seed):
    """Together they define the plan, also where POT's underflows."""
    random = np.random.default_rng(seed)
    n, k = random.integers(1, 30, 2)
    p, q = (random.dirichlet(np.ones(size)) * (np.arange(size) % 5 != 3) for size in (n, k))
    p, q, gamma = 7 * p / p.sum(), 7 * q / q.sum(), 10.0 ** random.integers(-4, 2)
    costs = random.normal(size=(n, k)) + 100 * (seed % 3)
    if seed % 2 and min(n, k) > 8:
        costs[random.random((n, k)) < 0.1] = [np.inf, 1e20][seed % 4 == 1]
    found = kernels.entropic_transport(p, q, costs, gamma=gamma)
    assert found.status == "ok"
    error = np.abs(found.plan.sum(axis=1) - p).sum() + np.abs(found.plan.sum(axis=0) - q).sum()
    assert error / 7 == pytest.approx(found.marginal_error, abs=1e-14) and error <= 7e-9
    assert_entropic(found.plan, *found.potentials, costs, gamma)


def test_a_start_from_potentials_and_the_limits():
    first = kernels.entropic_transport(P[0], P[1], C, gamma=1e-3)
    again = kernels.entropic_transport(P[0], P[1], C, gamma=1e-3, potentials=first.potentials)
    assert again.iterations <= 3 < first.iterations
    cut = kernels.entropic_transport(P[0], P[1], C, gamma=1e-3, max_iter=2)
    assert cut.status == "unconverged" and cut.marginal_error > 1e-9 and cut.iterations == 2
    assert kernels.entropic_transport(P[0], P[1], C, gamma=1e-18, max_iter=3000).status != "ok"
    for bad in {"gamma": 0}, {"tol": -1}, {"potentials": (X, X[1:])}, {"potentials": 3}:
        with pytest.raises(ValueError, match=next(iter(bad))):
            kernels.entropic_transport(P[0], P[1], C, **{"gamma": 1} | bad)
    with pytest.raises(ValueError, match="no plan is feasible"):
        kernels.entropic_transport([1, 2], [2, 1], [[0, np.inf], [np.inf, 0]], gamma=1)


@pytest.mark.parametrize("gamma", [1, 0.01, 0.001])
@pytest.mark.parametrize("weights", [None, [0.2, 0, 0.8]])
@pytest.mark.slow
def test_it_is_pot_s_barycenter(gamma, weights):
    shares = np.array(weights or [1 / 3] * 3)
    options = {"method": "sinkhorn_log", "numItermax": 10**5, "stopThr": 1e-13}
    expected = ot.bregman.barycenter(P.T, C, gamma, shares, **options)
    found = kernels.entropic_barycenter(2 * P, C, gamma=gamma, weights=weights)
    assert found.status == "ok"
    np.testing.assert_allclose(found.barycenter, 2 * expected, atol=1e-8)
    for plan, f, g, p in zip(found.plans, *found.potentials, P, strict=True):
        assert_entropic(plan, f, g, C, gamma)
        np.testing.assert_allclose([plan.sum(1), plan.sum(0)], [2 * p, 2 * expected], atol=1e-8)
    assert found.cost == pytest.approx(shares @ (found.plans * C).sum(axis=(1, 2)))
    again = kernels.entropic_barycenter(
        P, C, gamma=gamma, weights=weights, potentials=found.potentials
    )
    assert again.iterations <= 6  # a measure of weight 0 has a solve of its own


def test_a_barycenter_keeps_off_forbidden_pairs():
    banded = np.where(C < 0.3, C, np.inf)
    found = kernels.entropic_barycenter(P, banded, gamma=0.01)
    assert found.status == "ok" and not found.plans[:, np.isinf(banded)].any()
    assert kernels.entropic_barycenter(P, kernels.Grid(40), gamma=4).status == "ok"


def test_a_start_for_other_weights_is_not_taken_for_the_answer():
    old = kernels.entropic_barycenter(P, C, gamma=0.01)
    options = {"gamma": 0.01, "weights": [0.8, 0.1, 0.1], "potentials": old.potentials}
    assert kernels.entropic_barycenter(P, C, **options, max_iter=1).status == "unconverged"
    found = kernels.entropic_barycenter(P, C, **options)
    expected = ot.barycenter(
        P.T, C, 0.01, np.array(options["weights"]), "sinkhorn_log", 10**4, 1e-12
    )
    np.testing.assert_allclose(found.barycenter, expected, atol=1e-8)


@pytest.mark.parametrize("weight", [0, 1e-12, 1e-6])
def test_the_lightest_measure_s_plan_meets_the_barycenter_too(weight):
    found = kernels.entropic_barycenter(P[:2], C, gamma=0.01, weights=[1 - weight, weight])
    assert found.status == "ok"
    error = np.abs(found.plans.sum(axis=1) - found.barycenter).sum(axis=1).max()
    assert error <= found.marginal_error + 1e-15 <= 1.001e-9


def test_a_poor_start_does_no_harm():
    half, costs = [0.5, 0.5], 1 - np.eye(2)
    start = kernels.entropic_transport(half, [0.7, 0.3], costs, gamma=1e-5).potentials
    found = kernels.entropic_transport(half, [0.3, 0.7], costs, gamma=1e-5, potentials=start)
    assert (found.status, found.cost) == ("ok", pytest.approx(0.2))


def test_offsets_change_nothing():
    plain = kernels.entropic_transport(P[0], P[1], C, gamma=1e-3)
    start = P[0], np.full(40, 1e12)
    found = kernels.entropic_transport(P[0], P[1], C + 1e6, gamma=1e-3, potentials=start)
    assert found.status == "ok"
    np.testing.assert_allclose(found.plan, plain.plan, atol=1e-7)
    f, g = found.potentials
    np.testing.assert_allclose(np.exp((f[:, None] - 1e6 + g - C) / 1e-3), found.plan, atol=1e-7)
    constant = kernels.entropic_transport(P[0], P[1], 0 * C + 1, gamma=1e-20)
    np.testing.assert_allclose(constant.plan, np.outer(P[0], P[1]), atol=1e-12)
