"""Forbidden pairs, huge costs, relative accuracy, and problems on which scaling stalls."""

import contextlib

import numpy as np
import ot
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

import kernels
from benchmarks.families import FAMILIES, make

TRANSPORT = {
    "sinkhorn": kernels.sinkhorn,
    "auto": kernels.prox_sinkhorn,
    "fixed": lambda *arrays, **options: kernels.prox_sinkhorn(*arrays, L=0.1, **options),
    "selected": kernels.solve_transport,
}
BARYCENTER = {
    "ibp": kernels.ibp,
    "auto": kernels.prox_ibp,
    "fixed": lambda *arrays, **options: kernels.prox_ibp(*arrays, L=0.1, **options),
    "selected": kernels.solve_barycenter,
}


def assert_brackets(result, optimum):
    assert result.status == "ok"
    assert (
        result.lower_bound - 1e-12 * abs(optimum) <= optimum <= result.cost + 1e-12 * abs(optimum)
    )


@pytest.mark.parametrize("huge", [1e6, 1e15, 1e40, np.inf])
@pytest.mark.parametrize("method", TRANSPORT)
def test_a_cost_that_no_plan_needs_changes_nothing(method, huge):
    random = np.random.default_rng(0)
    C, banned = random.random((40, 40)), random.random((40, 40)) < 0.6
    np.fill_diagonal(banned, False)
    optimum = C[linear_sum_assignment(np.where(banned, np.inf, C))].mean()
    arrays = np.full(40, 1 / 40), np.full(40, 1 / 40), np.where(banned, huge, C)
    result = TRANSPORT[method](*arrays, rtol=1e-2)
    assert_brackets(result, optimum)
    assert result.relative_gap <= 1e-2
    assert not result.plan[banned].any()
    assert kernels.exact_transport(*arrays).cost == pytest.approx(optimum, rel=1e-12)
    short = TRANSPORT[method](*arrays, eps=1e-9, timeout=1e-9)
    assert not short.plan[banned].any()
    np.testing.assert_allclose([short.plan.sum(0), short.plan.sum(1)], 1 / 40, rtol=1e-13)


@pytest.mark.parametrize("far", [1e4, 1e10, np.inf])
@pytest.mark.parametrize("method", BARYCENTER)
def test_a_far_point_that_all_measures_share(method, far):
    random = np.random.default_rng(3)
    x, P = random.random((12, 2)), random.dirichlet(np.ones(11), 3)
    C = cdist(x, x, "sqeuclidean")
    optimum = 0.95 * kernels.exact_barycenter(P, C[1:, 1:]).cost
    P, C[0, 1:], C[1:, 0] = np.c_[np.full(3, 0.05), 0.95 * P], far**2, far**2
    result = BARYCENTER[method](P, C, rtol=0.02)
    assert_brackets(result, optimum)
    assert result.barycenter[0] == pytest.approx(0.05)
    assert kernels.exact_barycenter(P, C).cost == pytest.approx(optimum, rel=1e-8)


@pytest.mark.parametrize("solve", [*TRANSPORT.values(), kernels.exact_transport])
def test_an_infeasible_problem_names_what_cannot_be_served(solve):
    X, u = np.inf, np.ones(4)
    C = np.array([[1, X, X, X], [1, 2, 3, 4], [2, X, X, X], [4, 3, 2, 1]])
    with pytest.raises(ValueError, match="rows 0, 2, of mass 2, only column 0, of mass 1"):
        solve(u, u, C)
    with pytest.raises(ValueError, match="inf for every column with mass in row 2"):
        solve([0, 1, 1, 1], [0, 1, 1, 1], C)
    # 0.1 + 0.2 is not 0.3 in float64, and must pass for it.
    assert solve([0.1, 0.2, 0.7], [0.3, 0.7], [[1, X], [1, X], [X, 2]]).cost == pytest.approx(1.7)


@pytest.mark.parametrize("solve", [*BARYCENTER.values(), kernels.exact_barycenter])
def test_an_infeasible_barycenter_names_rows(solve):
    with pytest.raises(ValueError, match=r"feasible.*row . of P\[0\] and row . of P\[1\]"):
        solve([[1, 2], [2, 1]], [[1, np.inf], [np.inf, 1]])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.slow
