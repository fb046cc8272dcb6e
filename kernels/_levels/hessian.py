"""Newton's equation for the logarithms of the column scalings, by conjugate gradients.

The Hessian is the Laplacian of a graph that joins the columns which share a row. Its smooth modes
would take Sinkhorn's iteration a number of steps in proportion to n. The preconditioner moves the
cells of every coarser level as well, each by its own imbalance over its own stiffness.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels._arrays import Floats
from kernels._jit import kernel, ordered_kernel
from kernels._problem import Stack
from kernels._scaling.matrix import Matrix


class Hessian(NamedTuple):
    """Of the plans diag(u) K diag(v). Arrays over the columns have shape (m, n)."""

    stack: Stack
    K: Matrix
    u: Floats
    v: Floats
    diagonal: Floats  # the column sums, and the damping
    parents: NDArray[np.uint32]  # as in `Pyramid.parents`
    softness: Floats  # (m, cells of all levels) the inverse of their stiffness
    free: bool  # whether the column sums need only agree, so that steps have a weighted mean of 0


@ordered_kernel
def measure_softness(H: Hessian, damping: Floats) -> None:
    """A cell's stiffness is the mass that would cross its border if its scalings all rose."""
    K, p, root, n = H.K, H.stack.p, H.parents.size, H.v.shape[1]
    cells, shares = np.empty(n, np.uint32), np.empty(n)
    for block in range(len(H.v)):
        stiffness, v = H.softness[block], H.v[block]
        for cell in range(root + 1):
            stiffness[cell] = damping[block, cell] if cell < n else 0.0
        for cell in range(root):
            stiffness[H.parents[cell]] += stiffness[cell]
        for r in range(H.stack.starts[block], H.stack.starts[block + 1]):
            count, factor = np.uint64(0), H.u[r] / p[r]
            for k in range(K.indptr[r], K.indptr[r + 1]):
                cells[count], shares[count] = K.indices[k], factor * K.values[k] * v[K.indices[k]]
                count += np.uint64(1)
            while count > 1:  # columns are in order, so those of one parent are neighbours
                merged, last, total = np.uint64(0), H.parents[cells[0]], 0.0
                for k in range(count):
                    share, parent = shares[k], H.parents[cells[k]]
                    stiffness[cells[k]] += p[r] * share * abs(1 - share)
                    merged += np.uint64(parent != last)
                    total, last = total * (parent == last) + share, parent
                    cells[merged], shares[merged] = parent, total
                count = merged + np.uint64(1)
        for cell in range(root):
            stiffness[cell] = 1.0 / stiffness[cell]
        stiffness[root] = 0.0


@kernel
def _precondition(H: Hessian, residual: Floats, cells: Floats, out: Floats) -> None:
    (m, n), root, weights = residual.shape, H.parents.size, H.stack.weights
    for block in range(m):
        own = cells[block]
        for j in range(own.size):
            own[j] = residual[block, j] if j < n else 0.0
        for cell in range(root):
            own[H.parents[cell]] += own[cell]
    if H.free:
        pull, give = np.zeros(root), np.zeros(root)
        for block in range(m):
            for cell in range(root):
                pull[cell] += weights[block] * H.softness[block, cell] * cells[block, cell]
                give[cell] += weights[block] * H.softness[block, cell]
        for block in range(m):
            for cell in range(root):
                cells[block, cell] -= pull[cell] / give[cell]
    for block in range(m):
        own, softness = cells[block], H.softness[block]
        own[root] = 0.0
        for back in range(root):
            at = np.uint64(root - 1 - back)
            own[at] = own[at] * softness[at] + own[H.parents[at]]
        for j in range(n):
            out[block, j] = own[j]


@kernel
def _multiply(H: Hessian, direction: Floats, out: Floats) -> None:
    K, scaled = H.K, np.empty(out.shape[1])
    for block in range(len(out)):
        own, v, given = out[block], H.v[block], direction[block]
        for j in range(own.size):
            scaled[j], own[j] = v[j] * given[j], 0.0
        for r in range(H.stack.starts[block], H.stack.starts[block + 1]):
            first, end, mean = K.indptr[r], K.indptr[r + 1], 0.0
            for k in range(first, end):
                mean += K.values[k] * scaled[K.indices[k]]
            mean *= H.u[r] * (H.u[r] / H.stack.p[r])
            for k in range(first, end):
                own[K.indices[k]] += mean * K.values[k]
        for j in range(own.size):
            own[j] = H.diagonal[block, j] * given[j] - v[j] * own[j]


@kernel
def _dot(weights: Floats, a: Floats, b: Floats) -> float:
    total = 0.0
    for block in range(len(a)):
        own = 0.0
        for j in range(a.shape[1]):
            own += a[block, j] * b[block, j]
        total += weights[block] * own
    return total


@kernel
def _combine(a: float, x: Floats, b: float, y: Floats) -> None:
    """x = a x + b y."""
    for block in range(len(x)):
        for j in range(x.shape[1]):
            x[block, j] = a * x[block, j] + b * y[block, j]


@kernel
def descend(H: Hessian, work: Floats, state: Floats, reduction: float, count: int) -> int:
    """Make up to `count` iterations, and return how many; fewer means that it is done.

    `work` holds the solution, the residual and the direction, and `state` the first and the latest
    size of the residual. All but the residual start at 0.
    """
    weights, solution, residual, direction = H.stack.weights, work[0], work[1], work[2]
    cells, vector = np.empty_like(H.softness), np.empty_like(residual)
    for done in range(count):
        _precondition(H, residual, cells, vector)
        size = _dot(weights, residual, vector)
        if not size > reduction**2 * state[0]:
            return done
        _combine(size / state[1] if state[1] else 0.0, direction, 1.0, vector)
        state[0], state[1] = state[0] or size, size
        _multiply(H, direction, vector)
        curvature = _dot(weights, direction, vector)
        if not curvature > 0:
            return done
        _combine(1.0, solution, size / curvature, direction)
        _combine(1.0, residual, -size / curvature, vector)
    return count
