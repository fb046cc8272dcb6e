"""These algorithms work on points, linear systems, convex programs and differential equations."""

import itertools
import math

import numpy as np
from numba import njit
from numpy.random import Generator

from ..algorithm import accuracies, algorithm, sizes


@algorithm("1", n=(sizes(30, 100_000), 0, 0))
def spiral_search(random: Generator, n: int) -> float:
    """Count the mean cells and points that a nearest-neighbour query examines in a bucket grid.

    The law is from Bentley, Weide and Yao (1980).
    """
    side = math.ceil(math.sqrt(n / 2))
    points, queries = side * random.random((n, 2)), side * random.random((30, 2))
    cells = points.astype(int) @ [side, 1]
    order = np.argsort(cells)
    starts = np.searchsorted(cells[order], np.arange(side * side + 1))
    examined = 0
    for query in queries:
        x, y = query.astype(int).tolist()
        margin, nearest = min(*(query % 1), *(1 - query % 1)), math.inf
        for ring in range(side):
            for i, j in itertools.product(
                range(x - ring, x + ring + 1), range(y - ring, y + ring + 1)
            ):
                if max(abs(i - x), abs(j - y)) == ring and 0 <= i < side and 0 <= j < side:
                    bucket = order[starts[i * side + j] : starts[i * side + j + 1]]
                    nearest = min([nearest, *(math.dist(query, points[k]) for k in bucket)])
                    examined += 1 + len(bucket)
            if nearest <= ring + margin:
                break
    return examined / len(queries)


@algorithm("n**(1/3)", n=(sizes(16, 131_072), 1 / 3, 0))
def quickhull(random: Generator, n: int) -> float:
    """Count the hull edges that Quickhull finds for points in a disc (Rényi and Sulanke, 1963)."""
    points = np.sqrt(random.random(n)) * np.exp(2j * np.pi * random.random(n))

    def edges(start: complex, end: complex, candidates: np.ndarray) -> int:
        """Return the number of hull edges to the left of a chord."""
        heights = ((candidates - start) * (end - start).conjugate()).imag
        outside = (heights > 0) & (candidates != end)
        if not outside.any():
            return 1
        apex, candidates = candidates[heights.argmax()], candidates[outside]
        return edges(start, apex, candidates) + edges(apex, end, candidates)

    left, right = points[points.real.argmin()], points[points.real.argmax()]
    return edges(left, right, points) + edges(right, left, points)


@njit
def _frank_wolfe(x: np.ndarray, target: np.ndarray, level: float) -> int:
    """Return the iterations that bring |x − target|² down to a level, within the simplex."""
    iterations, value = 0, math.inf
    while value > level:
        vertex = 0
        for i in range(len(x)):
            if x[i] - target[i] < x[vertex] - target[vertex]:
                vertex = i
        slope, curvature, value = 0.0, 0.0, 0.0
        for i in range(len(x)):
            direction = (i == vertex) - x[i]
            slope += direction * (x[i] - target[i])
            curvature += direction**2
        step = min(1.0, -slope / curvature)
        for i in range(len(x)):
            x[i] += step * ((i == vertex) - x[i])
            value += (x[i] - target[i]) ** 2
        iterations += 1
    return iterations


@algorithm("1 / eps", eps=(accuracies(1e-2, 1e-5), -1, 0))
def frank_wolfe(random: Generator, eps: float) -> float:
    """Count the Frank–Wolfe iterations, with line search, that project on a simplex within eps.

    The solution lies inside a proper face, so the iterates zigzag (Canon and Cullum, 1968).
    """
    face, rest = random.dirichlet(np.full(10, 3.0)), -random.uniform(0.2, 1, 20)
    target = np.concatenate([face, rest])
    return _frank_wolfe(np.full(30, 1 / 30), target, float(rest @ rest) + eps)


@njit
def _kaczmarz(error: np.ndarray, matrix: np.ndarray, rows: np.ndarray, eps: float) -> int:
    """Project on each of the unit rows in turn, and return how many it takes, or 0 if more."""
    for step in range(len(rows)):
        residual, square = 0.0, 0.0
        for i in range(len(error)):
            residual += matrix[rows[step], i] * error[i]
        for i in range(len(error)):
            error[i] -= residual * matrix[rows[step], i]
            square += error[i] ** 2
        if square <= eps**2:
            return step + 1
    return 0


@algorithm("n * log(1/eps)", n=(sizes(8, 256, 6), 1, 0), eps=(accuracies(1e-1, 1e-9, 5), 0, 1))
def randomised_kaczmarz(random: Generator, n: int, eps: float) -> float:
    """Count the projections that solve a 4n × n Gaussian system (Strohmer and Vershynin, 2009)."""
    matrix, error = random.standard_normal((4 * n, n)), random.standard_normal(n)
    matrix /= np.linalg.norm(matrix, axis=1, keepdims=True)
    error /= np.linalg.norm(error)
    projections, batch = 0, 1000
    while not (last := _kaczmarz(error, matrix, random.integers(4 * n, size=batch), eps)):
        projections += batch
    return projections + last


@njit
def _verlet(phase: float, frequency: float, t: float, steps: int, eps: float) -> tuple[int, bool]:
    """Integrate while the error is within eps, and return the steps and whether that reached t."""
    position, velocity, h = math.cos(phase), -frequency * math.sin(phase), t / steps
    for step in range(1, steps + 1):
        velocity -= h / 2 * frequency**2 * position
        position += h * velocity
        velocity -= h / 2 * frequency**2 * position
        if abs(position - math.cos(phase + frequency * h * step)) > eps:
            return step, False
    return steps, True


@algorithm(
    "t**1.5 / sqrt(eps)", t=(sizes(3, 300, 6), 1.5, 0), eps=(accuracies(1e-2, 1e-6, 5), -0.5, 0)
)
def stormer_verlet(random: Generator, t: float, eps: float) -> float:
    """Count Störmer–Verlet steps on an oscillator, refining until the error up to time t is eps.

    The error grows as t h² (Hairer, Lubich and Wanner, "Geometric Numerical Integration").
    """
    phase, frequency = random.uniform(0, 2 * math.pi), random.uniform(0.5, 1)
    total, steps, reached = 0, math.ceil(t), False
    while not reached:
        taken, reached = _verlet(phase, frequency, float(t), steps, eps)
        total, steps = total + taken, 2 * steps
    return total


ALGORITHMS = [spiral_search, quickhull, frank_wolfe, randomised_kaczmarz, stormer_verlet]
