import functools
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from sweep._cli import app
from sweep._study import planner

# It is slow, and gives the same answer for the same function as long as these tests run.
WALK = functools.cache(planner.Walk)


@pytest.fixture(autouse=True)
def _walk_each_function_once(monkeypatch):
    monkeypatch.setattr(planner, "Walk", WALK)


@pytest.fixture
def sweep_solve(cli, monkeypatch):
    """`cli` for `sweep solve ARGUMENTS`, without the time that typer takes over other commands."""
    app._add_plug_in_commands()
    only = [command for command in app.app.registered_commands if command.name == "solve"]

    def sweep_solve(arguments):
        with monkeypatch.context() as patch:
            patch.setattr(app.app, "registered_commands", only)
            return cli("solve", *shlex.split(arguments))

    return sweep_solve


@pytest.fixture
def solve(sweep_solve):
    """The fields of `sweep solve ARGUMENTS --json`."""

    def solve(arguments):
        code, printed = sweep_solve(f"{arguments} --json")
        assert code == 0, printed
        return json.loads(printed.splitlines()[0])

    return solve


@pytest.fixture
def refusal(sweep_solve):
    """What `sweep solve ARGUMENTS` says as it refuses."""

    def refusal(arguments):
        code, printed = sweep_solve(arguments)
        assert code == 2, printed
        return printed

    return refusal


@pytest.fixture
def dots():
    """Images of single pixels at (0, 0), (6, 8) and (3, 1). Returns the names of the first two."""
    Path("dots é").mkdir()
    for name, pixel in {"1": (0, 0), "2": (6, 8), "10": (3, 1)}.items():
        image = np.zeros((7, 9), np.uint8)
        image[pixel] = 255
        Image.fromarray(image).save(f"dots é/{name}.png")
    return "dots é/1.png", "dots é/2.png"
