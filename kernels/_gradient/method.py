"""The three gradient methods of Stonyakin et al. (2019), which differ only in how they choose L.

Each makes the steps

    x_{k+1} = argmin_x psi(x, x_k) + L V(x, x_k)

where psi(x, y) is a `Model` of f(x) - f(y) up to an error delta, and V a Bregman divergence. It
accepts a step if

    f(x_{k+1}) <= f(x_k) + psi(x_{k+1}, x_k) + L V(x_{k+1}, x_k) + delta.

An adaptive method halves L before each step, and doubles it until that holds. A run reports the
least of the theorem's bound on f - min f and of the bounds that can be computed at an iterate.
"""

import math
from array import array
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kernels._gradient.model import Model
from kernels._gradient.theorems import ConvergenceBounds, Method
from kernels._numeric.arrays import Floats, Integers, read_only
from kernels._numeric.budget import Budget, Status, Termination
from kernels._numeric.checks import one_of, positive, real_array

# A violation of the model above this share of |f(x0)| is no rounding error. A larger share lets
# more wrong models pass, and a smaller one rejects right ones.
_MODEL_TOLERANCE = 1e-9
# The share of the gap so far that the next bound may owe to the distance from x*. With a smaller
# share the bound can fall further in one step, but that step is longer and may not exist.
_RADIUS_SHARE = 1 / 16
_LARGEST_L, _LEAST_L_RATIO = 1e300, 1e-100  # they keep L, and L over its first value, in float64
_SUSPECT_GROWTH = 2.0**20  # of L within one step; less may be rounding, and not a wrong model


@dataclass(frozen=True, eq=False)
class GradientTrace:
    """The history of a run, with one entry for each step.

    Attributes:
        value: f at the new iterate.
        L: The constant with which the step was accepted.
        attempts: The number of steps tried so far, rejected ones included.
        bound: The theorem's bound on f - min f.
        distance_bound: The theorem's bound on V(x*, x).
        contraction: The product of 1 - mu / L, which is the "estimate" of the paper's tables.
        gap: The best bound on f - min f so far.
        iterates: The iterates, shape (steps, n), if they were asked for.
    """

    value: Floats
    L: Floats
    attempts: Integers
    bound: Floats
    distance_bound: Floats
    contraction: Floats
    gap: Floats
    iterates: Floats | None


@dataclass(frozen=True, eq=False)
class GradientResult:
    """The answer x of a gradient method, with f(x) - min f <= gap.

    `x` is the better of the iterates `best` and `average`. `bound` is the theorem's, for the
    iterate named by `bound_on`. It and `gap` are infinite where nothing is proved.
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
    """An accepted step.

    Attributes:
        predicted_decrease: -(psi + L V), by which the model guarantees that f falls.
        rounding: A bound on the rounding error in the comparison of the two values of f.
    """

    x: Floats
    value: float
    L: float
    predicted_decrease: float
    rounding: float


class _WrongModelError(Exception):
    """The model's inequalities fail, so nothing that rests on them is proved."""


class _PrecisionLimitError(Exception):
    """Rounding error in float64 allows no further step."""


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

    >>> import kernels
    >>> result = kernels.gradient_method(kernels.paper_example(1, n=10), eps=1e-8)
    >>> result.status, result.value <= result.gap <= 1e-8
    ('ok', True)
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
        descent = _GradientRun(model, method, x, _initial_constant(model, method, L), stop)
        if eps is not None and model.convex and not descent.can_prove:
            others = ", mu, gap or optimum" if stop == "gap" else ""
            raise ValueError(f"eps cannot be proved: give the model R2{others}, or leave eps out")
        return descent.run(eps, Budget(max_iter, timeout), trace_iterates)


def _initial_constant(model: Model, method: Method, L: float | None) -> float:
    """Return the fixed L, or the first guess of an adaptive method."""
    if method == "adaptive_strong" and model.mu == 0:
        raise ValueError('method="adaptive_strong" needs a model with mu > 0')
    if L is None:
        L = model.L if method == "fixed" else 2 * model.mu or 1.0
    if L is None:
        raise ValueError('method="fixed" needs L, here or in the model')
    if positive("L", L) < model.mu and method != "adaptive":
        raise ValueError(f"L = {L} must be at least the model's mu = {model.mu}")
    return float(L)


