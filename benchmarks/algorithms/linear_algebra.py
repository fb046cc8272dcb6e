"""These algorithms multiply matrices and solve linear systems."""

import math

import numpy as np
from numba import njit
from numpy.random import Generator

from .algorithm import accuracies, algorithm, sizes


@algorithm("n**3", n=(sizes(4, 400), 3, 0))
def gaussian_elimination(random: Generator, n: int) -> float:
    """Count the flops of solving a system with partial pivoting (Golub and Van Loan, chapter 3)."""
    system, flops = random.standard_normal((n, n + 1)), 0
    for k in range(n - 1):
        pivot = k + int(np.abs(system[k:, k]).argmax())
        system[[k, pivot]] = system[[pivot, k]]
        multipliers = system[k + 1 :, k] / system[k, k]
        update = np.outer(multipliers, system[k, k + 1 :])
        system[k + 1 :, k + 1 :] -= update
        flops += multipliers.size + 2 * update.size
    solution = system[:, n]
    for k in reversed(range(n)):
        solution[k] /= system[k, k]
        solution[:k] -= solution[k] * system[:k, k]
        flops += 1 + 2 * k
    return flops


def _strassen(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the products of two stacks of square matrices, and the number of flops."""
    n = left.shape[-1]
    if n <= 8:
        return left @ right, left.size * (2 * n - 1)
    if len(left) > 1 and left.size > 2**16:  # Splitting a large stack bounds the memory.
        middle = len(left) // 2
        first, flops = _strassen(left[:middle], right[:middle])
        second, more = _strassen(left[middle:], right[middle:])
        return np.concatenate([first, second]), flops + more
    if n % 2:
        left, right = (np.pad(stack, ((0, 0), (0, 1), (0, 1))) for stack in (left, right))
    halves = slice((n + 1) // 2), slice((n + 1) // 2, None)
    a, b, c, d = (left[:, rows, columns] for rows in halves for columns in halves)
    e, f, g, h = (right[:, rows, columns] for rows in halves for columns in halves)
    products, flops = _strassen(
        np.concatenate([a + d, c + d, a, d, a + b, c - a, b - d]),
        np.concatenate([e + h, e, f - h, g - e, h, e + f, g + h]),
    )
    p, q, r, s, t, u, v = np.split(products, 7)
    product = np.block([[p + s - t + v, r + t], [q + s, p - q + r + u]])
    return product[:, :n, :n], flops + 18 * a.size


@algorithm("n**(log(7) / log(2))", n=(sizes(4, 400), math.log2(7), 0))
def strassen(random: Generator, n: int) -> float:
    """Count the flops of Strassen's product (1969), which pads odd orders and stops at order 8."""
    return _strassen(random.standard_normal((1, n, n)), random.standard_normal((1, n, n)))[1]


def _laplacian(values: np.ndarray) -> np.ndarray:
    """Apply the seven-point stencil with zero boundary values."""
    result = 6 * values
    for axis in range(3):
        target, source = result.swapaxes(0, axis), values.swapaxes(0, axis)
        target[1:] -= source[:-1]
        target[:-1] -= source[1:]
    return result


@algorithm("n**(1/3)", n=([side**3 for side in (4, 5, 7, 9, 12, 16, 20, 25, 32, 40)], 1 / 3, 0))
def conjugate_gradients_3d(random: Generator, n: int) -> float:
    """Count the iterations of conjugate gradients on a 3-D Poisson problem of about n unknowns.

    They grow as the root of the condition number (Saad, "Iterative Methods for Sparse Linear
    Systems", chapter 6). The source is positive, so the smoothest mode matters at every size.
    """
    residual = random.random((round(n ** (1 / 3)),) * 3)
    direction, iterations = residual.copy(), 0
    square = initial = np.sum(residual**2)
    while math.sqrt(square / initial) > 1e-8:
        image = _laplacian(direction)
        residual -= square / np.sum(direction * image) * image
        previous, square = square, np.sum(residual**2)
        direction = residual + square / previous * direction
        iterations += 1
    return iterations


@njit
def _gauss_seidel(error: np.ndarray, tolerance: float) -> int:
    """Relax the interior of `error` until it is within the tolerance, and return the sweeps."""
    sweeps, largest = 0, math.inf
    while largest > tolerance:
        largest = 0.0
        for i in range(1, len(error) - 1):
            error[i] = (error[i - 1] + error[i + 1]) / 2
            largest = max(largest, abs(error[i]))
        sweeps += 1
    return sweeps


@algorithm("n**2 * log(1/eps)", n=(sizes(8, 256, 6), 2, 0), eps=(accuracies(1e-2, 1e-10, 5), 0, 1))
def gauss_seidel(random: Generator, n: int, eps: float) -> float:
    """Count the Gauss–Seidel sweeps that bring the error of a 1-D Laplace problem to eps.

    The law is in Briggs, Henson and McCormick, "A Multigrid Tutorial", chapter 2.
    """
    return _gauss_seidel(np.pad(random.random(n), 1), eps)


ALGORITHMS = [gaussian_elimination, strassen, conjugate_gradients_3d, gauss_seidel]
