"""The vector code of half a KL iteration, written as LLVM instructions for one rank.

A factor of n × rank is stored as strips of shape (n / LANES, rank, LANES). One call updates one
factor: it holds a vector of it and its accumulators in registers, streams down the data, and
never stores WH. Each lane adds in the same order at any vector width, so all hosts with fused
multiply-add give the same factors.
"""

from collections.abc import Sequence

from llvmlite import ir
from numba.core import cgutils

LANES = 16
# The product of two such entries is still a normal float32, so nothing meets a slow denormal.
SMALLEST_ENTRY = 2e-19

_NARROW = 8
# Enough independent sums in a tile to hide the latency of a multiply-add.
_TILE_VALUES = 64
_INDEX = ir.IntType(64)


class _Vectors:
    """The few operations that the update needs, on float32 vectors of one width."""

    def __init__(self, builder: ir.IRBuilder, width: int) -> None:
        self.builder = builder
        self.type = ir.VectorType(ir.FloatType(), width)
        self._multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(self.type, [self.type] * 3), f"llvm.fmuladd.v{width}f32"
        )

    def constant(self, value: float) -> ir.Value:
        return self.type([value] * self.type.count)

    def offset(self, pointer: ir.Value, index: ir.Value | int, stride: int = 1) -> ir.Value:
        count = _INDEX(index) if isinstance(index, int) else index
        return self.builder.gep(pointer, [self.builder.mul(count, _INDEX(stride))], inbounds=True)

    def load(self, pointer: ir.Value, index: int) -> ir.Value:
        return self.builder.load(self._vector_at(pointer, index), align=4)

    def store(self, value: ir.Value, pointer: ir.Value, index: int) -> None:
        self.builder.store(value, self._vector_at(pointer, index), align=4)

    def broadcast(self, pointer: ir.Value, index: int) -> ir.Value:
        scalar = self.builder.load(self.offset(pointer, index))
        first = self.builder.insert_element(self.type(ir.Undefined), scalar, ir.IntType(32)(0))
        zeros = ir.VectorType(ir.IntType(32), self.type.count)(None)
        return self.builder.shuffle_vector(first, first, zeros)

    def multiply_add(self, a: ir.Value, b: ir.Value, c: ir.Value) -> ir.Value:
        return self.builder.call(self._multiply_add, [a, b, c])

    def at_least(self, value: ir.Value, floor: float) -> ir.Value:
        lowest = self.constant(floor)
        return self.builder.select(self.builder.fcmp_ordered("<", value, lowest), lowest, value)

    def _vector_at(self, pointer: ir.Value, index: int) -> ir.Value:
        return self.builder.bitcast(self.offset(pointer, index, LANES), self.type.as_pointer())


def emit_update(
    builder: ir.IRBuilder, arguments: Sequence[ir.Value], rank: int, wide: bool
) -> None:
    """Emit `factor *= (data / (factor otherᵀ)) other * scale`, on vectors of 16 lanes if `wide`.

    The last eight entries or fewer always get a narrow vector, which wastes less on padding.
    """
    *pointers, length, n_rows = arguments
    narrow_from = _INDEX(0)
    if wide:
        narrow_from = builder.and_(builder.add(length, _INDEX(_NARROW - 1)), _INDEX(-LANES))
        _emit_range(builder, pointers, (_INDEX(0), narrow_from), n_rows, rank, LANES)
    _emit_range(builder, pointers, (narrow_from, length), n_rows, rank, _NARROW)


def _emit_range(
    builder: ir.IRBuilder,
    pointers: Sequence[ir.Value],
    entries: tuple[ir.Value, ir.Value],
    n_rows: ir.Value,
    rank: int,
    width: int,
) -> None:
    """Update a range of the factor's entries, a tile of data rows at a time.

    `other_again` is `other` under a second name. It makes LLVM read each entry anew for its
    second use, which is cheaper than the register spills it would choose otherwise.
    """
    data, factor, other, other_again, scale = pointers
    tile_rows = _TILE_VALUES // width
    vectors = _Vectors(builder, width)
    sums = [cgutils.alloca_once(builder, vectors.type) for _ in range(rank)]
    n_tiles = builder.udiv(builder.add(n_rows, _INDEX(tile_rows - 1)), _INDEX(tile_rows))
    padded_rows = builder.and_(builder.add(n_rows, _INDEX(LANES - 1)), _INDEX(-LANES))
    rows = range(tile_rows)

    def in_strips(index: ir.Value, height: ir.Value) -> ir.Value:
        lane = builder.and_(index, _INDEX(LANES - 1))
        return builder.add(builder.mul(builder.sub(index, lane), height), lane)

    with cgutils.for_range_slice(builder, *entries, _INDEX(width)) as (first, _):
        own = vectors.offset(factor, in_strips(first, _INDEX(rank)))
        own_data = vectors.offset(data, in_strips(first, padded_rows))
        for total in sums:
            builder.store(vectors.constant(0.0), total)

        with cgutils.for_range(builder, n_tiles) as tile:
            row = builder.mul(tile.index, _INDEX(tile_rows))
            position = in_strips(row, _INDEX(rank))
            weights = vectors.offset(other, position)
            weights_again = vectors.offset(other_again, position)
            observed = vectors.offset(own_data, row, LANES)

            fitted = [vectors.constant(-0.0)] * tile_rows
            for k in range(rank):
                entry = vectors.load(own, k)
                for i in rows:
                    weight = vectors.broadcast(weights, k * LANES + i)
                    fitted[i] = vectors.multiply_add(weight, entry, fitted[i])
            ratios = [builder.fdiv(vectors.load(observed, i), fitted[i]) for i in rows]
            for k, total in enumerate(sums):
                value = builder.load(total)
                for i in rows:
                    weight = vectors.broadcast(weights_again, k * LANES + i)
                    value = vectors.multiply_add(weight, ratios[i], value)
                builder.store(value, total)

        for k, total in enumerate(sums):
            step = builder.fmul(builder.load(total), vectors.broadcast(scale, k))
            updated = builder.fmul(vectors.load(own, k), step)
            vectors.store(vectors.at_least(updated, SMALLEST_ENTRY), own, k)
