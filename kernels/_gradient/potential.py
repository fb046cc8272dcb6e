"""The potential function of Nesterov's electoral model, and two models of it.

Voters choose among k parties with probabilities z, and the parties take positions p. An equilibrium
minimises

    f(z, p) = g(z, p) + mu1 sum z ln z + mu2 |p|^2 / 2,

where g is smooth and need not be convex. Section 3 of Stonyakin et al. (2019) gives both models,
relative to the divergence V(x, y) = KL(z_x | z_y) + |p_x - p_y|^2 / 2.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from kernels._gradient.domains import (
    Box,
    half_squared_distance,
    kl_divergence,
    linear_term,
    softmax_step,
)
from kernels._gradient.method import minorant_gap
from kernels._gradient.model import Model
from kernels._gradient.smooth import cache_last
from kernels._numeric.arrays import Floats
from kernels._numeric.checks import TOTALS_TOLERANCE, one_of, positive, real_array
from kernels._numeric.jit import kernel
from kernels._numeric.simd import take_logarithm

ModelKind = Literal["linear", "composite"]


@kernel
def _penalty(x: Floats, split: int, mu1: float, mu2: float, gradient: Floats) -> float:
    """Return mu1 sum z ln z + mu2 |p|^2 / 2, where z = x[:split] and p = x[split:].

    It also writes the gradient into `gradient`, up to a constant on each simplex.
    """
    for i in range(split):
        gradient[i] = x[i]
    take_logarithm(gradient[:split])
    total = 0.0
    for i in range(split):
        gradient[i] *= mu1
        total += x[i] * gradient[i]
    for i in range(split, x.size):
        gradient[i] = mu2 * x[i]
        total += x[i] * gradient[i] / 2
    return total


def electoral_model(
    g: Callable[[Floats, Floats], float],
    gradient: Callable[[Floats, Floats], tuple[Floats, Floats]],
    z0: ArrayLike,
    p0: ArrayLike,
    *,
    Lg: float,
    mu1: float,
    mu2: float,
    kind: ModelKind = "linear",
    p_max: ArrayLike = math.inf,
) -> Model:
    """Return a model of g(z, p) + mu1 sum z ln z + mu2 |p|^2 / 2, in x = (z, p) flattened.

    The theorems apply, and `convex` is true, where Lg <= min(mu1, mu2).

    Args:
        g: Any function whose gradient is Lg-Lipschitz in the norm sqrt(sum_i |z_i|_1^2 + |p|_2^2).
        gradient: Its gradients in z and in p.
        z0: The start: one simplex, shape (k,), or one for each voter, shape (voters, k); positive.
        p0: The start in 0 <= p <= p_max, a vector or a matrix.
        kind: "composite" is the paper's (0, 2 Lg)-model. "linear" is its
            (0, max(mu1, mu2) + Lg, min(mu1, mu2) - Lg)-model.

    >>> import kernels
    >>> g, gradient = lambda z, p: -z @ p, lambda z, p: (-p, -z)
    >>> model = kernels.electoral_model(g, gradient, [0.9, 0.1], [0, 0], Lg=1, mu1=2, mu2=2)
    >>> kernels.gradient_method(model, eps=1e-9).x.round(2)
    array([0.5 , 0.5 , 0.25, 0.25])
    """
    one_of("kind", kind, ("linear", "composite"))
    Lg, mu1, mu2 = positive("Lg", Lg), positive("mu1", mu1), positive("mu2", mu2)
    z, p = real_array("z0", z0, 1, 2), real_array("p0", p0, 1, 2)
    if z.min() <= 0 or np.abs(z.sum(axis=-1) - 1).max() > TOTALS_TOLERANCE:
        raise ValueError("z0 must be positive, and sum to 1 for each voter")
    box = Box(0.0, np.broadcast_to(np.asarray(p_max, dtype=np.float64), p.shape))
    if not box.contains(p.ravel()):
        raise ValueError("p0 must lie between 0 and p_max")
    split, k = z.size, z.shape[-1]

    def parts(x: Floats) -> tuple[Floats, Floats]:
        return x[:split].reshape(z.shape), x[split:].reshape(p.shape)

    def f(x: Floats) -> float:
        return g(*parts(x)) + _penalty(x, split, mu1, mu2, np.empty_like(x))

    @cache_last
    def gradient_at(y: Floats) -> Floats:
        total = np.empty_like(y)
        _penalty(y, split, mu1, mu2, total)
        for part, of_g in zip(parts(total), gradient(*parts(y)), strict=True):
            part += of_g
        return total

    def divergence(x: Floats, y: Floats, in_z: float = 1.0, in_p: float = 1.0) -> float:
        entropic = kl_divergence(x[:split], y[:split])
        return in_z * entropic + in_p * half_squared_distance(x[split:], y[split:])

    # The composite model is the linear one plus (mu - Lg) V. `in_z` and `in_p` are the factors of
    # V's two parts: mu1 - Lg and mu2 - Lg there, and 0 in the linear model.
    def psi(x: Floats, y: Floats, in_z: float = 0.0, in_p: float = 0.0) -> float:
        curved = divergence(x, y, in_z, in_p) if in_z or in_p else 0.0
        return linear_term(gradient_at(y), x, y) + curved

    def step(y: Floats, L: float, in_z: float = 0.0, in_p: float = 0.0) -> Floats:
        if L + min(in_z, in_p) <= 0:
            return np.full_like(y, np.nan)  # no minimiser: the method will raise L
        new_z = softmax_step(y[:split], gradient_at(y)[:split], L + in_z, k)
        return np.concatenate([new_z, box.step(y[split:], gradient_at(y)[split:], L + in_p)])

    def radius(x: Floats) -> float:
        return box.farthest(x[split:]) - float(np.log(parts(x)[0].min(axis=-1)).sum())

    margin = min(mu1, mu2) - Lg
    x0 = np.concatenate([(z / z.sum(axis=-1, keepdims=True)).ravel(), p.ravel()])
    model = partial(Model, f, V=divergence, x0=x0, R2=radius, convex=margin >= 0)
    linear = model(psi=psi, step=step, L=max(mu1, mu2) + Lg, mu=max(margin, 0.0))
    if kind == "linear":
        return linear
    return model(
        psi=partial(psi, in_z=mu1 - Lg, in_p=mu2 - Lg),
        step=partial(step, in_z=mu1 - Lg, in_p=mu2 - Lg),
        L=2 * Lg,
        gap=partial(minorant_gap, linear) if margin > 0 else None,
    )
