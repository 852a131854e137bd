"""Runs Lee and Seung's multiplicative KL updates in float32, without the GIL."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

from fabisearch_cli.nmf.compiling import compiled, update_address
from fabisearch_cli.nmf.fit import CHECK_EVERY, EPSILON, MAX_ITERATIONS, STABLE_CHECKS, Fit
from fabisearch_cli.nmf.tiles import LANES, SMALLEST_ENTRY

_STRIPS = types.float32[:, :, ::1]
_SOLVE_SIGNATURE = types.Tuple((types.float64, types.int64))(
    types.intp,
    _STRIPS,
    _STRIPS,
    _STRIPS,
    _STRIPS,
    types.int64,
    types.int32[::1],
    types.int64,
    types.boolean[::1],
)


class KLBlock:
    """A matrix laid out twice, so that both halves of an iteration stream through memory."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        n_rows, n_columns = values.shape
        self._by_column = _strips(values, _padded(n_rows), 0.0)
        self._by_row = _strips(values.T, _padded(n_columns), 0.0)

    def solve(
        self,
        w: np.ndarray,
        h: np.ndarray,
        cancelled: np.ndarray,
        max_iterations: int = MAX_ITERATIONS,
    ) -> Fit:
        """Fit from W (rows × rank) and H (rank × ROIs), by the R package's stopping rule."""
        rank = len(h)
        partition = np.full(self.values.shape[1], -1, dtype=np.int32)
        loss, iterations = compiled("solve", lambda: _solve, _compile_solver)(
            update_address(rank),
            self._by_column,
            self._by_row,
            _strips(np.maximum(w.T, SMALLEST_ENTRY), rank, SMALLEST_ENTRY),
            _strips(np.maximum(h, SMALLEST_ENTRY), rank, SMALLEST_ENTRY),
            len(self.values),
            partition,
            max_iterations,
            cancelled,
        )
        return Fit(loss, iterations, partition)


def _padded(length: int) -> int:
    return -(-length // LANES) * LANES


def _strips(matrix: np.ndarray, height: int, padding: float) -> np.ndarray:
    """Cut into strips of LANES columns, each starting on a cache line."""
    n_rows, n_columns = matrix.shape
    whole = np.full((height, _padded(n_columns)), padding, dtype=np.float32)
    whole[:n_rows, :n_columns] = matrix
    memory = np.empty(whole.size + LANES, dtype=np.float32)
    skip = -memory.ctypes.data % (4 * LANES) // 4
    strips = memory[skip : skip + whole.size].reshape(-1, height, LANES)
    strips[:] = whole.reshape(height, -1, LANES).transpose(1, 0, 2)
    return strips


def _compile_solver(function: Any, cache: bool) -> Any:
    return numba.njit(_SOLVE_SIGNATURE, nogil=True, error_model="numpy", cache=cache)(function)


@intrinsic
def _call_update(
    context: Any,
    address: Any,
    data: Any,
    factor: Any,
    other: Any,
    scale: Any,
    length: Any,
    n_rows: Any,
) -> Any:
    """Call the rank's own code by address, so that the rest is compiled only once."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, factor, other, scale = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[1:5], arguments[1:5], strict=True)
        )
        pointers = [data.data, factor.data, other.data, other.data, scale.data]
        values = [*pointers, *arguments[5:]]
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(address, data, factor, other, scale, length, n_rows), generate


@register_jitable
def _invert_totals(factor: np.ndarray, lanes: np.ndarray, scale: np.ndarray) -> None:
    # Adding whole strips first gives one long loop, which the compiler can vectorise.
    flat = factor.reshape(len(factor), len(lanes))
    for position in range(len(lanes)):
        lanes[position] = flat[0, position]
    for strip in range(1, len(flat)):
        for position in range(len(lanes)):
            lanes[position] += flat[strip, position]
    for k in range(len(scale)):
        total = 0.0
        for lane in range(LANES):
            total += lanes[k * LANES + lane]
        scale[k] = 1.0 / total


@register_jitable
def _floor(factor: np.ndarray) -> None:
    flat = factor.reshape(factor.size)
    for position in range(len(flat)):
        flat[position] = max(flat[position], np.float32(EPSILON))


@register_jitable
def _repartition(h: np.ndarray, partition: np.ndarray) -> bool:
    """Assign each ROI to its largest row of H; tell whether any moved."""
    moved = False
    for roi in range(len(partition)):
        strip, lane = roi // LANES, roi % LANES
        best, largest = 0, h[strip, 0, lane]
        for k in range(1, h.shape[1]):
            if h[strip, k, lane] > largest:
                best, largest = k, h[strip, k, lane]
        moved |= partition[roi] != best
        partition[roi] = best
    return moved


@register_jitable
def _divergence(
    by_column: np.ndarray, w: np.ndarray, h: np.ndarray, n_rows: int, n_columns: int
) -> float:
    """Return the loss in float64, because it is a small difference of large terms."""
    total = 0.0
    for roi in range(n_columns):
        strip, lane = roi // LANES, roi % LANES
        for row in range(n_rows):
            y = 0.0
            for k in range(h.shape[1]):
                y += np.float64(w[row // LANES, k, row % LANES]) * np.float64(h[strip, k, lane])
            x = np.float64(by_column[strip, row, lane])
            total += x * math.log(x / y) - x + y if x > 0 else y
    return total


def _solve(
    update: int,
    by_column: np.ndarray,
    by_row: np.ndarray,
    w: np.ndarray,
    h: np.ndarray,
    n_rows: int,
    partition: np.ndarray,
    max_iterations: int,
    cancelled: np.ndarray,
) -> tuple[float, int]:
    rank, n_columns = h.shape[1], len(partition)
    lanes = np.empty(rank * LANES, np.float32)
    scale = np.empty(rank, np.float32)
    iteration = stable = 0
    while iteration < max_iterations and stable <= STABLE_CHECKS:
        if cancelled[0]:
            return math.nan, iteration
        _invert_totals(w, lanes, scale)
        _call_update(update, by_column, h, w, scale, n_columns, n_rows)  # type: ignore[call-arg]
        _invert_totals(h, lanes, scale)
        _call_update(update, by_row, w, h, scale, n_rows, n_columns)
        iteration += 1
        if iteration % CHECK_EVERY == 0:
            _floor(w)
            _floor(h)
            stable = 0 if _repartition(h, partition) else stable + 1
    return _divergence(by_column, w, h, n_rows, n_columns), iteration
