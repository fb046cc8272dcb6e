"""Types of parameters. The engine checks a study's values against them before anything runs."""

import math
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field

Floats = NDArray[np.float64]


def _square(n: int) -> int:
    side = math.isqrt(n)
    if side**2 != n:
        raise ValueError(
            f"{n} is not a square, and n counts the pixels of a square image; "
            f"the nearest are {side**2} and {(side + 1) ** 2}"
        )
    return n


def _convex(weights: list[float]) -> list[float]:
    if abs(sum(weights) - 1) > 2e-6:
        raise ValueError(f"must sum to 1, not {sum(weights):.7g}")
    return weights


Count = Annotated[int, Field(gt=0)]
Index = Annotated[int, Field(ge=0, lt=2**32)]
Square = Annotated[Count, AfterValidator(_square)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]
Weights = Annotated[list[NonNegative], AfterValidator(_convex)]
Metric = Literal["euclidean", "squared"]
Stop = Literal["gap", "theory"]
TransportStop = Literal["gap", "theory", "authors"]
Start = Literal["warm", "unit", "marginals"]
Schedule = Literal["fixed", "adaptive", "auto"]
Method = Literal["fixed", "adaptive", "adaptive_strong"]
Layout = Literal["auto", "grid", "points", "weighted"]
ColumnKey = Count | str  # its place from 1, or its heading
ColumnKeys = list[ColumnKey]
Decimal = Literal["auto", "point", "comma"]


def seeded(*keys: int) -> np.random.RandomState:
    """NumPy keeps this generator's streams fixed, so an instance is the same in every version."""
    return np.random.RandomState(list(keys))
