"""Array types, and the checks that every argument passes before compiled code sees it."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

TOTALS_TOLERANCE = 2e-6  # relative; covers normalising in float32
_SURELY_FREE = 2**26  # bytes


def refuse_sparse(name: str, value: object) -> None:
    if type(value).__module__.startswith(("scipy.sparse", "sparse.")):
        advice = f"pass {name}.toarray()"
        if name.startswith("C"):
            advice += " if its missing entries cost 0, or fill them with inf to forbid those pairs"
        raise ValueError(f"{name} is a sparse matrix, and must be dense: {advice}")


def real_array(name: str, value: ArrayLike, *dimensions: int, costs: bool = False) -> Floats:
    """`value` as a finite C-ordered float64 array, copied only if it must be. Costs may be inf."""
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
        suspect = not math.isfinite(array.sum())  # one pass and no temporary
    if suspect and not (finite := array > -np.inf if costs else np.isfinite(array)).all():
        where = tuple(np.argwhere(~finite)[0].tolist())
        wanted = "finite, or inf for a forbidden pair" if costs else "finite"
        raise ValueError(f"{name} must be {wanted}, but {name}{list(where)} is {array[where]}")
    return array


def check_room(name: str, shape: Sequence[int], copies: int = 1, advice: str = "") -> None:
    """Refuse float64 arrays that cannot fit. The system would grant them, and then kill us."""
    needed = 8 * copies * math.prod(shape)
    if needed > _SURELY_FREE:
        import psutil

        if needed > (free := psutil.virtual_memory().available):
            sides = " by ".join(f"{side:,}" for side in shape)
            raise MemoryError(
                f"{name}, {sides}, needs about {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB "
                f"are free{advice}"
            )


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be written; also gives Numba one type for all callers' arrays."""
    view = array.view()
    view.flags.writeable = False
    return view


def measure(name: str, value: ArrayLike) -> Floats:
    """A vector of non-negative masses with a positive total."""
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
    """What normalising may have left in the total. NumPy adds a matrix's columns term by term."""
    size, kind = np.size(masses), getattr(masses, "dtype", None)
    if isinstance(kind, np.dtype) and kind.kind == "f" and kind.itemsize < 8:
        return min(size * float(np.finfo(kind).eps) / 2, 2e-3)
    return 2.0**-22 * math.sqrt(size)  # it may have been float32 before


def common_total(measures: dict[str, Floats], given: Sequence[Any]) -> float:
    """The total of the first measure, which the others must share up to float32 rounding."""
    (first, total), *others = ((name, float(masses.sum())) for name, masses in measures.items())
    for name, other in others:
        miss = abs(other - total) / total
        if miss > TOTALS_TOLERANCE and miss > max(map(_summing_error, given)):
            raise ValueError(
                f"{first} and {name} must have the same total mass, "
                f"but {first} sums to {total:.10g} and {name} to {other:.10g}"
            )
    return total


def positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """A finite number above zero."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < math.inf or (or_zero and number == 0):
            return number
    kind = "non-negative" if or_zero else "positive"
    raise ValueError(f"{name} must be a finite {kind} number, not {value!r}")


def count(name: str, value: object, *, least: int = 1) -> int:
    """A whole number; 1e6 counts as whole."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number: Any = value
        if number >= least and float(number).is_integer():
            return int(number)
    raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")


def one_of(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
