"""Least squares for a form, from many starts at once.

A law takes hundreds of fits of a few numbers each. One SciPy call for each would cost seconds, so
this is Levenberg and Marquardt's method over a batch, with bounds.
"""

import numpy as np

from sweep._laws.cells import Cells
from sweep._laws.form import Form
from sweep._laws.sample import Floats

_STEPS = 60


def _misses(form: Form, cells: Cells, theta: Floats) -> tuple[Floats, Floats, Floats]:
    """Weighted residuals, their derivatives and their sum of squares. A met bound costs nothing."""
    logs, derivatives = form.logs(theta, cells.x)
    weights = np.sqrt(cells.counts) * (cells.exact | (cells.y > logs))
    misses = weights * (cells.y - logs)
    return misses, weights[:, None] * derivatives, (misses**2).sum(axis=1)


def fitted(
    form: Form, cells: Cells, starts: Floats, held: int | None = None, *, tolerance: float = 1e-4
) -> tuple[Floats, Floats]:
    """The parameters reached from each start, and their sums of squares.

    The parameter `held` stays as it starts. A search ends once a step gains under `tolerance` of
    its sum.
    """
    (lower, upper), theta = form.bounds, starts.copy()
    offsets = (cells.y - form.logs(theta, cells.x)[0])[:, cells.exact]
    theta[:, 0] += offsets.mean(axis=1)
    misses, slopes, squares = _misses(form, cells, theta)
    identity, movable = np.eye(len(lower)), np.arange(len(lower)) != held
    rows, damping = np.arange(len(theta)), np.full(len(theta), 1e-4)
    for _ in range(_STEPS):
        now, pull = theta[rows], (slopes @ misses[:, :, None])[:, :, 0]
        free = movable & ~((now <= lower) & (pull <= 0)) & ~((now >= upper) & (pull >= 0))
        slopes_free = slopes * free[:, :, None]
        normal = slopes_free @ slopes_free.transpose(0, 2, 1)
        scale = np.diagonal(normal, axis1=1, axis2=2) + 1e-3
        normal += identity * (damping[:, None] * scale)[:, None]
        step = np.linalg.solve(normal, (pull * free)[:, :, None])[:, :, 0]
        trial = np.clip(now + step, lower, upper)
        new_misses, new_slopes, new_squares = _misses(form, cells, trial)
        gain = squares[rows] - new_squares
        better = gain > 0
        theta[rows[better]], squares[rows[better]] = trial[better], new_squares[better]
        misses[better], slopes[better] = new_misses[better], new_slopes[better]
        damping = np.where(better, np.maximum(damping / 8, 1e-10), np.maximum(damping * 10, 1e-3))
        going = (np.abs(gain) > tolerance * squares[rows] + 1e-18) & (damping < 1e4)
        if not going.any():
            break
        rows, misses, slopes, damping = rows[going], misses[going], slopes[going], damping[going]
    return theta, squares
