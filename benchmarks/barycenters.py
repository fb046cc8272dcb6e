"""The automatic schedule against the linear program and against POT's tuned IBP."""

import tracemalloc
from functools import partial
from typing import Any

import numpy as np
import ot

import kernels
from benchmarks import timing
from benchmarks.timing import INSTANCES, header, milliseconds, ratio, row, timed
from studies.barycenters import Barycenter, gaussians, mnist_digits


def _times(problem: Barycenter, rtol: float) -> tuple[float, float, float, float]:
    P, C = problem.P, problem.C
    highs, exact = timed(lambda: kernels.exact_barycenter(P, C))
    ours, result = timed(lambda: kernels.solve_barycenter(P, C, rtol=rtol))
    eps = rtol * exact.cost
    timing.check(result, exact.cost, eps)

    def error_of(q: Any) -> float:
        if q is None or not (np.isfinite(q).all() and q.sum() > 0):
            return np.inf
        return float(problem.score({"barycenter": q.clip(0)}, exact.cost)["suboptimality"])

    def ibp(method: str, reg: float, count: int) -> Any:
        return ot.bregman.barycenter(P.T, C, reg, method=method, numItermax=count, stopThr=0)

    lp, q = timed(lambda: ot.lp.barycenter(P.T, C))
    if error_of(result.barycenter) > eps:
        raise AssertionError("the barycenter is not as good as its certificate")
    peers = {method: partial(ibp, method) for method in ("sinkhorn", "sinkhorn_log")}
    tuned = timing.best_tuned(peers, eps * 2.0 ** np.arange(4, 0, -1), error_of, eps)
    return ours, lp if error_of(q) <= eps else np.inf, highs, tuned.seconds


def _memory_with_a_shared_cost() -> float:
    problem = gaussians(300, 40)
    for _ in range(2):  # the first pass may compile
        tracemalloc.start()
        kernels.ibp(problem.P, problem.C, gamma=1, max_iter=3)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak / np.asarray(problem.C).nbytes


def main() -> None:
    kernels.prox_ibp((warm := gaussians()).P, warm.C, eps=1e-3)
    families = {
        "ten Gaussians": [(gaussians(101, 10, i), 1e-3) for i in INSTANCES],
        "ten 14×14 sevens": [(mnist_digits(7, 10, 196, i), 1e-2) for i in INSTANCES],
    }
    peers = "ot.lp.barycenter", "exact_barycenter", "POT's IBP"
    header("family", "ours, ms", *(cell for peer in peers for cell in (f"{peer}, ms", "speed-up")))
    for name, problems in families.items():
        ours, *others = zip(*(_times(*each) for each in problems), strict=True)
        cells = [cell for each in others for cell in (milliseconds(each), ratio(each, ours))]
        row(name, milliseconds(ours), *cells)
    print(
        f"\nIBP's peak memory for 40 measures with one C: {_memory_with_a_shared_cost():.1f} of C"
    )
