"""Building K = exp((f + g - C) / gamma) from the column potentials g.

The row potentials f are chosen here, so that row r peaks at p[r]: nothing overflows and no row
vanishes, whatever gamma is. An entry is dropped if it is below exp(-cutoff) times both its row's
mass and its column's.
"""

import math

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats, Integers
from kernels._jit import kernel
from kernels._problem import Problem, Stack
from kernels._scaling.bands import aligned_empty
from kernels._scaling.matrix import Matrix, dense_matrix, sparse_matrix
from kernels._simd import exponentiate, larger, smaller

DENSE_CUTOFF = 250.0  # drops only what could turn subnormal, and so slow
_SAMPLED_ROWS = 32


@kernel
def _log_row(C: Floats, i: int, g: Floats, gamma: float, log_p: float, row: Floats) -> float:
    """Fill `row` with the logarithms of a row of K; return that row's potential."""
    top = -np.inf
    for j in range(row.size):
        row[j] = g[j] - C[i, j]
        top = larger(top, row[j])
    inverse = 1.0 / gamma
    for j in range(row.size):
        row[j] = larger((row[j] - top) * inverse, -1e4) + log_p
    return gamma * log_p - top


@kernel
def _fill_dense(
    stack: Stack,
    C: Floats,
    rows: Integers,
    g: Floats,
    gamma: float,
    log_q: Floats,
    f: Floats,
    K: Floats,
) -> None:
    for block in range(g.shape[0]):
        for r in range(stack.starts[block], stack.starts[block + 1]):
            row, log_p = K[r], math.log(stack.p[r])
            f[r] = _log_row(C, rows[r], g[block], gamma, log_p, row)
            for j in range(row.size):
                row[j] = row[j] if row[j] >= smaller(log_p, log_q[j]) - DENSE_CUTOFF else -1e4
            exponentiate(row)


@kernel
def _fill_sparse(
    stack: Stack,
    C: Floats,
    rows: Integers,
    g: Floats,
    gamma: float,
    log_q: Floats,
    cutoff: float,
    stride: int,
    f: Floats,
    indptr: NDArray[np.uint64],
    indices: NDArray[np.uint32],
    logs: Floats,
) -> int:
    """Count the entries kept in every `stride`-th row, and store them while there is room."""
    n = g.shape[1]
    row = np.empty(n + 8)
    words = np.zeros((n + 7) // 8, np.uint64)
    keep = words.view(np.uint8)
    used = block = 0
    for r in range(0, f.size, stride):
        while r >= stack.starts[block + 1]:
            block += 1
        log_p = math.log(stack.p[r])
        f[r] = _log_row(C, rows[r], g[block], gamma, log_p, row[:n])
        kept = 0
        for j in range(n):
            flag = row[j] >= smaller(log_p, log_q[j]) - cutoff
            keep[j] = flag
            kept += flag
        if used + kept < logs.size:
            slot = np.uint64(used)
            for word in range(words.size):
                if words[word]:  # eight flags at a time, since most are zero
                    for offset in range(8):
                        column = np.uint64(8 * word + offset)
                        indices[slot], logs[slot] = column, row[column]
                        slot += np.uint64(keep[column])
        used += kept
        indptr[r + 1] = used
    return used


def build_sparse(
    problem: Problem, g: Floats, gamma: float, log_q: Floats, cutoff: float, density: float
) -> tuple[Matrix, Floats] | None:
    """K and f, or None if a sample of rows keeps more than `density` of its entries."""
    cost, rows = problem.dense, len(problem.owner)
    f, indptr = np.empty(rows), np.zeros(rows + 1, np.uint64)
    stride = (rows // _SAMPLED_ROWS) | 1
    room = 0
    while True:
        indices, values = np.empty(room, np.uint32), np.empty(room)
        kept = _fill_sparse(
            problem.stack,
            cost.C,
            cost.rows,
            g,
            gamma,
            log_q,
            cutoff,
            stride,
            f,
            indptr,
            indices,
            values,
        )
        if kept < room:
            exponentiate(values[:kept])
            return sparse_matrix(indptr, indices[:kept], values[:kept]), f
        if kept * stride > density * problem.size and not room:
            return None
        room, stride = 2 * kept * stride + problem.n, 1  # untouched pages cost nothing


def build_dense(problem: Problem, g: Floats, gamma: float, log_q: Floats) -> tuple[Matrix, Floats]:
    cost, rows = problem.dense, len(problem.owner)
    f, K = np.empty(rows), aligned_empty((rows, problem.n))
    _fill_dense(problem.stack, cost.C, cost.rows, g, gamma, log_q, f, K)
    return dense_matrix(K, np.arange(rows)), f


def build_shared(problem: Problem, gamma: float) -> tuple[Matrix, Floats]:
    """One K for all plans, with g = 0. Only for a gamma at which nothing underflows."""
    C, rows = problem.dense.C, problem.dense.rows
    lowest = C.min(axis=1)
    K = np.subtract(lowest[:, None], C, out=aligned_empty(C.shape))
    K /= gamma
    exponentiate(K.ravel())
    return dense_matrix(K, rows), lowest[rows]


@kernel
def soft_minimum(
    stack: Stack, C: Floats, rows: Integers, f: Floats, gamma: float, out: Floats
) -> None:
    """out[l, j] = -gamma ln sum_i exp((f_i - C_ij) / gamma), over the rows i of plan l."""
    n = out.shape[1]
    terms = np.empty(n)
    for block in range(out.shape[0]):
        lowest, total = np.full(n, np.inf), np.zeros(n)
        for r in range(stack.starts[block], stack.starts[block + 1]):
            i, potential = rows[r], f[r]
            for j in range(n):
                lowest[j] = smaller(lowest[j], C[i, j] - potential)
        for r in range(stack.starts[block], stack.starts[block + 1]):
            i, potential = rows[r], f[r]
            for j in range(n):
                terms[j] = C[i, j] - potential
            for j in range(n):  # apart, so that the smallest term is exactly exp(0)
                terms[j] = (lowest[j] - terms[j]) / gamma
            exponentiate(terms)
            for j in range(n):
                total[j] += terms[j]
        for j in range(n):
            out[block, j] = lowest[j] - gamma * math.log(total[j])
