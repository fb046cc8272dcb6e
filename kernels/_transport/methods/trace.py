"""The history of a run: which methods ran, and the bounds after each step or check of the gap.

It becomes the result's `trace`, from which convergence is plotted. A step, or outer iteration, is
one proximal step or one stage of epsilon-scaling.
"""

import math
from typing import NamedTuple

from kernels._numeric.arrays import Floats
from kernels._numeric.budget import Budget
from kernels._transport.bounds.certificate import Bounds
from kernels._transport.methods.settings import Settings
from kernels._transport.scaling.updates import SMALLEST_TOLERANCE


class Record(NamedTuple):
    """One entry of the trace, at unit mass. `ScalingTrace` documents the fields."""

    iterations: int
    seconds: float
    cost: float
    lower_bound: float
    marginal_error: float
    gamma: float
    L: float


class Trace:
    """Records a run as it goes. Only its own methods change it.

    Attributes:
        methods: The names of the methods that have run, in order, each once.
        steps: The outer iterations begun so far.
        tolerance_floored: Whether an inner tolerance was too small for float64, and was raised.
    """

    def __init__(self, budget: Budget, bounds: Bounds, settings: Settings, mass: float) -> None:
        self._budget, self._bounds, self._settings, self._mass = budget, bounds, settings, mass
        self.records: list[Record] = []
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

    def record(self, error: float = 0.0, gamma: float = 0.0) -> None:
        """Add an entry with the present bounds, and report them to the user's `progress`."""
        budget, bounds, lower = self._budget, self._bounds, self._bounds.lower_value
        self.records.append(
            Record(
                budget.iterations, budget.seconds, bounds.upper.cost, lower, error, gamma, self._L
            )
        )
        if self._settings.trace_barycenter:
            self.barycenters.append(bounds.upper.q)
        if self._settings.progress:
            self._settings.progress(self._mass * lower, self._mass * bounds.best.cost)
