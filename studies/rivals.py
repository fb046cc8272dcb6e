"""The solvers of transport that the paper's are compared with."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, Literal

import numpy as np

import kernels
import sweep
from studies import _adapters as adapters
from studies._parameters import Count, Positive
from studies.transport import Transport, _outputs

__all__ = ["accelerated_sinkhorn", "apdagd", "greenkhorn", "ipot", "pot_sinkhorn"]

Variant = Literal[
    "sinkhorn", "sinkhorn_log", "sinkhorn_stabilized", "sinkhorn_epsilon_scaling", "greenkhorn"
]


def _solved(solve: Callable[..., Any], problem: Any, **options: Any) -> dict[str, Any]:
    return _outputs(problem, solve(*adapters.arrays_of(problem, "p", "q", "C"), **options))


def _warm_up(solve: Callable[..., Any]) -> Callable[[], None]:
    def warm_up() -> None:
        adapters.warm_up_scaling()
        solve([1, 2], [2, 1], [[0, 1], [1, 0]])

    return warm_up


@sweep.hooks(warm_up=_warm_up(kernels.greenkhorn))
def greenkhorn(
    problem: Transport | Any,
    *,
    eps: Positive | None = None,
    rtol: Positive | None = None,
    gamma: Positive | None = None,
    max_iter: Count | None = None,
    timeout: float | None = None,
) -> dict[str, Any]:
    """Greenkhorn, whose iteration scales one row or column."""
    limits = {"max_iter": max_iter, "timeout": timeout}
    return _solved(kernels.greenkhorn, problem, eps=eps, rtol=rtol, gamma=gamma, **limits)


@sweep.hooks(warm_up=_warm_up(kernels.apdagd))
def apdagd(
    problem: Transport | Any,
    *,
    eps: Positive | None = None,
    rtol: Positive | None = None,
    gamma: Positive | None = None,
    max_iter: Count | None = None,
    truncate: bool = True,
    timeout: float | None = None,
) -> dict[str, Any]:
    """Adaptive primal-dual accelerated gradient descent."""
    more = {"max_iter": max_iter, "truncate": truncate, "timeout": timeout}
    return _solved(kernels.apdagd, problem, eps=eps, rtol=rtol, gamma=gamma, **more)


@sweep.hooks(warm_up=_warm_up(kernels.accelerated_sinkhorn))
def accelerated_sinkhorn(
    problem: Transport | Any,
    *,
    eps: Positive | None = None,
    rtol: Positive | None = None,
    gamma: Positive | None = None,
    max_iter: Count | None = None,
    truncate: bool = True,
    timeout: float | None = None,
) -> dict[str, Any]:
    """Accelerated Sinkhorn."""
    more = {"max_iter": max_iter, "truncate": truncate, "timeout": timeout}
    return _solved(kernels.accelerated_sinkhorn, problem, eps=eps, rtol=rtol, gamma=gamma, **more)


@sweep.hooks(warm_up=adapters.warm_up_prox_sinkhorn)
def ipot(
    problem: Transport | Any,
    *,
    eps: Positive | None = None,
    rtol: Positive | None = None,
    L: Positive = 1.0,
    max_iter: Count | None = None,
    truncate: bool = True,
    timeout: float | None = None,
) -> dict[str, Any]:
    """IPOT: Proximal Sinkhorn with one warm-started inner iteration."""
    more = {"max_iter": max_iter, "truncate": truncate, "timeout": timeout}
    steps = partial(kernels.prox_sinkhorn, L=L, inner_iterations=1)
    return _solved(steps, problem, eps=eps, rtol=rtol, **more)


@sweep.hooks(warm_up=lambda: import_module("ot"))
def pot_sinkhorn(
    problem: Transport | Any,
    *,
    eps: Positive = 0.01,
    variant: Variant = "sinkhorn_log",
    gamma: Positive | None = None,
    max_iter: Count = 1_000_000,
) -> dict[str, Any]:
    """One of POT's variants, at the gamma and the marginal error that prove eps in theory."""
    import ot

    p, q, C = (np.asarray(each, np.float64) for each in adapters.arrays_of(problem, "p", "q", "C"))
    mass, side = p.sum(), max(math.sqrt(C.size), 2)
    gamma = gamma or eps / mass / (4 * math.log(side))
    # In l1. POT's is in l2 or, for Greenkhorn, the greatest.
    error = eps / (8 * np.ptp(C[np.isfinite(C)]) or 1)
    error /= {"greenkhorn": 2 * side, "sinkhorn_epsilon_scaling": side / error}.get(
        variant, side**0.5
    )
    with warnings.catch_warnings(record=True) as raised, np.errstate(all="ignore"):
        warnings.simplefilter("always")
        plan, log = ot.sinkhorn(p, q, C, gamma, variant, max_iter, error, log=True)
    if not np.isfinite(plan).all():
        return {"status": "unconverged", "message": "its plan is not finite"}
    iterations = log.get("niter", log.get("n_iter", math.nan)) + 1
    # Scaling eps counts only its outer steps.
    entries = {"greenkhorn": side, "sinkhorn_epsilon_scaling": math.nan}.get(variant, C.size)
    outputs = {"iterations": iterations, "work": iterations * entries}
    outputs["message"] = str(raised[0].message) if raised else ""
    if isinstance(problem, Transport):
        return outputs | {"plan": plan}
    return outputs | {"status": "unconverged" if raised else "ok"}  # there is no scorer to judge
