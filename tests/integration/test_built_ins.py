"""The built-in problems and solvers, where they need real workers or a process of their own."""

import numpy as np
import psutil
import pytest
from PIL import Image

import sweep


def rough(problem, rtol=1e-6):
    """Its rtol bounds the error in the marginals, which is 0."""
    return {"plan": np.outer(problem.p, problem.q)}


def test_held_to_is_checked_and_tells_of_runs_that_were_not_held(client, capsys):
    study = {"problem": "random_pair", "grid": {"n": 9}, "solvers": [rough]}
    for held_to, message in ({"rtol": "ruogh"}, "'rough'?"), ({"rtoll": "rough"}, "'rtol'?"):
        with pytest.raises(sweep.InputError, match=f"did you mean {message}"):
            sweep.dry_run(study | {"held_to": held_to})
    sweep.run(study, cluster=client, overrides={"n": [9, 10]})
    assert capsys.readouterr().err.count("rough is not held to its rtol") == 1
    sweep.run(study | {"held_to": {"rtol": "rough"}}, cluster=client, overrides={"n": [11]})
    printed = capsys.readouterr().err
    assert "stored runs of 'rough' were not held to rtol" in printed
    assert "is not held" not in printed


@pytest.mark.long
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
