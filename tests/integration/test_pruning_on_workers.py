"""`harder` prunes as real time-outs and failures to allocate come in."""

import time

import numpy as np
import pytest

import sweep


def steep(n, instance=0, timeout=None):
    time.sleep(timeout * (n > 3 * (1 + timeout)))
    return {"y": n**2, "status": "timeout" if n > 3 * (1 + timeout) else "ok"}


def hanging(n):
    time.sleep(100 * (n > 3))
    return {"y": n**2}


def counts(cube):
    return dict(zip(*np.unique(cube.status, return_counts=True), strict=True))


@pytest.mark.parametrize("solver", [steep, hanging])
def test_17_hopeless_sizes_cost_two_time_outs_a_worker(run, solver):
    study = {"grid": {"n": range(20, 0, -1)}, "solvers": {"s": solver}, "harder": {"n": "up"}}
    cube = run(study | {"timeout": 0.2})["s"]
    assert counts(cube)["ok"] == 3
    assert 1 <= counts(cube)["timeout"] <= 4
    assert counts(cube)["timeout"] + counts(cube)["pruned"] == 17
    assert cube.message.sel(n=20).item().startswith("harder than s(n=")
    assert np.isnan(cube.seconds.sel(n=20))


def test_pruned_runs_stay_until_a_higher_limit_revives_them(run, cli, capsys):
    study = {"grid": {"n": range(1, 13), "instance": [0, 1]}, "solvers": [steep]}
    study |= {"timeout": 0.1, "harder": {"n": "up"}}
    first = run(study)["steep"]
    assert sweep.dry_run(study, "out.zarr").left == 0
    # No cluster is needed to know that these are hopeless, though the cause is off the grid.
    further = sweep.run(study, "out.zarr", overrides={"n": [50]})["steep"]
    assert counts(further.sel(n=50)) == {"pruned": 2}
    assert "cluster:" not in capsys.readouterr().err
    assert "pruned, such as steep(" in cli("status", "out.zarr")[1]
    found = sweep.fit("out.zarr", y="y", x="n")["steep"]
    assert (found.points, found.omitted) == (6, counts(further)["pruned"])
    assert "pruned: left out" in found.warning.item()
    figure = sweep.plot("out.zarr", y="y", x="n")
    assert "pruned from here on" in [text.get_text() for text in figure.legends[0].texts]
    assert figure.axes[0].get_xlim()[1] < 30
    for kind in "slopes", "profile":
        sweep.plot("out.zarr", y="y", x="n", kind=kind)
    assert sweep.table("out.zarr", y="y")["finished"].sum() == 6
    assert sweep.dry_run(study | {"harder": {}}, "out.zarr").left == counts(first)["pruned"]
    longer = run(study | {"timeout": 0.7})["steep"]
    assert counts(longer)["ok"] == 10
    assert longer.seconds.sel(n=[1, 2, 3]).equals(first.seconds.sel(n=[1, 2, 3]))


@pytest.mark.parametrize("how", ["raises", "declares", "grows"])
def test_lack_of_memory_prunes_too(run, how):
    @sweep.hooks(memory=lambda n: 1e15 * (how == "declares" and n > 2))
    def solve(n):
        held = [np.ones(2**57 if how == "raises" else 2**22) for _ in range(100 * (n > 2))]
        time.sleep(len(held))
        return {}

    cube = run({"grid": {"n": range(1, 30)}, "solvers": [solve], "harder": {"n": "up"}})["solve"]
    assert counts(cube)["ok"] == 2 and counts(cube)["pruned"] >= 23
    assert ("needs about" if how == "declares" else "out of memory") in cube.message[-1].item()