def test_solve_transport_on_every_family(family):
    for n in 9, 120:
        p, q, C = make(family, n)
        upper = np.vdot(ot.emd(p, q, C - C.min()), C)
        for rtol in 1e-2, 1e-8:
            result = kernels.solve_transport(p, q, C, rtol=rtol)
            assert (result.status, result.relative_gap <= rtol) == ("ok", True)
            assert result.lower_bound <= upper + 1e-15 * np.abs(C).max()
            assert np.vdot(result.plan, C) == pytest.approx(result.cost, rel=1e-12)
            np.testing.assert_allclose(result.plan.sum(axis=1), p, rtol=1e-12)
            np.testing.assert_allclose(result.plan.sum(axis=0), q, rtol=1e-12)
            f, g = result.potentials
            assert (f[:, None] + g - C).max() <= 1e-15 * (np.abs(f).max() + np.abs(g).max())
        assert kernels.exact_transport(p, q, C).cost == pytest.approx(result.cost, rel=2e-8)


@pytest.mark.slow
def test_solve_barycenter_finishes_with_a_linear_program(monkeypatch):
    monkeypatch.setattr("kernels._transport.methods.selection._BARYCENTER_HEAD_START", 30)
    x = np.linspace(0, 1, 60)
    P = np.exp(-((x - np.linspace(0.2, 0.73, 6)[:, None]) ** 2) / 0.02)
    P, C, seen = P / P.sum(axis=1, keepdims=True), (x[:, None] - x) ** 2, []
    result = kernels.solve_barycenter(P, C, rtol=1e-9, progress=lambda *bounds: seen.append(bounds))
    assert (result.status, result.method) == ("ok", "prox_ibp + simplex")
    assert result.cost == pytest.approx(np.mean([ot.emd2(p, result.barycenter, C) for p in P]))
    assert result.cost == pytest.approx(kernels.exact_barycenter(P, C).cost, rel=2e-9)
    assert seen[-1] == (result.lower_bound, result.cost)


@pytest.mark.parametrize(
    "family", ["0/1 costs", "big M", "persistence diagrams", "nearly equal measures", "heavy tails"]
)
@pytest.mark.slow
def test_the_automatic_schedule_does_not_stall(family):
    for n in 3, 100:
        result = kernels.prox_sinkhorn(*make(family, n), rtol=1e-3, max_iter=100_000)
        assert result.status == "ok"
        assert "simplex" not in result.method


@pytest.mark.parametrize("method", TRANSPORT)
def test_either_accuracy_suffices_and_zero_ends_promptly(method):
    solve, (p, q, C) = TRANSPORT[method], make("plane", 12)
    assert solve(p, q, C, eps=0.1, rtol=1e-30).status == "ok"
    assert solve(p, q, C / 10, rtol=0.01).relative_gap <= 0.01
    assert solve(p, q, C - 5, eps=1e-30, rtol=0.01).relative_gap <= 0.01
    order = np.random.default_rng(0).permutation(12)
    masses = np.arange(1.0, 13)
    free = solve(masses, masses[order], (1 - np.eye(12))[:, order], rtol=1e-3)
    assert (free.status, free.cost, free.gap) == ("ok", 0, 0)
    cancelled = solve(p, q, C - ot.emd2(p, q, C), rtol=1e-3)
    assert (cancelled.status, "may be 0" in cancelled.message) == ("unconverged", True)


@pytest.mark.parametrize("truncate", [True, False])
def test_a_run_cut_short_gives_the_best_plan_that_it_had(truncate):
    p, q, C = make("0/1 costs", 50)
    improved = 0
    for limit in range(2, 60, 3):
        options = {"eps": 1e-9, "max_iter": limit, "truncate": truncate}
        result = kernels.prox_sinkhorn(p, q, C, L=0.05, inner_iterations=1, **options)
        assert result.gap <= result.trace.gap.min() + 1e-15
        assert np.vdot(result.plan, C) == pytest.approx(result.cost)
        assert f"max_iter = {limit} " in result.message
        improved += result.cost < result.trace.cost[-1]
    assert improved


def test_labels_that_disagree_and_sparse_matrices_are_refused():
    names, x = list("abcd"), np.arange(4)
    C = pd.DataFrame(abs(x[:, None] - x), names, names)
    p, q = pd.Series([7, 1, 1, 1], names), pd.Series([1, 1, 1, 7], names)
    assert kernels.exact_transport(p, q, C).cost == pytest.approx(18)
    assert kernels.exact_transport(p.reset_index(drop=True), q, C).cost == pytest.approx(18)
    for call in (
        lambda: kernels.exact_transport(p, q[::-1], C),
        lambda: kernels.sinkhorn(p, q[::-1], C.to_numpy()),
        lambda: kernels.sinkhorn(p.rename(str.upper), q, C),
        lambda: kernels.solve_transport(xr.DataArray(p[::-1]), q, xr.DataArray(C)),
        lambda: kernels.ibp([p, q[::-1]], C.to_numpy()),
        lambda: kernels.solve_barycenter(pd.DataFrame([p, q])[names[::-1]], C),
        lambda: kernels.ibp(pd.DataFrame([p, q]), C, weights=pd.Series([0.2, 0.8], [1, 0])),
    ):
        with pytest.raises(ValueError, match=r"labels of .* disagree"):
            call()
    with pytest.raises(ValueError, match="C is a sparse matrix"):
        kernels.solve_transport(p, q, sparse.csr_array(C))
    with pytest.raises(ValueError, match="P is a sparse matrix"):
        kernels.prox_ibp(sparse.csr_array(np.eye(4)), C)


