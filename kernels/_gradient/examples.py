"""Ready-made objectives, compiled."""

import math

import numpy as np
from numpy.typing import ArrayLike

from kernels._gradient.domains import Ball, Domain, linear_term
from kernels._gradient.model import Model
from kernels._gradient.smooth import remembering, smooth_model
from kernels._numeric.arrays import Floats
from kernels._numeric.checks import count, measure, one_of, real_array
from kernels._numeric.jit import kernel


@kernel
def _quadratic(x: Floats, curvatures: Floats, centre: Floats) -> float:
    total = 0.0
    for i in range(x.size):
        total += curvatures[i] * (x[i] - centre[i]) ** 2
    return total / 2


@kernel
def _quadratic_gradient(x: Floats, curvatures: Floats, centre: Floats) -> Floats:
    return curvatures * (x - centre)


def quadratic_model(
    curvatures: ArrayLike, centre: ArrayLike, domain: Domain, *, x0: ArrayLike
) -> Model:
    """f(x) = sum_i curvatures_i (x_i - centre_i)^2 / 2 on a domain; all shapes are (n,).

    Where the centre is feasible, the model knows its optimum.
    """
    a, c = measure("curvatures", curvatures).copy(), real_array("centre", centre, 1).copy()
    start = real_array("x0", x0, 1)
    if not a.shape == c.shape == start.shape:
        raise ValueError(f"curvatures, centre and x0 have shapes {a.shape, c.shape, start.shape}")
    known = isinstance(domain, Domain)  # else `smooth_model` will say so
    euclidean = known and type(domain).divergence is Domain.divergence
    return smooth_model(
        lambda x: _quadratic(x, a, c),
        lambda x: _quadratic_gradient(x, a, c),
        domain,
        x0=start,
        L=float(a.max()),
        mu=float(a.min()) if euclidean else 0.0,
        optimum=0.0 if known and domain.contains(c) else None,
    )


@kernel
def _second_example(x: Floats) -> float:
    total = 0.0
    for i in range(x.size):
        total += (i + 1) * x[i] ** 2 + math.exp(-(i + 1) * x[i])
    return total


@kernel
def _second_example_gradient(x: Floats) -> Floats:
    gradient = np.empty(x.size)
    for i in range(x.size):
        gradient[i] = (i + 1) * (2 * x[i] - math.exp(-(i + 1) * x[i]))
    return gradient


def paper_example(number: int, *, n: int = 100) -> Model:
    """Example 1 or 2 of the paper's appendix, on the unit ball, with the paper's L, mu and x0.

    Example 2's L is as printed. It is no Lipschitz constant on the whole ball, where the curvature
    reaches n^2 e^n, but it holds where x >= -1 / n, as the iterates do.
    """
    one_of("number", number, (1, 2))
    n = count("n", n)
    x0 = np.full(n, n**-0.5)
    if number == 1:
        return quadratic_model(2.0 * np.arange(1, n + 1), np.zeros(n), Ball(), x0=x0)
    L, mu = 2 * n + n**2 * math.e, 2 + 1 / math.e
    return smooth_model(_second_example, _second_example_gradient, Ball(), x0=x0, L=L, mu=mu)


@kernel
def _poisson(x: Floats, A: Floats, counts: Floats) -> float:
    total = 0.0
    for row in range(counts.size):
        mean = 0.0
        for i in range(x.size):
            mean += A[row, i] * x[i]
        total += mean - counts[row]
        if counts[row] > 0:
            total += counts[row] * math.log(counts[row] / mean)
    return total


@kernel
def _poisson_gradient(x: Floats, A: Floats, counts: Floats) -> Floats:
    gradient = np.zeros(x.size)
    for row in range(counts.size):
        mean = 0.0
        for i in range(x.size):
            mean += A[row, i] * x[i]
        for i in range(x.size):
            gradient[i] += A[row, i] * (1 - counts[row] / mean)
    return gradient


@kernel
def _burg_divergence(x: Floats, y: Floats) -> float:
    total = 0.0
    for i in range(x.size):
        change = (x[i] - y[i]) / y[i]
        total += change - math.log1p(change)
    return total


@kernel
def _burg_step(y: Floats, gradient: Floats, L: float) -> Floats:
    x = np.empty(y.size)
    for i in range(y.size):
        divisor = 1 + y[i] * gradient[i] / L
        x[i] = y[i] / divisor if divisor > 0 else np.nan  # there is no minimiser for so small an L
    return x


def poisson_model(A: ArrayLike, counts: ArrayLike) -> Model:
    """f(x) = KL(counts | A x) over x > 0, for A >= 0 of shape (m, n) and counts of shape (m,).

    Its gradient is not Lipschitz, but f is smooth relative to Burg's entropy, with L = sum(counts).
    """
    matrix, b = real_array("A", A, 2).copy(), measure("counts", counts).copy()
    if len(matrix) != len(b):
        raise ValueError(f"A has {len(matrix)} rows, but counts has {len(b)} entries")
    totals = matrix.sum(axis=0)
    if matrix.min() < 0 or totals.min() == 0 or matrix.sum(axis=1).min() == 0:
        raise ValueError("A must be non-negative, with no row or column of zeros")
    slope = remembering(lambda x: _poisson_gradient(x, matrix, b))

    def gap(y: Floats) -> float:
        # Every minimiser has <totals, x> = sum(counts); minimise the linear model over that set.
        return float(slope(y) @ y - b.sum() * (slope(y) / totals).min())

    return Model(
        lambda x: _poisson(x, matrix, b),
        lambda x, y: linear_term(slope(y), x, y),
        _burg_divergence,
        lambda y, L: _burg_step(y, slope(y), L),
        x0=np.full(len(totals), b.sum() / totals.sum()),
        L=float(b.sum()),
        gap=gap,
    )
