import json
import shlex

import pytest


@pytest.fixture
def solve(cli):
    """The fields of `sweep solve ARGUMENTS --json`."""

    def solve(arguments):
        code, printed = cli("solve", *shlex.split(arguments), "--json")
        assert code == 0, printed
        return json.loads(printed.splitlines()[0])

    return solve


@pytest.fixture
def refusal(cli):
    """What `sweep solve ARGUMENTS` says as it refuses."""

    def refusal(arguments):
        code, printed = cli("solve", *shlex.split(arguments))
        assert code == 2, printed
        return printed

    return refusal
