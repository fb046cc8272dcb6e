"""A problem and a solver are plain functions. Each gets the parameters that it names."""

import numpy as np


def make_problem(n: int, instance: int) -> tuple[np.ndarray, np.ndarray]:
    """A linear system of condition number n. Seed it, so that all solvers meet the same one."""
    random = np.random.default_rng([n, instance])
    rotation, _ = np.linalg.qr(random.normal(size=(n, n)))
    return rotation * np.linspace(1 / n, 1, n) @ rotation.T, random.normal(size=n)


def descend(problem: tuple[np.ndarray, np.ndarray], eps: float, momentum: float = 0.0) -> dict:
    """Only this is timed. Outputs are numbers, text or arrays."""
    A, b = problem
    x, velocity = np.zeros_like(b), np.zeros_like(b)
    residuals = [1.0]
    while residuals[-1] > eps and len(residuals) <= 100_000:
        gradient = A @ x - b
        residuals.append(float(np.linalg.norm(gradient) / np.linalg.norm(b)))
        velocity = momentum * velocity - gradient
        x += velocity
    return {
        "status": "ok" if residuals[-1] <= eps else "unconverged",
        "iterations": len(residuals) - 1,
        "trace": {"residual": residuals},
    }
