"""Arrays are matched by position, so labels that say otherwise are refused."""

from typing import Any


def labels_of(value: Any, axis: int) -> list[str] | None:
    """Along one axis of a pandas or xarray object."""
    if hasattr(value, "indexes") and hasattr(value, "dims"):
        index = value.indexes.get(value.dims[axis]) if axis < len(value.dims) else None
    else:
        index = value.axes[axis] if axis < len(getattr(value, "axes", ())) else None
    return None if index is None else [str(label).removesuffix(".0") for label in index]


def check_labels(
    name: str, ours: list[str] | None, other: str, theirs: list[str] | None, *, one_set: bool = True
) -> None:
    """Unless they must be `one_set`, only the same labels in another order are a fault."""
    if ours is None or theirs is None or ours == theirs or len(ours) != len(theirs):
        return
    numbered = list(map(str, range(len(ours))))  # what pandas gives where there are no labels
    if set(ours) == set(theirs) or (one_set and numbered not in (ours, theirs)):
        at = next(at for at, (a, b) in enumerate(zip(ours, theirs, strict=True)) if a != b)
        raise ValueError(
            f"the labels of {name} and {other} disagree: at position {at} they are {ours[at]!r} "
            f"and {theirs[at]!r}. Put them in one order with reindex, or pass plain arrays"
        )
