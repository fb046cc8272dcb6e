"""Studies and `sweep solve` on grids and clouds, and the scorer that needs no matrix."""

import json
from pathlib import Path

import numpy as np
import ot
import pytest
from PIL import Image
from scipy import sparse

import kernels
import sweep
from studies import _feasibility, barycenters, transport
from studies._solve import display


@pytest.mark.parametrize("metric", ["squared", "euclidean"])
@pytest.mark.parametrize("seed", range(8))
def test_the_scorers_search_equals_brute_force(monkeypatch, metric, seed):
    monkeypatch.setattr(_feasibility, "_BLOCK", 1)
    random, d = np.random.default_rng(seed), 1 + seed % 4
    x = random.standard_cauchy((700, d)) if seed % 2 else random.integers(9, size=(700, d)) * 1.0
    y = 0.1 * random.normal(size=(random.choice([5, 1100]), d))
    C = kernels.PointCloud(x, y, metric)
    solved = kernels.solve_transport(np.ones(700) / 700, np.ones(len(y)) / len(y), C)
    f, g = solved.potentials
    spoilt = g.copy()
    spoilt[random.integers(len(g))] += 0.01
    for ours, theirs in (f, g), (f, spoilt), (f + 1, g), (f, random.normal(size=len(g))):
        wanted = np.minimum(ours - 1e-9, (C.matrix() - theirs).min(axis=1))
        found = _feasibility.lowered(x, y, metric, ours, theirs, 1e-9)
        np.testing.assert_allclose(found, wanted, rtol=1e-14, atol=1e-14)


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


def test_a_barycenter_is_scored_without_the_matrix():
    dense, free = (barycenters.mnist_digits(3, 3, 144, matrix=each) for each in (True, False))
    result = kernels.solve_barycenter(free.P, free.C, rtol=0.01)
    for answer in result, {"barycenter": result.barycenter}:
        a, b = (problem.score(answer, np.nan) for problem in (dense, free))
        assert b["cost"] == pytest.approx(a["cost"], rel=2e-6)
        assert b.get("lower_bound", 0) == pytest.approx(a.get("lower_bound", 0), rel=1e-9)
        assert b["barycenter"].shape == (12, 12)


def test_a_study_reaches_sizes_whose_matrix_is_refused(run):
    grid = {"n": 40_000, "metric": "squared", "rtol": 0.01}
    study = {"problem": "mnist_pair", "grid": grid, "solvers": ["solve_transport", "prox_sinkhorn"]}
    with pytest.raises(sweep.InputError, match=r"needs about 51\.20 GB"):
        run(study)
    for cube in run(study, overrides={"matrix": False}).children.values():
        assert cube.status == "ok"
        assert 0 < cube.gap <= 0.01 * cube.lower_bound
    with pytest.raises(sweep.InputError, match="needs about"):
        run(study, "other.zarr", overrides={"matrix": False, "n": 4000**2})


def test_every_solver_takes_a_problem_without_its_matrix(run):
    grid = {"n": 49, "matrix": [True, False], "eps": 0.1}
    for problem, solvers, more in (
        ("mnist_pair", ["sinkhorn", "exact"], {}),
        ("mnist_digits", ["ibp", "prox_ibp", "solve_barycenter", "exact_barycenter"], {"m": 2}),
    ):
        tree = run({"problem": problem, "grid": grid | more, "solvers": solvers}, problem)
        for cube in tree.children.values():
            assert (cube.status == "ok").all()
            assert ((cube.suboptimality >= -1e-9) & (cube.suboptimality <= 0.1)).all()


def test_a_warm_up_may_see_the_problem(run):
    def note(problem):
        Path(f"saw {problem}").touch()

    @sweep.hooks(warm_up=note)
    def solve(problem):
        return {"warm": Path(f"saw {problem}").exists()}

    tree = run({"problem": lambda n: n, "grid": {"n": [1, 2]}, "solvers": {"s": solve}})
    assert tree["s"].warm.all()


@pytest.fixture
def squares():
    """The same square, 90 pixels further down and 120 further across."""
    for name, (row, column) in {"a.png": (10, 10), "b.png": (100, 130)}.items():
        image = np.zeros((600, 700), np.uint8)
        image[row : row + 50, column : column + 50] = 255
        Image.fromarray(image).save(name)
    return "a.png", "b.png"


def test_solve_needs_no_matrix_for_large_images(cli, squares):
    options = "--json", "--sparse-plan", "plan.npz", "--picture", "moved.png"
    answer = json.loads(cli("solve", *squares, "--metric", "squared", *options)[1].splitlines()[0])
    assert answer["lower_bound"] <= 150**2 <= answer["cost"] * (1 + 1e-12)
    plan = sparse.load_npz("plan.npz")
    np.testing.assert_allclose(plan.sum(axis=1), np.ravel(Image.open("a.png")) / 255 / 2500)
    assert np.ptp(np.asarray(Image.open("moved.png"))) > 0
    code, printed = cli("solve", *squares, "--plan", "plan.npy")
    assert code == 2
    assert "1,411.2 GB" in printed
    assert "--sparse-plan" in printed
    assert "for transport" in cli("solve", *squares, "--out", "c.png", "--picture", "p.png")[1]


def test_a_rough_cost_is_not_printed_below_its_bound(capsys):
    bounds = {"cost": 1549.0, "lower_bound": 1536.3, "gap": 12.7, "relative_gap": 0.008}
    display.show(bounds | {"read_as": [], "parts": [], "eps": 15.0}, as_json=False)
    assert capsys.readouterr().out.split()[:4] == ["cost", "1550", "lower_bound", "1530"]


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_solve_writes_the_entries_and_the_picture_of_clouds(cli, dimension):
    x, y = np.random.default_rng(0).normal(size=(2, 400, dimension))
    np.save("x.npy", x)
    np.save("y.npy", y)
    options = "--layout", "points", "--sparse-plan", "plan.csv", "--picture", "moved.pdf"
    assert cli("solve", "x.npy", "y.npy", *options)[0] == 0
    rows, columns, masses = np.loadtxt("plan.csv", delimiter=",", skiprows=1).T
    C = ot.dist(x, y, "euclidean")
    cost = masses @ C[rows.astype(int), columns.astype(int)]
    assert cost == pytest.approx(ot.emd2([], [], C), rel=1e-3)
    assert Path("moved.pdf").read_bytes().startswith(b"%PDF")
