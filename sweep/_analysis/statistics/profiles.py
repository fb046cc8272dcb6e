"""Performance profiles, which compare solvers over a set of tasks of very different difficulty.

If solver s needs the effort t_ps for task p, its performance ratio and its profile are

    r_ps = t_ps / min_s' t_ps'
    rho_s(tau) = the share of tasks p with r_ps <= tau

So rho_s(1) is the share of tasks on which s is best, and rho_s tends to the share that it solves.
Source: Dolan and Moré, Benchmarking optimization software with performance profiles (2002).
"""

import numpy as np
import pandas as pd

from sweep._analysis.statistics.quantiles import unfinished_as_infinite


def performance_ratios(solvers: list[pd.DataFrame], y: str, task_axes: list[str]) -> np.ndarray:
    """Return r, of shape (tasks, solvers), for the tasks that every solver has tried.

    Each solver has a frame with a row for each run. Its effort is the median y of its runs of a
    task, in which a run that did not finish counts as infinite.
    """
    frames = (unfinished_as_infinite(rows, y) for rows in solvers)
    medians = [rows.groupby(task_axes, dropna=False)[y].median() for rows in frames]
    efforts = pd.concat(medians, axis=1, join="inner").to_numpy()
    best = efforts.min(axis=1, keepdims=True)
    with np.errstate(all="ignore"):
        ratios = np.where(efforts == best, 1, efforts / best)  # the best effort may be 0
    return np.where(np.isfinite(efforts), ratios, np.inf)


def profile_steps(ratios: np.ndarray, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Return tau and rho(tau) for one solver's ratios: at 1, at each jump, and at `end`."""
    ratios = np.sort(ratios)
    tau = np.concatenate([[1], ratios[np.isfinite(ratios)], [end]])
    return tau, np.searchsorted(ratios, tau, side="right") / len(ratios)
