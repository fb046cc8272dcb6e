"""A cost matrix of one's own, against POT's exact solver."""

import numpy as np
import ot
import pandas as pd
import pytest
from scipy import io, sparse

import sweep

RANDOM = np.random.default_rng(3)
C = RANDOM.uniform(1, 9, (4, 3)).round(2)
P, Q = np.array([1, 2, 3, 4.0]), np.array([5, 1, 4.0])
MILLS, SHOPS = ["Aarau", "Bern", "Chur", "Davos"], ["north", "east", "south"]
OPTIMUM = ot.emd2(P / 10, Q / 10, C)
TABLE = pd.DataFrame(C, MILLS, SHOPS)


@pytest.fixture(autouse=True)
def _masses():
    pd.DataFrame({"mill": MILLS, "tons": P})[::-1].to_csv("p.csv", index=False)
    pd.Series(Q, SHOPS)[::-1].to_csv("q.csv")
    np.savetxt("p.txt", P)
    np.savetxt("q.txt", [Q])
    TABLE.to_csv("C.csv")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("C.csv", TABLE.to_csv),
        ("C.csv", TABLE.rename_axis("mill").to_csv),
        ("C.csv", lambda name: TABLE.to_csv(name, sep=";", decimal=",")),
        ("C.csv", lambda name: TABLE.to_csv(name, index=False)),
        ("C.csv", lambda name: TABLE.to_csv(name, header=False)),
        ("C.csv", pd.DataFrame(C).to_csv),
        ("C.csv", lambda name: pd.DataFrame(C).to_csv(name, index=False)),
        ("C.csv", lambda name: pd.DataFrame(C).to_csv(name, header=False)),
        ("C.txt", lambda name: np.savetxt(name, C)),
        ("C.npy", lambda name: np.save(name, C)),
        ("C.mat", lambda name: io.savemat(name, {"cost": C})),
        ("C.parquet", TABLE.to_parquet),
    ],
    ids=range(12),
)
def test_every_way_of_saving_costs(solve, name, save):
    save(name)
    answer = solve(f"p.txt q.txt --cost {name} --eps 1e-9")
    assert (answer["cost"], answer["warnings"]) == (pytest.approx(OPTIMUM), [])


def test_masses_are_matched_by_label_and_the_plan_keeps_the_labels(solve):
    answer = solve("p.csv q.csv --cost C.csv --eps 1e-9 --plan plan.csv --sparse-plan moves.csv")
    assert answer["cost"] == pytest.approx(OPTIMUM)
    plan = pd.read_csv("plan.csv", index_col=0)
    np.testing.assert_allclose(plan.loc[MILLS, SHOPS], ot.emd(P / 10, Q / 10, C), atol=1e-8)
    sent = pd.read_csv("moves.csv").groupby("source")["mass"].sum()
    np.testing.assert_allclose(sent[MILLS], P / 10)


def test_masses_are_equal_by_default(solve):
    assert solve("--cost C.csv --eps 1e-9")["cost"] == pytest.approx(ot.emd2([], [], C))


def test_a_distance_on_a_line_is_not_taken_for_a_numbering(solve, write):
    np.savetxt("C.csv", abs(np.arange(6)[:, None] - np.arange(6)), "%d", ",")
    write("a.csv", "1,0,0,0,0,0"), write("b.csv", "0,0,0,0,0,1")
    assert solve("a.csv b.csv --cost C.csv")["cost"] == 5
    assert solve("--cost C.csv")["read_as"] == ["costs of 6 by 6"]


def test_forbidden_pairs(solve, refusal):
    barred = TABLE.mask(ot.emd(P / 10, Q / 10, C) > 0.25, np.inf)
    barred.to_csv("C.csv")
    expected = ot.emd2(P / 10, Q / 10, barred.to_numpy().clip(max=1e4))
    assert OPTIMUM < expected < 9
    assert solve("p.csv q.csv --cost C.csv --eps 1e-9")["cost"] == pytest.approx(expected)
    TABLE.assign(east=np.inf).to_csv("C.csv")
    assert "C.csv" in refusal("p.csv q.csv --cost C.csv")


def test_a_barycenter_on_given_costs(solve, write):
    pd.DataFrame([[0, 1, 4], [1, 0, 1], [4, 1, 0]], SHOPS, SHOPS).to_csv("C.csv")
    write("a.csv", "1,0,0"), write("b.csv", "0,0,1")
    assert solve("a.csv b.csv --cost C.csv --out q.csv")["cost"] == pytest.approx(1, 1e-3)
    assert pd.read_csv("q.csv", index_col=0).weight["east"] == pytest.approx(1, 1e-2)


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (TABLE.T, "p.csv q.csv", "p.csv names the columns of C.csv"),
        (TABLE.rename({"Bern": "Biel"}), "p.csv q.csv", "'Bern' is not just one of the rows"),
        (TABLE.mask(C[1, 1] == C), "", "east is empty on line 3; fill every cell, with inf"),
        (TABLE.mask(C[1, 1] == C, -np.inf), "", "'-inf' is not a finite number"),
        (TABLE.assign(note="far"), "", "note holds 'far', which is no cost"),
        (TABLE[:3], "p.txt q.txt", "p.txt has 4 masses, but C.csv has 3 rows"),
        (TABLE, "p.csv", "give two files of masses"),
        (TABLE, "--metric squared", "--metric has no meaning with --cost"),
    ],
    ids=range(8),
)
def test_refusals(refusal, table, arguments, message):
    table.to_csv("C.csv")
    assert message in refusal(f"{arguments} --cost C.csv")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("C", lambda table, name: table.to_csv(name, na_rep="NaN")),
        ("C", lambda table, name: table.to_csv(name, header=False)),
        ("C", pd.DataFrame.to_parquet),
        ("C.npy", lambda table, name: np.save(name, table)),
    ],
    ids=range(4),
)
def test_a_missing_cost_gets_advice_in_every_format(refusal, name, save):
    save(TABLE.mask(C[1, 1] == C), name)
    assert "; fill every cell, with inf" in refusal(f"--cost {name}")
    assert "fill every cell" not in refusal(f"{name} {name}")


def test_a_sparse_matrix_is_no_cost(refusal):
    io.savemat("C.mat", {"C": sparse.csc_array(C)})
    assert "free or forbidden" in refusal("--cost C.mat")


@pytest.mark.slow
def test_a_study_on_costs(run):
    grid = {"costs": "C.csv", "source": "p.csv", "target": "q.csv", "eps": 0.01}
    study = {"problem": "file_costs", "grid": grid, "solvers": ["exact", "sinkhorn"]}
    results = run(study)
    assert results["exact"].cost == pytest.approx(OPTIMUM)
    assert 0 <= results["sinkhorn"].cost - OPTIMUM <= 0.01
    with pytest.raises(sweep.InputError, match="names the columns of"):
        run(study | {"grid": grid | {"source": "q.csv"}}, "other.zarr")
