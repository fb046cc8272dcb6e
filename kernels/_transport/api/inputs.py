"""Checks the masses and costs that a user passes, and brings the two problems into one form.

Transport has masses p and q. A barycenter problem has measures P, with weights. The cost C is a
matrix, a matrix for each measure, or points. Every error is a ValueError that names its argument.

Arrays are matched by position. Labels of pandas or xarray that suggest another matching are
refused, since the answer would be wrong without a word. Neither library is imported.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from kernels._numeric.arrays import Floats, starts_of
from kernels._numeric.checks import (
    TOTALS_TOLERANCE,
    check_totals,
    measure,
    real_array,
    refuse_sparse,
)
from kernels._numeric.summation import total
from kernels._transport.geometry.point_cloud import Grid, PointCloud

Arrays = ArrayLike | Sequence[ArrayLike]
Costs = ArrayLike | PointCloud


class Inputs(NamedTuple):
    """A checked problem at the user's mass, with all of its empty bins."""

    measures: list[Floats]  # for transport, only p
    weights: Floats
    q: Floats | None  # None for a barycenter
    mass: float
    C: Floats | PointCloud  # the matrices of all measures are stacked into one
    offsets: list[int]  # the row of that matrix at which each measure's costs start


def check_transport(p: ArrayLike, q: ArrayLike, C: Costs) -> Inputs:
    """Return the checked inputs of a transport problem."""
    given = p, q = _flatten("p", p, C), _flatten("q", q, C)
    p_labels, q_labels = labels_of(p, 0), labels_of(q, 0)
    check_labels("p", p_labels, "C's rows", labels_of(C, 0))
    check_labels("q", q_labels, "C's columns", labels_of(C, 1))
    if labels_of(C, 0) is None:
        check_labels("p", p_labels, "q", q_labels, one_set=False)
    p, q = measure("p", p), measure("q", q)
    C = C if isinstance(C, PointCloud) else real_array("C", C, 2, costs=True)
    if C.shape != (len(p), len(q)):
        raise ValueError(f"C has shape {C.shape}, but p and q need {(len(p), len(q))}")
    check_totals({"p": p, "q": q}, given)
    return Inputs([p], np.ones(1), q, total(p), C, offsets=[0])


def check_barycenter(P: Any, C: Any, weights: ArrayLike | None) -> Inputs:
    """Return the checked inputs of a barycenter problem."""
    for name, value in ("P", P), ("C", C):
        refuse_sparse(name, value)
        for part in value if isinstance(value, list | tuple) else ():
            refuse_sparse(name, part)
            if isinstance(part, PointCloud):
                raise ValueError("C must be one Grid or PointCloud for all measures, or matrices")
    if isinstance(C, Grid) and _depth(P) > 2:
        P = [_flatten(f"P[{index}]", image, C) for index, image in enumerate(P)]
    if _depth(P) != 2 or len(P) == 0:
        raise ValueError(f"P must be 2-D, one measure in each row, but is {_depth(P)}-D or empty")
    _check_barycenter_labels(P, None if isinstance(C, PointCloud) else C, weights)
    P = P if isinstance(P, list | tuple) else np.asanyarray(P)
    named = {f"P[{index}]": measure(f"P[{index}]", row) for index, row in enumerate(P)}
    check_totals(named, P)
    measures, m = list(named.values()), len(named)
    weights = np.full(m, 1 / m) if weights is None else measure("weights", weights)
    if len(weights) != m:
        raise ValueError(f"weights has {len(weights)} entries, but P holds {m} measures")
    if abs(weights.sum() - 1) > TOTALS_TOLERANCE:
        raise ValueError(f"weights must sum to 1, not {weights.sum():.10g}")
    C, offsets = _stack_costs(measures, C)
    return Inputs(measures, weights / weights.sum(), None, float(measures[0].sum()), C, offsets)


