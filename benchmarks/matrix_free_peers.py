"""The other solvers that need no cost matrix, each at its best."""

import math
import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import ot

import kernels
from benchmarks import images, timing
from benchmarks.images import Floats
from benchmarks.timing import header, row, timed

_SIDE, _RTOL = 64, 1e-2
_MOST_ITERATIONS = 20_000


def _ott(p: Floats, q: Floats, optimum: float) -> str:
    """The quickest mode and regularisation at which its unrounded cost is accurate enough."""
    import jax
    from ott.geometry import grid
    from ott.solvers import linear

    jax.config.update("jax_enable_x64", True)
    # With empty pixels its Grid converges to a wrong cost.
    a, b = (jax.numpy.asarray((each + 1e-9 / each.size) / (1 + 1e-9)) for each in (p, q))

    @partial(jax.jit, static_argnums=1)
    def solve(reg: float, in_logs: bool) -> Any:
        geometry = grid.Grid(x=[jax.numpy.arange(float(_SIDE))] * 2, epsilon=reg)
        found = linear.solve(geometry, a, b, lse_mode=in_logs, max_iterations=_MOST_ITERATIONS)
        return found.primal_cost, found.converged

    def finished(reg: float, in_logs: bool) -> Any:
        return jax.block_until_ready(solve(reg, in_logs))

    best = math.inf, f"none in {_MOST_ITERATIONS:,} iterations"
    for in_logs in False, True:
        finished(1e6, in_logs)
        for reg in _RTOL * optimum * 2 ** np.arange(1.5, -1.5, -0.5):
            seconds, (cost, converged) = timed(partial(finished, float(reg), in_logs), 1)
            if converged and abs(cost - optimum) <= _RTOL * optimum:
                best = min(best, (seconds, f"{seconds:.3g} at {reg:.2g}"))
            if not converged or cost - optimum <= _RTOL * optimum:
                break
        if math.isfinite(best[0]):
            break  # in logarithms it makes the same iterations, more slowly
    return best[1]


def _barycenter(folder: Path | None) -> None:
    P, grid = images.four(folder, _SIDE), kernels.Grid((_SIDE, _SIDE))
    ours = timed(partial(kernels.solve_barycenter, P, grid, rtol=_RTOL))[0]
    optimum = kernels.solve_barycenter(P, grid, rtol=_RTOL / 20).cost

    def error_of(q: Any) -> float:
        if not (np.isfinite(q).all() and q.min() >= 0 and q.sum() > 0):
            return math.inf
        costs = [kernels.solve_transport(p, q / q.sum(), grid, rtol=1e-5).cost for p in P]
        return float(np.mean(costs) - optimum)

    def peer(solve: Any, method: str, reg: float, count: int) -> Any:
        stack, reg = P.reshape(-1, _SIDE, _SIDE), reg / (_SIDE - 1) ** 2
        return solve(stack, reg, method=method, numItermax=count, stopThr=0)

    peers = {
        f"{solve.__name__}, {method}": partial(peer, solve, method)
        for solve in (
            ot.bregman.convolutional_barycenter2d,
            ot.bregman.convolutional_barycenter2d_debiased,
        )
        for method in ("sinkhorn", "sinkhorn_log")
    }
    tuned = timing.best_tuned(peers, [16, 8, 4, 2, 1, 0.5], error_of, _RTOL * optimum)
    print(f"\nA barycenter of four: ours {ours:.3g} s; POT's {tuned.seconds:.3g} s ({tuned.name})")


def main(folder: Path | None) -> None:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # JAX has no switch for its threads
    grid = kernels.Grid((_SIDE, _SIDE))
    header("64×64, at 1%", "ours, s", "ot.lp.emd2_lazy, s", "OTT-JAX's Grid, s")
    for name in (
        ("CauchyDensity", "ClassicImages", "Shapes") if folder else images.classes(None)[:3]
    ):
        p, q = images.pair(folder, name, _SIDE)
        kernels.solve_transport(p, q, grid, rtol=_RTOL)
        ours, result = timed(partial(kernels.solve_transport, p, q, grid, rtol=_RTOL))
        points = np.array(grid.x)
        lazy, optimum = timed(
            partial(
                ot.lp.emd2_lazy, points, points, p, q, numItermax=2**31 - 1, return_matrix=False
            )
        )
        timing.check(result, optimum, _RTOL * optimum)
        row(name, f"{ours:.3g}", f"{lazy:.3g}", _ott(p, q, optimum))
    _barycenter(folder)
    os.sched_setaffinity(0, cores)
