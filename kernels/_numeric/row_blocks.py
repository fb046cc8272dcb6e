"""The products of a few rows of a dense matrix with a vector, written as LLVM vector code.

A dense Sinkhorn iteration takes K in blocks of rows. `sum_rows` multiplies a block by v, and
`add_rows` adds it to the column sums while it is still in cache. LLVM's own vectoriser gives these
loops long scalar tails, and cannot run them backwards.

Compiled code calls both as f(K, rows, vector, numbers, height). `rows` picks the block's rows of
K, `numbers` has an entry for each, and `height`, their count, must be a literal.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_LANES = 4  # float64 numbers in one vector


class _RowBlock:
    """Emits the instructions that both loops need, for one call's C-contiguous arguments.

    Attributes:
        rows, numbers: A pointer to each row of the block, and to each of its numbers.
        whole: The number of columns, rounded down to a multiple of `_LANES`.
    """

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
        """Emit a pointer to a vector of so many lanes, starting at a column of `data`."""
        pointer = ir.VectorType(ir.DoubleType(), lanes).as_pointer()
        return self.builder.bitcast(self.builder.gep(data, [column]), pointer)

    def load(self, data: Any, column: Any, lanes: int) -> Any:
        """Emit a load of that vector."""
        return self.builder.load(self.at(data, column, lanes), align=8)

    def multiply_add(self, a: Any, b: Any, c: Any) -> Any:
        """Emit a * b + c, which may be fused."""
        return self.builder.fadd(self.builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

    def columns(self, lanes: int) -> Any:
        """Open a loop over the whole vectors or, with one lane, over the columns after them."""
        start, stop = (self.whole, self.size) if lanes == 1 else (self.size.type(0), self.whole)
        return cgutils.for_range_slice(self.builder, start, stop, self.size.type(lanes))


def _block_loop(emit: Callable[[_RowBlock], None]) -> Any:
    """Turn a function that emits a loop over a block into a Numba intrinsic."""

    def generate(*arguments: Any) -> None:
        emit(_RowBlock(*arguments))

    def typed(_context: Any, K: Any, rows: Any, vector: Any, numbers: Any, height: Any) -> Any:
        arrays = K, rows, vector, numbers
        if isinstance(height, types.IntegerLiteral) and all(a.layout == "C" for a in arrays):
            return types.void(*arrays, height), generate
        return None

    return intrinsic(prefer_literal=True)(typed)


@_block_loop
def sum_rows(block: _RowBlock) -> None:
    """Set numbers[k] = K[rows[k]] @ vector."""
    builder, totals = block.builder, [ir.DoubleType()(0.0)] * block.height
    for lanes in _LANES, 1:
        zero = ir.VectorType(ir.DoubleType(), lanes)(None)
        sums = [cgutils.alloca_once_value(builder, zero) for _ in block.rows]
        with block.columns(lanes) as (column, _):
            scaling = block.load(block.vector, column, lanes)
            for row, total in zip(block.rows, sums, strict=True):
                entries = block.load(row, column, lanes)
                builder.store(block.multiply_add(entries, scaling, builder.load(total)), total)
        for k, total in enumerate(map(builder.load, sums)):
            for lane in range(lanes):
                part = builder.extract_element(total, cgutils.int32_t(lane))
                totals[k] = builder.fadd(totals[k], part, flags=["reassoc", "nsz"])
    for total, pointer in zip(totals, block.numbers, strict=True):
        builder.store(total, pointer)


@_block_loop
def add_rows(block: _RowBlock) -> None:
    """Add numbers @ K[rows] to vector, backwards, to meet what `sum_rows` left in cache."""
    builder = block.builder
    for lanes in 1, _LANES:
        factors = []
        for number in map(builder.load, block.numbers):
            factor = ir.VectorType(ir.DoubleType(), lanes)(None)
            for lane in range(lanes):
                factor = builder.insert_element(factor, number, cgutils.int32_t(lane))
            factors.append(factor)
        with block.columns(lanes) as (column, _):
            if lanes > 1:
                column = builder.sub(builder.sub(block.whole, column), column.type(lanes))
            total = block.load(block.vector, column, lanes)
            for row, factor in zip(block.rows, factors, strict=True):
                total = block.multiply_add(block.load(row, column, lanes), factor, total)
            builder.store(total, block.at(block.vector, column, lanes), align=8)
