"""What a solver may return, and how it is stored."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr

from sweep._common.columns import RunMetrics
from sweep._engine.child.outputs import make_outcome


def test_outputs_may_differ_between_runs(run):
    def solve(i):
        grid = xr.DataArray(np.full((i, 2), i), dims=["row", "column"])
        return {
            "flag": i > 1,
            f"own {i}": "é" * i,
            "grid": grid,
            "trace": {"a": range(i)},
            "no": None,
        }

    cube = run({"grid": {"i": [1, 3]}, "solvers": [solve]})["solve"]
    assert cube.flag.values.tolist() == [0, 1]
    assert cube["own 3"].values.tolist() == ["", "ééé"]
    assert cube.grid.dims == ("i", "row", "column")
    np.testing.assert_array_equal(cube.grid.sel(i=1), [[1, 1], [np.nan] * 2, [np.nan] * 2])
    np.testing.assert_array_equal(cube.trace_a.sel(i=3), [0, 1, 2])


BAD_OUTPUTS = [
    ({"thing": object()}, "'thing' is a object"),
    ({"seconds": 1}, "'seconds' has the name of a built-in column"),
    ({"i": 1}, "'i' has the name of a parameter"),
    ({"a/b": 1}, "'a/b' has a name that must have no slash"),
    ({"z": 1j}, "'z' is a complex"),
    ({"rows": [[1], [1, 2]]}, "'rows' is ragged"),
    ({"big": 2**60}, "'big' is an integer beyond"),
    ({"status": "fine"}, "'status' must be one of"),
    (3.0, "not a float"),
]


def test_an_output_that_cannot_be_stored_is_named(run):
    def solve(i):
        return BAD_OUTPUTS[i][0]

    def mixed(i):
        return {"either": "text" if i else 1, "sometimes": [1] if i else 1}

    tree = run({"grid": {"i": range(len(BAD_OUTPUTS))}, "solvers": [solve, mixed]})
    assert (tree["solve"].status == "error").all()
    for message, (_, expected) in zip(tree["solve"].message.values, BAD_OUTPUTS, strict=True):
        assert expected in message
    assert {"'either'", "'sometimes'"} <= set(" ".join(tree["mixed"].message.values).split())


def test_an_output_named_log_wins(run):
    cube = run({"solvers": {"s": lambda: {"log": print("said") or 3}}})["s"]
    assert (cube.log, cube.log_) == (3, "said\n")
    flat = xr.open_zarr("out.zarr").load()
    assert flat.where(flat.log > 0, drop=True).sizes["run"] == 1


def test_a_users_names_win_even_when_they_come_later(run):
    def plain(i, repeats=7):
        return {"got": repeats}

    def own(i):
        return {"peak_memory": 5, "started": "yes", "seconds_spread": [1, 2]}

    first = run({"grid": {"i": [1]}, "solvers": [plain]})["plain"]
    tree = run({"grid": {"i": [1, 2]}, "solvers": [plain, own]}, overrides={"repeats": [7, 9]})
    assert tree["plain"].got.values.tolist() == [[7, 9], [7, 9]]
    assert (tree["own"].peak_memory == 5).all()
    assert (tree["own"].started == "yes").all()
    assert (tree["plain"].repeats_ == 1).all()
    assert tree["plain"].started_.sel(i=1, repeats=7) == first.started.item()
    assert xr.open_zarr("out.zarr").sizes["run"] == 8


class Pair(NamedTuple):
    y: float
    trace: dict


@pytest.mark.parametrize("kind", [Pair, dataclasses.make_dataclass("Pair", Pair._fields)])
def test_fields_are_outputs_and_a_trace_may_have_an_entry_named_step(kind):
    outcome = make_outcome(0, kind(np.array(2), {"step": [1, 2]}), RunMetrics(), 0)
    assert outcome.scalars == {"y": 2}
    assert outcome.arrays["trace_step"][0] == ["trace_step_"]


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({"a_b": 1, "a": {"b": 2}}, "'a_b' is given twice"),
        ({"i": [1, 2]}, "'i' uses 'i', the name of a parameter"),
        ({"a": xr.DataArray([1], dims="a")}, "'a' shares a name with a dimension"),
    ],
)
def test_names_that_clash_are_refused(run, returned, message):
    cube = run({"grid": {"i": 1}, "solvers": {"s": lambda i: returned}})["s"]
    assert message in cube.message.item()
