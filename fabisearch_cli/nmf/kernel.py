"""Writes a KL fit as LLVM vector instructions, so that a whole fit runs without the GIL.

A factor of n × rank is stored as strips of shape (n / LANES, rank, LANES). Half an iteration is
written for one rank: it holds a vector of one factor and its accumulators in registers, streams
down the data, and never stores WH. Each lane adds in the same order at any vector width, so all
hosts with fused multiply-add give the same factors. `tests/nmf/test_kl.py` has a NumPy twin.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from llvmlite import ir

from fabisearch_cli.nmf.compiling import (
    FLOATS,
    INDEX,
    LANES,
    Compiled,
    Processor,
    Vectors,
    loop,
    variable,
)
from fabisearch_cli.nmf.fit import CHECK_EVERY, EPSILON, HIGHEST_RANK, STABLE_CHECKS

# The product of two such entries is still a normal float32, so nothing meets a slow denormal.
SMALLEST_ENTRY = 2e-19

_NARROW = 8
# Enough independent sums in a tile to hide the latency of a multiply-add.
_TILE_VALUES = 64
# With 16 registers of 8 lanes, this many sums of 16 lanes fit beside their operands.
_SUMS_IN_REGISTERS = 6
# The ratios of this many rows stay in the first-level cache.
_BLOCK_ROWS = 128
# A stage of a long step keeps this share of an entry, which a straight line would take below zero.
LEAST_SHARE = 0.25

_UPDATE = [*[FLOATS] * 5, INDEX, INDEX]
_UPDATE_POINTER = ir.FunctionType(INDEX, _UPDATE).as_pointer()
_FLAG = ir.IntType(8).as_pointer()
_ZERO = INDEX(0)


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


@cache
def compiled_update(rank: int, processor: Processor) -> Compiled:
    """Return half an iteration at this rank."""
    return Compiled(_UPDATE, lambda b, a: emit_update(b, a, rank, processor.is_wide), processor)


@cache
def compiled_fit(processor: Processor) -> Compiled:
    """Return the loop, which serves all ranks and returns the number of iterations covered.

    Its arguments are the update's address, the rank, H and then W as in `_Factor`, the partition,
    the stages and their number, how many of them close a fit, and the flag that cancels it.
    """
    factor = [FLOATS, FLOATS, INDEX]
    kinds = [_UPDATE_POINTER, INDEX, *factor, *factor, FLOATS, FLOATS, INDEX, INDEX, _FLAG]
    return Compiled(kinds, _emit_fit, processor)


class _Factor(NamedTuple):
    """W or H. Its entries are followed by room for those of the last two stages."""

    data: ir.Value
    entries: ir.Value
    length: ir.Value


def _emit_fit(builder: ir.IRBuilder, arguments: Sequence[ir.Value]) -> ir.Value:
    update, rank, *factors, partition, stages, n_stages, n_closing, cancelled = arguments
    h, w = _Factor(*factors[:3]), _Factor(*factors[3:])
    fit = _FitWriter(builder, update, rank)
    covered, moved_at = variable(builder, INDEX), variable(builder, INDEX)
    builder.store(_ZERO, covered)
    builder.store(_ZERO, moved_at)

    def has_settled() -> ir.Value:
        held = builder.sub(builder.load(covered), builder.load(moved_at))
        return builder.icmp_signed(">=", held, INDEX((STABLE_CHECKS + 1) * CHECK_EVERY))

    with loop(builder, _ZERO, n_stages) as n:
        flag = builder.load_atomic(cancelled, "monotonic", 1)
        with builder.if_then(builder.trunc(flag, ir.IntType(1))):
            builder.ret(builder.load(covered))
        closes = builder.icmp_signed(">=", builder.add(n, n_closing), n_stages)
        with builder.if_then(builder.or_(closes, builder.not_(has_settled()))):
            stage = fit.vectors.offset(stages, n, 3)
            fit.update(h, w)
            fit.update(w, h)
            with builder.if_then(builder.icmp_signed(">", n_closing, _ZERO)):
                fit.extrapolate(h, stage)
                fit.extrapolate(w, stage)
            before = builder.load(covered)
            advance = builder.fptosi(builder.load(fit.vectors.offset(stage, 2)), INDEX)
            builder.store(now := builder.add(before, advance), covered)
            checks = [builder.udiv(count, INDEX(CHECK_EVERY)) for count in (before, now)]
            with builder.if_then(builder.icmp_signed("<", *checks)):
                fit.floor(h)
                fit.floor(w)
                with builder.if_then(fit.repartition(h, partition)):
                    builder.store(now, moved_at)
    return builder.load(covered)


class _FitWriter:
    """Emits the parts of an iteration."""

    def __init__(self, builder: ir.IRBuilder, update: ir.Value, rank: ir.Value) -> None:
        self._builder, self._update, self._rank = builder, update, rank
        self.vectors = Vectors(builder)
        self._scale = variable(builder, ir.FloatType(), HIGHEST_RANK)

    def update(self, factor: _Factor, other: _Factor) -> None:
        """Make half an iteration, scaled by the inverse totals of the `other` factor."""
        builder, vectors, double = self._builder, self.vectors, ir.DoubleType()
        lanes = variable(builder, vectors.type)
        with loop(builder, _ZERO, self._rank) as k:
            builder.store(vectors.constant(0.0), lanes)
            with loop(builder, k, self._n_vectors(other), self._rank) as n:
                added = builder.fadd(builder.load(lanes), vectors.load(other.entries, n))
                builder.store(added, lanes)
            total = double(0)
            for lane in range(LANES):
                part = builder.extract_element(builder.load(lanes), INDEX(lane))
                total = builder.fadd(total, builder.fpext(part, double))
            inverse = builder.fptrunc(builder.fdiv(double(1), total), ir.FloatType())
            builder.store(inverse, vectors.offset(self._scale, k))
        pointers = [factor.data, factor.entries, other.entries, other.entries, self._scale]
        builder.call(self._update, [*pointers, factor.length, other.length])

    def extrapolate(self, factor: _Factor, stage: ir.Value) -> None:
        """Turn the plain iteration that was just made into a stage of a long step."""
        builder, vectors, count = self._builder, self.vectors, self._n_vectors(factor)
        lasts = vectors.offset(factor.entries, count, LANES)
        befores = vectors.offset(lasts, count, LANES)
        momentum, gain = vectors.broadcast(stage, 0), vectors.broadcast(stage, 1)
        with loop(builder, _ZERO, count) as n:
            plain, last, before = (vectors.load(at, n) for at in (factor.entries, lasts, befores))
            moved = vectors.multiply_add(gain, builder.fsub(plain, last), plain)
            moved = vectors.multiply_add(momentum, builder.fsub(last, before), moved)
            least = builder.fmul(vectors.smaller(plain, last), vectors.constant(LEAST_SHARE))
            moved = vectors.larger(moved, vectors.larger(least, vectors.constant(EPSILON)))
            for value, at in ((moved, factor.entries), (moved, lasts), (last, befores)):
                vectors.store(value, at, n)

    def floor(self, factor: _Factor) -> None:
        """Raise all entries to machine epsilon, as R does."""
        vectors = self.vectors
        with loop(self._builder, _ZERO, self._n_vectors(factor)) as n:
            raised = vectors.larger(vectors.load(factor.entries, n), vectors.constant(EPSILON))
            vectors.store(raised, factor.entries, n)

    def repartition(self, h: _Factor, partition: ir.Value) -> ir.Value:
        """Assign each ROI to its largest row of H, and tell whether any moved."""
        builder, vectors, mask = self._builder, self.vectors, ir.IntType(LANES)
        largest, best = variable(builder, vectors.type), variable(builder, vectors.type)
        moved = variable(builder, mask)
        builder.store(mask(0), moved)
        with loop(builder, _ZERO, self._n_strips(h)) as strip:
            builder.store(vectors.constant(0.0), largest)
            builder.store(vectors.constant(0.0), best)
            with loop(builder, _ZERO, self._rank) as k:
                entry = vectors.load(h.entries, builder.add(builder.mul(strip, self._rank), k))
                leads = builder.fcmp_ordered(">", entry, builder.load(largest))
                row = vectors.spread(builder.sitofp(k, ir.FloatType()))
                for value, kept in ((entry, largest), (row, best)):
                    builder.store(builder.select(leads, value, builder.load(kept)), kept)
            differs = builder.fcmp_ordered("!=", builder.load(best), vectors.load(partition, strip))
            builder.store(builder.or_(builder.load(moved), builder.bitcast(differs, mask)), moved)
            vectors.store(builder.load(best), partition, strip)
        return builder.icmp_unsigned("!=", builder.load(moved), mask(0))

    def _n_strips(self, factor: _Factor) -> ir.Value:
        return self._builder.udiv(self._builder.add(factor.length, INDEX(LANES - 1)), INDEX(LANES))

    def _n_vectors(self, factor: _Factor) -> ir.Value:
        return self._builder.mul(self._n_strips(factor), self._rank)
