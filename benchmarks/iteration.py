"""One dense iteration at a fixed gamma, against POT's and against reading K once."""

from collections.abc import Callable

import numpy as np
import ot

import kernels
from benchmarks.timing import INSTANCES, header, milliseconds, ratio, row, timed
from kernels._numeric.budget import Budget
from kernels._transport.geometry.dense_cost import DenseCost
from kernels._transport.geometry.problem import make_problem
from kernels._transport.scaling.iterate import Iterate
from studies.transport import Transport, mnist_pair


def _per_iteration(solve: Callable[[int], int], count: int) -> float:
    """The difference between a long and a short solve, which leaves the set-up out."""
    (short, few), (long, many) = timed(lambda: solve(count // 10)), timed(lambda: solve(count))
    return float((long - short) / (many - few))


def _times(problem: Transport) -> list[float]:
    p, q, C = problem.p, problem.q, np.asarray(problem.C)
    gamma, count = C.max() / 600, min(max(int(1.5e9 / C.size), 200), 1500)
    posed = make_problem(DenseCost(C, [np.arange(len(p))]), [p], np.ones(1), q)
    iterate = Iterate(posed, Budget(10**9, None), None)
    iterate.start_from_columns(gamma, gamma * np.log(q)[None])

    def ours(count: int) -> int:
        options = {"gamma": gamma, "eps": 1e-9, "max_iter": count, "truncate": False}
        return kernels.sinkhorn(p, q, C, **options).iterations

    def pots(count: int) -> int:
        return int(ot.sinkhorn(p, q, C, gamma, numItermax=count, stopThr=0, log=True)[1]["niter"])

    def loop(count: int) -> int:
        """Iterations with their error check, but without the certificates of a whole solve."""
        iterate.solve(-1.0, limit=count)
        return count

    def products(count: int) -> int:
        return len([iterate.K.dense @ q for _ in range(count)])

    return [_per_iteration(solve, count) for solve in (ours, pots, loop, products)]


def main() -> None:
    _times(mnist_pair(100))
    header("n", "ours, ms", "ot.sinkhorn / ours", "our loop / one BLAS product")
    for n in 100, 400, 900, 1600, 3600:
        ours, pots, loop, products = zip(
            *(_times(mnist_pair(n, i)) for i in INSTANCES), strict=True
        )
        row(n, milliseconds(ours), ratio(pots, ours), ratio(loop, products))
