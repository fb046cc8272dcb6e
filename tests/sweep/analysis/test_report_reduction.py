"""What the report's view keeps of a large sweep."""

import numpy as np
import pandas as pd

from sweep._analysis.report.view.reduction import RUNS, UNFINISHED, SolverRows, reduce_rows
from sweep._analysis.statistics.quantiles import censored_quantile
from sweep._common.columns import STATUSES


def solver_rows(label, sizes, instances):
    random = np.random.default_rng(len(label))
    index = pd.MultiIndex.from_product([sizes, range(instances)], names=["n", "instance"])
    frame = index.to_frame(index=False).assign(solver=label)
    frame["status"] = random.choice([*STATUSES, *["ok"] * 7], len(frame))
    frame["y"] = np.where(random.random(len(frame)) < 0.2, np.nan, random.random(len(frame)))
    return SolverRows(frame, ["n"], ["y"])


def test_a_small_sweep_keeps_every_run():
    reduction = reduce_rows([solver_rows("a", range(5), 4)], 20)
    assert (len(reduction.solvers[0].frame), reduction.is_pooled, reduction.notes) == (
        20,
        False,
        [],
    )


def test_pooled_medians_are_those_of_the_tables_and_show_an_unfinished_run():
    rows = solver_rows("a", range(200), 4)
    pooled = reduce_rows([rows], 200).solvers[0].frame
    expected = [censored_quantile(own, "y").value for _, own in rows.frame.groupby("n")]
    np.testing.assert_allclose(pooled["y"], expected)
    assert pooled[RUNS].sum() == 800
    assert pooled[UNFINISHED].sum() == (rows.frame["status"] != "ok").sum()
    assert ((pooled["status"] != "ok") == (pooled[UNFINISHED] > 0)).all()


def test_thinning_keeps_the_ends_and_the_same_values_in_all_solvers():
    given = [solver_rows(label, range(1000), 1) for label in ("a", "bb")]
    reduction = reduce_rows(given, 100)
    first, second = (each.frame["n"].tolist() for each in reduction.solvers)
    assert first == second and (first[0], first[-1], len(first)) == (0, 999, 50)
    lost = sum((each.frame["status"].drop(first) != "ok").sum() for each in given)
    (note,) = reduction.notes
    assert "50 of the 1,000 values of n" in note and f"1,900 runs, of which {lost} did not" in note
    assert not reduction.is_pooled
