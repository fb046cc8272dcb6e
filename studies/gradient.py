"""Objectives for the gradient methods, their scorer, and the solver that a study can name."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

import kernels
import sweep
from studies import _adapters as adapters
from studies import _scoring as scoring
from studies._parameters import Count, Index, Method, NonNegative, Positive, Stop, seeded

__all__ = ["Objective", "gradient_method", "paper_example", "poisson", "quadratic"]

_FLATTEST = 1e-9  # of L, where mu = 0


@dataclass(frozen=True, eq=False)
class Objective:
    """A model of the function to minimise."""

    model: kernels.Model

    def score(self, answer: Any, eps: float | None = None) -> dict[str, Any]:
        """Work out `value` and, where the optimum is known, `suboptimality` from a solver's `x`."""
        outputs = adapters.answer_of(answer, _outputs)
        if "suboptimality" in outputs:
            outputs["claimed_suboptimality"] = outputs.pop("suboptimality")
        if (x := outputs.pop("x", None)) is None:
            return scoring.unscored(outputs, "x")
        outputs["value"] = self.model.f(np.array(x, dtype=np.float64))
        if not np.isfinite(outputs["value"]) and outputs.get("status", "ok") == "ok":
            outputs |= {"status": "unconverged", "message": f"f(x) is {outputs['value']}"}
        if self.model.optimum is not None:
            outputs["suboptimality"] = outputs["value"] - self.model.optimum
        return scoring.held_to({"eps": eps}, outputs, "suboptimality")


def _compiled(model: kernels.Model) -> Objective:
    kernels.gradient_method(model, max_iter=2)  # here, where no clock runs
    return Objective(model)


def paper_example(example: Literal[1, 2], n: Count = 100) -> Objective:
    """Example 1 or 2 of the paper's appendix."""
    return _compiled(kernels.paper_example(example, n=n))


def _check_quadratic(L: float, mu: float, domain: str, delta: float, delta_tilde: float) -> None:
    if mu > L:
        raise ValueError(f"mu = {mu:g} must be at most L = {L:g}")
    if domain == "orthant" and (delta or delta_tilde):
        raise ValueError("delta and delta_tilde need a bounded domain")


@sweep.hooks(check=_check_quadratic, memory=lambda n: 20 * 8 * n)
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

    With mu = 0 they span nine decades, which makes 1 / k the true rate and not just a bound.
    """
    points = np.abs(seeded(instance, n).randn(2, n))
    points /= np.linalg.norm(points, 1 if domain == "simplex" else 2, axis=1, keepdims=True)
    centre, x0 = points[0], -points[1] if domain == "ball" else points[1]
    sets = {
        "ball": kernels.Ball(),
        "box": kernels.Box(0, 1),
        "orthant": kernels.Orthant(),
        "simplex": kernels.Simplex(),
    }
    model = kernels.quadratic_model(
        np.geomspace(L, mu or _FLATTEST * L, n), centre, sets[domain], x0=x0
    )
    model = dataclasses.replace(model, mu=min(mu, model.mu), R2=model.V(centre, x0))
    if delta or delta_tilde:
        model = kernels.inexact_model(model, delta=delta, delta_tilde=delta_tilde, seed=instance)
    return _compiled(model)


@sweep.hooks(memory=lambda n: 3 * 8 * 2 * n**2)
def poisson(n: Count, instance: Index = 0) -> Objective:
    """n intensities from 2n Poisson counts: smooth only relative to Burg's entropy."""
    random = seeded(instance, n)
    A = random.rand(2 * n, n) ** 4
    return _compiled(kernels.poisson_model(A, random.poisson(A @ random.uniform(10, 50, n))))


def _outputs(result: kernels.GradientResult) -> dict[str, Any]:
    return adapters.outputs_of(result) | {"x": result.x}


def gradient_method(
    problem: Objective | kernels.Model,
    *,
    method: Method = "adaptive",
    L: Positive | None = None,
    eps: Positive | None = None,
    stop: Stop = "gap",
    max_iter: Count | None = None,
    timeout: float | None = None,
) -> dict[str, Any]:
    """The gradient method with an inexact model: fixed, adaptive or adaptive_strong."""
    model = problem.model if isinstance(problem, Objective) else problem
    return _outputs(
        kernels.gradient_method(
            model, method=method, L=L, eps=eps, stop=stop, max_iter=max_iter, timeout=timeout
        )
    )
