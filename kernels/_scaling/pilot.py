"""The absolute accuracy that the paper's methods set their constants by."""

import dataclasses

from kernels._budget import Ending
from kernels._scaling import automatic
from kernels._scaling.run import Run

_ROUGH = 0.25  # the relative accuracy to which the optimum's size is found


def absolute_accuracy(run: Run) -> float | Ending:
    """For an rtol, the automatic schedule first finds the size of the optimum.

    Its work and time count. Its iterations, plans and bounds do not, unless it ends the run.
    """
    if not run.rtol:
        return run.eps
    options = {"L": None, "max_outer": None, "inner_iterations": None, "inner_tol": None}
    settings = dataclasses.replace(
        run.settings,
        rtol=_ROUGH,
        max_iter=None,
        stop="gap",
        schedule="auto",
        warm_start=True,
        **options,  # type: ignore[arg-type]
    )
    pilot = Run(run.problem, settings, run.mass)
    vars(pilot)["tamed"] = run.tamed
    ending = automatic.solve(pilot)
    run.count(pilot.work)
    if accuracy := max(run.eps, run.rtol * pilot.least_size / (1 + run.rtol)):
        return accuracy
    run.offer(pilot.best, pilot.dual)
    run.note()
    return ending
