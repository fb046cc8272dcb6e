"""Decides from the scorer's bounds whether a run keeps the status `ok`.

A run's target is an absolute accuracy `eps`, an accuracy `rtol` relative to the optimum, or the
looser of the two. Its error is known in up to two ways:

    suboptimality = cost - optimum       if a reference solver has found the optimum; else NaN
    gap = cost - lower_bound             if the solver has returned potentials

A run that claims `ok` becomes `unconverged` if the smaller of these misses the target. A user's
solver may give `eps` or `rtol` any meaning, so a value that is no number sets no target.
"""

import math

import numpy as np

from studies._scoring.answers import Outputs

# An error may exceed its target by this share, so that rounding alone fails no run.
_TARGET_TOLERANCE = 1e-6
# Without a target, the slack is as for this `rtol`. Less gives a tighter bound, more slowly.
_DEFAULT_RTOL = 1e-3
_BOUNDS = "cost", "lower_bound", "gap", "suboptimality"


def harmless_slack(cost: float, eps: object, rtol: object) -> float:
    """Return how much a lower bound may give up for speed: too little to change a status."""
    targets = _targets(eps, rtol, size=cost / 2).values()
    return _TARGET_TOLERANCE / 2 * max(targets, default=_DEFAULT_RTOL * cost)


def judge(
    outputs: Outputs, proved: Outputs, optimum: float, eps: object, rtol: object, *, needed: str
) -> Outputs:
    """Return a solver's outputs with the bounds that were proved, and the status that follows.

    `proved` holds what the scorer has worked out, such as `cost` and `lower_bound`. `optimum` is
    NaN if it is unknown.

    A bound that the solver states without proof is kept, as `claimed_cost` and so on. `needed`
    names the output without which no cost can be proved.
    """
    if "cost" in proved:
        proved = proved | {"suboptimality": proved["cost"] - optimum}
        if "lower_bound" in proved:
            proved["gap"] = max(proved["cost"] - proved["lower_bound"], 0.0)
    unproved = set(_BOUNDS) - proved.keys()
    outputs = {f"claimed_{k}" if k in unproved else k: v for k, v in outputs.items()} | proved
    if "cost" not in proved:
        return mark_unscored(outputs, needed)
    # The least absolute value that the optimum can have.
    size = np.nanmax([abs(optimum), proved.get("lower_bound", 0), -proved["cost"], 0])
    return hold_to_target(outputs, ["suboptimality", "gap"], eps, rtol, float(size))


def hold_to_target(
    outputs: Outputs, errors: list[str], eps: object, rtol: object = None, size: float = 0.0
) -> Outputs:
    """Return the outputs, as `unconverged` if the least known of `errors` misses the target.

    `errors` names outputs, of which one that is absent or NaN is unknown. `rtol` is relative to
    `size`, a lower bound on |optimum|.
    """
    known = [name for name in errors if not math.isnan(outputs.get(name, math.nan))]
    targets = _targets(eps, rtol, size)
    if known and targets:
        error, target = min(known, key=outputs.__getitem__), max(targets, key=targets.__getitem__)
        if outputs[error] > targets[target] * (1 + _TARGET_TOLERANCE):
            found = f"the scorer finds a {error} of {outputs[error]:.3g}"
            return mark_unconverged(outputs, f"{found}, above {target} = {targets[target]:g}")
    return outputs


def _targets(eps: object, rtol: object, size: float) -> dict[str, float]:
    """Return the absolute targets for an optimum of this size, by their names in a message."""
    targets = {}
    if isinstance(eps, int | float):
        targets["eps"] = eps
    if isinstance(rtol, int | float):
        targets[f"rtol × {size:.3g}"] = rtol * size
    return targets


def mark_unconverged(outputs: Outputs, message: str) -> Outputs:
    """Return the outputs as `unconverged`, unless the solver has reported a failure itself."""
    if outputs.get("status", "ok") != "ok":
        return outputs
    return outputs | {"status": "unconverged", "message": message}


def mark_unscored(outputs: Outputs, needed: str) -> Outputs:
    """Return the outputs with a message that `needed` is missing, unless they have a message."""
    return outputs | {"message": outputs.get("message") or f"not scored: it returned no {needed!r}"}