class _GradientRun:
    """The state of one run: its iterates, and what is proved about them.

    Attributes:
        last, best: The latest step, and the one with the least f.
        average: The mean of the iterates, weighted by 1 / L.
        bound, gap: The theorem's bound on f - min f, and the best bound of any kind.
        tolerance: The violation of the model's inequalities that rounding may explain.
        ulps: The relative rounding error of one value of f.
        by_gap: Whether bounds other than the theorem's may be used.
        derives_gap: Whether the model's lower inequality alone gives such a bound.
        uses_radius: Whether only the distance from x* does.
    """

    def __init__(self, model: Model, method: Method, x: Floats, L: float, stop: str) -> None:
        self.model, self.method, self.first_L = model, method, L
        R2 = model.R2(x) if callable(model.R2) else model.R2
        mu = 0.0 if method == "adaptive" else model.mu
        R2 = math.inf if R2 is None or not model.convex else R2
        self.theorem = ConvergenceBounds(method, mu, R2)
        self.last = self.best = _Step(x, float(model.f(x)), L, math.inf, 0.0)
        if not math.isfinite(self.last.value):
            raise ValueError(f"f(x0) must be finite, but is {self.last.value}")
        self.tolerance = _MODEL_TOLERANCE * abs(self.last.value)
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
        """Make steps until eps is proved, the budget is spent, or no step can be made."""
        model, theorem = self.model, self.theorem
        inexactness = model.delta + model.delta_tilde + model.undershoot
        trace, iterates = array("d"), []
        rounding = 0.0  # averaged with the weights that the theorem gives to each step's error
        while True:
            try:
                self.last = step = self._advance()
            except _WrongModelError as reason:
                termination = Termination("unconverged", str(reason))
                self.gap = self.bound = math.inf
                break
            except _PrecisionLimitError as reason:
                status: Status = "ok" if eps is None else "unconverged"
                termination = Termination(status, f"the limit of float64 was reached: {reason}")
                break
            budget.spend(iterations=1)
            theorem.accept(step.L)
            share = 1 / (step.L * theorem.S)
            self.average += share * (step.x - self.average)
            rounding += max(share, theorem.mu / step.L) * (step.rounding - rounding)
            if step.value <= self.best.value:
                self.best = step
            self.bound, distance = theorem.bounds(inexactness + rounding)
            self.gap = min(self.gap, self.bound, self._a_posteriori_gap() + step.rounding)
            if eps is not None and self.uses_radius and 0 < distance < math.inf:
                # Within a ball around x*, the model's lower inequality has a least value.
                weight = self.gap * _RADIUS_SHARE / distance
                in_ball = _gap_in_ball(model, step.x, weight, distance)
                self.gap = min(self.gap, in_ball + step.rounding)
            bounds = self.bound, distance, theorem.contraction, self.gap
            trace.extend((step.value, step.L, self.attempts, *bounds))
            if trace_iterates:
                iterates.append(step.x)
            if eps is not None and (self.gap if model.convex else step.predicted_decrease) <= eps:
                termination = Termination("ok")
                break
            if spent := budget.exhausted():
                asked_for = eps is None and spent.status != "timeout"
                termination = Termination("ok") if asked_for else spent
                break
        # The trace is flat, to save memory, with seven numbers for each step.
        columns = map(read_only, np.array(trace).reshape(-1, 7).T)
        values, L, attempts, bound, distances, contraction, gap = columns
        kept = read_only(np.array(iterates)) if iterates else None
        history = GradientTrace(
            values, L, attempts.astype(np.int64), bound, distances, contraction, gap, kept
        )
        return self._result(termination, history)

    def _advance(self) -> _Step:
        """Return the first step that meets the model's upper inequality, doubling L if allowed.

        Raises:
            _WrongModelError: If f leaves the model's inequalities by more than rounding.
            _PrecisionLimitError: If a step is too short to be measured.
        """
        model, y, value_y, L = self.model, self.last.x, self.last.value, self.last.L
        if self.method == "adaptive" or (self.method != "fixed" and 2 * model.mu <= L):
            L /= 2
        if _LEAST_L_RATIO * self.first_L > L:
            raise _PrecisionLimitError("no step is too long any more")
        first_tried = L
        while True:
            self.attempts += 1
            x, value, psi, V = self._attempt(y, L)
            excess = value - value_y - psi
            rounding = self.ulps * (abs(value) + abs(value_y))
            violation = excess - L * V - model.delta
            if violation <= rounding and math.isfinite(violation):
                break
            if self.method == "fixed":
                if violation <= self.tolerance:
                    raise _PrecisionLimitError("rounding hides the model's inequality")
                if not math.isfinite(violation):
                    raise _WrongModelError(f"the step overflowed or gave NaN at L = {L:g}")
                raise _WrongModelError(
                    f"f exceeds the model by {violation:.3g}: L = {L:g} is too small, or the model "
                    "is wrong"
                )
            L *= 2
            if L > _LARGEST_L:
                is_finite = math.isfinite(violation)
                cause = "f exceeds the model" if is_finite else "steps overflow or are NaN"
                raise _WrongModelError(f"{cause} for every L up to 1e300: the model is wrong")
        is_below_rounding = abs(psi) + L * V <= 4 * rounding
        if is_below_rounding and _SUSPECT_GROWTH * first_tried < L and self.gap > self.tolerance:
            raise _WrongModelError(
                "f exceeds the model until the step is too short for float64: the model is wrong"
            )
        if is_below_rounding and not self.can_prove and self.theorem.steps:
            raise _PrecisionLimitError("a step no longer changes f")
        if is_below_rounding and min(self.bound, self.gap) <= 4 * rounding:
            raise _PrecisionLimitError("the gap is down to rounding error")
        if model.convex and excess < model.mu * V - model.undershoot - self.tolerance - rounding:
            raise _WrongModelError(
                "f falls below the model: it is not convex, mu is too large, or the model is wrong"
            )
        return _Step(x, value, L, -(psi + L * V), rounding)

    def _attempt(self, y: Floats, L: float) -> tuple[Floats, float, float, float]:
        """Return the step x from y with f(x), psi(x, y) and V(x, y), which are NaN on overflow."""
        model = self.model
        try:
            x = np.array(model.step(y, L), dtype=np.float64)
            if x.shape != y.shape:
                raise ValueError(f"the model's step has shape {x.shape}, but x0 has {y.shape}")
            return x, float(model.f(x)), float(model.psi(x, y)), float(model.V(x, y))
        except (OverflowError, ZeroDivisionError):
            return y, math.nan, math.nan, math.nan

    def _a_posteriori_gap(self) -> float:
        """Return a bound on f - min f from the latest iterate, or infinity if there is none."""
        model, y = self.model, self.last.x
        if not self.by_gap:
            return math.inf
        if model.optimum is not None:
            return max(self.best.value - model.optimum, 0.0)
        if model.gap is not None:
            return max(model.gap(y), 0.0)
        return minorant_gap(model, y) if self.derives_gap else math.inf

    def _result(self, termination: Termination, trace: GradientTrace) -> GradientResult:
        """Return the result, whose x is the better of the best iterate and the average."""
        x, value = self.best.x, self.best.value
        if (average_value := float(self.model.f(self.average))) < value:
            x, value = self.average, average_value
        return GradientResult(
            *termination,
            value=value,
            gap=self.gap,
            bound=self.bound,
            bound_on=self.theorem.iterate,
            iterations=self.theorem.steps,
            attempts=self.attempts,
            x=x,
            last=self.last.x,
            best=self.best.x,
            average=self.average,
            L=trace.L,
            trace=trace,
        )


