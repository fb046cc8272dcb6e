"""The rows of parameters that vary together: listed, or sampled from a seed."""

import warnings
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._common.errors import suggestion
from sweep._common.values import canonical
from sweep._study.values import is_finite, listed_values

_KINDS = "sobol", "random"
_BITS = 30
_RANGE = "a range is [low, high], {linear: [low, high]} or {log: [low, high]}"


def members(key: str) -> list[str]:
    """The parameters that a key names."""
    names = [name.strip() for name in key.split(",")]
    return names if len(names) > 1 and all(map(str.isidentifier, names)) else [key]


def is_sample(written: Any) -> bool:
    return isinstance(written, Mapping) and any(kind in written for kind in _KINDS)


def columns(names: list[str], written: Any, limit: int) -> list[list[Any]]:
    """The canonical values of each. Raises ValueError with the reason."""
    if len(set(names)) < len(names):
        raise ValueError("a name is there twice")
    if is_sample(written):
        return _sampled(names, written, limit)
    rows = written.tolist() if isinstance(written, np.ndarray) else written
    example = list(range(1, len(names) + 1))
    if not isinstance(rows, list | tuple) or not rows:
        raise ValueError(f"takes a list of rows, such as [{example}], or sobol or random samples")
    for row in rows:
        if not isinstance(row, list | tuple | np.ndarray) or len(row) != len(names):
            raise ValueError(
                f"each row has {len(names)} values, as in [{example}], not {row!r:.60}"
            )
    return [list(column) for column in zip(*listed_values(rows), strict=True)]


def _sampled(names: list[str], written: Mapping[str, Any], limit: int) -> list[list[Any]]:
    kind = next(kind for kind in _KINDS if kind in written)
    if taken := {*_KINDS, "seed"} & set(names):
        raise ValueError(f"a sampled parameter cannot be named {taken.pop()!r}")
    for key in written.keys() - {kind, "seed", *names}:
        raise ValueError(f"unknown key {key!r}{suggestion(key, [kind, 'seed', *names])}")
    count, seed = canonical(written[kind]), canonical(written.get("seed", 0))
    if type(count) is not int or not 0 < count <= limit:
        raise ValueError(f"{kind} takes a count from 1 to max_runs, not {count!r}")
    if type(seed) is not int or seed < 0:
        raise ValueError(f"seed is a whole number of at least 0, not {seed!r}")
    for name in (name for name in names if name not in written):
        raise ValueError(f"{name!r} needs a range, such as {name}: [0, 1]")
    # Only a bit generator's raw stream is the same in every version of NumPy.
    streams = [np.random.PCG64([seed, zlib.crc32(name.encode())]) for name in names]
    if kind == "random":
        shares = [(stream.random_raw(count) >> np.uint64(11)) / 2**53 for stream in streams]
    else:
        points = _sobol(len(names), count)
        shifts = [int(stream.random_raw()) >> (64 - _BITS) for stream in streams]
        shares = [
            ((own ^ shift) + 0.5) / 2**_BITS for own, shift in zip(points, shifts, strict=True)
        ]
    return [_spread(name, written[name], own) for name, own in zip(names, shares, strict=True)]


def _sobol(dimensions: int, count: int) -> NDArray[np.int64]:
    from scipy.stats import qmc

    with warnings.catch_warnings(action="ignore"):  # about counts that are no power of two
        points = qmc.Sobol(dimensions, scramble=False, bits=_BITS).random(count)
    return np.asarray(points.T * 2**_BITS, np.int64)


def _spread(name: str, written: Any, shares: NDArray[Any]) -> list[Any]:
    options = dict(written) if isinstance(written, Mapping) else {"linear": written}
    is_whole, scale = options.pop("round", False), next(iter(options), None)
    ends = canonical(options[scale]) if len(options) == 1 and scale in ("linear", "log") else []
    regular = isinstance(ends, list) and len(ends) == 2 and isinstance(is_whole, bool)
    if not regular or not all(map(is_finite, ends)):
        raise ValueError(f"{name}: {_RANGE}, perhaps with round: true; not {written!r:.60}")
    low, high = ends
    if scale == "log" and low * high <= 0:
        raise ValueError(f"{name}: log takes values of one sign, not exponents: {ends}")
    values = low * (high / low) ** shares if scale == "log" else low + (high - low) * shares
    return list(map(canonical, (values.round() if is_whole else values).tolist()))
