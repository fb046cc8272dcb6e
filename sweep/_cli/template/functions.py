"""A problem and a solver are plain functions. Each gets the parameters that it names."""

import numpy as np


def make_problem(n: int, instance: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the curvatures of a quadratic with condition number n, and a point to start from.

    It is seeded from its parameters, so that all solvers meet the same instances.
    """
    random = np.random.default_rng(instance)
    return np.geomspace(1 / n, 1, 20), random.uniform(1, 2, size=20)


def descend(problem: tuple[np.ndarray, np.ndarray], eps: float, accelerated: bool = False) -> dict:
    """Run gradient descent until x is eps times as far from the minimum, at 0, as at first.

    Only this call is timed. Outputs are numbers, text or arrays.
    """
    curvatures, start = problem
    root = np.sqrt(curvatures.min())
    momentum = (1 - root) / (1 + root) if accelerated else 0.0  # Nesterov's choice
    x, previous, errors = start, start, [1.0]
    while errors[-1] > eps and len(errors) <= 100_000:
        ahead = x + momentum * (x - previous)
        x, previous = ahead - curvatures * ahead, x
        errors.append(float(np.linalg.norm(x) / np.linalg.norm(start)))
    return {
        "status": "ok" if errors[-1] <= eps else "unconverged",
        "iterations": len(errors) - 1,
        "trace": {"error": errors},
    }
