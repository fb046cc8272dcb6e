"""An adapter takes its options from its kernel, and is otherwise an ordinary function."""

import inspect
import pickle
from typing import Any

import pytest

import kernels
import sweep
from studies import gradient, rivals, transport
from studies._adapters.options import with_options
from studies._common.parameters import Count, Positive
from sweep._study.fingerprint import Walk


def kernel(p, *, eps: float | None = None, steps: int = 5, new: bool = False, timeout: float = 1):
    return {"eps": eps, "steps": steps}


@with_options(kernel, "steps own eps timeout")
def adapter(problem: Any, *, own: str = "a", **options: Any) -> dict:
    """Its summary."""
    return kernel(problem, **options) | {"own": own}


def test_an_adapter_has_the_listed_options_with_the_kernel_s_defaults_and_stricter_types():
    def by_hand(
        problem: Any,
        *,
        steps: Count = 5,
        own: str = "a",
        eps: Positive | None = None,
        timeout: float = 1,
    ) -> dict: ...

    assert str(inspect.signature(adapter)) == str(inspect.signature(by_hand))
    assert adapter.__doc__ == "Its summary."
    assert adapter(0, eps=0.5) == {"eps": 0.5, "steps": 5, "own": "a"}
    with pytest.raises(TypeError, match=r"adapter\(\) got an unexpected keyword argument 'new'"):
        adapter(0, new=True)


def test_an_adapter_is_pickled_by_its_name_and_shows_its_source():
    assert pickle.loads(pickle.dumps(transport.sinkhorn)) is transport.sinkhorn
    assert "return _solve(kernels.sinkhorn" in inspect.getsource(transport.sinkhorn)


@pytest.mark.slow
def test_an_edit_to_a_kernel_changes_the_digest_of_its_adapter_alone(monkeypatch):
    def digests():
        return [Walk(each).fingerprint for each in (gradient.gradient_method, rivals.pot_sinkhorn)]

    before = digests()
    code = kernels.gradient_method.__code__
    edited = code.replace(co_varnames=("renamed", *code.co_varnames[1:]))
    monkeypatch.setattr(kernels.gradient_method, "__code__", edited)
    assert [a == b for a, b in zip(before, digests(), strict=True)] == [False, True]


def test_a_digest_does_not_depend_on_pydantic_s_objects(monkeypatch):
    before = Walk(adapter).fingerprint
    monkeypatch.setattr(Positive.__metadata__[0], "description", "as in another version")
    assert Walk(adapter).fingerprint == before


@pytest.mark.parametrize(
    ("solver", "options", "message"),
    [
        ("sinkhorn", {"eps": 0}, "greater than 0"),
        ("ipot", {"max_iter": 1.5}, "integer"),
        ("prox_sinkhorn", {"inner_iterations": 1, "inner_tol": 0.1}, "exclude each other"),
        ("prox_sinkhorn", {"inner_start": "warm", "warm_start": False}, "contradicts"),
        ("prox_sinkhorn", {"inner_start": "marginals", "schedule": "auto"}, "its own stopping"),
        ("prox_ibp", {"stop": "theory", "schedule": "auto"}, "its own stopping"),
    ],
)
def test_bad_options_are_refused_before_anything_runs(solver, options, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.dry_run({"problem": lambda: 0, "solvers": {solver: options}})
