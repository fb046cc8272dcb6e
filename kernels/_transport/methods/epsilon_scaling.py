"""The loop of epsilon-scaling: solve entropic problems at a falling gamma, each from the last.

At a small regularisation gamma, a scaling iteration is slow unless it starts near the solution. The
solution at a somewhat larger gamma is such a start (Schmitzer, "Stabilized Sparse Scaling
Algorithms for Entropy Regularized Transport Problems", 2019). Going from gamma to gamma' is also a
proximal step in the sense of the paper, with the weight L given by 1 / L = 1 / gamma' - 1 / gamma.

`auto_schedule`, `multiscale` and `entropic` all run this loop. They differ in how they solve a
stage, and in how they choose the next.

"The paper" is Stonyakin et al. (2019).
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from kernels._numeric.arrays import Floats
from kernels._numeric.budget import Termination
from kernels._transport.methods.run import Run

_Solved = TypeVar("_Solved")


class Stage(NamedTuple):
    """An entropic problem to solve, and the column potentials to start from."""

    gamma: float
    g: Floats
    L: float = math.nan  # of the proximal step that leads to it, or NaN if there is none


def scale_epsilon(
    run: Run,
    stage: Stage,
    solve_stage: Callable[[Stage], _Solved],
    next_stage: Callable[[_Solved], Stage | Termination],
) -> Termination:
    """Solve stages until the run is certified, a limit is reached, or `next_stage` ends it.

    The trace gets the name of the proximal method, since the stages are proximal steps.
    """
    run.trace.add_method("prox_ibp" if run.problem.q is None else "prox_sinkhorn")
    while True:
        run.trace.begin_step(stage.L)
        solved = solve_stage(stage)
        outcome = run.termination() or next_stage(solved)
        if isinstance(outcome, Termination):
            return outcome
        stage = outcome


class StallCounter:
    """Counts the attempts in a row that have failed to lower a gap or an error."""

    def __init__(self, patience: int) -> None:
        self._patience, self._failures, self._least = patience, 0, math.inf

    def add(self, value: float, *, counts: bool = True) -> None:
        """Note an attempt's value. Unless it `counts`, it is no failure whatever the value."""
        self._failures = self._failures + 1 if counts and value >= self._least else 0
        self._least = min(self._least, value)

    @property
    def has_stalled(self) -> bool:
        """Whether the failures have used up the patience."""
        return self._failures >= self._patience
