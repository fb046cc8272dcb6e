"""The built-in problems and solvers, where they need real workers or a process of their own."""

import numpy as np
import psutil
import pytest
from PIL import Image

import sweep
from studies import transport


def rough(problem, rtol=1e-6):
    """Its rtol bounds the error in the marginals, which is 0."""
    return {"plan": np.outer(problem.p, problem.q)}


def unannotated(n):
    return transport.random_pair(n)


@pytest.mark.parametrize(
    ("more", "statuses"),
    [
        ({}, "ok"),
        ({"problem": unannotated}, "ok"),
        ({"grid": {"n": 9, "rtol": 1e-3}}, "ok"),
        ({"solvers": {"rough": rough, "sinkhorn": {"rtol": 0.1}}}, "ok"),
        ({"held_to": {"rtol": "rough"}}, "unconverged"),
        ({"grid": {"n": 9, "rtol": 0.01}, "solvers": [rough, "sinkhorn"]}, "unconverged"),
        (
            {
                "solvers": {
                    "rough": {"use": rough, "rtol": [0.001, 0.01]},
                    "sinkhorn": {"rtol": 0.01},
                }
            },
            ["ok", "unconverged"],
        ),
    ],
)
def test_a_users_solver_is_held_to_rtol_only_if_it_is_shared_or_asked(
    client, capsys, more, statuses
):
    study = {"problem": "random_pair", "grid": {"n": 9}, "solvers": [rough]} | more
    cube = sweep.run(study, cluster=client, overrides={"n": [9, 10]})["rough"]
    assert cube.status.values.tolist() == [statuses] * 2
    assert capsys.readouterr().err.count("rough is not held to its rtol") == ("ok" in statuses)


def test_held_to_is_checked_and_tells_of_runs_that_were_not_held(client, capsys):
    study = {"problem": "random_pair", "grid": {"n": 9}, "solvers": [rough]}
    for held_to, message in ({"rtol": "ruogh"}, "'rough'?"), ({"rtoll": "rough"}, "'rtol'?"):
        with pytest.raises(sweep.InputError, match=f"did you mean {message}"):
            sweep.dry_run(study | {"held_to": held_to})
    sweep.run(study, cluster=client)
    sweep.run(study | {"held_to": {"rtol": "rough"}}, cluster=client)
    assert "stored runs of 'rough' were not held to rtol" in capsys.readouterr().err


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


def test_too_little_memory_is_a_message(spawn):
    Image.new("L", (4, 4), 255).save("a.png")
    process = spawn("sweep", "solve", "a.png", "a.png", "--n", 2**24)
    psutil.Process(process.pid).rlimit(psutil.RLIMIT_AS, (3 * 10**9,) * 2)
    printed, _ = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in printed) == (2, False)
    assert "needs at least 3.4 GB" in printed
