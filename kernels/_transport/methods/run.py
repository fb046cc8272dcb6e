"""One run of any method on one problem, and the reasons for which it must stop.

A `Run` only ties its parts together. The problem and the settings never change. The budget counts
what is spent, the bounds hold the certificate, and the trace keeps the history; each of those three
is changed by its own methods alone. A run works at unit mass.

The gap is the plans' cost less the lower bound, and the target is the gap that proves the accuracy.
The allowance is what the lower bound has given up to cover rounding error.

Shapes are for m plans of n columns.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import cached_property

from kernels._numeric.arrays import Floats
from kernels._numeric.budget import Budget, Termination
from kernels._transport.bounds.certificate import Bounds
from kernels._transport.bounds.clipping import FIRST_LIMIT
from kernels._transport.bounds.dual import ALLOWANCE
from kernels._transport.bounds.primal import RoundedPlans
from kernels._transport.bounds.shortcuts import Proposal, find_shortcut
from kernels._transport.geometry.problem import DenseProblem, Problem
from kernels._transport.methods.settings import DEFAULT_MAX_ITER, Settings
from kernels._transport.scaling.gibbs import MACHINE_PRECISION
from kernels._transport.scaling.iterate import Iterate
from kernels._transport.scaling.updates import SMALLEST_TOLERANCE

_NEAR_ZERO = 2.0**-40  # of the costs' scale: a smaller gap around 0 suggests an optimum of 0
# So does a gap of so many rounding allowances. Within the second number of them, a target that is
# below one allowance is given up.
_ZERO_ALLOWANCES, _FUTILE_ALLOWANCES = 4, 2**10
# Where float64 rules the target out, a run ends after this many iterations or entries read.
_FUTILE_ITERATIONS, _FUTILE_WORK = 10_000, 2_000_000_000


class Trace:
    """The history of a run, which becomes the result's `trace`.

    A step, or outer iteration, is one proximal step or one stage of epsilon-scaling.

    Attributes:
        history: The values of each field of `ScalingTrace` so far, at the user's mass.
        barycenters: The barycenter at each record, at unit mass, if the settings ask for it.
        methods: The names of the methods that have run, in order, each once.
        steps: The outer iterations begun so far.
        tolerance_floored: Whether an inner tolerance was too small for float64, and was raised.
    """

    def __init__(self, budget: Budget, bounds: Bounds, settings: Settings, mass: float) -> None:
        self._budget, self._bounds, self._settings, self._mass = budget, bounds, settings, mass
        self.history: dict[str, list[float]] = defaultdict(list)
        self.barycenters: list[Floats] = []
        self.methods: list[str] = []
        self.steps, self._L, self.tolerance_floored = 0, math.nan, False

    def add_method(self, name: str) -> None:
        """Note that a method has run."""
        if name not in self.methods:
            self.methods.append(name)

    def begin_step(self, L: float = math.nan) -> None:
        """Count an outer iteration, which has this proximal weight if it has any."""
        self.steps, self._L = self.steps + 1, L

    def floor_tolerance(self, tolerance: float, floor: float = SMALLEST_TOLERANCE) -> float:
        """Return an inner tolerance, raised to the floor if it must be, and note if it was."""
        self.tolerance_floored |= tolerance < floor
        return max(tolerance, floor)

    def adopt(self, other: "Trace", slack: float) -> None:
        """Begin with the history of a run whose optimum is within `slack` of this one's."""
        late = self._budget.seconds - other._budget.seconds
        shifts = {"seconds": late, "cost": slack, "lower_bound": -slack, "gap": 2 * slack}
        for name, values in other.history.items():
            self.history[name] = [value + shifts.get(name, 0) for value in values]
        self.methods, self.steps = list(other.methods), other.steps

    def record(self, error: float = 0.0, gamma: float = 0.0) -> None:
        """Add an entry with the present bounds, and report them to the user's `progress`."""
        budget, bounds, earlier = self._budget, self._bounds, self.history["iterations"]
        cost, lower = self._mass * bounds.upper.cost, self._mass * bounds.lower_value
        entry = {
            "iterations": budget.iterations,
            "inner_iterations": budget.iterations - (earlier[-1] if earlier else 0),
            "seconds": budget.seconds,
            "cost": cost,
            "lower_bound": lower,
            "gap": cost - lower,
            "marginal_error": error,
            "gamma": gamma,
            "L": self._L,
        }
        for name, value in entry.items():
            self.history[name].append(value)
        if self._settings.trace_barycenter:
            self.barycenters.append(bounds.upper.q)
        if self._settings.progress:
            self._settings.progress(lower, self._mass * bounds.best.cost)


class Finished(Exception):
    """Ends a run before its method has begun, with the `Termination` that is its argument."""


