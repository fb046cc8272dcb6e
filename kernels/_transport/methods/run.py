"""One run of any method on one problem, and the reasons for which it must stop.

A `Run` only ties its parts together. The problem and the settings never change. The budget counts
what is spent, the bounds hold the certificate, and the trace keeps the history; each of those three
is changed by its own methods alone. A run works at unit mass.
"""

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
from kernels._transport.methods.trace import Trace
from kernels._transport.scaling.gibbs import MACHINE_PRECISION
from kernels._transport.scaling.iterate import Iterate

_NEAR_ZERO = 2.0**-40  # of the costs' scale: a smaller gap around 0 suggests an optimum of 0
# So does a gap of so many rounding allowances. Within the second number of them, a target that is
# below one allowance is given up.
_ZERO_ALLOWANCES, _FUTILE_ALLOWANCES = 4, 2**10
# Where float64 rules the target out, a run ends after this many iterations or entries read.
_FUTILE_ITERATIONS, _FUTILE_WORK = 10_000, 2_000_000_000


class Finished(Exception):
    """Ends a run before its method has begun, with the `Termination` that is its argument."""


class Run:
    """The state that methods work on. A run with a `parent` is a side computation for that one."""

    def __init__(self, problem: Problem, settings: Settings, parent: "Run | None" = None) -> None:
        self.problem, self.settings = problem, settings
        self.budget = Budget(settings.max_iter or DEFAULT_MAX_ITER, settings.timeout)
        eps, rtol = (settings.eps or 0.0) / problem.mass, settings.rtol or 0.0
        self.bounds: Bounds = Bounds(
            problem, self.budget, eps, rtol, parent.bounds if parent else None
        )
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
            bounds.upper.plan.matrix()  # now, since the user may go on to change C
        return termination

    def try_shortcut(self, proposal: Proposal | None) -> bool:
        """Return whether a shortcut has solved the problem up to rounding error."""
        if not proposal or not self.bounds.add_if_optimal(proposal):
            return False
        self.trace.add_method("shortcut")
        self.trace.record()
        return True

    def try_potentials(self, guess: Floats) -> None:
        """Bound the optimum from below by other column potentials of the iterate."""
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