def test_columns_normalised_in_float32():
    random = np.random.default_rng(0)
    H = random.random((4096, 20), dtype=np.float32)
    assert kernels.prox_ibp((H / H.sum(axis=0)).T, random.random((4096, 5))).status == "ok"


@pytest.mark.parametrize(
    "domain", [kernels.Ball(10), kernels.Ball(0.3), kernels.Box(-1, 0.5), kernels.Simplex()]
)
@pytest.mark.slow
def test_a_bounded_domain_proves_the_gap(domain):
    random = np.random.default_rng(0)
    A, b = random.normal(size=(60, 20)), random.normal(size=60)
    model = kernels.smooth_model(
        lambda w: ((A @ w - b) ** 2).sum() / 2, lambda w: A.T @ (A @ w - b), domain
    )
    result = kernels.gradient_method(model, np.full(20, 0.05), eps=1e-5, max_iter=3000)
    assert result.status == "ok"
    least = kernels.gradient_method(model, np.full(20, 0.05), max_iter=5000).value
    assert (np.minimum.accumulate(result.trace.value) - least <= result.trace.gap).all()


@pytest.mark.parametrize("flipped", [False, True])
def test_a_tiny_mass_at_a_huge_cost(flipped):
    p, q = [0.3, 0.3, 0.4], [1e-20, 0.5, 0.5]
    C = np.array([[8e20, 6, 5], [3e20, 3, 1], [1e20, 1, 2]])
    arrays = (q, p, C.T) if flipped else (p, q, C)
    assert_brackets(kernels.solve_transport(*arrays, rtol=1e-9), 3.3)
    assert kernels.exact_transport(*arrays).cost == pytest.approx(3.3)


def test_barycenters_with_no_time_or_hardly_any_weight():
    x, P = np.linspace(0, 1, 20), np.random.default_rng(0).dirichlet(np.ones(20), 2)
    short = kernels.solve_barycenter(P, (x[:, None] - x) ** 2, timeout=1e-9)
    assert short.status == "timeout"
    np.testing.assert_allclose(short.plans.sum(axis=2), P)
    C = [[[1, np.inf, 1], [1, 1, 1]], [[1, 1, 1], [np.inf, 1, 1]]]
    light = kernels.solve_barycenter([[0.5, 0.5], [0.25, 0.75]], C, weights=[1e-13, 1 - 1e-13])
    assert light.cost == pytest.approx(1)


def test_an_exact_answer_that_huge_potentials_cannot_prove_is_withheld():
    C = [[-1e10, 1.6041, -0.1269], [-1e10, 2.9315, 0.0858], [1.2901, 0.8563, np.inf]]
    with pytest.raises(RuntimeError, match="no answer that can be verified"):
        kernels.exact_transport([5, 1, 6], [5, 1, 6], C)
    # Here a shortcut finds a plan of cost 0.7 that is within rounding of the potentials.
    with contextlib.suppress(RuntimeError):
        assert kernels.exact_transport([1, 1], [1, 1], [[0.4, -1e33], [1e33, 0.3]]).cost == 0


def test_an_infeasible_problem_names_a_column_that_no_row_may_use():
    C = [[1, 1, np.inf], [1, 1, np.inf]]
    with pytest.raises(ValueError, match=r"inf for every row with mass in column 2$"):
        kernels.solve_transport([1, 1], [1, 1, 1e-20], C)


def test_a_measure_of_weight_zero_keeps_off_forbidden_pairs():
    P, C = [[1, 1], [1, 1]], [[[0, 1], [1, 0]], [[np.inf, 1], [1, np.inf]]]
    result = kernels.solve_barycenter(P, C, weights=[1, 0])
    np.testing.assert_allclose(result.plans, [np.eye(2), 1 - np.eye(2)])
    np.testing.assert_allclose([plan.toarray() for plan in result.sparse_plans], result.plans)
    with pytest.raises(ValueError, match=r"P\[1\] has weight 0"):
        kernels.solve_barycenter([[2, 0], [1, 1]], C, weights=[1, 0])


def test_a_message_lists_only_the_first_rows():
    C = np.ones((12, 2))
    C[:, 1] = [1] + [np.inf] * 11
    with pytest.raises(ValueError, match=r"rows 1, 2, .* 8 and \d more, of mass"):
        kernels.solve_transport(np.ones(12), [9.5, 2.5], C)
