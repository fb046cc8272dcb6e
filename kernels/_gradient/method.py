"""The paper's three gradient methods, which differ only in how they choose L."""

import math
from array import array
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kernels._gradient.model import Model
from kernels._gradient.theorems import Method, Theorem
from kernels._numeric.arrays import Floats, Integers, read_only
from kernels._numeric.budget import Budget, Status
from kernels._numeric.budget import Termination as Ending
from kernels._numeric.checks import one_of, positive, real_array

_NOISE = 1e-9  # of the objective's size: a larger breach of the model is no rounding error
_RADIUS_SHARE = 1 / 16  # of the gap so far: what the next proof may owe to the distance from x*
_FLOAT64 = "the limit of float64 was reached"


@dataclass(frozen=True, eq=False)
class GradientTrace:
    """One entry for each step."""

    value: Floats  # f at the new iterate
    L: Floats
    attempts: Integers  # so far
    bound: Floats  # the theorem's, on f - min f
    distance_bound: Floats  # the theorem's, on V(x*, x)
    contraction: Floats  # the product of 1 - mu / L: the "estimate" of the paper's tables
    gap: Floats
    iterates: Floats | None  # (steps, n), on request


@dataclass(frozen=True, eq=False)
class GradientResult:
    """`x` is the better of `best` and `average`, and f(x) - min f <= gap.

    `bound` is the theorem's, for the iterate named by `bound_on`. It and `gap` are infinite where
    nothing is proved.
    """

    status: Status
    message: str
    value: float
    gap: float
    bound: float
    bound_on: Literal["average", "best", "last"]
    iterations: int
    attempts: int
    x: Floats = field(repr=False)
    last: Floats = field(repr=False)
    best: Floats = field(repr=False)
    average: Floats = field(repr=False)
    L: Floats = field(repr=False)
    trace: GradientTrace = field(repr=False)


class _Step(NamedTuple):
    x: Floats
    value: float
    L: float
    promised: float  # the decrease that the model guarantees
    rounding: float


class _WrongModelError(Exception):
    """The model's inequalities fail, so nothing that rests on them is proved."""


class _StuckError(Exception):
    """No further step can be made."""


def gradient_method(
    model: Model,
    x0: ArrayLike | None = None,
    *,
    method: Method = "adaptive",
    L: float | None = None,
    eps: float | None = None,
    stop: Literal["gap", "theory"] = "gap",
    max_iter: int | None = None,
    timeout: float | None = None,
    trace_iterates: bool = False,
) -> GradientResult:
    """Minimise a model's f by the steps x <- argmin psi(., x) + L V(., x).

    Args:
        x0: A feasible start, shape (n,); by default the model's.
        method: "fixed" (Algorithm 1), "adaptive" (appendix A, for convex f) or "adaptive_strong"
            (Algorithm 2, for a model with mu > 0).
        L: The fixed L, by default the model's; or the first guess, by default 2 mu or 1.
        eps: Stop once f - min f <= eps is proved or, if the model is not convex, once a step
            promises less than eps. Without it, make `max_iter` steps.
        stop: "gap" takes the best proof at hand; "theory" takes only the theorem's bound.
        max_iter: Limit on steps: by default 1,000, or a million where eps is given.
        timeout: Limit on seconds.
        trace_iterates: Whether the trace keeps every iterate.
    """
    one_of("method", method, ("fixed", "adaptive", "adaptive_strong"))
    one_of("stop", stop, ("gap", "theory"))
    if not isinstance(model, Model):
        raise ValueError(f"model must be a kernels.Model, not {type(model).__name__}")
    x0 = model.x0 if x0 is None else x0
    if x0 is None:
        raise ValueError("x0 is needed, since the model has no starting point of its own")
    x = real_array("x0", x0, 1).copy()
    if model.x0 is not None and x.shape != np.shape(model.x0):
        raise ValueError(f"x0 has shape {x.shape}, but the model needs {np.shape(model.x0)}")
    eps = None if eps is None else positive("eps", eps)
    if max_iter is None:
        max_iter = 1000 if eps is None else 1_000_000
    with np.errstate(all="ignore"):  # an attempt that overflows is simply rejected
        descent = _Descent(model, method, x, _first_weight(model, method, L), stop)
        if eps is not None and model.convex and not descent.can_prove:
            raise ValueError(
                "eps cannot be proved: give the model R2"
                + (", mu, gap or optimum" if stop == "gap" else "")
                + ", or leave eps out"
            )
        return descent.run(eps, Budget(max_iter, timeout), trace_iterates)


