"""The outer loop that Proximal Sinkhorn and Proximal IBP share, with a fixed or an adaptive L.

    plans_(k+1) = argmin sum_l w_l (<C_l, plan_l> + L KL(plan_l | plan_l,k))   over feasible plans

A step multiplies the plans by exp(-C / L) and scales them back onto their marginals. From the form
exp((f + g - C) / gamma), that gives the same form with 1 / gamma raised by 1 / L. So the plans are
kept as potentials, and never underflow. A step's own potentials are the change in f / gamma and
g / gamma, times L. They tend to optimal ones, and give the lower bound.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from kernels._numeric.arrays import Floats
from kernels._numeric.budget import Termination
from kernels._transport.methods import authors, theory
from kernels._transport.methods.run import Run
from kernels._transport.methods.theory import absolute_accuracy

_HARDER = 10  # the adaptive L stops halving once a step costs this many times the first
# The theorems' inner tolerance is far below what float64 can reach. It is raised to the first
# number or, where a finer accuracy needs less, as far down as the second.
_THEORY_FLOOR, _LOWEST_FLOOR = 1e-10, math.ulp(1e3)
_ROUNDED_UP = 1 + 1e-9  # for comparing gamma, which comes from a long sum, with a threshold


class ProximalPoint(ABC):
    """The state between steps. A subclass says how a step starts.

    Attributes:
        log_u, log_v: The plans, as f / gamma and g / gamma. At first they are p q'.
        step_f, step_g: The last step's own potentials.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.iterate = run, run.iterate
        self._eps = self._inner_eps = absolute_accuracy(run)
        self.log_u = np.log(run.problem.stack.p)
        self.log_v = np.tile(np.log(self.iterate.q), (run.problem.m, 1))
        self.step_f, self.step_g = np.zeros_like(self.log_u), np.zeros_like(self.log_v)

    @abstractmethod
    def start_step(self, gamma: float, warm_factor: float) -> None:
        """Multiply the plans by exp(-C / L), which brings the iterate to this gamma.

        The first scalings are exp(`warm_factor` times the last step's potentials), where that
        factor is 1 / L for a warm start and 0 for a cold one.
        """

    def certify_step(self, f: Floats, g: Floats, L: float, next_L: float) -> None:
        """Update the bounds from the solved step, at which the iterate has the potentials f, g."""
        self.run.bounds.add_scaled_plans(self.iterate.plans(), self.step_g)
        self.try_entropic_potentials(g, self.iterate.gamma)

    def try_entropic_potentials(self, g: Floats, gamma: float) -> None:
        """Add the lower bound from g. Unlike that from `step_g`, it surely tightens with gamma."""
        if gamma <= self._eps * _ROUNDED_UP and not self.run.bounds.certified:
            self.run.try_potentials(g)

    def solve(self) -> Termination:
        """Make steps until the stopping rule or a limit ends the run."""
        run, iterate, problem = self.run, self.iterate, self.iterate.problem
        L = problem.clamp_gamma(run.settings.L or problem.spread)
        inverse_gamma, first_effort, is_halving = 0.0, 0, run.settings.schedule == "adaptive"
        while True:
            # 1. Multiply the plans by exp(-C / L), and scale them back onto their marginals.
            run.trace.begin_step(L)
            inverse_gamma += 1 / L
            self.start_step(1 / inverse_gamma, 1 / L if run.settings.warm_start else 0.0)
            before = run.budget.iterations
            self._solve_step(L)
            f, g, error, gamma = iterate.f, iterate.g, iterate.error, iterate.gamma
            self.step_f, self.step_g = L * (f / gamma - self.log_u), L * (g / gamma - self.log_v)
            self.log_u, self.log_v = f / gamma, g / gamma
            # 2. Choose the next L. The adaptive one is halved until a step gets hard.
            effort = run.budget.iterations - before
            first_effort = first_effort or effort
            is_halving = is_halving and effort < _HARDER * first_effort
            next_L = L / 2 if is_halving else L
            # 3. Certify the plans. Rounding around forbidden pairs can cost more than the spread.
            self.certify_step(f, g, L, next_L)
            if run.bounds.clipping and run.bounds.upper.rounding > self._eps / 2:
                self._inner_eps /= 2
            if run.settings.stop == "theory":  # the theorems speak of the mean of the iterates
                run.bounds.add_to_mean(1 / L)
            run.trace.record(error, gamma)
            if termination := self._termination(gamma):
                return termination
            L = next_L

    def _solve_step(self, L: float) -> None:
        """Run Sinkhorn's algorithm or IBP as far as the settings ask."""
        iterate, settings, problem = self.iterate, self.run.settings, self.iterate.problem
        floored = self.run.trace.floor_tolerance
        enough = self._inner_eps / (8 * problem.spread)  # rounding then costs at most eps / 4
        if settings.inner_iterations:
            iterate.solve(-1.0, limit=settings.inner_iterations)  # no error meets this tolerance
        elif settings.stop == "authors":
            given = settings.inner_tol
            iterate.solve_by_rows(floored(given) if given else authors.tolerance(self.run))
        elif settings.inner_tol or settings.stop == "gap":
            iterate.solve(floored(settings.inner_tol or enough))
        else:
            # The step's own cost is C - L ln(plan), and this bounds its spread.
            spread = L * (problem.spread / iterate.gamma + np.ptp(self.log_u) + np.ptp(self.log_v))
            residual = theory.inner_residual(problem, self._inner_eps, L)
            tolerance = theory.marginal_tolerance(problem, residual, L, float(spread))
            iterate.solve(floored(tolerance, min(_THEORY_FLOOR, max(enough, _LOWEST_FLOOR))))

    def _termination(self, gamma: float) -> Termination | None:
        """Return a termination if the run ends at this gamma. The theory makes all its N steps."""
        run, problem = self.run, self.iterate.problem
        if run.settings.stop != "theory":
            termination = run.termination()
        elif gamma > theory.final_gamma(problem, self._eps) * _ROUNDED_UP:
            termination = run.limit_reached()
        else:
            message = "the theorem's steps are done, but prove less than eps"
            termination = run.termination() or Termination("unconverged", message)
        if not termination and gamma <= problem.smallest_gamma:
            return Termination("unconverged", "float64 cannot resolve a further step")
        return termination
