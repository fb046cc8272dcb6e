"""Converts what a solver or its scorer returned into the scalars and arrays that a store can hold.

A store holds text, float64 numbers, and float64 arrays with named dimensions. An output that is
none of these, or that float64 would round, makes the run an error whose message names it. An
output of None is left out, and so is a dataclass's field that begins with an underscore.
"""

import dataclasses
from collections.abc import Iterator, Mapping
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

import numpy as np

from sweep._common.columns import BUILT_IN, RunMetrics, name_error
from sweep._common.values import EXACT
from sweep._engine.messages import Outcome, storable

_MAX_VALUES = 2**27  # in one array: 1 GiB, which the worker and the client must hold as well
_SOLVER_STATUSES = ("ok", "unconverged", "timeout", "diverged")  # a solver may report these


def as_mapping(returned: Any) -> Mapping[str, Any] | None:
    """Return the fields of a mapping, a named tuple or a dataclass, and None for anything else."""
    if isinstance(returned, Mapping):
        return returned
    if isinstance(returned, tuple) and hasattr(returned, "_fields"):
        return dict(zip(returned._fields, returned, strict=True))
    if dataclasses.is_dataclass(returned) and not isinstance(returned, type):
        names = [field.name for field in dataclasses.fields(returned)]
        return {name: getattr(returned, name) for name in names if not name.startswith("_")}
    return None


def make_outcome(run: int, returned: Any, metrics: RunMetrics, build_seconds: float) -> Outcome:
    """Return a run's outcome. If some outputs cannot be stored, the others are still kept.

    The entries `status` and `message` of `returned` go to the outcome's fields of those names.
    """
    scalars: dict[str, float | str] = {}
    arrays: dict[str, tuple[list[str], Any]] = {}
    errors = []
    if (mapping := as_mapping(returned)) is None:
        errors.append(f"a solver returns a dict of outputs, not a {type(returned).__name__}")
    outputs = dict(mapping or {})
    status, message = outputs.pop("status", "ok"), str(outputs.pop("message", None) or "")
    if not isinstance(status, str) or status not in _SOLVER_STATUSES:
        errors.append(
            f"the output 'status' must be one of {_SOLVER_STATUSES}, not {status!r:.60}; "
            "return any other under a name of its own"
        )
    for name, value, first_dimension in _flatten(outputs):
        if value is None:
            continue
        try:
            _check_name(name)
            if name in scalars or name in arrays:
                raise ValueError("is given twice")
            if isinstance(value, str):
                scalars[name] = storable(value)
            elif type(value) is float or isinstance(value, Real):  # the first test is quicker
                scalars[name] = _to_float(value)
            elif (array := _to_array(value)).ndim:
                dims = [first_dimension, *(f"{name}_dim_{k}" for k in range(1, array.ndim))]
                arrays[name] = list(map(str, getattr(value, "dims", dims))), array
            else:
                scalars[name] = float(array)
        except ValueError as error:
            errors.append(f"the output {name!r} {error}")
    if errors:
        status, message = "error", "; ".join(errors)
    return Outcome(run, str(status), storable(message), "", metrics, build_seconds, scalars, arrays)


@lru_cache(maxsize=1024)
def _check_name(name: object) -> None:
    """Raise ValueError if this cannot name a column of the store."""
    if name in BUILT_IN:
        raise ValueError("has the name of a built-in column")
    if error := name_error(name):
        raise ValueError(f"has a name that {error}")


def _flatten(outputs: dict[str, Any]) -> Iterator[tuple[str, Any, str]]:
    """Yield each output's name, its value, and the name of its first dimension if it is an array.

    The entries of a nested mapping share that dimension: {"trace": {"gap": ...}} gives the output
    "trace_gap", along "trace_step".
    """
    for name, value in outputs.items():
        if type(value) in (float, int) or (entries := as_mapping(value)) is None:
            yield name, value, f"{name}_dim_0"
            continue
        step = "step"
        while step in entries:  # an entry of that name keeps it
            step += "_"
        for key, entry in entries.items():
            yield f"{name}_{key}", entry, f"{name}_{step}"


def _to_float(value: Any) -> float:
    """Convert a real number, or raise ValueError if it would overflow or an integer be rounded."""
    if type(value) is not float and isinstance(value, Integral) and abs(int(value)) > EXACT:
        raise ValueError("is an integer beyond 2**53, which float64 would round; return it as text")
    try:
        return float(value)
    except OverflowError:
        raise ValueError("is too large for float64; return its logarithm, or text") from None


def _to_array(value: Any) -> Any:
    """Convert to a float64 array with NaN for masked entries, or raise ValueError."""
    try:
        array = np.asanyarray(value)
    except (ValueError, TypeError):
        raise ValueError("is ragged; return its parts under names of their own") from None
    if array.dtype == object:  # perhaps for an integer beyond 64 bits, which has its own message
        for entry in array.flat:
            if isinstance(entry, Integral):
                _to_float(entry)
    if array.dtype.kind not in "biuf":
        what = f"an array of {array.dtype}" if array.ndim else f"a {type(value).__name__}"
        raise ValueError(f"is {what}; outputs are real numbers, text, or arrays of real numbers")
    if array.size > _MAX_VALUES:
        raise ValueError(f"has {array.size:,} values, past the limit of {_MAX_VALUES:,}")
    if array.dtype.kind in "iu" and array.size:
        _to_float(max(int(array.max()), -int(array.min())))  # raises if it would be rounded
    return np.asarray(np.ma.filled(array.astype(np.float64), np.nan))
