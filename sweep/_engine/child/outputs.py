"""Sorts what a solver returned into scalars and arrays that a store can hold."""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from sweep._common.columns import BUILT_IN, RunMetrics, name_error
from sweep._engine.messages import Outcome, storable

_OWN_STATUSES = ("ok", "unconverged", "timeout")
_MAX_VALUES = 2**27  # 1 GiB


def as_mapping(returned: Any) -> Mapping[str, Any] | None:
    if isinstance(returned, Mapping):
        return returned
    if isinstance(returned, tuple) and hasattr(returned, "_fields"):
        return dict(zip(returned._fields, returned, strict=True))
    if dataclasses.is_dataclass(returned) and not isinstance(returned, type):
        names = [field.name for field in dataclasses.fields(returned)]
        return {name: getattr(returned, name) for name in names if not name.startswith("_")}
    return None


def outcome_of(run: int, returned: Any, metrics: RunMetrics, overhead: float) -> Outcome:
    """Outputs that cannot be stored make the run an error, and the others are kept."""
    scalars: dict[str, float | str] = {}
    arrays: dict[str, tuple[list[str], Any]] = {}
    faults = []
    if (mapping := as_mapping(returned)) is None:
        faults.append(f"a solver returns a dict of outputs, not a {type(returned).__name__}")
    outputs = dict(mapping or {})
    status, message = outputs.pop("status", "ok"), str(outputs.pop("message", None) or "")
    if not isinstance(status, str) or status not in _OWN_STATUSES:
        faults.append(
            f"the output 'status' must be one of {_OWN_STATUSES}, not {status!r:.60}; "
            "return any other under a name of its own"
        )
    for name, value, steps in _flattened(outputs):
        try:
            if fault := _name_fault(name):
                raise ValueError(fault)
            if name in scalars or name in arrays:
                raise ValueError("is given twice")
            if isinstance(value, str):
                scalars[name] = storable(value)
            elif type(value) is float or isinstance(value, Real):
                scalars[name] = _number(value)
            elif (array := _array(value)).ndim:
                arrays[name] = _dimensions(name, value, array.ndim, steps), array
            else:
                scalars[name] = float(array)
        except ValueError as error:
            faults.append(f"the output {name!r} {error}")
    if faults:
        status, message = "error", "; ".join(faults)
    return Outcome(run, str(status), storable(message), "", metrics, overhead, scalars, arrays)


@lru_cache(maxsize=1024)
def _name_fault(name: object) -> str | None:
    if name in BUILT_IN:
        return "has the name of a built-in column"
    return (fault := name_error(name)) and f"has a name that {fault}"


def _flattened(outputs: dict[str, Any]) -> Iterator[tuple[str, Any, str | None]]:
    """{"trace": {"gap": ...}} gives "trace_gap", along "trace_step". None is left out."""
    for name, value in outputs.items():
        if type(value) not in (float, int) and (inner := as_mapping(value)) is not None:
            steps = "step"
            while steps in inner:  # an entry of that name keeps it
                steps += "_"
            for key, entry in inner.items():
                if entry is not None:
                    yield f"{name}_{key}", entry, f"{name}_{steps}"
        elif value is not None:
            yield name, value, None


def _number(value: Any) -> float:
    if type(value) is not float and isinstance(value, Integral) and abs(int(value)) > 2**53:
        raise ValueError("is an integer beyond 2**53, which float64 would round; return it as text")
    try:
        return float(value)
    except OverflowError:
        raise ValueError("is too large for float64; return its logarithm, or text") from None


def _array(value: Any) -> Any:
    try:
        array = np.asanyarray(value)
    except (ValueError, TypeError):
        raise ValueError("is ragged; return its parts under names of their own") from None
    if array.dtype.kind not in "biuf":
        for entry in array.flat if array.dtype == object else ():
            if isinstance(entry, Integral):  # NumPy has no type for one beyond 64 bits
                _number(entry)
        kind = f"an array of {array.dtype}" if array.ndim else f"a {type(value).__name__}"
        raise ValueError(f"is {kind}; outputs are real numbers, text, or arrays of real numbers")
    if array.size > _MAX_VALUES:
        raise ValueError(f"has {array.size:,} values, past the limit of {_MAX_VALUES:,}")
    if array.dtype.kind in "iu" and array.size:
        _number(max(int(array.max()), -int(array.min())))
    return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))


def _dimensions(name: str, value: Any, count: int, steps: str | None) -> list[str]:
    if hasattr(value, "dims"):
        return [str(dim) for dim in value.dims]
    dims = [f"{name}_dim_{axis}" for axis in range(count)]
    return [steps, *dims[1:]] if steps else dims
