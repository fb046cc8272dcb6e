"""Checks the labels of pandas and xarray inputs, without importing either library.

The solvers match arrays by position. Labels that suggest another matching are refused, since the
answer would be wrong without a word.
"""

from typing import Any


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
