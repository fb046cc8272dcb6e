"""An adapter takes a problem in any form, and thins a long trace."""

from types import SimpleNamespace

import numpy as np
import pytest

from studies._adapters.conversion import arrays_of, outputs_of


@pytest.mark.parametrize("problem", [(1, 2), [1, 2], {"P": 1, "C": 2}, SimpleNamespace(P=1, C=2)])
def test_a_problem_may_leave_out_its_last_part(problem):
    assert arrays_of(problem, "P", "C", "weights") == [1, 2, None]


def test_anything_else_is_no_problem():
    with pytest.raises(TypeError, match="this solver needs p, q, C, not a str"):
        arrays_of("mnist", "p", "q", "C")


def test_a_long_trace_keeps_its_first_entries_and_its_last():
    result = SimpleNamespace(trace=SimpleNamespace(gap=np.arange(1, 50_001), L=None))
    trace = outputs_of(result)["trace"]
    assert trace.keys() == {"index", "gap"}
    assert trace["gap"].tolist() == trace["index"].tolist()
    assert (trace["index"][999], trace["index"][-1], len(trace["index"])) == (1000, 50_000, 1999)
