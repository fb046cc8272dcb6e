"""Makes instances reproducible, and checks and converts the arrays that a user passes.

An instance is one object of a problem class, such as `Transport`. Problem classes are frozen
dataclasses.
"""

from typing import Any

import numpy as np

import kernels
from sweep import InputError


def seeded(*keys: int) -> np.random.RandomState:
    """Return a generator whose stream NumPy keeps fixed, so no version changes an instance."""
    return np.random.RandomState(list(keys))


def convert_fields(problem: Any, **dimensions: int) -> None:
    """Replace the named fields of an instance by float64 arrays of so many dimensions.

    For example, `p=1, C=2` asks for a vector and a matrix. Costs `C` that are a `PointCloud` stay
    one. If they are a `Grid`, masses whose last axes have its shape are flattened.
    """
    for name, count in dimensions.items():
        if isinstance(value := getattr(problem, name), kernels.PointCloud):
            continue
        array = np.asarray(value, dtype=np.float64)
        if isinstance(problem.C, kernels.Grid) and array.shape[count - 1 :] == problem.C.sides:
            array = array.reshape(*array.shape[: count - 1], -1)
        if array.ndim != count:
            raise ValueError(f"{name} must be {count}-D, but has shape {array.shape}")
        object.__setattr__(problem, name, array)


def check_weights(m: int, weights: list[float] | None) -> None:
    """Raise InputError unless a barycenter's weights, if there are any, suit its m measures."""
    if weights is not None and len(weights) != m:
        raise InputError(f"there are {len(weights)} weights for {m} measures")
