"""Making one run in this process."""

import pytest

import sweep
from sweep._engine.client.replay import is_run_error


def test_a_run_s_error_is_told_from_ours_though_both_have_one_class():
    error = sweep.InputError("the solver's own")

    def solve(n):
        raise error

    study = {"grid": {"n": range(9)}, "solvers": [solve]}
    with pytest.raises(sweep.InputError) as theirs:
        sweep.replay(study, {"n": 1})
    with pytest.raises(sweep.InputError, match=r"n \(0, 1, 2, 3, 4, 5, \.\.\.\)") as ours:
        sweep.replay(study)
    assert theirs.value is error and error.__context__ is None
    assert is_run_error(error) and not is_run_error(ours.value)


def test_linked_parameters_may_have_values_off_the_grid():
    study = {"grid": {"a, b": [[1, 2], [3, 4]]}, "solvers": {"s": lambda a, b: {"y": 10 * a + b}}}
    assert sweep.replay(study, {"a": 3})["y"] == 34
    assert sweep.replay(study, {"a": 5, "b": 6})["y"] == 56