class Run:
    """The state that methods work on. `parent` is the bounds of a run that this one serves."""

    def __init__(self, problem: Problem, settings: Settings, parent: Bounds | None = None) -> None:
        self.problem, self.settings = problem, settings
        self.budget = Budget(settings.max_iter or DEFAULT_MAX_ITER, settings.timeout)
        eps, rtol = (settings.eps or 0.0) / problem.mass, settings.rtol or 0.0
        self.bounds = Bounds(problem, self.budget, eps, rtol, parent)
        self.trace = Trace(self.budget, self.bounds, settings, problem.mass)

    @property
    def clipped(self) -> DenseProblem:
        """The problem that a scaling iteration is given, with its costs clipped if need be."""
        return self.bounds.clipping.problem if self.bounds.clipping else self.problem

    @cached_property
    def iterate(self) -> Iterate:
        """The scaling iteration on the clipped problem, which is made on first use."""
        truncation = MACHINE_PRECISION if self.settings.truncate else None
        return Iterate(self.clipped, self.budget, truncation)

    def complete(self, method: "Method") -> Termination:
        """Try the shortcuts and then the method, and leave the bounds ready to be handed out."""
        bounds = self.bounds
        is_solved = self.try_shortcut(find_shortcut(self.problem))
        if is_solved and bounds.certified:
            termination = Termination("ok")
        elif is_solved and not self.settings.always_run:
            termination = self._too_fine(bounds.gap)
        else:
            try:
                termination = method(self)
            except Finished as finished:
                (termination,) = finished.args
        if termination.status != "ok":
            bounds.use_best()
            if bounds.certified and self.settings.stop == "gap":
                termination = Termination("ok")
        vars(self).pop("iterate", None)  # free its matrix
        if isinstance(bounds.upper.plan, RoundedPlans):
            bounds.upper.plan.restore_matrix()  # now, since the user may go on to change C
        return termination

    def try_shortcut(self, proposal: Proposal | None) -> bool:
        """Take and record a proposal that is optimal up to rounding. Return whether it was."""
        if not proposal or not self.bounds.add_if_optimal(proposal):
            return False
        self.trace.add_method("shortcut")
        self.trace.record()
        return True

    def try_potentials(self, guess: Floats) -> None:
        """Add the lower bound from column potentials, shape (m, n), of the clipped problem."""
        if self.bounds.clipping:
            guess = guess + self.bounds.clipping.g
        self.bounds.add_potentials(guess, self.iterate.q)

    def termination(self) -> Termination | None:
        """Return "ok" if the accuracy is proved, or else what `limit_reached` does."""
        return Termination("ok") if self.bounds.certified else self.limit_reached()

    def limit_reached(self) -> Termination | None:
        """Return a termination if a limit of the user's, or that of float64, has been reached."""
        budget = self.budget
        if self.trace.steps == self.settings.max_outer:
            return Termination("unconverged", f"max_outer = {self.trace.steps} was reached")
        if termination := budget.exhausted() or self.precision_reached():
            return termination
        # No potentials have a smaller allowance than the optimum's own size gives.
        finest = ALLOWANCE * self.bounds.least_magnitude
        has_tried = budget.iterations > _FUTILE_ITERATIONS or budget.work > _FUTILE_WORK
        if self.bounds.target < finest and has_tried and self.settings.max_iter is None:
            return self._too_fine(finest)
        return None

    def precision_reached(self) -> Termination | None:
        """Return a termination if it is rounding error that keeps the target out of reach."""
        problem, bounds, allowance = self.problem, self.bounds, self.bounds.lower.allowance
        gap = bounds.best.cost - bounds.lower.value
        if bounds.rtol and bounds.lower.value <= 0 <= bounds.best.cost + allowance:
            scale = min(problem.spread, FIRST_LIMIT * problem.typical_cost)
            if not bounds.eps and gap <= max(_NEAR_ZERO * scale, _ZERO_ALLOWANCES * allowance):
                message = "the optimum may be 0, where rtol cannot be met; give eps"
                return Termination("unconverged", message)
        elif bounds.target < allowance and gap <= _FUTILE_ALLOWANCES * allowance:
            return self._too_fine(allowance)
        return None

    def explain_gap(self) -> str:
        """Say why an iteration that has converged leaves a gap."""
        if self.bounds.upper.rounding > self.bounds.gap / 2:
            return "float64 leaves a marginal error that is too costly to round away"
        return "float64 cannot resolve a smaller gamma"

    def _too_fine(self, finest: float) -> Termination:
        """Return the termination for a target below `finest`, the least gap that can be proved."""
        finest *= self.problem.mass
        message = f"float64 cannot certify a gap below {finest:.1e} for this cost"
        return Termination("unconverged", message)


Method = Callable[[Run], Termination]
