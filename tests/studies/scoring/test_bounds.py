"""The scorers prove their own bounds from any answer, with a matrix or on points."""

import dataclasses
from functools import partial
from typing import NamedTuple

import numpy as np
import ot
import pytest
from scipy import sparse

import kernels
from studies import barycenters, gradient, transport


def test_the_scorer_judges_a_users_plan_and_not_their_claim():
    problem = transport.random_pair(8, keep_plan=True)
    optimum = ot.emd2(problem.p, problem.q, problem.C)
    cheat = {"plan": np.zeros((8, 8)), "cost": 0.0, "potentials": (np.ones(8), np.ones(8))}
    scored = problem.score(cheat, problem.reference())
    assert scored["cost"] == pytest.approx(problem.p @ problem.C @ problem.q)
    assert scored["infeasibility"] == pytest.approx(2)
    assert scored["suboptimality"] == pytest.approx(scored["cost"] - optimum)
    assert scored["lower_bound"] == pytest.approx(problem.p @ problem.C.min(axis=1))
    result = kernels.prox_sinkhorn(problem.p, problem.q, problem.C)
    scored = problem.score(result, optimum)
    assert scored["gap"] == pytest.approx(result.gap, abs=1e-12)
    np.testing.assert_array_equal(scored["plan"], result.plan)


def test_a_bound_without_its_proof_is_stored_as_a_claim():
    problem = transport.Transport([0.5, 0.5], [0.25, 0.75], [[0, 1], [1, 0]])
    claims = {"cost": 0.0, "lower_bound": 0.0, "gap": 0.0}
    note = {"message": "not scored: it returned no 'plan'"}
    assert problem.score(claims, 0.25) == {f"claimed_{name}": 0.0 for name in claims} | note
    scored = problem.score(claims | {"plan": np.outer(problem.p, problem.q)}, problem.reference())
    assert (scored["cost"], scored["suboptimality"], scored["claimed_gap"]) == (0.5, 0.25, 0)
    assert not {"gap", "lower_bound"} & scored.keys()
    centre = barycenters.Barycenter([problem.p, problem.q], problem.C.tolist())
    scored = centre.score(claims | {"barycenter": [1, 0]}, centre.reference())
    assert (scored["cost"], scored["suboptimality"]) == pytest.approx((0.625, 0.5))
    assert "gap" not in scored


@pytest.mark.slow
def test_a_users_solver_is_ok_only_within_eps(run):
    def independent(problem):
        return {"plan": np.outer(problem.p, problem.q)}

    def make() -> transport.Transport:
        return transport.Transport([0.5, 0.5], [0.25, 0.75], [[0, 1], [1, 0]])

    solvers = {"mine": independent, "sinkhorn": None, "bare": lambda problem: problem.p}
    tree = run({"problem": make, "grid": {"eps": [0.2, 0.3]}, "solvers": solvers})
    assert tree["mine"].status.values.tolist() == ["unconverged", "ok"]
    assert "suboptimality of 0.25, above eps = 0.2" in tree["mine"].message[0].item()
    assert (tree["sinkhorn"].status == "ok").all()
    assert "a dict of outputs, not a ndarray" in tree["bare"].message[0].item()
    by_default = partial(lambda problem, eps: independent(problem), eps=0.2)
    assert run({"problem": make, "solvers": {"s": by_default}}, "b")["s"].status == "unconverged"
    answer = dataclasses.make_dataclass("TransportResult", ["plan"], slots=True)
    assert make().score(answer(**independent(make())), 0.25)["cost"] == 0.5
    objective = gradient.quadratic(3)
    assert objective.score({"x": np.full(3, np.nan)})["status"] == "unconverged"
    assert objective.score({"x": objective.model.x0, "gap": 0}, 1e-9)["status"] == "unconverged"


@pytest.mark.parametrize("huge", [1e15, np.inf])
def test_the_scorer_is_not_misled_by_a_huge_cost(huge):
    u = np.full(3, 1 / 3)
    problem = transport.Transport(u, u, [[5, 1, huge], [1, 5, 9], [9, 9, 0]])
    optimum = problem.reference()
    assert optimum == pytest.approx(2 / 3)
    scored = problem.score(kernels.prox_sinkhorn(u, u, problem.C), optimum, 0.01)
    assert scored["status"] == "ok"
    assert scored["lower_bound"] <= 2 / 3 <= scored["cost"] + 1e-15
    stray = problem.score(
        {"plan": np.outer(u, u), "potentials": (u, [1e17, 1e17, 1e17])}, optimum, 0.01
    )
    assert (stray["status"], stray["lower_bound"] <= 2 / 3) == ("unconverged", True)


