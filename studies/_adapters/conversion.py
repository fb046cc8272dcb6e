"""Converts a study's problem into a kernel's arrays, and a kernel's result into outputs to store.

A result's trace has an entry for each check of the bounds, and a long one is thinned for the store.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

import kernels
from studies._scoring.answers import Outputs

# A trace keeps its first so many entries, and as many later ones at geometric spacing. More draw
# a smoother curve, and make a larger store.
_TRACE_ENTRIES = 1000


def arrays_of(problem: Any, *names: str) -> list[Any]:
    """Return the named parts of a problem, which may be a tuple, a mapping or an object.

    A tuple holds the parts in the order of `names`. A part that the problem lacks is None.
    """
    if isinstance(problem, Mapping):
        return [problem.get(name) for name in names]
    if hasattr(problem, names[0]):
        return [getattr(problem, name, None) for name in names]
    if isinstance(problem, tuple | list):
        return [problem[i] if i < len(problem) else None for i in range(len(names))]
    raise TypeError(f"this solver needs {', '.join(names)}, not a {type(problem).__name__}")


def outputs_of(result: Any) -> Outputs:
    """Return the scalar fields of a kernel's result, and its trace if it has one."""
    outputs: Outputs = {k: v for k, v in vars(result).items() if isinstance(v, int | float | str)}
    outputs.pop("method", None)  # it would clash with a parameter, as that name is common
    if hasattr(result, "trace"):
        columns = {k: v for k, v in vars(result.trace).items() if v is not None}
        steps = np.arange(1, len(columns["gap"]) + 1)
        if len(steps) > 2 * _TRACE_ENTRIES:
            later = np.geomspace(_TRACE_ENTRIES, len(steps), _TRACE_ENTRIES).round()
            steps = np.union1d(steps[:_TRACE_ENTRIES], later.astype(int))
        outputs["trace"] = {"index": steps} | {k: v[steps - 1] for k, v in columns.items()}
    if outputs.get("outer_iterations"):
        outputs["mean_inner_iterations"] = result.iterations / result.outer_iterations
    return outputs


def certificate_of(result: Any, C: object, name: str) -> Outputs:
    """Return what a scorer needs of a result: its potentials, and its `name`, "plan" or "plans".

    A plan is handed over as a function, so that building it costs the solver no time. It is the
    sparse one if the costs C are a `PointCloud` and the result has one.
    """
    is_sparse = isinstance(C, kernels.PointCloud) and hasattr(type(result), f"sparse_{name}")
    build = partial(getattr, result, f"sparse_{name}" if is_sparse else name)
    return {name: build, "potentials": result.potentials}