def _gap_in_ball(model: Model, y: Floats, weight: float, distance: float) -> float:
    """Return a bound on f(y) - min f, given V(x*, y) <= distance.

    From f(x*) - f(y) >= psi(x*, y), Lagrangian duality gives, for any weight w >= 0,

        f(y) - f(x*) <= w distance - min_x [psi(x, y) + w V(x, y)].

    As w falls, this nears the gap of the linear minorant over the domain.
    """
    try:
        x = np.array(model.step(y, weight), dtype=np.float64)
        psi, V = float(model.psi(x, y)), weight * float(model.V(x, y))
    except (ArithmeticError, ValueError):  # a step this long may not exist
        return math.inf
    errors = model.undershoot + model.delta_tilde + _MODEL_TOLERANCE * (abs(psi) + V)
    # A true step does no worse than staying at y. NaN fails this test too.
    return errors - psi - V + weight * distance if -math.inf < psi + V <= errors else math.inf


def minorant_gap(model: Model, y: Floats) -> float:
    """Return a bound on f(y) - min f for mu > 0, from the model's lower inequality.

    f(y) - f(x*) <= undershoot - min_x [psi(x, y) + mu V(x, y)]
    """
    x = model.step(y, model.mu)
    gap = model.undershoot - model.psi(x, y) - model.mu * model.V(x, y)
    return max(gap, 0.0) if math.isfinite(gap) else math.inf
