"""Elementary functions that LLVM can vectorise, which calls to libm prevent."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from kernels._arrays import Floats
from kernels._jit import inlined, ordered_kernel

_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_52_BITS = 0x4330000000000000


def _reinterpretation(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return intrinsic(lambda _context, _value: (target(source), generate))


def _extremum(name: str) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        function = builder.module.declare_intrinsic(
            name, [double], ir.FunctionType(double, [double, double])
        )
        return builder.call(function, arguments, fastmath=("nnan", "nsz"))

    signature = types.float64(types.float64, types.float64)
    return intrinsic(lambda _context, _a, _b: (signature, generate))


_bits = _reinterpretation(types.float64, types.int64)
_from_bits = _reinterpretation(types.int64, types.float64)
# Neither takes NaN. That promise is what lets a running minimum or maximum vectorise.
smaller = _extremum("llvm.minnum")
larger = _extremum("llvm.maxnum")


@ordered_kernel
def exponentiate(values: Floats) -> None:
    """Replace x by exp(x), to two units in the last place; by 0 below -700. Saturates at 700."""
    for i in range(values.size):
        x = smaller(larger(values[i], -700.0), 700.0)
        rounded = x * 1.4426950408889634 + _ROUNDER
        k = rounded - _ROUNDER
        r = x - k * _LN2_HIGH - k * _LN2_LOW
        r2 = r * r
        r4 = r2 * r2
        low = 1 / 2 + r * (1 / 6) + r2 * (1 / 24 + r * (1 / 120))
        middle = 1 / 720 + r * (1 / 5040) + r2 * (1 / 40320 + r * (1 / 362880))
        high = 1 / 3628800 + r * (1 / 39916800) + r2 * (1 / 479001600 + r * (1 / 6227020800))
        series = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)))
        power = _from_bits((_bits(rounded) + 1023) << 52)
        values[i] = series * power if x > -700.0 else 0.0


@inlined
def logarithm(x: float) -> float:
    """Anything below 1e-300 is read as 1e-300."""
    bits = _bits(larger(x, 1e-300)) - _ROOT_HALF_BITS + (1023 << 52)
    biased = np.int64(np.uint64(bits) >> np.uint64(52))
    k = _from_bits(biased | _TWO_52_BITS) - (2.0**52 + 1023.0)
    mantissa = _from_bits((bits & (2**52 - 1)) + _ROOT_HALF_BITS)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    z = s * s
    z2 = z * z
    low = 2 / 3 + z * (2 / 5) + z2 * (2 / 7 + z * (2 / 9))
    high = 2 / 11 + z * (2 / 13) + z2 * (2 / 15 + z * (2 / 17) + z2 * (2 / 19))
    return k * _LN2_HIGH + (2.0 * s + (s * z * (low + z2 * z2 * high) + k * _LN2_LOW))


@ordered_kernel
def take_logarithm(values: Floats) -> None:
    for i in range(values.size):
        values[i] = logarithm(values[i])
