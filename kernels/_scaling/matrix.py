"""The Gibbs matrix K, dense or sparse, and the passes that read it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats, Integers
from kernels._jit import kernel, ordered_kernel
from kernels._problem import Stack
from kernels._scaling.bands import add_rows, sum_rows

_Triplets = tuple[Integers, Integers, Floats]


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
    # K streams from memory once. Three rows are best while they fit in the first-level cache.
    height = 3 if 256 < v.size <= 1024 else 8
    rows, band = np.empty(height, np.int64), np.empty(height)
    for start in range(0, p.size, height):
        for k in range(height):
            rows[k] = index[min(start + k, p.size - 1)]
        if height == 3:
            sum_rows(K, rows, v, band, 3)
        else:
            sum_rows(K, rows, v, band, 8)
        for k in range(height):
            if start + k < p.size:
                u[start + k] = band[k] = min(p[start + k] / band[k], cap[start + k])
            else:
                band[k] = 0.0  # a repeat of the last row, which fills the last band
        if height == 3:
            add_rows(K, rows, sums, band, 3)
        else:
            add_rows(K, rows, sums, band, 8)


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
def weigh_rows(
    stack: Stack, C: Floats, rows: Integers, K: Matrix, v: Floats, masses: Floats, costs: Floats
) -> None:
    """The mass and the cost of each row of K diag(v)."""
    dense, indices, values = K.dense, K.indices, K.values
    for block in range(v.shape[0]):
        for r in range(stack.starts[block], stack.starts[block + 1]):
            i = rows[r]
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


@ordered_kernel
def _gather(
    K: Matrix, first: int, u: Floats, v: Floats, floors: tuple[Floats, Floats], out: _Triplets
) -> int:
    """Count the entries that are heavy enough, and store them while there is room."""
    rows, columns, masses = out
    used = 0
    for r in range(u.size):
        start, stop = 0, v.size
        if not K.dense.size:
            start, stop = np.intp(K.indptr[first + r]), np.intp(K.indptr[first + r + 1])  # type: ignore[assignment]
        for k in range(start, stop):
            j = k if K.dense.size else np.int64(K.indices[k])
            mass = (K.dense[K.rows[first + r], j] if K.dense.size else K.values[k]) * v[j] * u[r]
            if mass > min(floors[0][r], floors[1][j]):
                if used < masses.size:
                    rows[used], columns[used], masses[used] = r, j, mass
                used += 1
    return used


def to_entries(K: Matrix, rows: slice, u: Floats, v: Floats, *floors: Floats) -> _Triplets:
    """Of diag(u) K diag(v), those above their row's floor or their column's."""
    count = 0
    for _ in range(2):
        out = np.empty(count, np.int64), np.empty(count, np.int64), np.empty(count)
        count = _gather(K, int(rows.start), u, v, (floors[0], floors[1]), out)
    return out
