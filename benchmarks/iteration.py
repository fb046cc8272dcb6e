"""One dense iteration at a fixed gamma, against POT's and against reading K once."""

from collections.abc import Callable

import numpy as np
import ot

import kernels
from benchmarks.timing import INSTANCES, header, milliseconds, ratio, row, timed
from studies.transport import Transport, mnist_pair


def _per_iteration(solve: Callable[[int], int], count: int) -> float:
    """The difference between a long and a short solve, which leaves the set-up out."""
    (short, few), (long, many) = timed(lambda: solve(count // 10)), timed(lambda: solve(count))
    return float((long - short) / (many - few))


def _times(problem: Transport) -> tuple[float, float, float]:
    p, q, C = problem.p, problem.q, problem.C
    gamma, count = C.max() / 600, min(max(int(1.5e9 / C.size), 200), 1500)
    K = np.exp(-C / gamma)

    def ours(count: int) -> int:
        options = {"gamma": gamma, "eps": 1e-9, "max_iter": count, "truncate": False}
        return kernels.sinkhorn(p, q, C, **options).iterations

    def pots(count: int) -> int:
        return int(ot.sinkhorn(p, q, C, gamma, numItermax=count, stopThr=0, log=True)[1]["niter"])

    def products(count: int) -> int:
        return len([K @ q for _ in range(count)])

    return _per_iteration(ours, count), _per_iteration(pots, count), _per_iteration(products, count)


def main() -> None:
    _times(mnist_pair(100))
    header("n", "ours, ms", "ot.sinkhorn / ours", "ours / one BLAS product")
    for n in 100, 400, 900, 1600, 3600:
        ours, pots, products = zip(*(_times(mnist_pair(n, i)) for i in INSTANCES), strict=True)
        row(n, milliseconds(ours), ratio(pots, ours), ratio(ours, products))
