"""Writes the vector code of half a KL iteration, as LLVM instructions for one rank.

A factor of n × rank is stored as strips of shape (n / LANES, rank, LANES). One call updates one
factor: it holds a vector of it and its accumulators in registers, streams down the data, and
never stores WH. Each lane adds in the same order at any vector width, so all hosts with fused
multiply-add give the same factors.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import pairwise

from llvmlite import ir

from fabisearch_cli.nmf.compiling import INDEX, LANES, Vectors, loop, variable

# The product of two such entries is still a normal float32, so nothing meets a slow denormal.
SMALLEST_ENTRY = 2e-19

_NARROW = 8
# Enough independent sums in a tile to hide the latency of a multiply-add.
_TILE_VALUES = 64
# With 16 registers of 8 lanes, this many sums of 16 lanes fit beside their operands.
_SUMS_IN_REGISTERS = 6
# The ratios of this many rows stay in the first-level cache.
_BLOCK_ROWS = 128


def emit_update(
    builder: ir.IRBuilder, arguments: Sequence[ir.Value], rank: int, wide: bool
) -> None:
    """Emit `factor *= (data / (factor otherᵀ)) other * scale`. `wide` registers hold 16 lanes.

    Other hosts use two registers a vector, so that each broadcast serves two multiply-adds.
    The last eight entries or fewer always get a narrow vector, which wastes less on padding.
    """
    *pointers, length, n_rows = arguments
    narrow_from = builder.and_(builder.add(length, INDEX(_NARROW - 1)), INDEX(-LANES))
    in_blocks = not wide and rank >= _SUMS_IN_REGISTERS
    tile_values = _TILE_VALUES if wide or in_blocks else _TILE_VALUES // 2
    for start, stop, width in ((INDEX(0), narrow_from, LANES), (narrow_from, length, _NARROW)):
        with loop(builder, start, stop, INDEX(width)) as first:
            update = _Update(Vectors(builder, width), pointers, first, n_rows, rank, tile_values)
            if in_blocks:
                update.sum_in_blocks()
            else:
                update.sum_in_one_pass()
            update.finish()


class _Update:
    """The update of one vector of the factor's entries, a tile of data rows at a time.

    `other_again` is `other` under a second name. It makes LLVM read each entry anew for its
    second use, which is cheaper than the register spills it would choose otherwise.
    """

    def __init__(
        self,
        vectors: Vectors,
        pointers: Sequence[ir.Value],
        first: ir.Value,
        n_rows: ir.Value,
        rank: int,
        tile_values: int,
    ) -> None:
        self._vectors, self._n_rows, self._rank = vectors, n_rows, rank
        self._builder = builder = vectors.builder
        self._tile = range(tile_values // vectors.type.count)
        data, factor, self._other, self._other_again, self._scale = pointers
        padded_rows = builder.and_(builder.add(n_rows, INDEX(LANES - 1)), INDEX(-LANES))
        self._own = self._in_strips(factor, first, INDEX(rank))
        self._own_data = self._in_strips(data, first, padded_rows)
        self._sums = [variable(builder, vectors.type) for _ in range(rank)]
        for total in self._sums:
            builder.store(vectors.constant(0.0), total)

    def sum_in_one_pass(self) -> None:
        """The divisions of one tile overlap the multiply-adds of the last."""
        with self._tiles(INDEX(0), self._n_rows) as row:
            ratios = self._ratios(row)
            for k in range(self._rank):
                for i in self._tile:
                    self._add(k, row, i, ratios[i])

    def sum_in_blocks(self) -> None:
        """Store the ratios of many rows, then pass over them with as many sums as fit."""
        builder, vectors = self._builder, self._vectors
        stored = variable(builder, ir.FloatType(), _BLOCK_ROWS * LANES)
        stored.align = 4 * LANES
        n_passes = -(-self._rank // _SUMS_IN_REGISTERS)
        edges = [self._rank * n // n_passes for n in range(n_passes + 1)]
        height = INDEX(_BLOCK_ROWS)
        with loop(builder, INDEX(0), self._n_rows, height) as top:
            full = builder.add(top, height)
            end = builder.select(builder.icmp_signed("<", full, self._n_rows), full, self._n_rows)
            with self._tiles(top, end) as row:
                place = vectors.offset(stored, builder.sub(row, top), LANES)
                for i, ratio in enumerate(self._ratios(row)):
                    vectors.store(ratio, place, i)
            for low, high in pairwise(edges):
                with self._tiles(top, end) as row:
                    place = vectors.offset(stored, builder.sub(row, top), LANES)
                    for i in self._tile:
                        ratio = vectors.load(place, i)
                        for k in range(low, high):
                            self._add(k, row, i, ratio)

    def finish(self) -> None:
        builder, vectors = self._builder, self._vectors
        for k, total in enumerate(self._sums):
            step = builder.fmul(builder.load(total), vectors.broadcast(self._scale, k))
            updated = builder.fmul(vectors.load(self._own, k), step)
            vectors.store(vectors.larger(updated, vectors.constant(SMALLEST_ENTRY)), self._own, k)

    def _tiles(self, top: ir.Value, end: ir.Value) -> AbstractContextManager[ir.Value]:
        return loop(self._builder, top, end, INDEX(len(self._tile)))

    def _ratios(self, row: ir.Value) -> list[ir.Value]:
        vectors = self._vectors
        weights = self._in_strips(self._other, row, INDEX(self._rank))
        observed = vectors.offset(self._own_data, row, LANES)
        fitted = [vectors.constant(-0.0)] * len(self._tile)
        for k in range(self._rank):
            entry = vectors.load(self._own, k)
            for i in self._tile:
                weight = vectors.broadcast(weights, k * LANES + i)
                fitted[i] = vectors.multiply_add(weight, entry, fitted[i])
        return [self._builder.fdiv(vectors.load(observed, i), fitted[i]) for i in self._tile]

    def _add(self, k: int, row: ir.Value, i: int, ratio: ir.Value) -> None:
        weights = self._in_strips(self._other_again, row, INDEX(self._rank))
        weight, total = self._vectors.broadcast(weights, k * LANES + i), self._sums[k]
        added = self._vectors.multiply_add(weight, ratio, self._builder.load(total))
        self._builder.store(added, total)

    def _in_strips(self, pointer: ir.Value, index: ir.Value, height: ir.Value) -> ir.Value:
        builder = self._builder
        lane = builder.and_(index, INDEX(LANES - 1))
        start = builder.mul(builder.sub(index, lane), height)
        return self._vectors.offset(pointer, builder.add(start, lane))
