"""The two loops over a band of rows that make up a dense iteration, written as vector code.

LLVM's own vectoriser gives these long scalar tails, and cannot run them backwards.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kernels._arrays import Floats

_LANES = 4


def aligned_empty(shape: tuple[int, ...]) -> Floats:
    """NumPy aligns to 16 bytes, which makes every second vector straddle two cache lines."""
    size = math.prod(shape)
    room = np.empty(size + 7)
    start = -room.ctypes.data % 64 // 8
    return room[start : start + size].reshape(shape)


class _Band:
    """Emits code for the arguments (K, rows, vector, numbers, height), all C-contiguous."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder, self.height = builder, signature.args[4].literal_value
        pairs = zip(signature.args[:4], arguments, strict=False)
        K, rows, vector, numbers = (context.make_array(t)(context, builder, a) for t, a in pairs)
        self.vector, self.size = vector.data, vector.nitems
        self.numbers = [cgutils.gep(builder, numbers.data, k) for k in range(self.height)]
        starts = (builder.load(cgutils.gep(builder, rows.data, k)) for k in range(self.height))
        self.rows = [builder.gep(K.data, [builder.mul(start, self.size)]) for start in starts]
        self.whole = builder.and_(self.size, self.size.type(-_LANES))

    def at(self, data: Any, column: Any, lanes: int) -> Any:
        pointer = ir.VectorType(ir.DoubleType(), lanes).as_pointer()
        return self.builder.bitcast(self.builder.gep(data, [column]), pointer)

    def load(self, data: Any, column: Any, lanes: int) -> Any:
        return self.builder.load(self.at(data, column, lanes), align=8)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        return self.builder.fadd(self.builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

    def columns(self, lanes: int) -> Any:
        """A loop over the whole vectors or, with one lane, over the columns after them."""
        start, stop = (self.whole, self.size) if lanes == 1 else (self.size.type(0), self.whole)
        return cgutils.for_range_slice(self.builder, start, stop, self.size.type(lanes))


def _band_loop(emit: Callable[[_Band], None]) -> Any:
    def generate(*arguments: Any) -> None:
        emit(_Band(*arguments))

    def typed(_context: Any, K: Any, rows: Any, vector: Any, numbers: Any, height: Any) -> Any:
        arrays = K, rows, vector, numbers
        if isinstance(height, types.IntegerLiteral) and all(a.layout == "C" for a in arrays):
            return types.void(*arrays, height), generate
        return None

    return intrinsic(prefer_literal=True)(typed)


@_band_loop
def sum_rows(band: _Band) -> None:
    """numbers[k] = K[rows[k]] @ vector."""
    builder, totals = band.builder, [ir.DoubleType()(0.0)] * band.height
    for lanes in _LANES, 1:
        zero = ir.VectorType(ir.DoubleType(), lanes)(None)
        sums = [cgutils.alloca_once_value(builder, zero) for _ in band.rows]
        with band.columns(lanes) as (column, _):
            scaling = band.load(band.vector, column, lanes)
            for row, total in zip(band.rows, sums, strict=True):
                entries = band.load(row, column, lanes)
                builder.store(band.multiply_add(entries, scaling, builder.load(total)), total)
        for k, total in enumerate(map(builder.load, sums)):
            for lane in range(lanes):
                part = builder.extract_element(total, cgutils.int32_t(lane))
                totals[k] = builder.fadd(totals[k], part, flags=["reassoc", "nsz"])
    for total, place in zip(totals, band.numbers, strict=True):
        builder.store(total, place)


@_band_loop
def add_rows(band: _Band) -> None:
    """vector += numbers @ K[rows]. It goes backwards, to meet what `sum_rows` left in cache."""
    builder = band.builder
    for lanes in 1, _LANES:
        factors = []
        for number in map(builder.load, band.numbers):
            factor = ir.VectorType(ir.DoubleType(), lanes)(None)
            for lane in range(lanes):
                factor = builder.insert_element(factor, number, cgutils.int32_t(lane))
            factors.append(factor)
        with band.columns(lanes) as (column, _):
            if lanes > 1:
                column = builder.sub(builder.sub(band.whole, column), column.type(lanes))
            total = band.load(band.vector, column, lanes)
            for row, factor in zip(band.rows, factors, strict=True):
                total = band.multiply_add(band.load(row, column, lanes), factor, total)
            builder.store(total, band.at(band.vector, column, lanes), align=8)
