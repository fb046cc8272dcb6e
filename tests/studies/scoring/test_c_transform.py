"""The scorer's metrics, and its search for infeasible pairs, against the whole matrix."""

import typing

import numpy as np
import pytest

import kernels
from studies import transport
from studies._common.metrics import METRICS, MetricName
from studies._scoring import c_transform


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seed", range(8))
def test_the_scorers_search_equals_brute_force(monkeypatch, metric, seed):
    monkeypatch.setattr(c_transform, "_BLOCK_ENTRIES", 1)
    random, d = np.random.default_rng(seed), 1 + seed % 4
    x = random.standard_cauchy((700, d)) if seed % 2 else random.integers(9, size=(700, d)) * 1.0
    y = 0.1 * random.normal(size=(random.choice([5, 1100]), d))
    C = kernels.PointCloud(x, y, metric)
    solved = kernels.solve_transport(np.ones(700) / 700, np.ones(len(y)) / len(y), C)
    f, g = solved.potentials
    raised = g.copy()
    raised[random.integers(len(g))] += 0.01
    for ours, theirs in (f, g), (f, raised), (f + 1, g), (f, random.normal(size=len(g))):
        wanted = np.minimum(ours - 1e-9, (C.matrix() - theirs).min(axis=1))
        found = c_transform.make_feasible(x, y, METRICS[metric], ours, theirs, 1e-9)
        np.testing.assert_allclose(found, wanted, rtol=1e-14, atol=1e-14)


def test_the_scorer_has_just_the_metrics_that_a_study_can_name():
    assert set(typing.get_args(MetricName)) == METRICS.keys()


def test_an_unknown_metric_is_not_scored_as_another():
    C = kernels.Grid((2,))
    vars(C)["metric"] = "chebyshev"
    for answer in {"plan": np.eye(2)}, {"potentials": np.zeros((2, 2))}:
        with pytest.raises(KeyError, match="chebyshev"):
            transport.Transport([1, 1], [1, 1], C).score(answer, 0.0)


@pytest.mark.parametrize("name", METRICS)
def test_a_metric_s_costs_are_the_kernels_and_its_bounds_hold(name):
    random, metric = np.random.default_rng(0), METRICS[name]
    x, y, half_x, half_y = random.random((4, 500, 3))
    C, weights = kernels.PointCloud(x, y, name).matrix(), random.random(500)
    np.testing.assert_allclose(metric.matrix(x, y), C)
    np.testing.assert_allclose(metric.cost((x - y).T), C.diagonal())
    assert (metric.mean_cost_bound(x, y, weights) >= np.average(C, 1, weights) - 1e-12).all()
    z, w = random.uniform(-1, 1, (2, 500, 3)) * [half_x, half_y]
    value, slope = metric.minorant(x - y, half_x, half_y)
    bound = value + (slope * (z - w)).sum(axis=1) + metric.curvature(z) + metric.curvature(w)
    assert (bound <= metric.cost((x + z - y - w).T)).all()
