"""The duration model and the dry run, on stores whose times are made up."""

import contextlib

import numpy as np
import pytest

import sweep
from sweep._common.columns import RunMetrics
from sweep._engine.client.durations import DurationModel
from sweep._engine.client.recorder import Recorder
from sweep._engine.messages import Outcome
from sweep._resume.reconcile import Reconciliation
from sweep._store.writer import Writer
from sweep._study.planner import make_plan


def study(**grid):
    return {"grid": grid, "solvers": {"s": lambda n, fast=False, instance=0: {}}}


def store(seconds, **grid):
    """Writes out.zarr, in which each run has taken `seconds(**parameters)`."""
    plan = make_plan(study(**grid))
    with contextlib.closing(Writer("out.zarr")) as writer:
        state = Reconciliation(plan, writer, "refuse")
        state.apply(writer)
        recorder, solver = Recorder(writer, state), plan.solvers[0]
        origin = recorder.origin(0, {"machine": "here"})
        for run in range(solver.size):
            metrics = RunMetrics(seconds(**solver.run_names.values(run)), repeats=1)
            recorder.add(Outcome(run, "ok", "", metrics=metrics), 0, origin)
        recorder.flush()


def test_a_power_and_a_factor_are_learnt_from_a_sample_of_the_runs():
    plan = make_plan(study(n=[1, 2, 4, 8], fast=["no", "yes"], instance=range(700)))
    model = DurationModel(plan.solvers[0], Reconciliation(plan, None, "refuse"))
    truth = np.outer([1, 4, 16, 64], [3, 1]).repeat(700)
    for cell, seconds in enumerate(truth):
        model.add(cell, seconds)
    assert len(model) < len(truth)
    np.testing.assert_allclose(model.predict(np.arange(len(truth))), truth, rtol=0.01)


def test_two_sizes_are_extrapolated_by_a_power():
    store(lambda n, instance: n**2, n=[1, 10], instance=range(20))
    found = sweep.dry_run(study(n=[100], instance=range(4)), "out.zarr", workers=2)
    low, middle, high = found.seconds
    assert middle == pytest.approx(4 * 100**2 / 2, rel=0.1)
    assert (middle / low, high / middle) == pytest.approx((1.5, 1.5), rel=0.15)


def test_more_sizes_are_extrapolated_by_a_law_for_each_setting():
    def seconds(n, fast):
        return 5 + (n**2 if fast else n**3) / 1000

    store(seconds, n=[2**k for k in range(2, 10)], fast=[True, False])
    found = sweep.dry_run(study(n=[5000], fast=[True, False]), "out.zarr")
    truth = seconds(5000, True) + seconds(5000, False)
    assert found.solvers.seconds["s"] == pytest.approx(truth, rel=0.2)
    assert "s, fast=false: seconds ≈ " in str(found) and "s, fast=true: " in str(found)


def test_one_stored_size_predicts_nothing():
    store(lambda n, instance: 1, n=[1], instance=range(5))
    found = sweep.dry_run(study(n=[1, 2], instance=range(5)), "out.zarr")
    assert (found.done, found.left, found.seconds) == (5, 5, None)
    assert "unknown: one stored value of n" in str(found)
