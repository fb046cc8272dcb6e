"""These algorithms minimise convex functions and find roots."""

import math

import numpy as np
from numba import njit
from numpy.random import Generator

from .algorithm import accuracies, algorithm, sizes

DIMENSION = 50


@njit
def _descend(x: np.ndarray, spectrum: np.ndarray, momentum: float, eps: float) -> int:
    """Return the unit steps on a diagonal quadratic that bring x within eps of its minimiser, 0."""
    previous, iterations, square = x.copy(), 0, math.inf
    while square > eps**2:
        square = 0.0
        for i in range(len(x)):
            ahead = x[i] + momentum * (x[i] - previous[i])
            previous[i], x[i] = x[i], ahead - spectrum[i] * ahead
            if abs(x[i]) < 1e-100:  # Subnormal numbers would be slow.
                x[i] = 0.0
            square += x[i] ** 2
        iterations += 1
    return iterations


def _minimise_quadratic(random: Generator, kappa: float, momentum: float, eps: float) -> int:
    """Return the iterations from a random unit vector, given the condition number."""
    start = random.standard_normal(DIMENSION)
    spectrum = np.geomspace(1 / kappa, 1, DIMENSION)
    return _descend(start / np.linalg.norm(start), spectrum, momentum, eps)


@algorithm(
    "kappa * log(1/eps)", kappa=(sizes(10, 3000, 6), 1, 0), eps=(accuracies(1e-2, 1e-10, 5), 0, 1)
)
def gradient_descent(random: Generator, kappa: float, eps: float) -> float:
    """Count the gradient steps of length 1/L that shrink the error on a quadratic by eps.

    The law is in Nesterov, "Introductory Lectures on Convex Optimization", section 2.1.
    """
    return _minimise_quadratic(random, kappa, 0.0, eps)


@algorithm(
    "sqrt(kappa) * log(1/eps)",
    kappa=(sizes(10, 10_000, 6), 0.5, 0),
    eps=(accuracies(1e-2, 1e-10, 5), 0, 1),
)
def nesterov(random: Generator, kappa: float, eps: float) -> float:
    """Count the accelerated gradient steps that shrink the error on a quadratic by eps.

    The law is in Nesterov, "Introductory Lectures on Convex Optimization", section 2.2.
    """
    root = math.sqrt(kappa)
    return _minimise_quadratic(random, kappa, (root - 1) / (root + 1), eps)


@njit
def _subgradient(x: np.ndarray, weights: np.ndarray, eps: float) -> int:
    """Return the steps that bring a weighted 1-norm of x down to eps."""
    iterations, value = 0, math.inf
    while value > eps:
        iterations += 1
        step, value = 1 / math.sqrt(iterations), 0.0
        for i in range(len(x)):
            x[i] -= step * math.copysign(weights[i], x[i])
            value += weights[i] * abs(x[i])
    return iterations


@algorithm("1 / eps**2", eps=(accuracies(1e-1, 1e-3), -2, 0))
def subgradient(random: Generator, eps: float) -> float:
    """Count the subgradient steps of length 1/sqrt(k) that bring a weighted 1-norm to eps.

    The iterates oscillate about the minimiser by the step length, so they attain the rate in
    Nesterov, "Introductory Lectures on Convex Optimization", section 3.2.
    """
    start, weights = random.standard_normal(DIMENSION), random.uniform(0.5, 1.5, DIMENSION)
    return _subgradient(start / np.linalg.norm(start), weights / np.linalg.norm(weights), eps)


@algorithm("log(1/eps)", eps=(accuracies(1e-2, 1e-11), 0, 1))
def bisection(random: Generator, eps: float) -> float:
    """Count the bisections that solve Kepler's equation to a residual of eps.

    Each halves the bracket (Burden and Faires, "Numerical Analysis", section 2.1).
    """
    eccentricity, anomaly = random.uniform(0, 0.9), random.uniform(0, math.pi)
    low, high, steps = 0.0, math.pi, 0
    while True:
        middle = (low + high) / 2
        residual = middle - eccentricity * math.sin(middle) - anomaly
        steps += 1
        if abs(residual) <= eps or middle in (low, high):
            return steps
        low, high = (middle, high) if residual < 0 else (low, middle)


ALGORITHMS = [gradient_descent, nesterov, subgradient, bisection]