def _stack_costs(measures: list[Floats], C: Any) -> tuple[Floats | PointCloud, list[int]]:
    """Return one cost for all measures, and each one's first row. A shared cost is not copied."""
    m = len(measures)
    if not isinstance(C, PointCloud) and _depth(C) == 3:
        if len(C) != m:
            raise ValueError(f"C holds {len(C)} costs, but P holds {m} measures")
        is_array = isinstance(C, np.ndarray) and C.ndim == 3
        if all(cost is C[0] for cost in C) or (is_array and C.strides[0] == 0):
            C = C[0]
        else:
            costs = [real_array(f"C[{index}]", cost, 2, costs=True) for index, cost in enumerate(C)]
            _check_shapes(measures, costs)
            offsets = starts_of(costs[:-1]).tolist()
            if is_array:  # which needs no copy
                return real_array("C", C, 3, costs=True).reshape(-1, C.shape[2]), offsets
            return np.vstack(costs), offsets
    C = C if isinstance(C, PointCloud) else real_array("C", C, 2, 3, costs=True)
    _check_shapes(measures, [C] * m)
    return C, [0] * m


def _check_shapes(measures: list[Floats], costs: Sequence[Floats | PointCloud]) -> None:
    """Check that each cost has a row for each bin of its measure, and the same columns."""
    for index, cost in enumerate(costs):
        needed = len(measures[index]), costs[0].shape[1]
        if cost.shape != needed:
            raise ValueError(f"C has shape {cost.shape} for P[{index}], which needs {needed}")


def _check_barycenter_labels(P: Any, C: Any, weights: Any) -> None:
    """Check that any labels agree between the weights, the measures and the costs."""
    is_list, is_shared = isinstance(P, list | tuple), _depth(C) != 3
    check_labels("weights", labels_of(weights, 0), "P's rows", labels_of(P, 0))
    bins = [labels_of(row, 0) for row in P] if is_list else [labels_of(P, 1)] * len(P)
    costs = [C] * len(P) if is_shared else list(C)
    for index, (own, cost) in enumerate(zip(bins, costs, strict=False)):
        check_labels(f"P[{index}]", own, "C's rows", labels_of(cost, 0))
        check_labels(f"C[{index}]'s columns", labels_of(cost, 1), "C[0]'s", labels_of(costs[0], 1))
        if is_shared:
            check_labels(f"P[{index}]", own, "P[0]", bins[0])


def _depth(value: Any) -> int:
    """Return the number of dimensions of an array, or of a list that may be ragged."""
    is_ragged = isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1
    if (is_ragged or isinstance(value, list | tuple)) and len(value):
        return 1 + _depth(value[0])
    return int(np.ndim(value))


def _flatten(name: str, masses: Any, C: object) -> Any:
    """Return masses that have the shape of the grid C as a vector, and any others as they are."""
    if not isinstance(C, Grid) or np.ndim(masses) < 2:
        return masses
    if np.shape(masses) != C.sides:
        raise ValueError(f"{name} has shape {np.shape(masses)}, but the grid's is {C.sides}")
    return np.ravel(masses if np.ma.isMaskedArray(masses) else np.asarray(masses))


def labels_of(value: Any, axis: int) -> list[str] | None:
    """Return the labels along one axis of a pandas or xarray object, or None if it has none."""
    if hasattr(value, "indexes") and hasattr(value, "dims"):
        index = value.indexes.get(value.dims[axis]) if axis < len(value.dims) else None
    else:
        index = value.axes[axis] if axis < len(getattr(value, "axes", ())) else None
    return None if index is None else [str(label).removesuffix(".0") for label in index]


def check_labels(
    name: str, ours: list[str] | None, other: str, theirs: list[str] | None, *, one_set: bool = True
) -> None:
    """Raise ValueError if two axes that are matched by position have labels that disagree.

    Unless both must label `one_set` of bins, only the same labels in another order are an error.
    """
    if ours is None or theirs is None or ours == theirs or len(ours) != len(theirs):
        return
    numbered = list(map(str, range(len(ours))))  # what pandas gives where there are no labels
    if set(ours) == set(theirs) or (one_set and numbered not in (ours, theirs)):
        at = next(at for at, label in enumerate(ours) if label != theirs[at])
        raise ValueError(
            f"the labels of {name} and {other} disagree: at position {at} they are {ours[at]!r} "
            f"and {theirs[at]!r}. Put them in one order with reindex, or pass plain arrays"
        )
