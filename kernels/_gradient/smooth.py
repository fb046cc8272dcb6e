"""The linear model of a differentiable function, exact or with seeded errors."""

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
    gradient: Gradient
    domain: Domain


def remembering(gradient: Gradient) -> Gradient:
    """Evaluate once at each point: psi and every attempt of a step ask for the same one."""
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
    """The model psi(x, y) = <gradient(y), x - y> on a `Domain`, such as a `Ball`.

    L and mu are relative to the domain's divergence. R2 defaults to the domain's size.
    """
    if not isinstance(domain, Domain):
        raise ValueError(f"domain must be a kernels.Domain, such as Ball(), not {domain!r}")
    slope = remembering(gradient)

    def radius(start: Floats) -> float:
        if not domain.contains(start):
            raise ValueError(f"x0 does not lie inside the {type(domain).__name__}")
        return domain.farthest(start) if R2 is None else positive("R2", R2, or_zero=True)

    return _SmoothModel(
        f,
        lambda x, y: linear_term(slope(y), x, y),
        domain.divergence,
        lambda y, weight: domain.step(y, slope(y), weight),
        x0=None if x0 is None else real_array("x0", x0, 1).copy(),
        L=L,
        mu=mu,
        R2=radius,
        optimum=optimum,
        gradient=slope,
        domain=domain,
    )


def inexact_model(
    model: Model, *, delta: float = 0.0, delta_tilde: float = 0.0, seed: int = 0
) -> Model:
    """A `smooth_model` on a bounded domain, with errors of exactly the given sizes.

    For delta, the gradient errs by enough to move psi by delta / 2 either way, so that the model
    has delta / 2 of room above and below. For delta_tilde, the step follows a gradient that errs
    further. Each error is half a fixed bias and half noise, and depends only on the seed and the
    point.
    """
    delta = positive("delta", delta, or_zero=True)
    delta_tilde = positive("delta_tilde", delta_tilde, or_zero=True)
    if not isinstance(model, _SmoothModel) or math.isinf(model.domain.farthest(np.full(1, 0.5))):
        raise ValueError("model must come from smooth_model, with a bounded domain")
    domain, seed = model.domain, count("seed", seed, least=0)

    def erring(gradient: Gradient, size: float, stream: int) -> Gradient:
        def with_error(y: Floats) -> Floats:
            point = int(np.bitwise_xor.reduce(np.ascontiguousarray(y).view(np.uint64)))
            error = np.random.default_rng([seed, stream]).normal(size=y.size)
            error += np.random.default_rng([seed, stream, point]).normal(size=y.size)
            return gradient(y) + error * (size / (domain.width(error) or 1.0))

        return remembering(with_error) if size else gradient

    slope = erring(model.gradient, delta / 2, 1)
    followed = erring(slope, delta_tilde, 2)
    return dataclasses.replace(
        model,
        psi=lambda x, y: linear_term(slope(y), x, y),
        step=lambda y, weight: domain.step(y, followed(y), weight),
        gradient=slope,
        delta=model.delta + delta / 2,
        undershoot=model.undershoot + delta / 2,
        delta_tilde=model.delta_tilde + delta_tilde,
    )
