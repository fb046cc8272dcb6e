"""The annotations of the parameters of this package's problems and solvers.

The engine validates a study's values against these with pydantic, so that a mistake is reported
before anything runs. `sweep solve` validates its options against the same annotations.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

# How far from 1 the weights may sum: enough for thirds typed to six places, not for a wrong digit.
_WEIGHT_SUM_TOLERANCE = 2e-6


def _check_square(n: int) -> int:
    side = math.isqrt(n)
    if side**2 != n:
        raise ValueError(
            f"{n} is not a square, and n counts the pixels of a square image; "
            f"the nearest are {side**2} and {(side + 1) ** 2}"
        )
    return n


def _check_sum_is_one(weights: list[float]) -> list[float]:
    if abs(sum(weights) - 1) > _WEIGHT_SUM_TOLERANCE:
        raise ValueError(f"must sum to 1, not {sum(weights):.7g}")
    return weights


Floats = NDArray[np.float64]
Count = Annotated[int, Field(gt=0)]
Index = Annotated[int, Field(ge=0, lt=2**32)]  # the range of NumPy's seeds
Square = Annotated[Count, AfterValidator(_check_square)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]
Weights = Annotated[list[NonNegative], AfterValidator(_check_sum_is_one)]
