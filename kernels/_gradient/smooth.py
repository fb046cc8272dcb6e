"""The linear model psi(x, y) = <grad f(y), x - y> of a differentiable function.

`inexact_model` adds errors of known size to it, to test what the theorems say about them.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from kernels._gradient.domains import Domain, linear_term
from kernels._gradient.model import Model
from kernels._numeric.arrays import Floats
from kernels._numeric.checks import count, positive, real_array

Gradient = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False, kw_only=True)
class _SmoothModel(Model):
    """A linear model that keeps its gradient and its domain, for `inexact_model`."""

    gradient: Gradient
    domain: Domain


def cache_last(gradient: Gradient) -> Gradient:
    """Return the gradient with its last value cached, since a step asks for it several times."""
    last: tuple[bytes, Floats] = b"", np.empty(0)

    def remembered(y: Floats) -> Floats:
        nonlocal last
        key, (known, value) = y.tobytes(), last
        if key != known:
            value = np.array(gradient(y), dtype=np.float64)
            if value.shape != y.shape:
                raise ValueError(f"the gradient has shape {value.shape}, but x has {y.shape}")
            last = key, value
        return value

    return remembered


def smooth_model(
    f: Callable[[Floats], float],
    gradient: Gradient,
    domain: Domain,
    *,
    x0: ArrayLike | None = None,
    L: float | None = None,
    mu: float = 0.0,
    R2: float | None = None,
    optimum: float | None = None,
) -> Model:
    """Return the model psi(x, y) = <gradient(y), x - y> of f on a `Domain`, such as a `Ball`.

    L and mu are the smoothness and strong convexity of f relative to the domain's divergence.
    R2 bounds V(x*, x0), and defaults to the domain's size.

    >>> import kernels
    >>> model = kernels.smooth_model(lambda x: x @ x, lambda x: 2 * x, kernels.Box(1, 2), x0=[2.0])
    >>> kernels.gradient_method(model, eps=1e-9).x
    array([1.])
    """
    if not isinstance(domain, Domain):
        raise ValueError(f"domain must be a kernels.Domain, such as Ball(), not {domain!r}")
    gradient_at = cache_last(gradient)

    def radius(start: Floats) -> float:
        if not domain.contains(start):
            raise ValueError(f"x0 does not lie inside the {type(domain).__name__}")
        return domain.farthest(start) if R2 is None else positive("R2", R2, or_zero=True)

    return _SmoothModel(
        f,
        lambda x, y: linear_term(gradient_at(y), x, y),
        domain.divergence,
        lambda y, weight: domain.step(y, gradient_at(y), weight),
        x0=None if x0 is None else real_array("x0", x0, 1).copy(),
        L=L,
        mu=mu,
        R2=radius,
        optimum=optimum,
        gradient=gradient_at,
        domain=domain,
    )


def inexact_model(
    model: Model, *, delta: float = 0.0, delta_tilde: float = 0.0, seed: int = 0
) -> Model:
    """Return a `smooth_model` on a bounded domain, with errors of exactly the given sizes.

    For delta, the gradient errs by enough to move psi by delta / 2 either way, so that the model
    has delta / 2 of room above and below. For delta_tilde, the step follows a gradient that errs
    further. Each error is half a fixed bias and half noise, and depends only on the seed and the
    point.

    >>> import kernels
    >>> noisy = kernels.inexact_model(kernels.paper_example(1, n=5), delta=0.01)
    >>> result = kernels.gradient_method(noisy, method="fixed", max_iter=200)
    >>> 0 < result.value <= result.bound
    True
    """
    delta = positive("delta", delta, or_zero=True)
    delta_tilde = positive("delta_tilde", delta_tilde, or_zero=True)
    if not isinstance(model, _SmoothModel) or math.isinf(model.domain.farthest(np.full(1, 0.5))):
        raise ValueError("model must come from smooth_model, with a bounded domain")
    domain, seed = model.domain, count("seed", seed, least=0)

    def perturb(gradient: Gradient, size: float, stream: int) -> Gradient:
        """Return the gradient plus an error e, scaled so that <e, x - y> is at most `size`."""

        def with_error(y: Floats) -> Floats:
            point = int(np.bitwise_xor.reduce(np.ascontiguousarray(y).view(np.uint64)))
            error = np.random.default_rng([seed, stream]).normal(size=y.size)
            error += np.random.default_rng([seed, stream, point]).normal(size=y.size)
            return gradient(y) + error * (size / (domain.width(error) or 1.0))

        return cache_last(with_error) if size else gradient

    gradient_at = perturb(model.gradient, delta / 2, 1)
    followed = perturb(gradient_at, delta_tilde, 2)
    return dataclasses.replace(
        model,
        psi=lambda x, y: linear_term(gradient_at(y), x, y),
        step=lambda y, weight: domain.step(y, followed(y), weight),
        gradient=gradient_at,
        delta=model.delta + delta / 2,
        undershoot=model.undershoot + delta / 2,
        delta_tilde=model.delta_tilde + delta_tilde,
    )
