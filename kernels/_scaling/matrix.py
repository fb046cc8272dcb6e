"""The Gibbs matrix K, dense or sparse, and the passes that read it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats, Integers
from kernels._jit import kernel
from kernels._scaling.problem import Stack


class Matrix(NamedTuple):
    """Row r is `dense[rows[r]]` or, if `dense` is empty, a compressed sparse row."""

    dense: Floats
    rows: Integers
    indptr: NDArray[np.uint64]  # unsigned indices spare the loops a test for negative ones
    indices: NDArray[np.uint32]
    values: Floats

    @property
    def entries(self) -> int:
        return len(self.rows) * self.dense.shape[1] + len(self.values)


def dense_matrix(dense: Floats, index: Integers) -> Matrix:
    return Matrix(dense, index, np.empty(0, np.uint64), np.empty(0, np.uint32), np.empty(0))


def sparse_matrix(
    indptr: NDArray[np.uint64], indices: NDArray[np.uint32], values: Floats
) -> Matrix:
    return Matrix(np.empty((0, 0)), np.empty(0, np.int64), indptr, indices, values)


@kernel
def _scale_dense_rows(
    K: Floats, index: Integers, p: Floats, cap: Floats, u: Floats, v: Floats, sums: Floats
) -> None:
    # Take the sums of a band of rows, then add the band to the column sums while it is in cache:
    # K streams from memory once. Ten rows, as many as fit in registers, measured fastest.
    rows, band = np.empty(10, np.int64), np.empty(10)
    for start in range(0, p.size, 10):
        for k in range(10):
            rows[k] = index[min(start + k, p.size - 1)]
        r0, r1, r2, r3, r4, r5, r6, r7, r8, r9 = rows
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = s9 = 0.0
        for j in range(v.size):
            s0 += K[r0, j] * v[j]
            s1 += K[r1, j] * v[j]
            s2 += K[r2, j] * v[j]
            s3 += K[r3, j] * v[j]
            s4 += K[r4, j] * v[j]
            s5 += K[r5, j] * v[j]
            s6 += K[r6, j] * v[j]
            s7 += K[r7, j] * v[j]
            s8 += K[r8, j] * v[j]
            s9 += K[r9, j] * v[j]
        row_sums = s0, s1, s2, s3, s4, s5, s6, s7, s8, s9
        for k in range(10):
            band[k] = 0.0  # for the repeats of the last row that fill the last band
            if start + k < p.size:
                u[start + k] = band[k] = min(p[start + k] / row_sums[k], cap[start + k])
        u0, u1, u2, u3, u4, u5, u6, u7, u8, u9 = band
        for j in range(v.size):
            upper = u0 * K[r0, j] + u1 * K[r1, j] + u2 * K[r2, j] + u3 * K[r3, j] + u4 * K[r4, j]
            lower = u5 * K[r5, j] + u6 * K[r6, j] + u7 * K[r7, j] + u8 * K[r8, j] + u9 * K[r9, j]
            sums[j] += upper + lower


@kernel
def scale_rows(stack: Stack, K: Matrix, cap: Floats, u: Floats, v: Floats, sums: Floats) -> None:
    """Set u = min(p / (K v), cap), shape (R,), and sums = K'u, shape (m, n), in one pass."""
    p, indptr, indices, values = stack.p, K.indptr, K.indices, K.values
    for block in range(v.shape[0]):
        start, stop = stack.starts[block], stack.starts[block + 1]
        scaling, total = v[block], sums[block]
        for j in range(total.size):
            total[j] = 0.0
        if K.dense.size:
            rows = slice(start, stop)
            _scale_dense_rows(K.dense, K.rows[rows], p[rows], cap[rows], u[rows], scaling, total)
            continue
        for r in range(start, stop):
            first, end = indptr[r], indptr[r + 1]
            row_sum = 0.0
            for k in range(first, end):
                row_sum += values[k] * scaling[indices[k]]
            u[r] = factor = min(p[r] / row_sum, cap[r])
            for k in range(first, end):
                total[indices[k]] += factor * values[k]


@kernel
def weigh_rows(stack: Stack, K: Matrix, v: Floats, masses: Floats, costs: Floats) -> None:
    """The mass and the cost of each row of K diag(v)."""
    C, dense, indices, values = stack.C, K.dense, K.indices, K.values
    for block in range(v.shape[0]):
        for r in range(stack.starts[block], stack.starts[block + 1]):
            i = stack.rows[r]
            mass = cost = 0.0
            if dense.size:
                row = K.rows[r]
                for j in range(v.shape[1]):
                    entry = dense[row, j] * v[block, j]
                    mass += entry
                    cost += entry * C[i, j]
            else:
                for k in range(K.indptr[r], K.indptr[r + 1]):
                    entry = values[k] * v[block, indices[k]]
                    mass += entry
                    cost += entry * C[i, indices[k]]
            masses[r], costs[r] = mass, cost


def to_dense(K: Matrix, rows: slice, n: int) -> Floats:
    """A fresh dense copy of a run of rows."""
    if K.dense.size:
        return K.dense[K.rows[rows]]
    bounds = K.indptr[rows.start : rows.stop + 1].astype(np.int64)
    entries = slice(bounds[0], bounds[-1])
    block = np.zeros((len(bounds) - 1, n))
    block[np.repeat(np.arange(len(block)), np.diff(bounds)), K.indices[entries]] = K.values[entries]
    return block
