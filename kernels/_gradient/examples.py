"""Compiled objectives with known constants, on which the gradient methods are studied.

They are a separable quadratic, the two examples in appendix D of Stonyakin et al. (2019), and a
Poisson likelihood, which is smooth only relative to a divergence other than the Euclidean.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from kernels._gradient.domains import Ball, Domain, linear_term
from kernels._gradient.model import Model
from kernels._gradient.smooth import cache_last, smooth_model
from kernels._numeric.arrays import Floats
from kernels._numeric.checks import count, measure, one_of, real_array
from kernels._numeric.jit import kernel


@kernel
def _quadratic(x: Floats, curvatures: Floats, centre: Floats) -> float:
    """Return sum_i curvatures_i (x_i - centre_i)^2 / 2."""
    total = 0.0
    for i in range(x.size):
        total += curvatures[i] * (x[i] - centre[i]) ** 2
    return total / 2


@kernel
def _quadratic_gradient(x: Floats, curvatures: Floats, centre: Floats) -> Floats:
    """Return the gradient of `_quadratic`."""
    return curvatures * (x - centre)


def quadratic_model(
    curvatures: ArrayLike, centre: ArrayLike, domain: Domain, *, x0: ArrayLike
) -> Model:
    """Return the model of f(x) = sum_i curvatures_i (x_i - centre_i)^2 / 2 on a domain.

    All shapes are (n,). Where the centre is feasible, the model knows its optimum.

    >>> import kernels
    >>> model = kernels.quadratic_model([1, 4], [0.5, 0], kernels.Ball(), x0=[0, 1])
    >>> model.mu, model.L, model.optimum
    (1.0, 4.0, 0.0)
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
    """Return sum_k k x_k^2 + exp(-k x_k), with k from 1."""
    total = 0.0
    for i in range(x.size):
        total += (i + 1) * x[i] ** 2 + math.exp(-(i + 1) * x[i])
    return total


@kernel
def _second_example_gradient(x: Floats) -> Floats:
    """Return the gradient of `_second_example`."""
    gradient = np.empty(x.size)
    for i in range(x.size):
        gradient[i] = (i + 1) * (2 * x[i] - math.exp(-(i + 1) * x[i]))
    return gradient


def paper_example(number: int, *, n: int = 100) -> Model:
    """Return the model of an example in appendix D of the paper, with its L, mu and x0.

    On the unit ball, example 1 is sum_k k x_k^2, and example 2 is sum_k k x_k^2 + exp(-k x_k).
    The L of example 2 is as printed. It is no Lipschitz constant on the whole ball, where the
    curvature reaches n^2 e^n, but it holds where x >= -1 / n, as the iterates do.

    >>> import kernels
    >>> kernels.gradient_method(kernels.paper_example(1), eps=1e-6).status
    'ok'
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
    """Return KL(counts | A x), for A of shape (m, n)."""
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
    """Return the gradient of `_poisson`, A^T (1 - counts / (A x))."""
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
    """Return sum_i x_i / y_i - ln(x_i / y_i) - 1, the Bregman divergence of Burg's entropy."""
    total = 0.0
    for i in range(x.size):
        change = (x[i] - y[i]) / y[i]
        total += change - math.log1p(change)
    return total


@kernel
def _burg_step(y: Floats, gradient: Floats, L: float) -> Floats:
    """Return the minimiser of <gradient, x> + L V(x, y), which is y / (1 + y gradient / L)."""
    x = np.empty(y.size)
    for i in range(y.size):
        divisor = 1 + y[i] * gradient[i] / L
        x[i] = y[i] / divisor if divisor > 0 else np.nan  # there is no minimiser for so small an L
    return x


def poisson_model(A: ArrayLike, counts: ArrayLike) -> Model:
    """Return the model of f(x) = KL(counts | A x) over x > 0.

    A is non-negative, of shape (m, n), and `counts` has shape (m,). The gradient of f is not
    Lipschitz, but f is smooth relative to Burg's entropy, -sum_i ln x_i, with L = sum(counts)
    (Bauschke, Bolte and Teboulle, 2017).

    >>> import kernels
    >>> model = kernels.poisson_model([[1, 0], [0, 2]], [3, 8])
    >>> kernels.gradient_method(model, eps=1e-6).x.round(2)
    array([3., 4.])
    """
    matrix, b = real_array("A", A, 2).copy(), measure("counts", counts).copy()
    if len(matrix) != len(b):
        raise ValueError(f"A has {len(matrix)} rows, but counts has {len(b)} entries")
    totals = matrix.sum(axis=0)
    if matrix.min() < 0 or totals.min() == 0 or matrix.sum(axis=1).min() == 0:
        raise ValueError("A must be non-negative, with no row or column of zeros")
    gradient_at = cache_last(lambda x: _poisson_gradient(x, matrix, b))

    def gap(y: Floats) -> float:
        # Every minimiser has <totals, x> = sum(counts); minimise the linear model over that set.
        return float(gradient_at(y) @ y - b.sum() * (gradient_at(y) / totals).min())

    return Model(
        lambda x: _poisson(x, matrix, b),
        lambda x, y: linear_term(gradient_at(y), x, y),
        _burg_divergence,
        lambda y, L: _burg_step(y, gradient_at(y), L),
        x0=np.full(len(totals), b.sum() / totals.sum()),
        L=float(b.sum()),
        gap=gap,
    )
