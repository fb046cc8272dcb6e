"""Problems whose exact answer needs no iteration."""

from collections.abc import Iterator

import numpy as np

from kernels._arrays import Floats, Integers
from kernels._scaling.certificate import certify
from kernels._scaling.matrix import sparse_matrix
from kernels._scaling.problem import Problem
from kernels._scaling.run import Run


def _candidates(problem: Problem) -> Iterator[tuple[Integers, Floats]]:
    """A column for each row, and potentials. Rounding spreads what a column cannot take."""
    C, rows, _, p, weights = problem.stack
    zeros = np.zeros((problem.m, problem.n))
    first = np.zeros_like(rows)
    if problem.spread == 0 or problem.n == 1:
        yield first, zeros
    elif len(rows) == problem.m:  # every measure is one point
        yield first + (weights @ C[rows]).argmin(), C[rows]
    elif problem.q is None and problem.m == 1:
        yield C.argmin(axis=1)[rows], zeros
    else:
        # Equal measures: each row may simply go to its cheapest column.
        masses = [p[problem.block(block)] for block in range(problem.m)]
        other = masses[0] if problem.q is None else problem.q
        if all(len(a) == len(other) and np.allclose(a, other, 1e-14, 0) for a in masses):
            if problem.q is not None:
                yield np.arange(problem.n), zeros
            yield C.argmin(axis=1)[rows], zeros


def solve(run: Run) -> bool:
    """Answer the problem exactly, if it is one of these."""
    problem = run.problem
    for columns, guess in _candidates(problem):
        indptr = np.arange(len(columns) + 1, dtype=np.uint64)
        K = sparse_matrix(indptr, columns.astype(np.uint32), problem.stack.p)
        primal, dual = certify(problem, K, np.ones(len(columns)), np.ones_like(guess), guess)
        run.iterate.work += problem.size
        if primal.cost - dual.bound <= 2 * problem.resolution:
            run.primal, run.dual = primal, dual._replace(bound=primal.cost)
            run.iterate.error = run.iterate.gamma = 0.0
            run.note()
            return True
    return False
