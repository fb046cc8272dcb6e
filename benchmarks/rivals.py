"""Greenkhorn against POT's, and what a proximal step and the other methods' iterations cost."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import ot

import kernels
from benchmarks.timing import INSTANCES, header, ratio, row, timed
from studies.transport import mnist_pair


def _greenkhorn(instance: int, share: float, updates: int) -> tuple[float, float]:
    """Whole calls, ours with its certificates."""
    problem = mnist_pair(400, instance)
    p, q, C = problem.p, problem.q, np.asarray(problem.C)
    gamma = share * C.max()
    ours, found = timed(
        partial(kernels.greenkhorn, p, q, C, eps=1e-9, gamma=gamma, max_iter=updates)
    )
    options = {"numItermax": found.iterations, "stopThr": 0, "warn": False}
    return timed(partial(ot.bregman.greenkhorn, p, q, C, gamma, **options))[0], ours


def _each(solve: Callable[..., Any], limit: str, count: int, **options: Any) -> float:
    """Seconds for each further step or iteration."""
    few, many = (timed(partial(solve, **options, **{limit: k}))[0] for k in (count // 5, count))
    return (many - few) / (count - count // 5)


def _steps(instance: int) -> dict[str, float]:
    """In dense iterations. A step's one inner iteration is taken off as what it reads."""
    problem = mnist_pair(900, instance)
    given: dict[str, Any] = {"p": problem.p, "q": problem.q, "C": problem.C, "eps": 1e-9}
    found = {}
    for name, options in {
        "L = 10, dense": {"L": 10, "truncate": False},
        "L = 10, dense, from unit scalings": {"L": 10, "truncate": False, "warm_start": False},
        "L = 10, as it comes": {"L": 10},
        "L = 1, as it comes (mostly sparse)": {"L": 1},
    }.items():
        unit = _each(kernels.sinkhorn, "max_iter", 1000, **given, gamma=0.05, truncate=False)
        one, five = (
            _each(kernels.prox_sinkhorn, "max_outer", 250, **given, **options, inner_iterations=k)
            for k in (1, 5)
        )
        found[f"a proximal step without its inner iterations, {name}"] = (
            one - (five - one) / 4
        ) / unit
        found[f"the same with one, {name}"] = one / unit
    for solve in kernels.apdagd, kernels.accelerated_sinkhorn:
        seconds = _each(solve, "max_iter", 300, **given, gamma=0.05, truncate=False)
        found[f"an iteration of `{solve.__name__}`"] = seconds / unit
    return found


def main() -> None:
    _greenkhorn(0, 0.01, 1000)
    header("updates at n = 400", "gamma / max C", "POT's Greenkhorn / ours")
    for updates, share in (20_000, 0.01), (200_000, 0.01), (200_000, 0.002):
        times = zip(*(_greenkhorn(each, share, updates) for each in INSTANCES), strict=True)
        row(f"{updates:,}", share, ratio(*times))
    header("at n = 900", "in dense iterations")
    _steps(0)  # compiles
    found = [_steps(instance) for instance in INSTANCES[:3]]
    for name in found[0]:
        row(name, ratio([each[name] for each in found], [1] * len(found)))
