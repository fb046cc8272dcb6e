import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax, xlogy
from sklearn.datasets import load_iris, make_blobs
from sklearn.metrics import adjusted_rand_score

import kernels


@pytest.mark.parametrize("kind", ["linear", "composite"])
@pytest.mark.parametrize("seed", range(5))
def test_model_inequalities(kind, seed):
    random = np.random.default_rng(seed)
    H = random.normal(size=(7, 7))
    H += H.T  # indefinite; its spectral norm also bounds it in the paper's norm
    Lg = np.linalg.norm(H, 2)

    def point():
        return np.concatenate([random.dirichlet(np.ones(4)), 3 * random.random(3)])

    model = kernels.electoral_model(
        lambda z, p: np.r_[z, p] @ H @ np.r_[z, p] / 2,
        lambda z, p: np.split(H @ np.r_[z, p], [4]),
        np.full(4, 0.25), np.ones(3), Lg=Lg, mu1=1.2 * Lg, mu2=2 * Lg, kind=kind,
    )  # fmt: skip
    assert model.convex
    for _ in range(100):
        x, y = point(), point()
        excess = model.f(x) - model.f(y) - model.psi(x, y)
        assert model.mu * model.V(x, y) - 1e-10 <= excess <= model.L * model.V(x, y) + 1e-10
        best = model.step(y, model.L)
        objectives = [model.psi(at, y) + model.L * model.V(at, y) for at in (best, x)]
        assert objectives[0] <= objectives[1]


@pytest.mark.parametrize("method", ["fixed", "adaptive"])
@pytest.mark.parametrize("kind", ["linear", "composite"])
def test_minimiser_agrees_with_scipy(kind, method):
    x = np.random.default_rng(0).normal(size=(8, 2))
    x /= np.sqrt(x.var(axis=0).sum())
    anchors, mu1, mu2 = x[:2], 5.0, 6.0

    def objective(vector):
        z, c = softmax(vector[:16].reshape(8, 2), axis=1), vector[16:].reshape(2, 2)
        spread = (z * ((x[:, None] - c) ** 2).sum(axis=2)).sum() / 2
        return (spread + mu1 * xlogy(z, z).sum()) / 8 + mu2 * ((c - anchors) ** 2).sum() / 2

    reference = minimize(objective, np.zeros(20), tol=1e-12)
    found = kernels.electoral_clustering(
        x, 2, mu1=mu1, mu2=mu2, anchors=anchors, kind=kind, method=method, eps=1e-11
    )
    assert (found.status, found.guaranteed) == ("ok", True)
    assert found.value == pytest.approx(reference.fun, abs=1e-9)
    np.testing.assert_allclose(found.positions.ravel(), reference.x[16:], atol=1e-4)


def test_blobs_are_recovered_in_their_own_units():
    centres = np.array([[-900.0, 50], [-300, -700], [400, 200]])
    points, truth = make_blobs(300, centers=centres, cluster_std=60, random_state=0)
    found = kernels.electoral_clustering(points, 3)
    assert adjusted_rand_score(truth, found.labels) >= 0.95
    assert not found.guaranteed
    np.testing.assert_allclose(found.memberships.sum(axis=1), 1)
    np.testing.assert_allclose(found.positions[found.positions[:, 0].argsort()], centres, atol=25)


def test_iris():
    points, species = load_iris(return_X_y=True)
    assert adjusted_rand_score(species, kernels.electoral_clustering(points, 3).labels) > 0.7