def _first_weight(model: Model, method: Method, L: float | None) -> float:
    if method == "adaptive_strong" and model.mu == 0:
        raise ValueError('method="adaptive_strong" needs a model with mu > 0')
    if L is None:
        L = model.L if method == "fixed" else 2 * model.mu or 1.0
    if L is None:
        raise ValueError('method="fixed" needs L, here or in the model')
    if positive("L", L) < model.mu and method != "adaptive":
        raise ValueError(f"L = {L} must be at least the model's mu = {model.mu}")
    return float(L)


class _Descent:
    def __init__(self, model: Model, method: Method, x: Floats, L: float, stop: str) -> None:
        self.model, self.method, self.first_L = model, method, L
        R2 = model.R2(x) if callable(model.R2) else model.R2
        mu = 0.0 if method == "adaptive" else model.mu
        self.theorem = Theorem(method, mu, math.inf if R2 is None or not model.convex else R2)
        self.last = self.best = _Step(x, float(model.f(x)), L, math.inf, 0.0)
        if not math.isfinite(self.last.value):
            raise ValueError(f"f(x0) must be finite, but is {self.last.value}")
        self.noise = _NOISE * abs(self.last.value)
        self.ulps = (8 + math.sqrt(x.size)) * 2.0**-52
        self.average = x.copy()
        self.attempts = 0
        self.gap = self.bound = math.inf
        self.by_gap = stop == "gap" and model.convex
        self.derives_gap = model.mu > 0 and model.delta_tilde == 0
        has_gap = self.derives_gap or model.gap is not None or model.optimum is not None
        self.uses_radius = self.by_gap and not has_gap
        self.can_prove = math.isfinite(self.theorem.R2) or (self.by_gap and has_gap)

    def run(self, eps: float | None, budget: Budget, trace_iterates: bool) -> GradientResult:
        model, theorem = self.model, self.theorem
        inexactness = model.delta + model.delta_tilde + model.undershoot
        trace, iterates = array("d"), []
        rounding = 0.0  # averaged with the weights that the theorem gives to each step's error
        while True:
            try:
                self.last = step = self._advance()
            except (_WrongModelError, _StuckError) as reason:
                wrong = isinstance(reason, _WrongModelError)
                ending = Ending("ok" if eps is None and not wrong else "unconverged", str(reason))
                if wrong:
                    self.gap = self.bound = math.inf
                break
            budget.iterations += 1
            theorem.accept(step.L)
            share = 1 / (step.L * theorem.S)
            self.average += share * (step.x - self.average)
            rounding += max(share, theorem.mu / step.L) * (step.rounding - rounding)
            if step.value <= self.best.value:
                self.best = step
            self.bound, distance = theorem.bounds(inexactness + rounding)
            self.gap = min(self.gap, self.bound, self._measured_gap() + step.rounding)
            if eps is not None and self.uses_radius and 0 < distance < math.inf:
                # Within a ball around x*, the model's lower inequality has a least value.
                weight = self.gap * _RADIUS_SHARE / distance
                self.gap = min(
                    self.gap, _gap_within(model, step.x, weight, distance) + step.rounding
                )
            bounds = self.bound, distance, theorem.contraction, self.gap
            trace.extend((step.value, step.L, self.attempts, *bounds))
            if trace_iterates:
                iterates.append(step.x)
            if eps is not None and (self.gap if model.convex else step.promised) <= eps:
                ending = Ending("ok")
                break
            if spent := budget.exhausted():
                asked_for = eps is None and spent.status != "timeout"
                ending = Ending("ok") if asked_for else spent
                break
        return self._result(ending, np.array(trace).reshape(-1, 7).T, iterates)

    def _advance(self) -> _Step:
        """The first step that meets the model's upper inequality, doubling L as allowed."""
        model, (y, value_y, L, *_) = self.model, self.last
        if self.method == "adaptive" or (self.method != "fixed" and 2 * model.mu <= L):
            L /= 2
        if 1e-100 * self.first_L > L:
            raise _StuckError(f"{_FLOAT64}: no step is too long any more")
        tried_first = L
        while True:
            self.attempts += 1
            x, value, psi, V = self._attempt(y, L)
            excess = value - value_y - psi
            rounding = self.ulps * (abs(value) + abs(value_y))
            breach = excess - L * V - model.delta
            if breach <= rounding and math.isfinite(breach):
                break
            if self.method == "fixed":
                if breach <= self.noise:
                    raise _StuckError(f"{_FLOAT64}: rounding hides the model's inequality")
                if not math.isfinite(breach):
                    raise _WrongModelError(f"the step overflowed or gave NaN at L = {L:g}")
                raise _WrongModelError(
                    f"f exceeds the model by {breach:.3g}: L = {L:g} is too small, or the model "
                    "is wrong"
                )
            L *= 2
            if L > 1e300:
                cause = (
                    "f exceeds the model" if math.isfinite(breach) else "steps overflow or are NaN"
                )
                raise _WrongModelError(f"{cause} for every L up to 1e300: the model is wrong")
        unmeasurable = abs(psi) + L * V <= 4 * rounding
        if unmeasurable and 2.0**20 * tried_first < L and self.gap > self.noise:
            raise _WrongModelError(
                "f exceeds the model until the step is too short for float64: the model is wrong"
            )
        if unmeasurable and not self.can_prove and self.theorem.steps:
            raise _StuckError(f"{_FLOAT64}: a step no longer changes f")
        if unmeasurable and min(self.bound, self.gap) <= 4 * rounding:
            raise _StuckError(f"{_FLOAT64}: the gap is down to rounding error")
        if model.convex and excess < model.mu * V - model.undershoot - self.noise - rounding:
            raise _WrongModelError(
                "f falls below the model: it is not convex, mu is too large, or the model is wrong"
            )
        return _Step(x, value, L, -(psi + L * V), rounding)

    def _attempt(self, y: Floats, L: float) -> tuple[Floats, float, float, float]:
        model = self.model
        try:
            x = np.array(model.step(y, L), dtype=np.float64)
            if x.shape != y.shape:
                raise ValueError(f"the model's step has shape {x.shape}, but x0 has {y.shape}")
            return x, float(model.f(x)), float(model.psi(x, y)), float(model.V(x, y))
        except (OverflowError, ZeroDivisionError):
            return y, math.nan, math.nan, math.nan

    def _measured_gap(self) -> float:
        model, y = self.model, self.last.x
        if not self.by_gap:
            return math.inf
        if model.optimum is not None:
            return max(self.best.value - model.optimum, 0.0)
        if model.gap is not None:
            return max(model.gap(y), 0.0)
        return minorant_gap(model, y) if self.derives_gap else math.inf

    def _result(self, ending: Ending, columns: Floats, iterates: list[Floats]) -> GradientResult:
        values, L, attempts, bound, distance, contraction, gap = map(read_only, columns)
        x, value = self.best.x, self.best.value
        if (average_value := float(self.model.f(self.average))) < value:
            x, value = self.average, average_value
        kept = read_only(np.array(iterates)) if iterates else None
        trace = GradientTrace(
            values, L, attempts.astype(np.int64), bound, distance, contraction, gap, kept
        )
        return GradientResult(
            *ending,
            value,
            self.gap,
            self.bound,
            self.theorem.iterate,
            self.theorem.steps,
            self.attempts,
            x,
            self.last.x,
            self.best.x,
            self.average,
            L,
            trace,
        )


def _gap_within(model: Model, y: Floats, weight: float, distance: float) -> float:
    """A bound on f(y) - min f, from f(x*) - f(y) >= psi(x*, y) and V(x*, y) <= distance.

    Any weight gives one. As it falls, this nears the gap of the linear minorant over the domain.
    """
    try:
        x = np.array(model.step(y, weight), dtype=np.float64)
        psi, V = float(model.psi(x, y)), weight * float(model.V(x, y))
    except (ArithmeticError, ValueError):  # a step this long may not exist
        return math.inf
    errors = model.undershoot + model.delta_tilde + _NOISE * (abs(psi) + V)
    # A true step does no worse than staying at y.
    return errors - psi - V + weight * distance if -math.inf < psi + V <= errors else math.inf


def minorant_gap(model: Model, y: Floats) -> float:
    """A bound on f(y) - min f: the least value of the model's lower inequality, for mu > 0."""
    x = model.step(y, model.mu)
    gap = model.undershoot - model.psi(x, y) - model.mu * model.V(x, y)
    return max(gap, 0.0) if math.isfinite(gap) else math.inf
