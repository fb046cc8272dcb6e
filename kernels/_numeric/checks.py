"""The checks that every argument passes before compiled code sees it.

Each takes the argument's name, which starts the message of the ValueError that it raises. Most
return the value in the one form that the kernels are compiled for.
"""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kernels._numeric.arrays import Floats

TOTALS_TOLERANCE = 2e-6  # by which totals may differ, relatively; covers normalising in float32
_MAX_SUMMING_ERROR = 2e-3  # the most that long sums in low precision can excuse


def refuse_sparse(name: str, value: object) -> None:
    """Raise ValueError, with advice, if the value is a sparse matrix."""
    if type(value).__module__.startswith(("scipy.sparse", "sparse.")):
        advice = f"pass {name}.toarray()"
        if name.startswith("C"):
            advice += " if its missing entries cost 0, or fill them with inf to forbid those pairs"
        raise ValueError(f"{name} is a sparse matrix, and must be dense: {advice}")


def real_array(name: str, value: ArrayLike, *dimensions: int, costs: bool = False) -> Floats:
    """Return `value` as a finite, C-ordered float64 array, which is a copy only if it must be.

    Args:
        dimensions: The numbers of dimensions that it may have.
        costs: Whether +inf is allowed too, for a forbidden pair.
    """
    refuse_sparse(name, value)
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"its type is {array.dtype}")
        array = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a regular array of real numbers: {error}") from None
    if array.ndim not in dimensions:
        wanted = " or ".join(f"{count}-D" for count in dimensions)
        raise ValueError(f"{name} must be {wanted}, but has shape {array.shape}")
    if array.size == 0:
        raise ValueError(f"{name} is empty: its shape is {array.shape}")
    with np.errstate(all="ignore"):
        if math.isfinite(array.sum()):  # one pass and no temporary
            return array
    is_valid = array > -np.inf if costs else np.isfinite(array)
    if not is_valid.all():
        where = tuple(np.argwhere(~is_valid)[0].tolist())
        wanted = "finite, or inf for a forbidden pair" if costs else "finite"
        raise ValueError(f"{name} must be {wanted}, but {name}{list(where)} is {array[where]}")
    return array


def measure(name: str, value: ArrayLike) -> Floats:
    """Return `value` as a vector of non-negative masses with a positive total."""
    masses = real_array(name, value, 1)
    if masses.min() < 0:
        where = int(masses.argmin())
        raise ValueError(f"{name} must not be negative, but {name}[{where}] is {masses[where]}")
    with np.errstate(over="ignore"):
        total = masses.sum()
    if total == 0:
        raise ValueError(f"{name} has no mass: every entry is zero")
    if math.isinf(total):
        raise ValueError(f"{name} has a total that overflows float64")
    return masses


def _summing_error(masses: Any) -> float:
    """Return the relative error that normalising these masses may have left in their total.

    The error can grow with their number, since NumPy adds up a matrix's columns term by term.
    """
    size, dtype = np.size(masses), getattr(masses, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8:
        return min(size * float(np.finfo(dtype).eps) / 2, _MAX_SUMMING_ERROR)
    return 2.0**-22 * math.sqrt(size)  # a few float32 roundings, as it may have been float32 before


def check_totals(measures: dict[str, Floats], given: Sequence[Any]) -> None:
    """Check that the measures, given by name, have one total up to float32 rounding.

    `given` holds them as the user passed them, which shows the precision that they were made in.
    """
    first, *others = measures
    total = float(measures[first].sum())
    for name in others:
        other = float(measures[name].sum())
        difference = abs(other - total) / total
        if difference > TOTALS_TOLERANCE and difference > max(map(_summing_error, given)):
            raise ValueError(
                f"{first} and {name} must have the same total mass, "
                f"but {first} sums to {total:.10g} and {name} to {other:.10g}"
            )


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """Return `value` as a finite float above zero or, if `or_zero`, at least zero."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < math.inf or (or_zero and number == 0):
            return number
    sign = "non-negative" if or_zero else "positive"
    raise ValueError(f"{name} must be a finite {sign} number, not {value!r}")


def count(name: str, value: object, *, least: int = 1) -> int:
    """Return `value` as an int of at least `least`. A float such as 1e6 counts as whole."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number: Any = value
        if number >= least and float(number).is_integer():
            return int(number)
    raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def one_of(name: str, value: object, choices: Sequence[object]) -> None:
    """Check that the value is among the choices."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
