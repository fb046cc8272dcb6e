"""Replaces a solver's runs by those of the tuned solver, which has the best value of a parameter.

A *cell* here is one combination of values of all other axes that are not pooled, such as n and eps.
The parameter's values are the *candidates*. In a cell, only those that finished on the most
instances can win, and among them the least geometric mean of y wins.

The least of several noisy means is too low: the winner was partly just lucky. So each instance
reports its run with the candidate that wins on the *other* instances. This is leave-one-out
cross-validation (Stone, 1974), and gives what one would measure on a new instance after tuning.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from sweep._analysis.selection.runs import AT_EDGE, OWN_BEST, TRIED, WINNER, Runs
from sweep._common.errors import InputError

# Where no candidate finished, an instance reports the run that says most: a bound, if there is one.
_STATUS_RANKS = {"ok": 0, "unconverged": 1, "timeout": 1, "pruned": 2, "diverged": 3, "": 5}
_FAILED_RANK = 4


def tuned(runs: Runs, y: str, name: str) -> Runs:
    """Return the runs with the dimension of the parameter `name` removed, if they vary it.

    The cube gains the variables `WINNER`, `OWN_BEST`, `TRIED` and `AT_EDGE`. `name` becomes an
    output.
    """
    if name not in (*runs.dims, *runs.derived):
        return runs
    dim = name if name in runs.dims else runs.along(name).replaced_dims.get(name)
    if dim is None or dim in runs.replaced_dims.values():
        raise InputError(f"best: {name} is determined by {' and '.join(runs.named)}")
    if dim in runs.over:
        raise InputError(f"best: {name} is an axis of replication")
    if not runs.is_scalar(y):
        raise InputError(f"best needs a single number in each run, and {y!r} is an array")
    cube = runs.cube
    if cube[name].dtype.kind in "if":  # neighbours and edges need the candidates in order
        first = cube[name].isel(dict.fromkeys(set(cube[name].dims) - {dim}, 0))
        cube = cube.isel({dim: np.argsort(first.values, kind="stable")})
    instances = runs.replicates.instances
    groups = (
        [each for each in runs.dims if each not in (*runs.over, dim)],
        instances,
        [each for each in runs.over if each not in instances],
    )
    dims = [each for group in groups for each in group]
    shape = [math.prod(cube.sizes[each] for each in group) for group in groups]

    def gather(variable: str) -> np.ndarray:
        """Return a variable with the shape (cells, instances, repeats, candidates)."""
        spread = cube.variables[variable].set_dims(cube.status.sizes).transpose(*dims, dim)
        return spread.values.reshape(*shape, -1)

    def scatter(array: np.ndarray) -> xr.Variable:
        """Return a variable of the tuned cube, given an array of shape (cells, instances, 1)."""
        values = np.broadcast_to(array, shape).reshape([cube.sizes[each] for each in dims])
        return xr.Variable(dims, values).transpose(*(each for each in runs.dims if each != dim))

    status, candidates = gather("status"), gather(name)[:, :, 0]
    scores, keys = _scores(gather(y).astype(np.float64), status)
    winner, chosen = _winners(scores)
    chosen = np.where(chosen < 0, np.lexsort(keys)[:, :, 0], chosen)

    tried = (status != "").any(axis=(1, 2))
    ends = tried.argmax(axis=1), tried.shape[1] - 1 - tried[:, ::-1].argmax(axis=1)
    at_edge = np.select([winner == ends[0], winner == ends[1]], [-1, 1]) * (ends[0] < ends[1])
    values = np.take_along_axis(candidates, winner[:, None, None], axis=2)
    extras = {WINNER: np.where(winner[:, None, None] < 0, np.nan, values)}
    extras[TRIED] = tried.sum(axis=1)[:, None, None]
    if candidates.dtype.kind in "if":
        extras[AT_EDGE] = at_edge[:, None, None]
        extras[OWN_BEST] = _own_best(scores, candidates)[:, :, None]

    # Parameters that vary along the dimension now differ from run to run, as outputs do.
    moved = [str(each) for each, coordinate in cube.coords.items() if dim in coordinate.dims]
    cube = cube.drop_indexes(dim, errors="ignore")
    picked = cube.isel({dim: scatter(chosen[:, :, None])}).reset_coords(moved)
    picked = picked.assign({key: scatter(array) for key, array in extras.items()})
    # Indexing may have moved the dimensions, and `Runs` needs those of arrays to come last.
    picked = picked.transpose(*(each for each in runs.dims if each != dim), ...)
    return replace(runs, cube=picked, best=name, candidates=list(runs.levels(name)))


def _scores(y: np.ndarray, status: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return each candidate's score on each instance, which is NaN unless it finished there.

    The score is the mean of ln y over the repeats, or of y if any is not positive. With it come
    keys for `np.lexsort` that put the most informative run of an instance first.
    """
    finished = (status == "ok") & np.isfinite(y)
    if (y[finished] > 0).all():
        with np.errstate(all="ignore"):
            y = np.log(y)
    made = status != ""
    complete = (finished | ~made).all(axis=2) & made.any(axis=2)
    means = np.where(finished, y, 0).sum(axis=2) / np.maximum(finished.sum(axis=2), 1)
    ranks = pd.Series(status.ravel()).map(_STATUS_RANKS).fillna(_FAILED_RANK).to_numpy()
    # The tuned solver is only known to exceed the least bound, and a run with no value has none.
    least = np.nan_to_num(y, nan=-np.inf).min(axis=2)
    return np.where(complete, means, np.nan), [least, ranks.reshape(y.shape).min(axis=2)]


