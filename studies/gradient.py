"""Objectives for the gradient methods, their scorer, and the solver that a study can name.

Each problem is a function that returns an `Objective`. L and mu are the constants of smoothness and
of strong convexity, delta is the error of the model, and delta_tilde is that of each step, as in
the paper. The solver passes its options to the function of `kernels` that documents them. `sweep
list` shows the first line of each docstring.
"""

import dataclasses
from typing import Any, Literal

import numpy as np

import kernels
import sweep
from studies._adapters.conversion import outputs_of
from studies._adapters.options import with_options
from studies._common.parameters import Count, Index, NonNegative, Positive
from studies._problems.instances import seeded
from studies._scoring import status
from studies._scoring.answers import Outputs, as_outputs

__all__ = ["Objective", "gradient_method", "paper_example", "poisson", "quadratic"]

# The least curvature over L, where mu = 0. The smaller it is, the longer the rate 1 / k lasts.
_LEAST_CURVATURE = 1e-9
_WORKING_ARRAYS = 20  # of n numbers, that a run is taken to need; more refuses studies sooner


@dataclasses.dataclass(frozen=True, eq=False)
class Objective:
    """The problem of minimising the function `f` of a `kernels.Model`."""

    model: kernels.Model

    def score(self, answer: Any, eps: float | None = None) -> Outputs:
        """Work out `value` and, where the optimum is known, `suboptimality` from a solver's `x`."""
        outputs = as_outputs(answer, _outputs)
        if "suboptimality" in outputs:
            outputs["claimed_suboptimality"] = outputs.pop("suboptimality")
        if (x := outputs.pop("x", None)) is None:
            return status.mark_unscored(outputs, needed="x")
        value = outputs["value"] = self.model.f(np.array(x, dtype=np.float64))
        if not np.isfinite(value):
            outputs = status.mark_unconverged(outputs, f"f(x) is {value}")
        if self.model.optimum is not None:
            outputs["suboptimality"] = value - self.model.optimum
        return status.hold_to_target(outputs, ["suboptimality"], eps)


def _warm_objective(model: kernels.Model) -> Objective:
    """Return a model's objective after two steps, so that Numba compiles before a run is timed."""
    kernels.gradient_method(model, max_iter=2)
    return Objective(model)


def paper_example(example: Literal[1, 2], n: Count = 100) -> Objective:
    """Example 1 or 2 of the paper's appendix.

    >>> from studies.gradient import paper_example
    >>> paper_example(1, n=10).model.x0.shape
    (10,)
    """
    return _warm_objective(kernels.paper_example(example, n=n))


def _check_quadratic(L: float, mu: float, domain: str, delta: float, delta_tilde: float) -> None:
    if mu > L:
        raise ValueError(f"mu = {mu:g} must be at most L = {L:g}")
    if domain == "orthant" and (delta or delta_tilde):
        raise ValueError("delta and delta_tilde need a bounded domain")


@sweep.hooks(check=_check_quadratic, memory=lambda n: _WORKING_ARRAYS * 8 * n)
def quadratic(
    n: Count,
    *,
    L: Positive = 1.0,
    mu: NonNegative = 0.0,
    domain: Literal["ball", "box", "orthant", "simplex"] = "ball",
    delta: NonNegative = 0.0,
    delta_tilde: NonNegative = 0.0,
    instance: Index = 0,
) -> Objective:
    """A quadratic with curvatures spread evenly in log scale from mu to L, and minimum 0.

        f(x) = sum_i curvature_i (x_i - centre_i)^2 / 2

    The centre and the start are random points of the domain. With mu = 0 the curvatures span nine
    decades, which makes 1 / k the true rate and not just a bound.

    >>> from studies.gradient import quadratic
    >>> model = quadratic(5, L=10, mu=0.5).model
    >>> model.L, model.mu, model.optimum
    (10.0, 0.5, 0.0)
    """
    points = np.abs(seeded(instance, n).randn(2, n))
    points /= np.linalg.norm(points, 1 if domain == "simplex" else 2, axis=1, keepdims=True)
    centre, x0 = points
    if domain == "ball":
        x0 = -x0
    domains = {
        "ball": kernels.Ball(),
        "box": kernels.Box(0, 1),
        "orthant": kernels.Orthant(),
        "simplex": kernels.Simplex(),
    }
    curvatures = np.geomspace(L, mu or _LEAST_CURVATURE * L, n)
    model = kernels.quadratic_model(curvatures, centre, domains[domain], x0=x0)
    model = dataclasses.replace(model, mu=min(mu, model.mu), R2=model.V(centre, x0))
    if delta or delta_tilde:
        model = kernels.inexact_model(model, delta=delta, delta_tilde=delta_tilde, seed=instance)
    return _warm_objective(model)


@sweep.hooks(memory=lambda n: 3 * 8 * 2 * n**2)  # three copies of A
def poisson(n: Count, instance: Index = 0) -> Objective:
    """n intensities from 2n Poisson counts: smooth only relative to Burg's entropy.

        f(x) = KL(counts | A x) over x > 0

    A is random, of shape (2n, n). The counts are drawn for true intensities between 10 and 50.

    >>> from studies.gradient import gradient_method, poisson
    >>> gradient_method(poisson(5), eps=0.1)["status"]
    'ok'
    """
    random = seeded(instance, n)
    A = random.rand(2 * n, n) ** 4
    return _warm_objective(kernels.poisson_model(A, random.poisson(A @ random.uniform(10, 50, n))))


def _outputs(result: kernels.GradientResult) -> Outputs:
    return outputs_of(result) | {"x": result.x}


@with_options(kernels.gradient_method, "method L eps stop max_iter timeout")
def gradient_method(problem: Objective | kernels.Model, **options: Any) -> Outputs:
    """The gradient method with an inexact model: fixed, adaptive or adaptive_strong.

    >>> from studies.gradient import gradient_method, quadratic
    >>> problem = quadratic(5, mu=0.1)
    >>> problem.score(gradient_method(problem, eps=1e-6))["suboptimality"] <= 1e-6
    True
    """
    model = problem.model if isinstance(problem, Objective) else problem
    return _outputs(kernels.gradient_method(model, **options))
