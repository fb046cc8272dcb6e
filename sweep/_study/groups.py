"""Reads groups: linked parameters that vary together, under a key such as "rows, columns".

A group's rows are either listed, or sampled from a range for each member, at random or from a
Sobol sequence. Samples depend only on the seed and the members, and a larger count extends a
smaller one, so a study with more samples reuses the runs that are stored.
"""

import warnings
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._common.errors import suggestion
from sweep._common.values import canonical
from sweep._study.values import is_finite, listed_values

_SOBOL_BITS = 30  # of each coordinate. Another number would move the samples of stored runs.

_SAMPLERS = "sobol", "random"


def members(key: str) -> list[str]:
    """Return the parameters that a key names: a group's members, or else the key itself."""
    names = [name.strip() for name in key.split(",")]
    return names if len(names) > 1 and all(map(str.isidentifier, names)) else [key]


def is_sample(written: Any) -> bool:
    """Return whether values are written as `{sobol: count, ...}` or `{random: count, ...}`."""
    return isinstance(written, Mapping) and any(sampler in written for sampler in _SAMPLERS)


def member_values(names: list[str], written: Any, limit: int) -> list[list[Any]]:
    """Return each member's canonical value in every row, or raise ValueError.

    At most `limit` rows may be sampled.
    """
    if len(set(names)) < len(names):
        raise ValueError("a name is there twice")
    if is_sample(written):
        return _sample_members(names, written, limit)
    rows = written.tolist() if isinstance(written, np.ndarray) else written
    example = list(range(1, len(names) + 1))
    if not isinstance(rows, list | tuple) or not rows:
        raise ValueError(f"takes a list of rows, such as [{example}], or sobol or random samples")
    for row in rows:
        if not isinstance(row, list | tuple | np.ndarray) or len(row) != len(names):
            raise ValueError(
                f"each row has {len(names)} values, as in [{example}], not {row!r:.60}"
            )
    return list(map(list, zip(*listed_values(rows), strict=True)))


def _sample_members(names: list[str], written: Mapping[str, Any], limit: int) -> list[list[Any]]:
    """Check the keys of a sampled group, and return each member's samples."""
    sampler = "sobol" if "sobol" in written else "random"
    if reserved := {*_SAMPLERS, "seed"} & set(names):
        raise ValueError(f"a sampled parameter cannot be named {reserved.pop()!r}")
    keys = [sampler, "seed", *names]
    if unknown := [key for key in written if key not in keys]:
        raise ValueError(f"unknown key {unknown[0]!r}{suggestion(unknown[0], keys)}")
    count, seed = canonical(written[sampler]), canonical(written.get("seed", 0))
    if type(count) is not int or not 0 < count <= limit:
        raise ValueError(f"{sampler} takes a count from 1 to max_runs, not {count!r}")
    if type(seed) is not int or seed < 0:
        raise ValueError(f"seed is a whole number of at least 0, not {seed!r}")
    if missing := [name for name in names if name not in written]:
        raise ValueError(f"{missing[0]!r} needs a range, such as {missing[0]}: [0, 1]")
    # Only a bit generator's raw stream of 64-bit integers is the same in every version of NumPy.
    streams = [np.random.PCG64([seed, zlib.crc32(name.encode())]) for name in names]
    if sampler == "sobol":
        uniforms = list(_shifted_sobol(streams, count))
    else:  # The leading 53 bits fill a float64.
        uniforms = [(stream.random_raw(count) >> np.uint64(64 - 53)) / 2**53 for stream in streams]
    return [_scale(name, written[name], u) for name, u in zip(names, uniforms, strict=True)]


def _shifted_sobol(streams: list[np.random.PCG64], count: int) -> NDArray[np.float64]:
    """Return the first Sobol points in (0, 1), with shape (len(streams), count).

    Each coordinate gets a random digital shift: its bits are XORed with bits from its stream.
    That keeps the points evenly spread, and makes them depend on the seed.
    """
    from scipy.stats import qmc

    with warnings.catch_warnings(action="ignore"):  # SciPy warns unless count is a power of two.
        points = qmc.Sobol(len(streams), scramble=False, bits=_SOBOL_BITS).random(count)
    shifts = [[int(stream.random_raw()) >> (64 - _SOBOL_BITS)] for stream in streams]
    return ((np.asarray(points.T * 2**_SOBOL_BITS, np.int64) ^ shifts) + 0.5) / 2**_SOBOL_BITS


def _scale(name: str, written: Any, uniforms: NDArray[Any]) -> list[Any]:
    """Map numbers u in [0, 1) to the range that is written for a member, or raise ValueError.

    The value is low + (high - low) * u on a linear scale, and low * (high / low)**u on a log scale.
    """
    options = dict(written) if isinstance(written, Mapping) else {"linear": written}
    is_rounded, scale = options.pop("round", False), next(iter(options), None)
    ends = canonical(options[scale]) if len(options) == 1 and scale in ("linear", "log") else []
    is_pair = isinstance(ends, list) and len(ends) == 2 and all(map(is_finite, ends))
    if not is_pair or not isinstance(is_rounded, bool):
        raise ValueError(
            f"{name}: a range is [low, high], {{linear: [low, high]}} or {{log: [low, high]}}, "
            f"perhaps with round: true; not {written!r:.60}"
        )
    low, high = ends
    if scale == "log" and low * high <= 0:
        raise ValueError(f"{name}: log takes values of one sign, not exponents: {ends}")
    values = low * (high / low) ** uniforms if scale == "log" else low + (high - low) * uniforms
    return canonical(values.round() if is_rounded else values)