def _winners(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the winner of each cell, and for each instance the winner on the others, or -1."""
    finished = ~np.isnan(scores)
    counts = finished.sum(axis=1, keepdims=True)
    finished &= counts == counts.max(axis=2, keepdims=True)
    # Taking out each instance's level keeps candidates comparable that finished on different ones.
    scores = np.where(finished, scores, 0)
    levels = scores.sum(axis=2, keepdims=True) / np.maximum(finished.sum(axis=2, keepdims=True), 1)
    scores = (scores - levels) * finished
    totals, counts = scores.sum(axis=1, keepdims=True), finished.sum(axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        winner = _least(totals / counts)
        others = _least(
            np.where(counts > finished, (totals - scores) / (counts - finished), np.nan)
        )
    return winner[:, 0], np.where(others < 0, winner, others)


def _least(scores: np.ndarray) -> np.ndarray:
    """Return the index of the least score along the last axis: of equals the middle one, or -1."""
    scores = np.nan_to_num(scores, nan=np.inf, posinf=np.inf)
    is_least = np.isfinite(scores) & (scores <= scores.min(axis=-1, keepdims=True) + 1e-12)
    ranks = is_least.cumsum(axis=-1)
    return np.where(ranks[..., -1] > 0, (2 * ranks >= ranks[..., -1:]).argmax(axis=-1), -1)


def _own_best(scores: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """Return the best value for each instance alone, of shape (cells, instances), or NaN.

    It lies between the candidates, at the vertex of the parabola through the best one and its two
    neighbours, in the logarithm of the value. If a neighbour did not finish, it is the best one.
    """
    best = _least(scores)
    around = best[..., None] + [0, 1, 2]
    padding = (0, 0), (0, 0), (1, 1)
    with np.errstate(all="ignore"):
        logs, y = (
            np.take_along_axis(np.pad(each, padding, constant_values=np.nan), around, axis=2)
            for each in (np.log(candidates.astype(np.float64)), scores)
        )
        slopes, middles = np.diff(y) / np.diff(logs), (logs[..., 1:] + logs[..., :-1]) / 2
        vertex = (
            middles[..., 0] - slopes[..., 0] * np.diff(middles)[..., 0] / np.diff(slopes)[..., 0]
        )
    return np.where(best < 0, np.nan, np.exp(np.where(np.isfinite(vertex), vertex, logs[..., 1])))