def test_the_scorer_keeps_the_bound_beside_a_far_point():
    x = np.linspace(0, 1, 12)
    P, C = np.array([x + 0.1, x[::-1] + 0.1]) / 7.2, (x[:, None] - x) ** 2
    C[:, -1] = 1e15
    scored = barycenters.Barycenter(P, C).score(kernels.solve_barycenter(P, C), np.nan, rtol=1e-3)
    assert scored["status"] == "ok"


@pytest.mark.parametrize("metric", ["squared", "euclidean"])
def test_a_score_is_the_same_without_the_matrix(metric):
    dense, free = (
        transport.mnist_pair(100, metric=metric, matrix=matrix, keep_plan=True)
        for matrix in (True, False)
    )
    np.testing.assert_array_equal(dense.C, free.C.matrix())
    assert free.reference() == dense.reference()
    result = kernels.prox_sinkhorn(free.p, free.q, free.C, rtol=0.1)
    a, b = (problem.score(result, np.nan) for problem in (dense, free))
    assert (b["cost"], b["lower_bound"]) == pytest.approx((a["cost"], a["lower_bound"]), rel=1e-9)
    rows, columns, masses = b["plan_entries"].T
    np.testing.assert_allclose(a["plan"][rows.astype(int), columns.astype(int)], masses)
    # Half of the mass is missing, and the potentials are too good.
    cheat = {"plan": result.sparse_plan / 2, "potentials": (np.ones(100), np.ones(100))}
    a, b = (problem.score(cheat, np.nan, eps=0.01) for problem in (dense, free))
    assert b["status"] == "unconverged"
    assert b["lower_bound"] == pytest.approx(0, abs=1e-9)
    assert b["infeasibility"] == pytest.approx(1)
    assert (
        a["cost"] * (1 - 1e-12)
        <= b["cost"]
        <= a["cost"] * (1 + 1e-12 + 0.15 * (metric != "squared"))
    )


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"plan": sparse.eye_array(3)}, r"of shape \(4, 4\)"),
        ({"plan": -sparse.eye_array(4)}, "non-negative"),
        ({"potentials": (None, np.zeros(4))}, "both potentials"),
    ],
)
def test_the_scorer_refuses_what_it_cannot_judge(answer, message):
    with pytest.raises(ValueError, match=message):
        transport.Transport(*np.ones((2, 2, 2)), kernels.Grid((2, 2))).score(answer, 0.0)


@pytest.mark.slow
def test_a_barycenter_is_scored_without_the_matrix():
    dense, free = (barycenters.mnist_digits(3, 3, 144, matrix=each) for each in (True, False))
    result = kernels.solve_barycenter(free.P, free.C, rtol=0.01)
    for answer in result, {"barycenter": result.barycenter}:
        a, b = (problem.score(answer, np.nan) for problem in (dense, free))
        assert b["cost"] == pytest.approx(a["cost"], rel=2e-6)
        assert b.get("lower_bound", 0) == pytest.approx(a.get("lower_bound", 0), rel=1e-9)
        assert b["barycenter"].shape == (12, 12)


def test_a_barycenter_that_forbidden_pairs_put_out_of_reach_costs_inf():
    problem = barycenters.Barycenter([[1, 0], [1, 0]], [[0, np.inf], [1, 0]])
    assert problem.score({"barycenter": [0, 1]}, 0.0, eps=1)["cost"] == np.inf


@pytest.mark.parametrize("matrix", [True, False])
def test_a_barycenter_s_plans_are_kept(matrix):
    problem = barycenters.mnist_digits(m=2, n=16, matrix=matrix, keep_plan=True)
    result = kernels.exact_barycenter(problem.P, problem.C)
    scored = problem.score(result, np.nan)
    plans = scored.get("plans", np.zeros((2, 16, 16)))
    for plan, row, column, mass in scored.get("plan_entries", ()):
        plans[int(plan), int(row), int(column)] = mass
    np.testing.assert_array_equal(plans, result.plans)


def test_an_objective_is_scored_by_its_x_alone():
    class Answer(NamedTuple):
        suboptimality: float

    scored = gradient.quadratic(3).score(Answer(0.0))
    assert scored == {"claimed_suboptimality": 0, "message": "not scored: it returned no 'x'"}
