"""A run's columns are defined in one place."""

import math
from collections import namedtuple

import sweep
from sweep._common import columns
from sweep._engine.client import recorder
from sweep._store import metadata


def test_a_new_metric_is_stored_loaded_merged_and_kept(run, monkeypatch):
    defaults = columns.RunMetrics._field_defaults | {"joules": math.nan}
    wider = namedtuple("RunMetrics", defaults, defaults=defaults.values())
    arrays = columns.metric_arrays
    monkeypatch.setattr(columns, "RunMetrics", wider)
    monkeypatch.setattr(metadata, "METRICS", (*columns.METRICS, "joules"))
    monkeypatch.setattr(recorder, "metric_arrays", lambda runs: arrays([(*r, 7.0) for r in runs]))
    study = {"grid": {"n": [1]}, "solvers": {"s": lambda n: {"y": n}}}
    run(study)
    assert run(study, overrides={"n": [2]})["s"].joules.values.tolist() == [7, 7]
    assert sweep.merge(["out.zarr"], "copy.zarr")["s"].joules.values.tolist() == [7, 7]
    assert "joules" in sweep.export("out.zarr", "out.csv").read_text()
